"""Solve for a layer's colour and matte together. Frames are linear in both, so no matting step is needed.

The solver's unknown is the layer's change to a flat backdrop of the background's mean colour, and
the matte. That change is what frames measure well; the matte shows only where the background
departs from its mean. In these terms the two hardly interfere, and converge many times sooner.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, per_pixel, smooth
from hybridcam.deblurring.operators import Chain, ColourMatrix
from hybridcam.deblurring.operators.simd import compiled
from hybridcam.deblurring.optim.prior import COLOUR_COST, DARKEST, TotalVariation, WeightedLaplacian
from hybridcam.deblurring.optim.solver import Observation, solve
from hybridcam.deblurring.restore.layers.curvature import layer_curvature
from hybridcam.deblurring.restore.layers.layer import Layer
from hybridcam.deblurring.restore.layers.observation import LayerObservation
from hybridcam.deblurring.sensor.noise import with_more_noise
from hybridcam.deblurring.threads import parallel_map

# A layer starts far from its frames, and a stricter test would take its strongest edges for outliers.
TOLERANCE = 100.0
SETTLED = 0.001  # tighter than the solver's own, since much of a layer's canvas is clear
# Of the frame's mean light. Without this much noise, dark pixels would be trusted beyond what paths and PSFs deserve.
MODEL_ERROR = 0.02
LAMP_RIM, RIM_ERROR = np.ones((5, 5), np.uint8), 0.1  # of white
NEGATIVE_COST = 1000.0  # of colour below zero, in units of the prior's strength
OBJECT_COLOUR_COST = 4.0  # of colour differences beside brightness: outlines and markings often differ in hue
MATTE_COST = 1.0  # of the matte's total variation, beside the colour's
FLAT_MATTE = 0.01  # smaller gradients cost quadratically
# A matte this near 0 or 1 all around a pixel is pulled the rest of the way. Shadows and glass lie between.
SURE_MATTE = 0.2
SURE_REACH = np.ones((5, 5), np.uint8)
SURE_COST = 2000.0  # in units of the prior's strength
OUTSIDE_COST = 20.0  # where a trimap says clear, beside that
FLAT_GRADIENT = 0.01  # of the colour, as `TotalVariation` takes it


@dataclass(frozen=True)
class Trimap:
    """Bool planes on a layer's canvas, of what is known beforehand."""

    clear: Array
    opaque: Array


def solve_layer(
    layer: Layer,
    layer_observations: Sequence[LayerObservation],
    strength: float,
    rounds: int,
    steps: int,
    settle: bool = False,
    trimap: Trimap | None = None,
) -> Layer:
    """Improve the layer as `solve` would, under total variation of that `strength`.

    `settle` makes it clear or opaque wherever it nearly is. Leave that off until the outline is roughly right.
    """
    channels = layer.image.shape[2] - 1
    backdrop = np.array([cv2.mean(seen.behind)[:channels] for seen in layer_observations], np.float32).mean(0)
    observations, flat = zip(*parallel_map(lambda seen: _observation(seen, backdrop), layer_observations), strict=True)
    curvature = layer_curvature(layer, [seen.frame for seen in layer_observations], observations, flat)
    prior, unknown = _LayerPrior(strength, backdrop), layer.image.copy()
    unknown[..., :-1] -= unknown[..., -1:] * backdrop
    for _ in range(rounds):
        sure = _sure_parts(unknown, backdrop, strength, settle, trimap)
        unknown = solve([*observations, sure], prior, unknown, 1, steps, curvature, SETTLED)
    unknown[..., :-1] += unknown[..., -1:] * backdrop
    if trimap:
        unknown[trimap.clear] = 0
    return replace(layer, image=unknown)


def _observation(seen: LayerObservation, backdrop: Array) -> tuple[Observation, Array]:
    """With its Hessian's response to a flat image, in each channel alone."""
    frame, slices = seen.frame, len(seen.behind) // seen.box.height
    shares = np.full((*seen.behind.shape[:2], 1), 1 / slices, np.float32)
    composite = _Composite(
        seen.behind - np.tile(backdrop, (seen.behind.shape[1], 1)),
        shares if seen.through is None else shares * seen.through,
        slices,
    )
    weights = with_more_noise(frame.precision, np.square(MODEL_ERROR * frame.light[::3, ::3].mean()))
    if frame.clipped.any():  # at the rim of a lamp's streak, the least error in its place is a large one in light
        rim = cv2.dilate(frame.clipped.view(np.uint8), LAMP_RIM).reshape(weights.shape) > frame.clipped
        weights = with_more_noise(weights, np.float32(RIM_ERROR**2) * rim)
    operator, precision = Chain(seen.blur, composite), weights
    if seen.colour is not None:
        operator = Chain(operator, ColourMatrix(seen.colour))
        precision = ColourMatrix(np.abs(seen.colour) * np.abs(seen.colour).sum(1, keepdims=True)).adjoint(precision)
    precision = per_pixel(np.tile(precision, (slices, 1, 1)), np.square(composite.shares[..., 0]) * slices)
    of_matte = cv2.transform(precision * np.square(composite.behind), np.ones((1, len(backdrop))))
    observation = Observation(operator, frame.light - seen.background, weights, frame.clipped, TOLERANCE)
    return observation, seen.blur.adjoint(cv2.merge([precision, of_matte]))


