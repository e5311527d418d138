"""Lamps far brighter than the sensor's range, solved apart from the scene behind them.

A small error in so much light is more than all the light beside it, so one solve rings around each lamp and leaves it
swollen. Here a lamp is a layer that cannot be negative, found by Richardson-Lucy steps in which a clipped value is
only a lower bound (after Whyte, Sivic and Zisserman 2014). The scene is solved with the lamps' streaks taken out, and
believes the frames less wherever those pass.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_max, channel_mean, smooth
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.optim.prior import Prior
from hybridcam.deblurring.optim.solver import Observation, initial_guess, measure_curvature, solve
from hybridcam.deblurring.restore.check import blend
from hybridcam.deblurring.sensor.noise import with_more_noise
from hybridcam.deblurring.threads import parallel_map

GLARING = 2.0  # times white: dimmer highlights are left to the plain solve
FEWEST_PIXELS = 8  # that glare; if so many do, whatever passes `HEADROOM` is taken for a lamp
LAMP_LEVEL, LAMP_RIM_PX = 1.0, 2  # a lamp lies where the plain solve is this bright around a glaring core, and in a rim
STREAK_ERROR = 0.7  # of the light beyond white that a lamp adds to a pixel
LAMP_STEPS, SCENE_STEPS, ROUNDS = 6, 5, 2
TOLERANCE = 30.0  # the scene starts afresh around the lamps, and its edges there are no outliers
FAINT = np.float32(0.01)  # light that says nothing about a lamp
OVER_RELAXATION = 2.5  # each step's factor is raised to this, which saves steps
HEADROOM = 1.25
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


def with_lamps_apart(
    observations: Sequence[Observation], prior: Prior, image: Array, others: Sequence[Observation] = ()
) -> Array:
    """`image` is the observations' plain solution. It is returned as it is unless something in it glares.

    The operators must take any number of channels. The `others` need not, and inform only the scene.
    """
    support = _lamp_support(image)
    if support is None:
        return image
    colour = smooth(np.maximum(image, 0) * support[..., None], 2.0) + np.float32(1e-3)
    colour /= channel_mean(colour)[..., None]
    lamps = as_image(np.maximum(channel_mean(image), 0.3) ** 2 * support)  # clipping has hidden most of their light
    curvature = measure_curvature([*observations, *others], image.shape)
    scene = _cleared(observations, image, lamps)
    for _ in range(ROUNDS):
        lamps = _lamp_steps(observations, scene, lamps)
        rest = parallel_map(partial(_without_lamps, lamps, colour), [*observations, *others])
        scene = solve(rest, prior, scene, 1, SCENE_STEPS, curvature, 0)
    # Within a lamp every frame is clipped, so nothing there says that it has no holes.
    lamps = cv2.morphologyEx(_lamp_steps(observations, scene, lamps), cv2.MORPH_CLOSE, _CROSS)
    return np.asarray(scene + as_image(lamps) * colour)


def lamp_box(image: Array) -> Box | None:
    """Around all that `with_lamps_apart` would take for lamps."""
    support = _lamp_support(image)
    return None if support is None else Box(*cv2.boundingRect(support.astype(np.uint8)))


def displayable(image: Array) -> Array:
    """Cut off a little above white. Resampling a lamp at its true brightness would draw a dark ring around it."""
    return np.minimum(image, np.float32(HEADROOM))


def _lamp_support(image: Array) -> Array | None:
    brightest = channel_max(image)
    if np.count_nonzero(brightest > GLARING) < FEWEST_PIXELS:
        return None
    count, labels = cv2.connectedComponents((brightest > LAMP_LEVEL).astype(np.uint8))
    glaring = np.bincount(labels[brightest > HEADROOM], minlength=count) > 0
    return cv2.dilate(glaring[labels.astype(int)].astype(np.float32), _CROSS, iterations=LAMP_RIM_PX)


def _cleared(observations: Sequence[Observation], image: Array, lamps: Array) -> Array:
    """The image with the lamps, and the ripples that their streaks left, replaced by what the frames show nearby."""

    def untouched(each: Observation) -> Observation:
        return replace(each, precision=each.precision * (np.abs(each.operator.forward(lamps)) < 0.003))

    plain = initial_guess(parallel_map(untouched, observations))
    outside = (lamps == 0).astype(np.float32)
    near = smooth(np.minimum(lamps, 1), 8.0)
    plain = blend(plain, smooth(plain * outside, 4.0) / np.maximum(smooth(outside, 4.0), 1e-3), 1 - outside[..., 0])
    return np.asarray(image + np.minimum(near * 60, 1) * (plain - image))


def _lamp_steps(observations: Sequence[Observation], scene: Array, lamps: Array) -> Array:
    def prepared(each: Observation) -> tuple[Observation, Array, Array, Array]:
        measured = as_image(channel_max(each.precision) > 0)
        left = as_image(np.maximum(channel_mean(each.values - each.operator.forward(scene)), 0))
        clipped = np.zeros(left.shape, bool) if each.clipped is None else channel_max(each.clipped)[..., None]
        return each, measured, left, clipped

    def spread_ratio(term: tuple[Observation, Array, Array, Array]) -> Array:
        each, measured, left, clipped = term
        ratio = (left + FAINT) / (np.maximum(each.operator.forward(lamps), 0) + FAINT)
        return each.operator.adjoint(measured * np.where(clipped, np.maximum(ratio, 1), ratio))

    terms = parallel_map(prepared, observations)
    cover = np.sum(parallel_map(lambda term: term[0].operator.adjoint(term[1]), terms), 0)
    for _ in range(LAMP_STEPS):
        factor = (np.sum(parallel_map(spread_ratio, terms), 0) + 0.05) / (np.maximum(cover, 0) + 0.05)
        lamps = as_image(lamps * factor.clip(0.05, 3) ** OVER_RELAXATION)
    return lamps


def _without_lamps(lamps: Array, colour: Array, each: Observation) -> Observation:
    streaks = each.operator.forward(lamps * colour)
    doubt = cv2.dilate(np.abs(channel_mean(each.operator.forward(np.maximum(lamps - 1, 0) * colour))), _CROSS)[
        ..., None
    ]
    precision = with_more_noise(each.precision, np.square(np.float32(STREAK_ERROR) * doubt))
    return replace(each, values=each.values - streaks, precision=precision, tolerance=TOLERANCE)
