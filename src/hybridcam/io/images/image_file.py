"""One image as people have it: any depth, grey or colour, with or without alpha, stored any way up."""

import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, size_of
from hybridcam.errors import HybridcamError, is_out_of_memory
from hybridcam.io.images.metadata import Metadata
from hybridcam.io.limits import check_size

_DECODER_ERRORS = (
    OSError, SyntaxError, ValueError, LookupError, TypeError, ArithmeticError, RuntimeError, EOFError,
    struct.error, zlib.error, cv2.error,
)  # fmt: skip


@dataclass(frozen=True)
class ImageFile:
    """What a header says, and how to get the pixels. Each format's module makes one."""

    path: Path
    stored_size: Size  # before the orientation is applied
    white: int  # the largest value that a sample can have
    grey: bool
    decode: Callable[[], Array]  # as stored: (height, width[, channels]), grey or RGB first and any alpha last
    has_alpha: bool = False
    metadata: Metadata = field(default_factory=Metadata)
    camera_raw: bool = False

    def __post_init__(self) -> None:
        check_size(self.path, self.stored_size)

    @property
    def size(self) -> Size:
        """Once upright."""
        width, height = self.stored_size
        return (height, width) if self.metadata.orientation > 4 else (width, height)

    @property
    def bits(self) -> int:
        """Of the arrays that `read` returns: 8 or 16."""
        return 8 if self.white < 256 else 16

    def read(self) -> tuple[Array, Array | None]:
        """The upright pixels, (height, width) or (height, width, 3) in RGB order, and their alpha if they have any.

        White is the largest value of their type, however few bits the file uses.
        """
        with decoding(self.path):
            pixels = self.decode()
        if size_of(pixels) != self.stored_size:
            raise HybridcamError(f"{self.path} holds pixels of another size than its header gives")
        pixels = upright(pixels.reshape(*pixels.shape[:2], -1), self.metadata.orientation)
        pixels = full_scale(pixels, self.white)
        alpha = pixels[..., -1] if self.has_alpha and pixels.shape[2] in (2, 4) else None
        return np.ascontiguousarray(pixels[..., 0] if self.grey else pixels[..., :3]), alpha


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Turns whatever a library raises for a bad file into one message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (FileNotFoundError, PermissionError):
        raise
    except _DECODER_ERRORS as error:
        if is_out_of_memory(error):
            raise
        raise HybridcamError(f"{path} is damaged or cut short") from error


def upright(pixels: Array, orientation: int) -> Array:
    """`orientation` is EXIF's and TIFF's, from 1 to 8."""
    if orientation > 4:
        pixels = pixels.swapaxes(0, 1)
    return pixels[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def full_scale(pixels: Array, white: int) -> Array:
    """Values that run to `white`, as 8 or 16 bits that run to the top."""
    kind, top = (np.uint8, 255) if white < 256 else (np.uint16, 65535)
    if white == top:
        return pixels.astype(kind, copy=False)
    scaled: Array = np.rint(np.minimum(pixels, white) * np.float32(top / white)).astype(kind)
    return scaled


def with_depth(pixels: Array, bits: int) -> Array:
    """The same values in 8 or 16 bits."""
    if 8 * pixels.itemsize == bits:
        return pixels
    return pixels.astype(np.uint16) * 257 if bits == 16 else np.rint(pixels / np.float32(257)).astype(np.uint8)


def swap_red_and_blue(pixels: Array) -> Array:
    """To or from OpenCV's order."""
    if pixels.ndim == 2 or pixels.shape[2] < 3:
        return pixels
    return cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGRA)
