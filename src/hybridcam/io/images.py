"""Image files. Bytes go through Python, because OpenCV cannot open every path on Windows."""

import warnings
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, UnidentifiedImageError

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp")
DEEP_SUFFIXES = (".png", ".tif", ".tiff")  # these hold 16 bits and alpha
MOST_PIXELS = 150_000_000


def image_size(path: Path) -> tuple[int, int]:
    """Width and height, from the file's header alone."""
    try:
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(path) as image,
        ):
            if image.width * image.height <= MOST_PIXELS:
                return image.size
    except Image.DecompressionBombError:
        pass
    except (UnidentifiedImageError, ValueError):
        raise HybridcamError(f"{path} is not a PNG, JPEG, TIFF or BMP image") from None
    raise HybridcamError(f"{path} is larger than the limit of {MOST_PIXELS // 10**6} megapixels")


def read_image(path: Path) -> Array:
    """Whole numbers of 8 or 16 bits, shaped (height, width) or (height, width, 3) in RGB order."""
    image_size(path)
    pixels = cv2.imdecode(
        np.fromfile(path, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR | cv2.IMREAD_IGNORE_ORIENTATION
    )
    if pixels is None:
        raise HybridcamError(f"{path} is damaged or cut short")
    if pixels.dtype not in (np.uint8, np.uint16):
        raise HybridcamError(f"{path} holds {pixels.dtype} values: save it with 8 or 16 bits")
    return swap_red_and_blue(pixels)


def with_depth(pixels: Array, bits: int) -> Array:
    """The same values in 8 or 16 bits."""
    if 8 * pixels.itemsize == bits:
        return pixels
    return pixels.astype(np.uint16) * 257 if bits == 16 else np.rint(pixels / np.float32(257)).astype(np.uint8)


def held_by(pixels: Array, suffix: str) -> Array:
    """(height, width, channels) pixels without the alpha and the depth that a format has no room for."""
    if suffix.lower() in DEEP_SUFFIXES:
        return pixels
    return with_depth(pixels[..., : 3 if pixels.shape[2] > 2 else 1], 8)


def encode_image(pixels: Array, suffix: str, jpeg_quality: int = 95) -> bytes:
    """Grey, RGB or RGBA, as far as the format holds it."""
    suffix = suffix.lower()
    pixels = held_by(pixels.reshape(*pixels.shape[:2], -1), suffix)
    options = [cv2.IMWRITE_JPEG_QUALITY, jpeg_quality] if suffix in (".jpg", ".jpeg") else []
    return cv2.imencode(suffix, swap_red_and_blue(pixels), options)[1].tobytes()


def swap_red_and_blue(pixels: Array) -> Array:
    """To or from OpenCV's order."""
    if pixels.ndim == 2 or pixels.shape[2] < 3:
        return pixels
    return cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGRA)
