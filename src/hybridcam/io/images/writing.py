"""Encode a still image, with as much of its depth, alpha and metadata as the format holds."""

import io
import struct
import warnings
import zlib

import cv2
import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base

from hybridcam.deblurring.arrays import Array
from hybridcam.io.images.image_file import swap_red_and_blue, with_depth
from hybridcam.io.images.metadata import Metadata

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp")
DEEP_SUFFIXES = (".png", ".tif", ".tiff")  # these hold 16 bits and alpha
_EXIF_PREFIX = b"Exif\0\0"
_LARGEST_JPEG_EXIF = 65_533


def saved_bits(suffix: str, bits: int) -> int:
    """The depth at which to encode light that was recorded with `bits`. In 16-bit files, 10 and 12 keep their range."""
    return bits if suffix.lower() in DEEP_SUFFIXES else 8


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


def encode_with_metadata(pixels: Array, suffix: str, metadata: Metadata) -> bytes:
    """`pixels` is upright and (height, width, channels): grey or RGB, with alpha last if it has any.

    Whatever the format cannot hold is left out.
    """
    suffix = suffix.lower()
    pixels = held_by(pixels, suffix)
    if suffix == ".png" and pixels.dtype == np.uint16 and pixels.shape[2] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]  # neither library writes deep grey with alpha
    space = b"GRAY" if pixels.shape[2] < 3 else b"RGB "
    profile = metadata.profile if metadata.profile and metadata.profile[16:20] == space else None
    exif = _exif_for(pixels, metadata)
    if suffix in (".tif", ".tiff"):
        return _encode_tiff(pixels, exif, profile)
    if suffix == ".bmp":
        return encode_image(pixels, suffix)
    block = exif.tobytes() if metadata.tags else b""
    if pixels.dtype == np.uint16:
        return _encode_deep_png(pixels, block.removeprefix(_EXIF_PREFIX), profile)
    image, out = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels), io.BytesIO()
    if suffix == ".png":
        image.save(out, "PNG", exif=block, icc_profile=profile, compress_level=2)
    else:
        fitting = block if len(block) <= _LARGEST_JPEG_EXIF else b""
        image.save(out, "JPEG", exif=fitting, icc_profile=profile, quality=95, subsampling=0)
    return out.getvalue()


def _exif_for(pixels: Array, metadata: Metadata) -> Image.Exif:
    exif = Image.Exif()
    for tag, value in metadata.tags.items():
        if isinstance(value, dict):
            exif[tag] = {inner: entry for inner, entry in value.items() if _writable(tag, {inner: entry})}
        elif _writable(tag, value):
            exif[tag] = value
    if IFD.Exif in metadata.tags:
        exif[IFD.Exif] |= {Base.ExifImageWidth: pixels.shape[1], Base.ExifImageHeight: pixels.shape[0]}
    exif[Base.Orientation] = 1
    return exif


def _writable(tag: int, value: object) -> bool:
    """Cameras store some tags with a type that the standard does not allow, and Pillow will not write those."""
    trial = Image.Exif()
    trial[tag] = value
    try:
        with warnings.catch_warnings(action="ignore"):
            trial.tobytes()
    except (ArithmeticError, AttributeError, TypeError, ValueError, struct.error):
        return False
    return True


def _encode_deep_png(pixels: Array, exif: bytes, profile: bytes | None) -> bytes:
    blocks = {cv2.IMAGE_METADATA_EXIF: exif, cv2.IMAGE_METADATA_ICCP: profile}
    present = {kind: np.frombuffer(block, np.uint8) for kind, block in blocks.items() if block}
    ordered = swap_red_and_blue(np.ascontiguousarray(pixels))
    return cv2.imencodeWithMetadata(".png", ordered, list(present), list(present.values()))[1].tobytes()


def _encode_tiff(pixels: Array, exif: Image.Exif, profile: bytes | None) -> bytes:
    """tifffile writes no EXIF directory and Pillow no deep colour. But an EXIF block is a TIFF that lacks pixels."""
    height, width, channels = pixels.shape
    strip = zlib.compress(pixels.astype(pixels.dtype.newbyteorder("<")).tobytes(), 1)
    exif.endian = "<"
    exif.update({
        Base.ImageWidth: width, Base.ImageLength: height, Base.SamplesPerPixel: channels,
        Base.BitsPerSample: (8 * pixels.itemsize,) * channels, Base.PhotometricInterpretation: 1 if channels < 3 else 2,
        Base.Compression: 8, Base.RowsPerStrip: height, Base.StripByteCounts: len(strip),
        Base.StripOffsets: 0,  # Pillow counts it from the end of the block
    })  # fmt: skip
    if channels in (2, 4):
        exif[Base.ExtraSamples] = 2  # alpha, not premultiplied
    if profile:
        exif[Base.InterColorProfile] = profile
    return exif.tobytes().removeprefix(_EXIF_PREFIX) + strip
