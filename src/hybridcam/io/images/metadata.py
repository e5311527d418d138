"""A photo's EXIF and colour profile."""

import struct
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base

# The first directory also describes how its own file is laid out, which must not follow the pixels into another.
_ABOUT_THE_PHOTO = (
    Base.ImageDescription, Base.Make, Base.Model, Base.Software, Base.DateTime, Base.Artist, Base.Copyright,
    Base.XResolution, Base.YResolution, Base.ResolutionUnit,
)  # fmt: skip
# These point to places in the old file.
_POINTERS = (Base.MakerNote, IFD.Interop)
_DAMAGE = (OSError, SyntaxError, TypeError, ValueError, struct.error)  # of metadata: no reason to refuse the pixels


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
    """Of TIFF, and of the kinds of camera raw that are laid out like it."""
    with suppress(*_DAMAGE), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        exif = Image.Exif()
        exif.load_from_fp(file)
        return _gathered(exif, exif.get(Base.InterColorProfile))
    return Metadata()


def metadata_of(image: Image.Image) -> Metadata:
    with suppress(*_DAMAGE):
        # A PNG's own `getexif` decodes every pixel, in case the chunk comes last.
        return _gathered(Image.Image.getexif(image), image.info.get("icc_profile"))
    return Metadata()


def metadata_in(block: bytes | None, profile: bytes | None) -> Metadata:
    """`block` is EXIF as a file embeds it."""
    with suppress(*_DAMAGE):
        exif = Image.Exif()
        exif.load(block or b"")
        return _gathered(exif, profile)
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
