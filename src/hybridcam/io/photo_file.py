"""One photo as people have it: any depth, grey or colour, with or without alpha, stored any way up."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from hybridcam.deblurring.arrays import Array, Size, size_of
from hybridcam.errors import HybridcamError
from hybridcam.io.camera_raw import is_raw, raw_size, read_raw
from hybridcam.io.images import MOST_PIXELS, image_size, swap_red_and_blue
from hybridcam.io.metadata import Metadata, read_metadata

_GREY_MODES = ("1", "L", "LA", "I", "I;16")


@dataclass(frozen=True)
class PhotoFile:
    """What a file's header says."""

    path: Path
    size: Size  # once upright
    bits: int  # 8 or 16
    grey: bool
    has_alpha: bool
    metadata: Metadata

    @classmethod
    def open(cls, path: Path) -> "PhotoFile":
        with path.open("rb") as file:
            header = file.read(26)
        metadata = read_metadata(path)
        if is_raw(path):  # it is developed to sRGB, whatever profile it holds
            return cls(path, raw_size(path), 16, False, False, Metadata(metadata.tags))
        if header[:2] in (b"II", b"MM"):
            size, bits, grey, has_alpha = _tiff_layout(path)
        else:
            with _decoding(path):
                size = image_size(path)
            with _decoding(path), Image.open(path) as image:
                png = image.format == "PNG"
                bits = 16 if png and header[24] == 16 else 8
                grey = header[25] in (0, 4) if png else image.mode in _GREY_MODES
                has_alpha = image.has_transparency_data
        return cls(path, (size[1], size[0]) if metadata.orientation > 4 else size, bits, grey, has_alpha, metadata)

    def read(self) -> tuple[Array, Array | None]:
        """The upright pixels, (height, width) or (height, width, 3) in RGB order, and their alpha if they have any."""
        with _decoding(self.path):
            pixels = read_raw(self.path) if is_raw(self.path) else self._shallow() if self.bits == 8 else self._deep()
        pixels = pixels.reshape(*pixels.shape[:2], -1)
        if size_of(pixels) != self.size:
            raise HybridcamError(f"{self.path} holds pixels of another size than its header gives")
        alpha = pixels[..., -1] if self.has_alpha and pixels.shape[2] in (2, 4) else None
        return np.ascontiguousarray(pixels[..., 0] if self.grey else pixels[..., :3]), alpha

    def _shallow(self) -> Array:
        with Image.open(self.path) as image:
            pixels = np.asarray(image.convert(("L" if self.grey else "RGB") + "A" * self.has_alpha))
            # Pillow turns a TIFF upright by itself.
            return pixels if image.format == "TIFF" else _upright(pixels, self.metadata.orientation)

    def _deep(self) -> Array:
        data = np.fromfile(self.path, np.uint8)
        tiff = data[:2].tobytes() in (b"II", b"MM")
        if tiff and (stored := _plain_tiff(self.path)) is not None:
            return _upright(stored, self.metadata.orientation)
        pixels = cv2.imdecode(data, cv2.IMREAD_UNCHANGED)
        if pixels is None or pixels.dtype != np.uint16:
            raise ValueError("OpenCV cannot decode it")
        pixels = swap_red_and_blue(pixels)
        return pixels if tiff else _upright(pixels, self.metadata.orientation)  # so does OpenCV


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (OSError, SyntaxError, ValueError, IndexError, RuntimeError, struct.error, cv2.error) as error:
        raise HybridcamError(f"{path} is damaged or cut short") from error


def _tiff_layout(path: Path) -> tuple[Size, int, bool, bool]:
    import tifffile

    with _decoding(path), tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
    grey = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.MINISWHITE)
    deep = page.bitspersample == 16 and page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB)
    if page.sampleformat != tifffile.SAMPLEFORMAT.UINT or not (deep or page.bitspersample <= 8):
        raise HybridcamError(
            f"{path} holds {page.dtype} values of a kind not read: save it as grey or RGB with 8 or 16 bits"
        )
    if page.imagewidth * page.imagelength > MOST_PIXELS:
        raise HybridcamError(f"{path} is larger than the limit of {MOST_PIXELS // 10**6} megapixels")
    return (page.imagewidth, page.imagelength), 16 if deep else 8, grey, any(page.extrasamples)


def _plain_tiff(path: Path) -> Array | None:
    """None if it is compressed in a way that tifffile leaves to other packages, such as LZW."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            return None
        pixels: Array = page.asarray()
        return np.moveaxis(pixels, 0, -1) if page.axes[0] == "S" else pixels


def _upright(pixels: Array, orientation: int) -> Array:
    if orientation > 4:
        pixels = pixels.swapaxes(0, 1)
    return pixels[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
