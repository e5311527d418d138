"""What the cameras' own formats share: uncompressed frames at known places in one file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.arrays import Array, Size
from hybridcam.errors import HybridcamError
from hybridcam.io.images.image_file import full_scale
from hybridcam.io.recording import PICTURE, Recording, Track, plain_format
from hybridcam.io.timeline import rising, timeline
from hybridcam.rigs.pixel_formats import MOSAICS, PIXEL_FORMATS, PixelFormat

WILD_NS = 2 * 86_400 * 10**9


@dataclass(frozen=True)
class Samples:
    """What a camera's numbers are. One channel is taken for the sensor's own, and colour for a finished picture."""

    bits: int  # in use, from the lowest
    colours: str = "Mono"  # or "RGB", or a mosaic's top-left 2x2 pixels
    black_level: float = 0
    white_balance: tuple[float, float, float] = (1, 1, 1)

    @property
    def pixel_format(self) -> PixelFormat:
        if self.colours == "RGB":
            return plain_format(False, 8 if self.bits <= 8 else 16)
        family = next((f"Bayer{name}" for name, cell in MOSAICS.items() if cell == self.colours), "Mono")
        return PIXEL_FORMATS[f"{family}{next(bits for bits in (8, 10, 12, 16) if bits >= self.bits)}"]

    @property
    def meaning(self) -> Meaning:
        if self.colours == "RGB":
            return PICTURE
        black_level = self.black_level * 2 ** (self.pixel_format.bits - self.bits)
        return Meaning(raw=True, response="linear", black_level=black_level, white_balance=self.white_balance)

    def in_pixel_format(self, values: Array, path: Path) -> Array:
        """A depth that no pixel format has, such as 14 bits, is shifted up to the next one."""
        if int(values.max()) >> self.bits:
            raise HybridcamError(f"{path} has values up to {values.max()}, too many for the {self.bits} bits it states")
        if self.colours == "RGB":
            return np.ascontiguousarray(full_scale(values, 2**self.bits - 1))
        return np.ascontiguousarray(values << (self.pixel_format.bits - self.bits), "u1" if self.bits <= 8 else "u2")


def read_at(path: Path, offset: int, count: int) -> bytes:
    """The file is open only for this, so threads share nothing and nothing needs closing."""
    with path.open("rb") as file:
        if 0 <= offset <= offset + count <= file.seek(0, 2):
            file.seek(offset)
            return file.read(count)
    raise HybridcamError(f"{path} is damaged or cut short")


def unpack_rows(data: bytes, size: Size, channels: int, stored_bits: int) -> Array:
    """(height, width) or (height, width, channels). Rows may be padded at their ends.

    8 and 16 bits are little-endian words. Any other depth is a stream of bits, highest first.
    """
    width, height = size
    count = width * channels
    if stored_bits in (8, 16):
        rows = np.frombuffer(data, np.uint8, len(data) // height * height).reshape(height, -1)
        values = np.ascontiguousarray(rows[:, : count * stored_bits // 8]).view(f"<u{stored_bits // 8}")
    else:
        from imagecodecs import packints_decode

        values = packints_decode(data, np.uint16, stored_bits)[: height * count]
    return values.reshape((height, width) if channels == 1 else (height, width, channels))


def whole_frames(path: Path, present: int, stated: int, problems: list[str]) -> int:
    """How many frames to read of a file that may have been cut short."""
    if min(present, stated) < 1:
        raise HybridcamError(f"{path} is cut short, or holds no frames")
    if present < stated:
        problems.append(f"{path.name} is cut short: it holds {present} of its {stated} frames")
    return min(present, stated)


def best_times(path: Path, stamps_ns: Array | None, by_rate_ns: Array | None, problems: list[str]) -> Array | None:
    """The frames' own timestamps, unless they are missing or do not rise."""
    if stamps_ns is not None and by_rate_ns is not None:
        stamps_ns = _without_wild_stamps(path, stamps_ns, by_rate_ns, problems)
    if stamps_ns is None or rising(stamps_ns):
        return by_rate_ns if stamps_ns is None else stamps_ns
    if np.ptp(stamps_ns):
        problems.append(f"the timestamps in {path.name} do not rise, so its frames are taken to be evenly spaced")
    return by_rate_ns


def _without_wild_stamps(path: Path, stamps_ns: Array, by_rate_ns: Array, problems: list[str]) -> Array:
    """A camera may leave a frame's timestamp unwritten, as one Phantom did its last."""
    lateness_ns = stamps_ns - by_rate_ns
    wild = np.abs(lateness_ns - np.median(lateness_ns)) > WILD_NS
    if not 0 < wild.sum() < len(wild) / 3:
        return stamps_ns
    problems.append(f"frame {wild.argmax()} of {path.name} has a timestamp that is days off: its rate is used there")
    return np.where(wild, by_rate_ns + np.interp(by_rate_ns, by_rate_ns[~wild], lateness_ns[~wild]), stamps_ns)


def as_recording(
    files: tuple[Path, ...],
    size: Size,
    samples: Samples,
    values: Callable[[int], Array],
    times: tuple[int, Array | None, Array | None],
    problems: list[str],
) -> Recording:
    """`files` begins with the one that holds the frames, and `times` is what `timeline` takes."""
    starts_ns, exposures_ns, kind = timeline(*times)

    def pixels(index: int) -> Array:
        return samples.in_pixel_format(values(index), files[0])

    track = Track(starts_ns, exposures_ns, size, samples.pixel_format, samples.meaning, pixels)
    return Recording(files[0].name, {"hr": track}, problems.copy, kind, files)
