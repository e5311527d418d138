"""Camera raw files, through the optional rawpy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.errors import HybridcamError

RAW_SUFFIXES = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".raf", ".orf", ".rw2", ".pef", ".srw")


def is_raw(path: Path) -> bool:
    return path.suffix.lower() in RAW_SUFFIXES


def raw_size(path: Path) -> Size:
    """Once upright."""
    with _opened(path) as raw:
        width, height = raw.sizes.width, raw.sizes.height
        return (height, width) if raw.sizes.flip & 4 else (width, height)


def read_raw(path: Path) -> Array:
    """Upright 16-bit sRGB with the camera's white balance, and no tone curve or brightening that would bend light."""
    with _opened(path) as raw:
        pixels: Array = raw.postprocess(
            gamma=(2.4, 12.92), output_bps=16, use_camera_wb=True, no_auto_bright=True, adjust_maximum_thr=0
        )
    return pixels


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
