"""The bytes between the host and the board, as `docs/reference/sync-protocol.md` describes them."""

import re
import struct
from binascii import crc_hqx
from dataclasses import astuple, dataclass
from enum import IntEnum
from typing import Self

from hybridcam.capture.triggers.board.program import Program
from hybridcam.rigs.model import MOST_EXPOSURES

VERSION = 1
BAUD = 28_800
LAP_TICKS = 2**16
COUNTER_RANGE = 2**32  # of the board's clock and its count of frames
LONGEST_FRAME_BYTES = 512
DEBOUNCE_TICKS = 46_080  # 50 ms: how long the input must have been high for its fall to count
NOISY_LAPS = 8  # of which one counts as silence while only spoilt bytes arrive

END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
STRAY_ESCAPE = re.compile(b"\xdb(?![\xdc\xdd])")
CRC_SEED = 0xFFFF

REQUEST = struct.Struct("<4B")  # version, sequence, command, run
REPLY = struct.Struct("<5B3I")
INPUT = struct.Struct("<BI")  # follows the reply to a REPORT: the input's edges, and the clock at one of them
ORDER = struct.Struct(f"<I4B6I{MOST_EXPOSURES}I")


class Command(IntEnum):
    STATUS = 1
    START = 2
    STOP = 3
    REPORT = 4  # the status and the input. Firmware with no input calls it unknown, and gives the status


class Result(IntEnum):
    DONE = 0
    WRONG_VERSION = 1
    UNKNOWN_COMMAND = 2
    BUSY = 3
    UNPLAYABLE = 4


class State(IntEnum):
    RESET = 0
    WAITING = 1
    PLAYING = 2
    FINISHED = 3
    DESERTED = 4  # finished because the host fell silent
    OVERRUN = 5  # the chip fell behind, and went idle at once


RUNNING = (State.WAITING, State.PLAYING)


@dataclass(frozen=True)
class Order:
    """What follows a START request."""

    program: Program
    slow_frames: int  # 0: until stopped
    wait_for_pin: int
    patience_laps: int

    def pack(self) -> bytes:
        program, widths = self.program, self.program.slow_widths
        return ORDER.pack(
            *(self.slow_frames, self.wait_for_pin, self.patience_laps, program.ratio, len(widths)),
            *(program.fast_delay, program.fast_width, program.fast_period - program.fast_width),
            *(program.strobe_delay, program.strobe_width, program.slow_delay),
            *(widths + (0,) * MOST_EXPOSURES)[:MOST_EXPOSURES],
        )

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        slow_frames, wait_for_pin, patience_laps, ratio, exposures, *times = ORDER.unpack(body)
        fast_delay, fast_width, fast_rest, strobe_delay, strobe_width, slow_delay, *slots = times
        widths = tuple((slots + [0] * exposures)[:exposures])
        program = Program(
            ratio, fast_width + fast_rest, widths, slow_delay, fast_delay, fast_width, strobe_delay, strobe_width
        )
        return cls(program, slow_frames, wait_for_pin, patience_laps)


@dataclass(frozen=True)
class Reply:
    version: int
    sequence: int
    result: int
    state: int
    run: int  # as the last accepted START named it; 0 after a reset
    slow_frames: int  # begun, or about to be
    time_zero: int  # of the run, on the clock
    clock: int
    input_edges: int | None = None  # in this run, modulo 256
    input_clock: int = 0  # at the first of them that the host has not acknowledged

    def pack(self) -> bytes:
        *status, edges, clock = astuple(self)
        return REPLY.pack(*status) + (b"" if edges is None else INPUT.pack(edges, clock))

    @classmethod
    def unpack(cls, message: bytes) -> Self | None:
        """None if no reply has that length."""
        if len(message) == REPLY.size + INPUT.size:
            return cls(*REPLY.unpack_from(message), *INPUT.unpack_from(message, REPLY.size))
        return cls(*REPLY.unpack(message)) if len(message) == REPLY.size else None


def request(sequence: int, command: int, run: int = 0, body: bytes = b"") -> bytes:
    return REQUEST.pack(VERSION, sequence, command, run) + body


def framed(message: bytes) -> bytes:
    """SLIP, with an END first too, which closes whatever noise came before."""
    checked = message + crc_hqx(message, CRC_SEED).to_bytes(2)
    return END + checked.replace(ESCAPE, ESCAPED_ESCAPE).replace(END, ESCAPED_END) + END


class Unframer:
    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The messages that these bytes complete, without any that are spoilt."""
        *frames, unfinished = (self._unfinished + data).split(END)
        self._unfinished = unfinished[:LONGEST_FRAME_BYTES]
        frames = [frame for frame in frames if not STRAY_ESCAPE.search(frame)]
        checked = [frame.replace(ESCAPED_END, END).replace(ESCAPED_ESCAPE, ESCAPE) for frame in frames]
        return [each[:-2] for each in checked if len(each) >= REQUEST.size + 2 and not crc_hqx(each, CRC_SEED)]
