"""`hybridcam flash` and the real stcgal, against a stand-in for an STC89C52RC's bootloader."""

import os
import struct
from contextlib import closing
from pathlib import Path

import pytest

from hybridcam.api.flashing import flash
from hybridcam.capture.triggers.board.image import IMAGE
from hybridcam.errors import HybridcamError
from tests.firmware.terminals import PluggedBoard
from tests.support import run


class Bootloader(PluggedBoard):
    """It starts in double-speed mode, and becomes the Python board when stcgal lets it go."""

    def __init__(self, faulty=False):
        self.flash, self.option_byte, self._faulty, self._unread, self._greeted = {}, 0xFC, faulty, b"", False
        super().__init__()
        self.answer = self._load

    def _load(self, data):
        if not self._greeted and data.startswith(b"\x7f"):
            self._greeted = True
            return self._packet(
                b"\0" + struct.pack(">8H", *[5376] * 8) + bytes([0x43, 0x43, self.option_byte, 0xF0, 2, 0, 0])
            )
        self._unread = (self._unread + data).lstrip(b"\x7f")
        if len(self._unread) < 5 or len(self._unread) < 2 + int.from_bytes(self._unread[3:5]):
            return b""
        payload, self._unread = self._unread[5:-2], b""
        match payload[0]:
            case 0x00:
                self.flash |= dict(enumerate(payload[7:], int.from_bytes(payload[3:5])))
                return self._packet(bytes([0x80, (sum(payload[7:]) + self._faulty) % 256]))
            case 0x82:
                self.answer = self.obey
                return b""
            case 0x8D:
                self.option_byte = payload[1]
        return self._packet(b"\x80" if payload[0] == 0x84 else payload)

    def _packet(self, payload):
        summed = b"\x68" + struct.pack(">H", len(payload) + 5) + payload
        return b"\x46\xb9" + summed + bytes([sum(summed) % 256, 0x16])


class NewerBootloader(Bootloader):
    """Other commands, and a checksum of two bytes."""

    def _load(self, data):
        if not self._greeted and data.startswith(b"\x7f"):
            self._greeted, status = True, bytearray(24)
            status[:2], status[13:15], status[17:22] = [0x50, self.option_byte], (384).to_bytes(2), b"\x72C\0\xf0\x02"
            return self._packet(bytes(status))
        self._unread = (self._unread + data).lstrip(b"\x7f")
        if len(self._unread) < 5 or len(self._unread) < 2 + int.from_bytes(self._unread[3:5]):
            return b""
        payload, self._unread = self._unread[5:-3], b""
        match payload[0]:
            case 0x02 | 0x22:
                self.flash |= dict(enumerate(payload[5:], int.from_bytes(payload[1:3])))
            case 0x04:
                self.option_byte = payload[5]
            case 0xFF:
                self.answer = self.obey
                return b""
        return self._packet(bytes([payload[0] & 0x0F]) + bytes(8))

    def _packet(self, payload):
        summed = b"\x68" + struct.pack(">H", len(payload) + 6) + payload
        return b"\x46\xb9" + summed + struct.pack(">H", sum(summed)) + b"\x16"


def image_bytes():
    records = [bytes.fromhex(line[1:]) for line in IMAGE.read_text().split()]
    return {at: byte for record in records for at, byte in enumerate(record[4:-1], int.from_bytes(record[1:3]))}


@pytest.mark.parametrize(("bootloader", "options"), [(Bootloader, []), (NewerBootloader, ["--protocol", "stc89a"])])
def test_the_image_is_written_and_the_chip_set_to_twelve_clocks(bootloader, options, tmp_path, monkeypatch):
    # stc89a asks for even parity, which a pseudo-terminal refuses.
    (tmp_path / "sitecustomize.py").write_text("import termios\ntermios.PARENB = 0\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with closing(bootloader()) as chip:
        done = run("flash", "--port", chip.name, *options)
    assert (done.returncode, done.stdout) == (0, f"the sync board on {chip.name} is ready\n"), done.stderr
    assert image_bytes().items() <= chip.flash.items()
    assert (max(chip.flash) < 8192, chip.option_byte) == (True, 0xFD)


def test_a_failed_write_is_an_error():
    with closing(Bootloader(faulty=True)) as chip, pytest.raises(HybridcamError, match="stcgal could not write"):
        flash(chip.name)


def test_without_an_adapter_it_asks_for_the_port(monkeypatch):
    monkeypatch.setattr("serial.tools.list_ports.comports", list)
    with pytest.raises(HybridcamError, match=r"no USB serial adapter was found.*--port"):
        flash()


def test_the_image_can_be_handed_to_another_programmer():
    assert Path(run("flash", "--print-path").stdout.strip()) == IMAGE
