"""Camera raw files, through the optional rawpy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.errors import HybridcamError
from hybridcam.io.images import tiff
from hybridcam.io.images.image_file import ImageFile, decoding
from hybridcam.io.images.metadata import Metadata, read_metadata
from hybridcam.io.limits import check_size

SUFFIXES = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".raf", ".orf", ".rw2", ".pef", ".srw")
_OWN_SIGNATURE = re.compile(rb"IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|II\*\0....CR|....ftypcrx ", re.DOTALL)
_DNG_VERSION_TAG = 50706
_RAW_PHOTOMETRICS = (32803, 34892)  # CFA and LinearRaw
_SIDEWAYS = 4  # a bit of LibRaw's `flip`


def recognises(path: Path, head: bytes) -> bool:
    """Some makers' files are TIFF with private tags, which only the suffix tells from a picture."""
    if _OWN_SIGNATURE.match(head):
        return True
    return tiff.recognises(path, head) and (path.suffix.lower() in SUFFIXES or bool(_sensor_sizes(path)))


def open_image(path: Path) -> ImageFile:
    """Upright 16-bit sRGB with the camera's white balance, and no tone curve or brightening that would bend light."""
    for stored in _sensor_sizes(path):  # LibRaw takes one that is too large for damaged
        check_size(path, stored)
    with _opened(path) as raw:
        width, height = raw.sizes.width, raw.sizes.height
        size, grey = (height, width) if raw.sizes.flip & _SIDEWAYS else (width, height), raw.num_colors == 1

    def decode() -> Array:
        with _opened(path) as raw:
            pixels: Array = raw.postprocess(
                gamma=(2.4, 12.92), output_bps=16, use_camera_wb=True, no_auto_bright=True, adjust_maximum_thr=0
            )
        return pixels

    return ImageFile(path, size, 65535, grey, decode, metadata=Metadata(read_metadata(path).tags), camera_raw=True)


def _sensor_sizes(path: Path) -> list[Size]:
    """Of the sensor data in a file that is laid out as TIFF. None if it is not, or holds a finished picture."""
    import tifffile

    with suppress(HybridcamError), decoding(path), tifffile.TiffFile(path) as file:
        first = file.pages.first
        pages = [page.keyframe for page in (first, *(first.pages or ()))]
        return [
            (page.imagewidth, page.imagelength)
            for page in pages
            if page and (_DNG_VERSION_TAG in first.tags or page.photometric in _RAW_PHOTOMETRICS)
        ]
    return []


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import rawpy
    except ImportError:
        raise HybridcamError(f'{path} is camera raw, which needs the `raw` extra: pip install ".[raw]"') from None
    try:
        with path.open("rb") as file, rawpy.imread(file) as raw:
            yield raw
    except rawpy.LibRawError:
        raise HybridcamError(f"{path} is damaged, or a kind of camera raw that rawpy cannot read") from None
