"""What sharp images are like: total variation, measured as the eye would see it.

The cost of a pixel is strength * |gradient|, where the gradient is taken on an sRGB-like scale and
shared by the channels, so that their edges line up. Colour differences cost more than brightness.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, smooth
from hybridcam.deblurring.operators.simd import compiled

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
        gradient = _gradient_squared(image, np.float32(COLOUR_COST)) * slope**2 + np.float32(self.flat_gradient**2)
        return WeightedLaplacian(np.float32(self.strength) * slope**2 / np.sqrt(gradient), COLOUR_COST)


def display_slope(image: Array) -> Array:
    """The sRGB curve's slope at each pixel's neighbourhood, shaped (height, width)."""
    level = np.maximum(smooth(channel_mean(image), 1.0), 0) + np.float32(DARKEST)
    return np.float32(0.48) / np.sqrt(level)


@compiled
def _gradient_squared(image: Array, colour_cost: float) -> Array:
    height, width, channels = image.shape
    out = np.empty((height, width), np.float32)
    share = np.float32(1 / channels)
    for y in range(height):
        below = min(y + 1, height - 1)
        for x in range(width):
            right = min(x + 1, width - 1)
            across = down = squares = np.float32(0)
            for c in range(channels):
                dx, dy = image[y, right, c] - image[y, x, c], image[below, x, c] - image[y, x, c]
                across, down, squares = across + dx, down + dy, squares + dx * dx + dy * dy
            brightness = (across * across + down * down) * share
            out[y, x] = (brightness + colour_cost * max(squares - brightness, np.float32(0))) * share
    return out


@compiled
def _add_laplacian(image: Array, weights: Array, colour_cost: float, out: Array) -> None:
    height, width, channels = image.shape
    flat, flat_out = image.reshape(height, -1), out.reshape(height, -1)
    length = width * channels
    here, above = np.zeros(length, np.float32), np.zeros(length, np.float32)
    flux, total = np.zeros(length + channels, np.float32), np.empty(length, np.float32)
    rebate = (colour_cost - np.float32(1)) / np.float32(channels)
    for y in range(height):
        here, above = above, here
        for x in range(width):
            for c in range(channels):
                here[x * channels + c] = weights[y, x]
        row, row_above, row_below = flat[y], flat[max(y - 1, 0)], flat[min(y + 1, height - 1)]
        ahead, flux_out = row[channels:], flux[channels:]
        for i in range(length - channels):
            flux_out[i] = here[i] * (ahead[i] - row[i])
        for i in range(length):
            total[i] = flux[i] - flux_out[i] + above[i] * (row[i] - row_above[i]) + here[i] * (row[i] - row_below[i])
        for x in range(width):
            common = np.float32(0)
            for c in range(channels):
                common += total[x * channels + c]
            for c in range(channels):
                flat_out[y, x * channels + c] += colour_cost * total[x * channels + c] - rebate * common
