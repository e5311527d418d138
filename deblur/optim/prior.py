"""What sharp images are like: total variation, measured as the eye would see it.

The cost of a pixel is strength * |gradient|, where the gradient is taken on an sRGB-like scale and
shared by the channels, so that their edges line up. Colour differences cost more than brightness.
"""

from dataclasses import dataclass
from typing import Protocol

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, smooth
from hybridcam.deblurring.optim.differences import add_divergence, difference_products

COLOUR_COST = 16.0  # of a squared difference, beside brightness
FLAT_GRADIENT = 0.004  # about one 8-bit step; smaller gradients cost quadratically, which avoids terraces
GAIN_SIGMA_PX, MOST_GAIN = 1.3, 3.0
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
    gains: Array  # of each value's differences: see `channel_gains`

    def add_product(self, image: Array, out: Array) -> None:
        weights = self.weights
        add_divergence(image, self.gains, weights, np.zeros_like(weights), weights, np.float32(self.colour_cost), out)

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
        gains = channel_gains(image)
        xx, _, yy = difference_products(image, gains, np.float32(COLOUR_COST))
        gradient = (xx + yy) * slope**2 + np.float32(self.flat_gradient**2)
        return WeightedLaplacian(np.float32(self.strength) * slope**2 / np.sqrt(gradient), COLOUR_COST, gains)


def display_slope(image: Array) -> Array:
    """The sRGB curve's slope at each pixel's neighbourhood, shaped (height, width)."""
    level = np.maximum(smooth(channel_mean(image), 1.0), 0) + np.float32(DARKEST)
    return np.float32(0.48) / np.sqrt(level)


def channel_gains(image: Array) -> Array:
    """The sRGB curve's slope in each channel, over `display_slope`.

    Shading changes a strong colour's weak channel little in linear light. Without this, an edge would be taken to
    change all channels alike, and would speckle the weak one.
    """
    if image.shape[2] == 1:
        return np.ones_like(image)
    levels = np.maximum(smooth(image, GAIN_SIGMA_PX), 0)
    levels += np.float32(DARKEST)
    squares = cv2.transform(levels, np.full((3, 3), 1 / 3)) / levels
    return np.sqrt(np.minimum(squares, np.float32(MOST_GAIN**2), out=squares), out=squares)
