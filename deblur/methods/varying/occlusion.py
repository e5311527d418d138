"""What stands still in front of an object: pixels that do not change while it passes behind them (figure 8)."""

from collections.abc import Sequence

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean
from hybridcam.deblurring.methods.varying.tracking import Track
from hybridcam.deblurring.restore.layers import Layer, LayerObservation
from hybridcam.deblurring.threads import parallel_map

LEAST_EVIDENCE = np.float32(30)  # the squared change that was expected, in units of the noise's variance
SOLID_MATTE = 0.7  # nearer the outline, a missing change may be the outline's own error
HIDDEN, VISIBLE = 0.3, 0.85
EDGE_PX = 4
_SQUARE = np.ones((3, 3), np.uint8)


def never_changed(track: Track, changed: Array) -> Array:
    """A first guess from the survey, as a mask."""
    inside = np.array([track.mask(index, changed.shape[:0:-1], -2) for index in range(len(changed))])
    passes = inside.sum(0)
    still = (passes >= 3) & ((inside & changed).sum(0) <= 0.1 * passes)
    return cv2.dilate(still.astype(np.uint8), _SQUARE, iterations=2) > 0


def measure_visibility(
    layer: Layer, layer_observations: Sequence[LayerObservation], marked: Array, guessed: Array
) -> Array:
    """The share of the layer's expected change that the frames show at each pixel, shaped (height, width).

    `marked` pixels count as hidden unless the frames say otherwise.
    Where the background is `guessed`, they say nothing.
    """
    sums = np.zeros((*marked.shape, 4), np.float32)
    for seen, terms in zip(
        layer_observations, parallel_map(lambda seen: _evidence(layer, seen), layer_observations), strict=True
    ):
        seen.box.cut(sums)[:] += terms
    shown, expected, surely_shown, surely_expected = cv2.split(sums * (guessed == 0)[..., None])
    missing = surely_shown + LEAST_EVIDENCE < HIDDEN * (surely_expected + LEAST_EVIDENCE)
    hidden = cv2.morphologyEx(missing.astype(np.uint8), cv2.MORPH_OPEN, _SQUARE) | marked
    share = (shown + LEAST_EVIDENCE * (1 - hidden)) / (expected + LEAST_EVIDENCE)
    measured = np.where(share > VISIBLE, 1, np.maximum(share, 0))
    return np.where(cv2.dilate(hidden, _SQUARE, iterations=EDGE_PX), measured, 1).astype(np.float32)


def clear_of(visibility: Array) -> Array:
    """1 where nothing of an occluder's edge can have reached, else 0."""
    return cv2.erode((visibility > VISIBLE).astype(np.float32), _SQUARE)


def _evidence(layer: Layer, seen: LayerObservation) -> Array:
    blurred = seen.blur.forward(layer.image)
    change = seen.change(blurred)
    weighted = change * seen.frame.precision
    terms = [channel_mean(weighted * other) for other in (seen.frame.light - seen.background, change)]
    return cv2.merge([*terms, *(term * (blurred[..., -1] > SOLID_MATTE) for term in terms)])
