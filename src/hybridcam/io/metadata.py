"""A photo's EXIF and colour profile, and image files that carry them."""

import io
import struct
import warnings
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base

from hybridcam.deblurring.arrays import Array
from hybridcam.io.images import encode_image, held_by, swap_red_and_blue

# The first directory also describes how its own file is laid out, which must not follow the pixels into another.
_ABOUT_THE_PHOTO = (
    Base.ImageDescription, Base.Make, Base.Model, Base.Software, Base.DateTime, Base.Artist, Base.Copyright,
    Base.XResolution, Base.YResolution, Base.ResolutionUnit,
)  # fmt: skip
# These point to places in the old file.
_POINTERS = (Base.MakerNote, IFD.Interop)
_EXIF_PREFIX = b"Exif\0\0"
_LARGEST_JPEG_EXIF = 65_533


@dataclass(frozen=True)
class Metadata:
    tags: dict[int, Any] = field(default_factory=dict)  # EXIF, with a dictionary for each directory under the first
    profile: bytes | None = None
    orientation: int = 1

    @property
    def exposure_s(self) -> float | None:
        try:
            seconds = float(self.tags[IFD.Exif][Base.ExposureTime])
        except (KeyError, TypeError, ValueError):
            return None
        return seconds if 1e-7 < seconds < 1e5 else None


def read_metadata(path: Path) -> Metadata:
    """As much as can be read: damaged metadata is no reason to refuse the pixels."""
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            if file.read(2) in (b"II", b"MM"):  # TIFF, and most kinds of camera raw
                file.seek(0)
                exif = Image.Exif()
                exif.load_from_fp(file)
                return _gathered(exif, exif.get(Base.InterColorProfile))
            with Image.open(file) as image:
                # A PNG's own `getexif` decodes every pixel, in case the chunk comes last.
                return _gathered(Image.Image.getexif(image), image.info.get("icc_profile"))
    except (OSError, SyntaxError, TypeError, ValueError, struct.error, Image.DecompressionBombError):
        return Metadata()


def _gathered(exif: Image.Exif, profile: object) -> Metadata:
    tags: dict[int, Any] = {int(tag): exif[tag] for tag in _ABOUT_THE_PHOTO if tag in exif}
    for directory in (IFD.Exif, IFD.GPSInfo):
        if entries := {tag: value for tag, value in exif.get_ifd(directory).items() if tag not in _POINTERS}:
            tags[int(directory)] = entries
    orientation = exif.get(Base.Orientation, 1)
    return Metadata(
        tags, profile if isinstance(profile, bytes) else None, orientation if orientation in range(9) else 1
    )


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
