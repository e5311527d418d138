"""Two things in AVI's header that FFmpeg does not do: the codes of deep grey, and rates over 1000 a second."""

import io
import re
import struct
from fractions import Fraction
from pathlib import Path
from typing import Any

FASTEST_MUXED_FPS = 1000  # above this FFmpeg's muxer writes 600
HEADER_WITHIN_BYTES = 2**16
# FFmpeg's demuxer knows only the first of these, and its decoder takes the second for 16-bit grey.
GRAY8_CODE, GRAY16_CODE = b"Y800", "Y1\x00\x10"
_DEEP_GREY = re.compile(rb"strf.{20}(Y1[0246] )", re.DOTALL)  # the code follows the bitmap's size and depth


class _Recoded(io.FileIO):
    """The file, with the four bytes at one place read as the code for 8-bit grey."""

    def __init__(self, path: Path, at: int) -> None:
        super().__init__(path)
        self._at = at

    def read(self, size: Any = -1, /) -> bytes:
        start, data = self.tell(), super().read(size)
        if start >= self._at + len(GRAY8_CODE):
            return data
        head = bytearray(start) + data
        head[self._at : self._at + len(GRAY8_CODE)] = GRAY8_CODE
        return bytes(head[start : start + len(data)])


def as_known_grey(path: Path) -> io.FileIO | None:
    """The file as FFmpeg can open it, if it is an AVI with the code Y16, or Y10 to Y14 for fewer bits in 16."""
    head = _head(path)
    found = head.startswith(b"RIFF") and _DEEP_GREY.search(head.partition(b"movi")[0])
    return _Recoded(path, found.start(1)) if found else None


def set_rate(path: Path, rate: Fraction) -> None:
    head = _head(path)
    with path.open("r+b") as file:
        file.seek(head.index(b"avih") + 8)
        file.write(struct.pack("<I", max(round(10**6 / rate), 1)))
        file.seek(head.index(b"vids") + 20)
        file.write(struct.pack("<2I", rate.denominator, rate.numerator))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEADER_WITHIN_BYTES)
