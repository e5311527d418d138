"""The size beyond which an image is refused before it is decoded."""

from hybridcam.deblurring.arrays import Size
from hybridcam.errors import HybridcamError

MOST_PIXELS = 150_000_000


def too_large(source: object) -> HybridcamError:
    return HybridcamError(f"{source} is larger than the limit of {MOST_PIXELS // 10**6} megapixels")


def check_size(source: object, size: Size) -> None:
    """`source` is what the message names, and `size` is what its header says."""
    if min(size) < 1:
        raise HybridcamError(f"{source} is damaged: its header gives a size of {size[0]}x{size[1]}")
    if size[0] * size[1] > MOST_PIXELS:
        raise too_large(source)
