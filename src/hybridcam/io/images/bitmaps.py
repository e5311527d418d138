"""PNG, JPEG, BMP, WebP and AVIF, through Pillow."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.images.image_file import ImageFile, swap_red_and_blue
from hybridcam.io.images.metadata import metadata_of
from hybridcam.io.limits import too_large

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".webp", ".avif")
_SIGNATURE = re.compile(rb"\x89PNG|\xff\xd8\xff|BM|RIFF....WEBP|....ftypavif", re.DOTALL)
_PNG_DEPTH_AT, _PNG_GREY_TYPES = 24, (0, 4)


def recognises(path: Path, head: bytes) -> bool:
    return bool(_SIGNATURE.match(head))


def is_animated(path: Path) -> bool:
    with suppress(OSError, SyntaxError, ValueError), _opened(path) as image:
        return _is_animated(image)
    return False


def open_image(path: Path) -> ImageFile:
    with _opened(path) as image, path.open("rb") as file:
        if _is_animated(image):
            raise HybridcamError(f"{path} is an animation, so it must be the only input")
        deep, grey = False, image.mode in ("1", "L", "LA")
        if image.format == "PNG":  # Pillow's mode tells neither of a deep one
            depth, colour_type = file.read(_PNG_DEPTH_AT + 2)[_PNG_DEPTH_AT:]
            deep, grey = depth == 16, colour_type in _PNG_GREY_TYPES
        if image.mode == "P" and image.palette:
            step = len(image.palette.rawmode or image.palette.mode)
            colours = bytes(image.palette.palette)
            grey = colours[0::step] == colours[1::step] == colours[2::step]
        has_alpha, metadata = image.has_transparency_data, metadata_of(image)
        size = image.size

    def decode() -> Array:
        if deep:
            return _decode_deep_png(path)
        with _opened(path) as image:
            return np.array(image.convert(("L" if grey else "RGB") + "A" * has_alpha))

    return ImageFile(path, size, 65535 if deep else 255, grey, decode, has_alpha, metadata)


def _is_animated(image: Image.Image) -> bool:
    """A phone's JPEG may hold further pictures, such as a depth map, and is still one photo."""
    return image.format != "MPO" and getattr(image, "is_animated", False)


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            yield image
    except Image.DecompressionBombError:
        raise too_large(path) from None


def _decode_deep_png(path: Path) -> Array:
    """Pillow keeps only 8 bits of colour. The bytes go through Python, as OpenCV cannot open every path on Windows."""
    pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("OpenCV cannot decode it")
    return swap_red_and_blue(pixels)
