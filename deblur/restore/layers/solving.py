"""Solve for a layer's colour and matte together. Frames are linear in both, so no matting step is needed.

The solver's unknown is the layer's change to a flat backdrop of the background's mean colour, and
the matte. That change is what frames measure well; the matte shows only where the background
departs from its mean. In these terms the two hardly interfere, and converge many times sooner.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, smooth
from hybridcam.deblurring.operators import Chain
from hybridcam.deblurring.operators.simd import compiled
from hybridcam.deblurring.optim.prior import TotalVariation, WeightedLaplacian
from hybridcam.deblurring.optim.solver import Observation, measure_curvature, solve
from hybridcam.deblurring.restore.layers.layer import Layer
from hybridcam.deblurring.restore.layers.observation import LayerObservation
from hybridcam.deblurring.threads import parallel_map

# A layer starts far from its frames, and a stricter test would take its strongest edges for outliers.
TOLERANCE = 100.0
SETTLED = 0.001  # tighter than the solver's own, since much of a layer's canvas is clear
MATTE_COST = 1.0  # of the matte's total variation, beside the colour's
FLAT_MATTE = 0.01  # smaller gradients cost quadratically
# A matte this near 0 or 1 all around a pixel is pulled the rest of the way. Shadows and glass lie between.
SURE_MATTE = 0.2
SURE_REACH = np.ones((5, 5), np.uint8)
SURE_COST = 2000.0  # in units of the prior's strength


def solve_layer(
    layer: Layer,
    layer_observations: Sequence[LayerObservation],
    strength: float,
    rounds: int,
    steps: int,
    settle: bool = False,
) -> Layer:
    """Improve the layer as `solve` would, under total variation of that `strength`.

    `settle` makes it clear or opaque wherever it nearly is. Leave that off until the outline is roughly right.
    """
    channels = layer.image.shape[2] - 1
    backdrop = np.array([cv2.mean(seen.background)[:channels] for seen in layer_observations], np.float32).mean(0)
    observations = [_observation(seen, backdrop) for seen in layer_observations]
    curvatures = parallel_map(lambda seen: _curvature(seen, backdrop), layer_observations)
    curvature = measure_curvature(observations, layer.image.shape, np.sum(curvatures, 0))
    prior, unknown = _LayerPrior(strength, backdrop), layer.image.copy()
    unknown[..., :-1] -= unknown[..., -1:] * backdrop
    for _ in range(rounds):
        sure = [_sure_parts(unknown, SURE_COST * strength)] if settle else []
        unknown = solve([*observations, *sure], prior, unknown, 1, steps, curvature, SETTLED)
    unknown[..., :-1] += unknown[..., -1:] * backdrop
    return replace(layer, image=unknown)


def _observation(seen: LayerObservation, backdrop: Array) -> Observation:
    operator = Chain(seen.blur, _Composite(seen.background - backdrop))
    frame = seen.frame
    return Observation(operator, frame.light - seen.background, frame.precision, frame.clipped, TOLERANCE)


def _curvature(seen: LayerObservation, backdrop: Array) -> Array:
    precision = seen.frame.precision
    of_matte = cv2.transform(precision * np.square(seen.background - backdrop), np.ones((1, len(backdrop))))
    return seen.blur.adjoint(np.dstack([precision, of_matte]))


def _sure_parts(unknown: Array, cost: float) -> Observation:
    matte = smooth(np.ascontiguousarray(unknown[..., -1]), 1.0)
    clear, opaque = cv2.dilate(matte, SURE_REACH) < SURE_MATTE, cv2.erode(matte, SURE_REACH) > 1 - SURE_MATTE
    values, precision = np.zeros_like(unknown), np.zeros_like(unknown)
    values[opaque, -1], precision[opaque, -1], precision[clear] = 1, cost, cost
    return Observation(_Unchanged(), values, precision, tolerance=np.inf, pointwise=True)


class _Unchanged:
    def forward(self, image: Array) -> Array:
        return image.copy()

    adjoint = forward


@dataclass(frozen=True)
class _Composite:
    """out = colour - matte * behind."""

    behind: Array

    def forward(self, image: Array) -> Array:
        out: Array = _composite(image, self.behind)
        return out

    def adjoint(self, image: Array) -> Array:
        out: Array = _composite_adjoint(image, self.behind)
        return out


@compiled
def _composite(image: Array, behind: Array) -> Array:
    height, width, channels = behind.shape
    out = np.empty_like(behind)
    for y in range(height):
        for x in range(width):
            for c in range(channels):
                out[y, x, c] = image[y, x, c] - image[y, x, channels] * behind[y, x, c]
    return out


@compiled
def _composite_adjoint(image: Array, behind: Array) -> Array:
    height, width, channels = behind.shape
    out = np.empty((height, width, channels + 1), np.float32)
    for y in range(height):
        for x in range(width):
            hidden = np.float32(0)
            for c in range(channels):
                out[y, x, c] = image[y, x, c]
                hidden -= image[y, x, c] * behind[y, x, c]
            out[y, x, channels] = hidden
    return out


@dataclass(frozen=True)
class _LayerLaplacian:
    colour: WeightedLaplacian
    matte: WeightedLaplacian

    def add_product(self, image: Array, out: Array) -> None:
        for laplacian, channels in ((self.colour, slice(-1)), (self.matte, slice(-1, None))):
            part = np.ascontiguousarray(image[..., channels])
            product = np.zeros_like(part)
            laplacian.add_product(part, product)
            out[..., channels] += product

    def blocks(self) -> list[tuple[slice, WeightedLaplacian]]:
        return [(slice(-1), self.colour), (slice(-1, None), self.matte)]


@dataclass(frozen=True)
class _LayerPrior:
    """Total variation of the object as it would look on the backdrop, and of its matte."""

    strength: float
    backdrop: Array

    def around(self, image: Array) -> _LayerLaplacian:
        matte = image[..., -1]
        down, across = np.diff(matte, axis=0, append=matte[-1:]), np.diff(matte, axis=1, append=matte[:, -1:])
        weights = np.float32(MATTE_COST * self.strength) / np.sqrt(down**2 + across**2 + np.float32(FLAT_MATTE**2))
        colour = TotalVariation(self.strength).around(image[..., :-1] + self.backdrop)
        return _LayerLaplacian(colour, WeightedLaplacian(weights, 1.0))