def _sure_parts(unknown: Array, backdrop: Array, strength: float, settle: bool, trimap: Trimap | None) -> Observation:
    """What is known of single values: where the layer is clear or opaque, and that light is not negative."""
    values, precision, cost = np.zeros_like(unknown), np.zeros_like(unknown), SURE_COST * strength
    black = -unknown[..., -1:] * backdrop
    negative = (unknown[..., :-1] < black) & (unknown[..., -1:] > 0.5)
    values[..., :-1], precision[..., :-1] = (
        (black + np.float32(DARKEST)) * negative,
        NEGATIVE_COST * strength * negative,
    )
    if settle:
        matte = smooth(np.ascontiguousarray(unknown[..., -1]), 1.0)
        clear, opaque = cv2.dilate(matte, SURE_REACH) < SURE_MATTE, cv2.erode(matte, SURE_REACH) > 1 - SURE_MATTE
        clear &= True if trimap is None else ~trimap.opaque
        values[opaque, -1], precision[opaque, -1], precision[clear] = 1, cost, cost
    if trimap:
        values[trimap.opaque, -1], precision[trimap.opaque, -1] = 1, cost
        values[trimap.clear], precision[trimap.clear] = 0, OUTSIDE_COST * cost
    return Observation(_Unchanged(), values, precision, tolerance=np.inf, pointwise=True)


class _Unchanged:
    def forward(self, image: Array) -> Array:
        return image.copy()

    adjoint = forward


@dataclass(frozen=True)
class _Composite:
    """out = the sum over the slices of share * (colour - matte * behind)."""

    behind: Array
    shares: Array
    slices: int

    def forward(self, image: Array) -> Array:
        out: Array = _composite(image, self.behind, self.shares, self.slices)
        return out

    def adjoint(self, image: Array) -> Array:
        out: Array = _composite_adjoint(image, self.behind, self.shares)
        return out


@compiled
def _composite(image: Array, behind: Array, shares: Array, slices: int) -> Array:
    height, width, channels = behind.shape
    out = np.zeros((height // slices, width, channels), np.float32)
    for y in range(height):
        row = out[y % len(out)]
        for x in range(width):
            share, matte = shares[y, x, 0], image[y, x, channels]
            row[x, 0] += share * (image[y, x, 0] - matte * behind[y, x, 0])
            if channels == 3:  # spelt out, which is twice as quick as a loop of unknown length
                row[x, 1] += share * (image[y, x, 1] - matte * behind[y, x, 1])
                row[x, 2] += share * (image[y, x, 2] - matte * behind[y, x, 2])
    return out


@compiled
def _composite_adjoint(image: Array, behind: Array, shares: Array) -> Array:
    height, width, channels = behind.shape
    out = np.empty((height, width, channels + 1), np.float32)
    for y in range(height):
        row = image[y % len(image)]
        for x in range(width):
            share = shares[y, x, 0]
            out[y, x, 0] = first = share * row[x, 0]
            hidden = first * behind[y, x, 0]
            if channels == 3:
                out[y, x, 1] = second = share * row[x, 1]
                out[y, x, 2] = third = share * row[x, 2]
                hidden += second * behind[y, x, 1] + third * behind[y, x, 2]
            out[y, x, channels] = -hidden
    return out


@dataclass(frozen=True)
class _LayerLaplacian:
    colour: WeightedLaplacian
    matte: WeightedLaplacian

    def add_product(self, image: Array, out: Array) -> None:
        *colour, matte = cv2.split(image)
        parts = as_image(cv2.merge(colour)), as_image(matte)
        products = [np.zeros_like(part) for part in parts]
        for laplacian, part, product in zip((self.colour, self.matte), parts, products, strict=True):
            laplacian.add_product(part, product)
        out += cv2.merge(products)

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
        channels, saturation = len(self.backdrop), np.sqrt(OBJECT_COLOUR_COST / COLOUR_COST)
        paler = ColourMatrix(saturation * np.eye(channels) + (1 - saturation) / channels)
        colour = TotalVariation(self.strength, FLAT_GRADIENT).around(paler.forward(image[..., :-1] + self.backdrop))
        of_matte = WeightedLaplacian(weights, 1.0, np.ones((*matte.shape, 1), np.float32))
        return _LayerLaplacian(replace(colour, colour_cost=OBJECT_COLOUR_COST), of_matte)
