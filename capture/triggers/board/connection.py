"""Ask the board something over a serial port until it answers."""

import os
import time
from collections import deque
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass

import serial

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.triggers.board.protocol import (
    BAUD,
    LONGEST_FRAME_BYTES,
    VERSION,
    Command,
    Reply,
    Unframer,
    framed,
    request,
)

READ_TIMEOUT_S = 0.05
RETRY_AFTER_S = 0.1  # of silence: a new request would cut short a reply that is on its way
LONGEST_REPLY_S = 1.0
RETRY_START_AFTER_S = 0.4  # the board takes up to 0.3 s to check a schedule
PATIENCE_S = 4.0  # also outlasts the reset, and an STC chip's bootloader, that opening a port may set off
BITS_PER_BYTE = 10
REMEDIES = {
    "No such file": "plug the board in; `hybridcam doctor` lists the ports",
    "Permission denied": "join the group that owns it, usually `dialout`",
    "exclusively lock": "another program is using it",
    "Access is denied": "another program is using it",
}


@dataclass(frozen=True)
class Answer:
    """A reply, whose clock was read between two readings of the host's."""

    reply: Reply
    before_ns: int
    after_ns: int


def open_port(name: str) -> serial.SerialBase:
    try:
        port = serial.serial_for_url(name, BAUD, do_not_open=True, exclusive=True, write_timeout=PATIENCE_S)
        port.dtr = port.rts = False  # many boards wire one of them to reset or power
        port.open()
    except (OSError, ValueError) as error:
        remedy = "".join(f": {remedy}" for symptom, remedy in REMEDIES.items() if symptom in str(error))
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise CaptureError(f"the sync board's port {name} cannot be opened: {cause}{remedy}") from None
    with suppress(AttributeError, NotImplementedError, OSError, ValueError):
        port.set_low_latency_mode(True)  # an FTDI adapter otherwise holds each reply for up to 16 ms
    return port


class BoardConnection:
    """Owns the port. Every command is harmless to repeat, so a spoilt request or reply is simply asked again."""

    def __init__(self, port: serial.SerialBase, patience_s: float = PATIENCE_S) -> None:
        self.name = port.name
        self._port, self._patience_s = port, patience_s
        self._port.timeout = READ_TIMEOUT_S
        self._unframer = Unframer()
        self._arrivals_ns: deque[int] = deque(maxlen=LONGEST_FRAME_BYTES)  # of the latest bytes
        self._sequence = host_ns() // 1000 % 256  # so that a reply to an earlier program is not taken for ours
        self._bit_ns = 1e9 / port.baudrate

    def ask(self, command: Command, run: int = 0, body: bytes = b"", patience_s: float = 0) -> Answer:
        """`patience_s` may lengthen the connection's own."""
        retry_s = RETRY_START_AFTER_S if body else RETRY_AFTER_S
        give_up_at = time.monotonic() + max(patience_s, self._patience_s)
        sent: dict[int, tuple[int, int]] = {}  # by sequence number: when, and how many bytes
        try:
            while not sent or time.monotonic() < give_up_at:
                self._sequence = (self._sequence + 1) % 256
                frame = framed(request(self._sequence, command, run, body))
                sent[self._sequence] = host_ns(), len(frame)
                self._port.write(frame)
                if answer := self._listen(sent, retry_s):
                    return answer
        except OSError as error:
            raise CaptureError(f"the sync board on {self.name} was disconnected: {error}") from None
        raise CaptureError(
            f"no sync board answers on {self.name}: check its power and cable, and that `hybridcam flash` has been run"
        )

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _listen(self, sent: dict[int, tuple[int, int]], wait_s: float) -> Answer | None:
        began = heard = time.monotonic()
        while time.monotonic() < min(heard + wait_s, began + LONGEST_REPLY_S):
            data = self._port.read(self._port.in_waiting or 1)  # type: ignore[attr-defined]
            now_ns, answer = host_ns(), None
            heard = time.monotonic() if data else heard
            for byte in data:
                self._arrivals_ns.append(now_ns)
                for message in self._unframer.feed(bytes([byte])):
                    if (reply := self._understood(message, sent)) is not None:
                        answer = self._timed(reply, *sent[reply.sequence])
            if answer:
                return answer
        return None

    def _understood(self, message: bytes, sent: Container[int]) -> Reply | None:
        version, sequence = message[:2]
        if sequence in sent and version != VERSION:
            raise CaptureError(
                f"the sync board on {self.name} speaks version {version} of the protocol, "
                f"and this hybridcam speaks {VERSION}: run `hybridcam flash`"
            )
        return Reply.unpack(message) if sequence in sent else None

    def _timed(self, reply: Reply, sent_ns: int, bytes_sent: int) -> Answer:
        """The clock was read after the request had crossed the cable, and before any byte of the reply did.

        The board pauses between bytes, so an early byte often says more than the last.
        """
        arrivals_ns = list(self._arrivals_ns)[-len(framed(reply.pack())) :]
        before_ns = sent_ns + self._crossing_ns(bytes_sent)
        after_ns = min(arrival_ns - self._crossing_ns(count) for count, arrival_ns in enumerate(arrivals_ns, 1))
        if after_ns < before_ns:  # no real serial line is this quick
            self._bit_ns = 0
            return Answer(reply, sent_ns, max(arrivals_ns[0], sent_ns))
        return Answer(reply, before_ns, after_ns)

    def _crossing_ns(self, count: int) -> int:
        return round((count * BITS_PER_BYTE - 1) * self._bit_ns)  # a byte is taken in the middle of its stop bit
