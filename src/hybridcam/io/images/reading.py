"""Choose a still image's reader by its first bytes."""

from collections.abc import Callable
from pathlib import Path

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.images import bitmaps, camera_raw, heif, netpbm, tiff
from hybridcam.io.images.image_file import ImageFile, decoding

HEAD_BYTES = 64
# Each module has `SUFFIXES`, `recognises(path, head)` and `open_image(path)`. Most camera raw looks like TIFF.
FORMATS = (bitmaps, netpbm, heif, camera_raw, tiff)
READ_SUFFIXES = tuple(suffix for module in FORMATS for suffix in module.SUFFIXES)  # only to list a folder's images


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def is_image(path: Path) -> bool:
    return _reader_of(path) is not None


def open_image(path: Path) -> ImageFile:
    """Reads only the header. A file that holds several frames is refused."""
    reader = _reader_of(path)
    if reader is None:
        raise HybridcamError(f"{path} is not a PNG, JPEG, TIFF, BMP, PGM, WebP, HEIC or camera raw image")
    with decoding(path):
        return reader(path)


def read_image(path: Path) -> Array:
    """Upright whole numbers of 8 or 16 bits, shaped (height, width) or (height, width, 3) in RGB order."""
    return open_image(path).read()[0]


def _reader_of(path: Path) -> Callable[[Path], ImageFile] | None:
    head = head_of(path)
    return next((module.open_image for module in FORMATS if module.recognises(path, head)), None)
