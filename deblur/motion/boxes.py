"""The boxes in which moving things are worked on, so that the cost follows their area."""

import numpy as np

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.deblurring.frames import Box


def box_around(points: Array, margin: float = 0) -> Box:
    """The whole pixels that hold all the (..., 2) points, and `margin` around them."""
    flat = points.reshape(-1, 2)
    low, high = np.floor(flat.min(0) - margin), np.ceil(flat.max(0) + margin + 1)
    return Box(*map(int, low), *map(int, high - low))


def overlap(first: Box, second: Box) -> Box | None:
    x, y = max(first.x, second.x), max(first.y, second.y)
    width = min(first.x + first.width, second.x + second.width) - x
    height = min(first.y + first.height, second.y + second.height) - y
    return Box(x, y, width, height) if width > 0 and height > 0 else None


def in_frame(box: Box, size: Size) -> Box | None:
    return overlap(box, Box(0, 0, *size))


def cut_all(frames: Array, box: Box) -> Array:
    """The box of each of (frames, height, width, ...)."""
    return frames[:, box.y : box.y + box.height, box.x : box.x + box.width]
