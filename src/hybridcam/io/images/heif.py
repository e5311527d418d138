"""HEIC and HEIF, as phones save photos, through pillow-heif."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.io.images.image_file import ImageFile
from hybridcam.io.images.metadata import metadata_in

SUFFIXES = (".heic", ".heif", ".hif")


def recognises(path: Path, head: bytes) -> bool:
    return head[4:8] == b"ftyp" and head[8:12] in (b"heic", b"heix", b"heim", b"heis", b"mif1")


def open_image(path: Path) -> ImageFile:
    """The primary image. libheif turns it upright, so the orientation that EXIF repeats is not applied."""
    from pillow_heif import open_heif

    def decode() -> Array:
        return np.array(open_heif(path, convert_hdr_to_8bit=False))

    heif = open_heif(path, convert_hdr_to_8bit=False)
    metadata = replace(metadata_in(heif.info.get("exif"), heif.info.get("icc_profile")), orientation=1)
    white, grey = 65535 if ";16" in heif.mode else 255, not heif.mode.startswith("RGB")
    return ImageFile(path, heif.size, white, grey, decode, heif.has_alpha, metadata)
