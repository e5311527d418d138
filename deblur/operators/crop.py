"""A window on a larger image: out[p] = image[p + corner]."""

import numpy as np

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.deblurring.operators.base import require_shape


class Crop:
    """The window of `size` at `corner` must lie within a source of `source_size`."""

    def __init__(self, corner: tuple[int, int], size: Size, source_size: Size) -> None:
        if min(corner) < 0 or any(corner[axis] + size[axis] > source_size[axis] for axis in (0, 1)):
            raise ValueError(f"a window of {size} at {corner} does not lie within {source_size}")
        self.size, self.source_size = size, source_size
        self._window = slice(corner[1], corner[1] + size[1]), slice(corner[0], corner[0] + size[0])

    def forward(self, image: Array) -> Array:
        require_shape(image, self.source_size)
        return image[self._window].copy()

    def adjoint(self, image: Array) -> Array:
        require_shape(image, self.size)
        out = np.zeros((*self.source_size[::-1], image.shape[2]), np.float32)
        out[self._window] = image
        return out
