"""A window on an image: out[p] = image[p + corner]."""

import numpy as np

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.deblurring.operators.base import require_shape


class Crop:
    """The window of `size` whose first pixel is the source's (x, y) `corner`. Beyond the source it is zero."""

    def __init__(self, corner: tuple[int, int], size: Size, source_size: Size) -> None:
        self.size, self.source_size = size, source_size
        low = np.clip(corner, 0, source_size)
        high = np.clip(np.add(corner, size), low, source_size)
        self._in_source = slice(low[1], high[1]), slice(low[0], high[0])
        (left, top), (right, bottom) = np.maximum(low - corner, 0), np.maximum(low - corner, 0) + high - low
        self._in_window = slice(top, bottom), slice(left, right)

    def forward(self, image: Array) -> Array:
        require_shape(image, self.source_size)
        out = np.zeros((*self.size[::-1], image.shape[2]), np.float32)
        out[self._in_window] = image[self._in_source]
        return out

    def adjoint(self, image: Array) -> Array:
        require_shape(image, self.size)
        out = np.zeros((*self.source_size[::-1], image.shape[2]), np.float32)
        out[self._in_source] = image[self._in_window]
        return out
