"""One operator's output, with some pixels taken from another's: out[pixels] = patch(image)."""

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.operators.base import Operator


class Patched:
    """`patch` gives one row, with a value for each of the `pixels` (rows, columns)."""

    def __init__(self, whole: Operator, patch: Operator, pixels: tuple[Array, ...]) -> None:
        self._whole, self._patch, self._pixels = whole, patch, pixels

    def forward(self, image: Array) -> Array:
        out = self._whole.forward(image)
        out[self._pixels] = self._patch.forward(image)[0]
        return out

    def adjoint(self, image: Array) -> Array:
        rest = image.copy()
        rest[self._pixels] = 0
        out = self._whole.adjoint(rest)
        out += self._patch.adjoint(image[self._pixels][None])
        return out
