"""What sharp images are like: total variation, measured as the eye would see it.

The cost of a pixel is strength * |gradient|, where the gradient is taken on an sRGB-like scale and
shared by the channels, so that their edges line up. Colour differences cost more than brightness.
Images have one channel or three.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, smooth
from hybridcam.deblurring.operators.simd import compiled, inlined

COLOUR_COST = 16.0  # of a squared difference, beside brightness
FLAT_GRADIENT = 0.004  # about one 8-bit step; smaller gradients cost quadratically, which avoids terraces
DARKEST = 0.004  # the sRGB curve is no steeper below this light


class Quadratic(Protocol):
    """A quadratic cost of an image, with no linear term."""

    def add_product(self, image: Array, out: Array) -> None:
        """Add the cost's gradient at `image` to `out`."""

    def blocks(self) -> list[tuple[slice, "WeightedLaplacian"]]:
        """The cost as a Laplacian for each run of one or three channels, which the preconditioner inverts."""


class Prior(Protocol):
    def around(self, image: Array) -> Quadratic:
        """The quadratic that touches the prior at this image."""


@dataclass(frozen=True)
class WeightedLaplacian:
    """The quadratic that touches the prior at one image: sum of weight * (difference to the next pixel)**2."""

    weights: Array  # (height, width)
    colour_cost: float

    def add_product(self, image: Array, out: Array) -> None:
        _add_laplacian(image, self.weights, np.float32(self.colour_cost), out)

    def blocks(self) -> list[tuple[slice, "WeightedLaplacian"]]:
        return [(slice(None), self)]


@dataclass(frozen=True)
class TotalVariation:
    """`strength` is the cost of a unit gradient, in noise variances. Gradients under `flat_gradient` cost
    quadratically, as in Huber's function: a larger one converges sooner and keeps more faint texture."""

    strength: float
    flat_gradient: float = FLAT_GRADIENT

    def around(self, image: Array) -> WeightedLaplacian:
        slope = display_slope(image)
        xx, _, yy = difference_products(image, np.float32(COLOUR_COST))
        gradient = (xx + yy) * slope**2 + np.float32(self.flat_gradient**2)
        return WeightedLaplacian(np.float32(self.strength) * slope**2 / np.sqrt(gradient), COLOUR_COST)


def display_slope(image: Array) -> Array:
    """The sRGB curve's slope at each pixel's neighbourhood, shaped (height, width)."""
    level = np.maximum(smooth(channel_mean(image), 1.0), 0) + np.float32(DARKEST)
    return np.float32(0.48) / np.sqrt(level)


@compiled
def difference_products(image: Array, colour_cost: float) -> Array:
    """(3, height, width): xx, xy and yy of the differences to the next pixels, as the cost weighs the channels."""
    height, width, channels = image.shape
    length = width * channels
    flat, out = image.reshape(height, length), np.empty((3, height, width), np.float32)
    dx, dy = np.zeros(length, np.float32), np.zeros(length, np.float32)
    own, common = colour_cost / np.float32(3), (colour_cost - np.float32(1)) / np.float32(9)
    for y in range(height):
        row, ahead, below = flat[y], flat[y, channels:], flat[min(y + 1, height - 1)]
        for i in range(length - channels):
            dx[i] = ahead[i] - row[i]
        for i in range(length):
            dy[i] = below[i] - row[i]
        for k in range(3):
            a, b, line = dx if k < 2 else dy, dy if k else dx, out[k, y]
            for x in range(width if channels == 1 else 0):
                line[x] = a[x] * b[x]
            for x in range(width if channels == 3 else 0):
                i = 3 * x
                sums = (a[i] + a[i + 1] + a[i + 2]) * (b[i] + b[i + 1] + b[i + 2])
                line[x] = own * (a[i] * b[i] + a[i + 1] * b[i + 1] + a[i + 2] * b[i + 2]) - common * sums
    return out


@inlined
def spread_row(plane: Array, channels: int, out: Array) -> None:
    """Each of a row's values, once for each channel."""
    for x in range(len(plane)):
        if channels == 3:
            out[3 * x] = out[3 * x + 1] = out[3 * x + 2] = plane[x]
        else:
            out[x] = plane[x]


@inlined
def add_row(total: Array, channels: int, colour_cost: float, out: Array) -> None:
    """Add a row of a Laplacian to `out`, with its colour weighed by `colour_cost`."""
    if channels == 1:
        for i in range(len(total)):
            out[i] += total[i]
        return
    rebate = (colour_cost - np.float32(1)) / np.float32(3)
    for x in range(len(total) // 3):
        common = rebate * (total[3 * x] + total[3 * x + 1] + total[3 * x + 2])
        for c in range(3):
            out[3 * x + c] += colour_cost * total[3 * x + c] - common


@compiled
def _add_laplacian(image: Array, weights: Array, colour_cost: float, out: Array) -> None:
    height, width, channels = image.shape
    length = width * channels
    flat, flat_out = image.reshape(height, length), out.reshape(height, length)
    here, above = np.zeros(length, np.float32), np.zeros(length, np.float32)
    flux, total = np.zeros(length + channels, np.float32), np.zeros(length, np.float32)
    for y in range(height):
        here, above = above, here
        spread_row(weights[y], channels, here)
        row, row_above, row_below = flat[y], flat[max(y - 1, 0)], flat[min(y + 1, height - 1)]
        ahead, flux_out = row[channels:], flux[channels:]
        for i in range(length - channels):
            flux_out[i] = here[i] * (ahead[i] - row[i])
        for i in range(length):
            total[i] = flux[i] - flux_out[i] + above[i] * (row[i] - row_above[i]) + here[i] * (row[i] - row_below[i])
        add_row(total, channels, colour_cost, flat_out[y])
