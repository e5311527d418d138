"""Total variation that knows which way an edge runs (structure tensor TV: Lefkimmiatis et al., SIAM Imaging 2015).

The cost of a pixel is the sum of the square roots of its structure tensor's eigenvalues. Smoothing along an edge then
stays strong while smoothing across it is given up, which calms the ripples that an inexact PSF leaves on outlines.
"""

from dataclasses import dataclass

import numpy as np

from hybridcam.deblurring.arrays import Array, smooth
from hybridcam.deblurring.operators.simd import compiled
from hybridcam.deblurring.optim.prior import (
    COLOUR_COST,
    WeightedLaplacian,
    add_row,
    difference_products,
    display_slope,
    spread_row,
)

WINDOW_SIGMA_PX = 0.7


@dataclass(frozen=True)
class AnisotropicLaplacian:
    """The sum of gradient' @ tensor @ gradient. `tensors` is (3, height, width): xx, xy and yy."""

    tensors: Array

    def add_product(self, image: Array, out: Array) -> None:
        _add_divergence(image, self.tensors, np.float32(COLOUR_COST), out)

    def blocks(self) -> list[tuple[slice, WeightedLaplacian]]:
        return WeightedLaplacian((self.tensors[0] + self.tensors[2]) / 2, COLOUR_COST).blocks()


@dataclass(frozen=True)
class StructureTensorVariation:
    """`strength` and `flat_gradient` are as for `TotalVariation`."""

    strength: float
    flat_gradient: float

    def around(self, image: Array) -> AnisotropicLaplacian:
        slope_squared = np.square(display_slope(image))
        products = difference_products(image, np.float32(COLOUR_COST))
        xx, xy, yy = (smooth(each, WINDOW_SIGMA_PX) * slope_squared for each in products)
        xx += np.float32(self.flat_gradient**2)
        yy += np.float32(self.flat_gradient**2)
        # The inverse square root of a 2x2 matrix, in closed form.
        root = np.sqrt(np.maximum(xx * yy - xy * xy, np.float32(self.flat_gradient**4)))
        scale = np.float32(self.strength) * slope_squared / (root * np.sqrt(xx + yy + 2 * root))
        return AnisotropicLaplacian(np.stack([(yy + root) * scale, -xy * scale, (xx + root) * scale]))


@compiled
def _add_divergence(image: Array, tensors: Array, colour_cost: float, out: Array) -> None:
    height, width, channels = image.shape
    length = width * channels
    flat, flat_out = image.reshape(height, length), out.reshape(height, length)
    spread, total = np.empty((3, length), np.float32), np.empty(length, np.float32)
    across, rightward = np.zeros(length, np.float32), np.zeros(length + channels, np.float32)
    downward, from_above = np.zeros(length, np.float32), np.zeros(length, np.float32)
    for y in range(height):
        downward, from_above = from_above, downward
        for k in range(3):
            spread_row(tensors[k, y], channels, spread[k])
        row, below, ahead, flux = flat[y], flat[min(y + 1, height - 1)], flat[y, channels:], rightward[channels:]
        xx, xy, yy = spread[0], spread[1], spread[2]
        for i in range(length - channels):
            across[i] = ahead[i] - row[i]
        for i in range(length):
            down = below[i] - row[i]
            flux[i], downward[i] = xx[i] * across[i] + xy[i] * down, xy[i] * across[i] + yy[i] * down
        flux[length - channels :] = 0
        if y == height - 1:
            downward[:] = 0
        for i in range(length):
            total[i] = rightward[i] - flux[i] + from_above[i] - downward[i]
        add_row(total, channels, colour_cost, flat_out[y])
