"""Photron .mraw files, which are bare pixels, with the .cih or .cihx beside them that says what they are."""

import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.limits import check_size
from hybridcam.io.recording import Recording
from hybridcam.io.stacks.stored_frames import Samples, as_recording, read_at, unpack_rows, whole_frames

PIXELS_SUFFIX, HEADER_SUFFIXES = ".mraw", (".cihx", ".cih")
SUFFIXES = (PIXELS_SUFFIX,)
LARGEST_HEADER_BYTES = 2**26
# Each fact's name in a .cih, and its place in a .cihx.
FACTS = {
    "Record Rate(fps)": "recordInfo/recordRate",
    "Shutter Speed(s)": "recordInfo/shutterSpeed",
    "Shutter Speed(ns)": "recordInfo/shutterSpeedNsec",
    "Total Frame": "frameInfo/totalFrame",
    "Start Frame": "frameInfo/startFrame",
    "Save Step": "frameInfo/skipFrame",
    "Image Width": "imageDataInfo/resolution/width",
    "Image Height": "imageDataInfo/resolution/height",
    "Color Type": "imageDataInfo/colorInfo/type",
    "Color Bit": "imageDataInfo/colorInfo/bit",
    "EffectiveBit Depth": "imageDataInfo/effectiveBit/depth",
    "EffectiveBit Side": "imageDataInfo/effectiveBit/side",
}


def recognises(path: Path, head: bytes) -> bool:
    """The pixels have no signature, and each file finds the other by its name."""
    return path.suffix.lower() in (PIXELS_SUFFIX, *HEADER_SUFFIXES)


def pixels_file(path: Path) -> Path | None:
    """The .mraw that a header describes."""
    return _beside(path, SUFFIXES) if path.suffix.lower() in HEADER_SUFFIXES else None


def read(path: Path) -> Recording:
    """`path` is either file. Times are counted from frame 0, which is the trigger's."""
    pixels, described = _beside(path, SUFFIXES), _beside(path, HEADER_SUFFIXES)
    if pixels is None or described is None:
        missing = f"{path.stem}.mraw" if pixels is None else f"{path.stem}.cihx or {path.stem}.cih"
        raise HybridcamError(f"{path} is half of a Photron recording: it needs {missing} beside it")
    header = _Header(described)
    size = header.whole("Image Width"), header.whole("Image Height")
    check_size(pixels, size)
    pixel_bits, colour_type = header.whole("Color Bit"), header.text("Color Type") or "mono"
    if colour_type not in ("mono", "color") or pixel_bits not in (8, 10, 12, 16, 24, 30, 36, 48):
        raise HybridcamError(f"{pixels} holds {pixel_bits}-bit `{colour_type}` pixels, which are not read: save as RGB")
    channels = 3 if pixel_bits > 16 else 1
    if colour_type == "color" and channels == 1:
        raise HybridcamError(f"{pixels} is a Bayer mosaic whose pattern is not stated: save it as RGB")
    stored_bits = pixel_bits // channels
    bits = max(min(header.whole("EffectiveBit Depth", stored_bits) or stored_bits, stored_bits), 8)
    samples = Samples(bits, "RGB" if channels == 3 else "Mono")
    if header.text("EffectiveBit Side") == "higher":
        samples = replace(samples, bits=stored_bits)
    frame_bytes, problems = math.ceil(size[0] * size[1] * pixel_bits / 8), list[str]()
    count = whole_frames(pixels, pixels.stat().st_size // frame_bytes, header.whole("Total Frame"), problems)

    def values(index: int) -> Array:
        return unpack_rows(read_at(pixels, index * frame_bytes, frame_bytes), size, channels, stored_bits)

    times = count, *_times_ns(header, count)
    return as_recording((pixels, described), size, samples, values, times, problems)


def _beside(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    if path.suffix.lower() in suffixes:
        return path
    named = (path.with_suffix(spelt) for suffix in suffixes for spelt in (suffix, suffix.upper()))
    return next((other for other in named if other.is_file()), None)


class _Header:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            data = file.read(LARGEST_HEADER_BYTES)
        start, end = data.find(b"<cih>"), data.find(b"</cih>")
        self.is_xml = start >= 0
        if self.is_xml:  # between a binary header and whatever else the viewer keeps there
            try:
                root = ElementTree.fromstring(data[start : end + len("</cih>")].decode(errors="replace"))
            except ElementTree.ParseError:
                raise HybridcamError(f"{path} is damaged or cut short") from None
            self._facts = {name: root.findtext(place) or "" for name, place in FACTS.items()}
        else:
            lines = (line.partition(":") for line in reversed(data.decode("latin-1").splitlines()))
            self._facts = {name.strip(): value for name, _, value in lines}

    def text(self, name: str) -> str:
        return self._facts.get(name, "").strip().lower()

    def number(self, name: str, default: float | None = None) -> float:
        text = self.text(name)
        if not text and default is not None:
            return default
        try:
            value = float(Fraction(text) if "/" in text else text)
        except (ValueError, ArithmeticError):
            value = math.nan
        if not abs(value) < 1e12:
            raise HybridcamError(f"{self.path} gives no number for `{FACTS[name] if self.is_xml else name}`")
        return value

    def whole(self, name: str, default: int | None = None) -> int:
        return int(self.number(name, default))


def _times_ns(header: _Header, count: int) -> tuple[Array | None, Array | None]:
    """The viewer may have saved only one frame in every `step`."""
    rate_fps, step = header.number("Record Rate(fps)", 0), max(header.whole("Save Step", 1), 1)
    if rate_fps <= 0:
        return None, None
    shutter = header.number("Shutter Speed(s)", 0)  # a .cihx gives the reciprocal
    exposure_ns = header.number("Shutter Speed(ns)", 0) or 1e9 * (1 / shutter if shutter > 1 else shutter)
    times_ns = (header.whole("Start Frame", 0) + step * np.arange(count)) * 1e9 / rate_fps
    return times_ns, np.array(exposure_ns) if 1 <= exposure_ns <= 1.01e9 / rate_fps else None
