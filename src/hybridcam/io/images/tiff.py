"""TIFF, through tifffile: which of a file's pages make each frame, and what their samples mean."""

import logging
import math
import struct
import threading
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.images.image_file import ImageFile, decoding
from hybridcam.io.images.metadata import read_metadata
from hybridcam.io.limits import check_size

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, CMYK, YCBCR = 0, 1, 2, 3, 5, 6  # photometric interpretations
JPEG_COMPRESSIONS = (6, 7)  # which decode to RGB
ORIENTATION_TAG = 274

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # we say what is wrong in our own words


def recognises(path: Path, head: bytes) -> bool:
    return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_image(path: Path) -> ImageFile:
    frames = TiffFrames(path)
    if len(frames) > 1:
        raise HybridcamError(f"{path} is a stack of {len(frames)} frames, so it must be the only input")
    return frames.image(0)


@dataclass(frozen=True)
class _Planes:
    """Where the frames lie. Planes are counted through `pages`, or from `offset` if they are stored end to end."""

    numbers: Array  # (frames, planes of a frame): 1, or 3 where red, green and blue are apart
    pages: Any
    offset: int | None = None


class TiffFrames:
    """A file's frames, read on demand. It is open only during a read. Safe to share between threads."""

    def __init__(self, path: Path) -> None:
        import tifffile

        self.path, self._lock = path, threading.Lock()
        self.problems: list[str] = []
        with decoding(path), tifffile.TiffFile(path) as file:
            self.file, self._first = file, file.pages.first
            check_size(path, (self._first.imagewidth, self._first.imagelength))
            self._planes = self._find_planes()
            self._check_samples()
            self._template = self._describe()
            self.imagej: dict[str, Any] = file.imagej_metadata or {}
            self.ome: str | None = file.ome_metadata

    def __len__(self) -> int:
        return len(self._planes.numbers)

    @property
    def files(self) -> tuple[Path, ...]:
        """An OME-TIFF's planes may lie in several."""
        pages = self._planes.pages if self.ome and getattr(self._planes.pages, "is_multifile", False) else ()
        others = {Path(page.parent.filehandle.path) for page in pages if page} - {self.path.resolve()}
        return self.path, *sorted(others)

    def image(self, index: int) -> ImageFile:
        return replace(self._template, decode=partial(self._decode, index))

    def _find_planes(self) -> _Planes:
        file = self.file
        if not file.pages.is_multipage and file.is_ome:  # one file of a set that has a file for each frame
            return _Planes(np.zeros((1, 1), int), file.pages)
        series = file.series
        if len(series) > 1 and file.is_ome:
            raise HybridcamError(f"{self.path} holds {len(series)} images or positions: save one of them by itself")
        if len(series) > 1 or series[0].kind in ("generic", "uniform"):
            return self._page_by_page()
        self._first = series[0].keyframe
        axes = list(zip(series[0].axes, series[0].shape, strict=True))
        return _Planes(self._arrange(axes[: series[0].axes.index("Y")]), series[0], series[0].dataoffset)

    def _page_by_page(self) -> _Planes:
        """With no description to go by, every page is a frame, apart from thumbnails and masks."""
        pages, kinds = self.file.pages, {}
        pages.useframes = False
        for number in range(len(pages)):
            page = pages.get(number, aspage=True).aspage()
            if not (page.is_reduced or page.is_mask):
                kinds[number] = page.imagelength * page.imagewidth, page.shape, page.dtype, page.photometric
        kinds = kinds or {0: (0, (), None, 0)}
        largest = max(kinds.values(), key=lambda kind: kind[0])
        numbers = [number for number, kind in kinds.items() if kind == largest]
        unmarked_thumbnails = len(numbers) == 1 and sum(kind[0] > largest[0] / 2 for kind in kinds.values()) == 1
        if len(numbers) < len(kinds) and not unmarked_thumbnails:
            other = next(number for number in kinds if kinds[number] != largest)
            raise HybridcamError(f"page {other} of {self.path} has another size or depth than page {numbers[0]}")
        self._first = pages.get(numbers[0], aspage=True).aspage()
        if self._is_cut_short():
            self.problems.append(f"{self.path.name} is cut short after frame {len(numbers) - 1}")
        return _Planes(np.array(numbers)[:, None], pages)

    def _is_cut_short(self) -> bool:
        file, layout = self.file, self.file.tiff
        if (file.imagej_metadata or {}).get("images", 0) > len(file.pages):
            return True
        file.filehandle.seek(file.pages.next_page_offset or 0)
        link = file.filehandle.read(layout.offsetsize)
        return len(link) < layout.offsetsize or struct.unpack(layout.offsetformat, link)[0] != 0

    def _arrange(self, axes: list[tuple[str, int]]) -> Array:
        """`axes` names and sizes those before the rows. Whichever is not colour is time, as Fiji calls time depth."""
        axes = [(name, size) for name, size in axes if size > 1]
        if self._first.axes.startswith("S"):  # the planes of a planar page
            axes = axes[:-1]
        numbers = np.arange(math.prod(size for _, size in axes)).reshape([size for _, size in axes])
        names = [name for name, _ in axes]
        # Scripts that name no axes get their frames saved as channels.
        composite = (self.file.imagej_metadata or {}).get("mode") == "composite"
        if names == ["C"] and not composite and (numbers.size > 3 or self._first.samplesperpixel > 1):
            self.problems.append(f"the {numbers.size} channels of {self.path.name} are taken for its frames")
            names = ["T"]
        if "C" in names:
            numbers = np.moveaxis(numbers, names.index("C"), -1)
            if numbers.shape[-1] != 3 or self._first.samplesperpixel > 1:
                raise HybridcamError(f"{self.path} has {numbers.shape[-1]} channels: save one of them, or three as RGB")
        else:
            numbers = numbers[..., None]
        if numbers.ndim > 2:
            described = " and ".join(f"{size} along {name}" for name, size in axes if name != "C")
            raise HybridcamError(f"{self.path} has {described}: save one time series by itself")
        return numbers.reshape(-1, numbers.shape[-1])

    def _check_samples(self) -> None:
        page = self._first
        if page.dtype is None or page.dtype.kind not in "ub" or page.dtype.itemsize > 2:
            raise HybridcamError(f"{self.path} holds {page.dtype} values: save it with 8 or 16 bits, unsigned")
        known = page.photometric in (WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, CMYK)
        jpeg = page.photometric == YCBCR and page.compression in JPEG_COMPRESSIONS
        if not (known or jpeg) or page.imagedepth > 1 or page.samplesperpixel > 4:
            raise HybridcamError(f"{self.path} has a layout or colour space that is not read: save it as grey or RGB")

    def _describe(self) -> ImageFile:
        page, self._palette = self._first, None
        white = 2**page.bitspersample - 1
        grey = page.samplesperpixel < 3 and self._planes.numbers.shape[1] == 1
        # ImageJ's palette is only how it displays the values.
        if page.photometric == PALETTE and page.colormap is not None and not self.file.is_imagej:
            colours = page.colormap.T
            if page.bitspersample <= 8:
                colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
            grey, white = bool((colours == colours[:, :1]).all()), np.iinfo(colours.dtype).max
            self._palette = colours[:, 0] if grey else colours
        turn = page.tags.valueof(ORIENTATION_TAG, 1)
        metadata = replace(read_metadata(self.path), orientation=int(turn) if turn in range(9) else 1)
        size = page.imagewidth, page.imagelength
        return ImageFile(self.path, size, white, grey, partial(self._decode, 0), any(page.extrasamples), metadata)

    def _decode(self, index: int) -> Array:
        with self._lock:
            self.file.filehandle.open()
            try:
                planes = [self._plane(int(number)) for number in self._planes.numbers[index]]
            finally:
                self.file.filehandle.close()
        page, pixels = self._first, np.dstack(planes) if len(planes) > 1 else planes[0]
        if page.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        if pixels.dtype == bool:
            pixels = pixels.astype(np.uint8)
        if self._palette is not None:
            return np.take(self._palette, pixels.reshape(*pixels.shape[:2], -1)[..., 0], axis=0)
        if page.photometric == CMYK:
            left = self._template.white - pixels
            pixels = np.rint(left[..., :3] * (left[..., 3:] / np.float32(self._template.white))).astype(pixels.dtype)
        if page.photometric == WHITE_IS_ZERO:
            values = pixels.reshape(*pixels.shape[:2], -1)[..., 0]
            values[:] = self._template.white - values
        return pixels

    def _plane(self, number: int) -> Array:
        page, planes = self._first, self._planes
        if planes.offset is None:
            if (stored := planes.pages[number]) is None:
                raise ValueError("the plane is missing")
            pixels: Array = stored.asarray(maxworkers=1)
            return pixels.reshape(page.shape)
        assert page.dtype is not None
        sample = page.dtype.newbyteorder(self.file.byteorder)
        self.file.filehandle.seek(planes.offset + number * page.nbytes)
        return np.frombuffer(self.file.filehandle.read(page.nbytes), sample).astype(page.dtype).reshape(page.shape)
