"""Total variation that knows which way an edge runs (structure tensor TV: Lefkimmiatis et al., SIAM Imaging 2015).

The cost of a pixel is the sum of the square roots of its structure tensor's eigenvalues. Smoothing along an edge then
stays strong while smoothing across it is given up, which calms the ripples that an inexact PSF leaves on outlines.
"""

from dataclasses import dataclass

import numpy as np

from hybridcam.deblurring.arrays import Array, smooth
from hybridcam.deblurring.optim.differences import add_divergence, difference_products
from hybridcam.deblurring.optim.prior import (
    COLOUR_COST,
    WeightedLaplacian,
    channel_gains,
    display_slope,
)

WINDOW_SIGMA_PX = 0.7


@dataclass(frozen=True)
class AnisotropicLaplacian:
    """The sum of gradient' @ tensor @ gradient. `tensors` holds the planes xx, xy and yy."""

    tensors: tuple[Array, Array, Array]
    gains: Array  # see `channel_gains`

    def add_product(self, image: Array, out: Array) -> None:
        xx, xy, yy = self.tensors
        add_divergence(image, self.gains, xx, xy, yy, np.float32(COLOUR_COST), out)

    def blocks(self) -> list[tuple[slice, WeightedLaplacian]]:
        return WeightedLaplacian((self.tensors[0] + self.tensors[2]) / 2, COLOUR_COST, self.gains).blocks()


@dataclass(frozen=True)
class StructureTensorVariation:
    """`strength` and `flat_gradient` are as for `TotalVariation`."""

    strength: float
    flat_gradient: float

    def around(self, image: Array) -> AnisotropicLaplacian:
        slope_squared = np.square(display_slope(image))
        gains = channel_gains(image)
        products = difference_products(image, gains, np.float32(COLOUR_COST))
        xx, xy, yy = (smooth(each, WINDOW_SIGMA_PX) * slope_squared for each in products)
        xx += np.float32(self.flat_gradient**2)
        yy += np.float32(self.flat_gradient**2)
        # The inverse square root of a 2x2 matrix, in closed form.
        root = np.sqrt(np.maximum(xx * yy - xy * xy, np.float32(self.flat_gradient**4)))
        scale = np.float32(self.strength) * slope_squared / (root * np.sqrt(xx + yy + 2 * root))
        return AnisotropicLaplacian(((yy + root) * scale, -xy * scale, (xx + root) * scale), gains)
