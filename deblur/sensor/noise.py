"""Measure a frame's noise from the frame itself: variance = shot * light + read."""

import numpy as np

from hybridcam.deblurring.arrays import Array

MOST_PATCHES, MOST_VALUES = 30_000, 900_000  # that are sampled; the variance is then good to about a tenth
FEWEST_PATCHES = 6000  # of a small frame, in which more would overlap and say the same
BINS = 12
PATCH = 5
# Second differences along both axes cancel shading and straight edges. The kernel has unit norm.
_SECOND_DIFFERENCES = np.outer([1, -2, 1], [1, -2, 1]).ravel() / 6
# Only the smallest 80% of squared responses are averaged, which leaves texture out; of pure noise they hold this share.
_KEPT, _KEPT_VARIANCE = 0.8, 0.4377


def with_more_noise(precision: Array, variance: Array) -> Array:
    """The precision that is left once this variance is added."""
    return np.asarray(precision / (1 + precision * variance))


def fit_noise(planes: Array, rounding: Array, usable: Array, white: bool) -> tuple[float, float]:
    """The shot and read terms of (height, width, planes) light, beyond each value's known `rounding` variance.

    `white` says that every value's noise is independent, as on a sensor but not in a processed picture.
    """
    learn = white and min(planes.shape[:2]) >= 16 * PATCH
    window = (PATCH, PATCH, planes.shape[2]) if learn else (3, 3, 1)
    count = min(MOST_PATCHES, MOST_VALUES // int(np.prod(window)), max(planes[..., 0].size // 2, FEWEST_PATCHES))
    corners = np.random.default_rng(0).integers(np.subtract(planes.shape, window) + 1, size=(count, 3)).T
    places = np.sort(np.ravel_multi_index(tuple(corners), planes.shape))[:, None]
    places = places + np.ravel_multi_index(tuple(np.indices(window).reshape(3, -1)), planes.shape)
    patches, roundings, usables = (array.take(places) for array in (planes, rounding, usable))
    kept = usables.all(1)
    if kept.sum() < 25 * patches.shape[1]:
        return fit_noise(planes, rounding, usable, white=False) if learn else (0.0, 0.0)
    patches, roundings = patches[kept].astype(float), roundings[kept]
    kernel = _quietest_kernel(patches) if learn else _SECOND_DIFFERENCES
    # What noise alone gives a unit filter is the mean of its values' variances, weighted by its squared taps.
    response, level, known = patches @ kernel, patches @ kernel**2, roundings @ kernel**2
    bins = np.array_split(np.argsort(level), BINS)
    lights = np.array([max(level[members].mean(), 0) for members in bins])
    floors = np.array([known[members].mean() for members in bins])
    measured = np.array([np.sort(response[members] ** 2)[: int(_KEPT * len(members))].mean() for members in bins])
    return _line_under(lights, np.maximum(measured / _KEPT_VARIANCE, floors), floors)


def _quietest_kernel(patches: Array) -> Array:
    """The unit filter to which the picture responds least. In a blurred frame it finds what the blur has erased."""
    quietest: Array = np.linalg.eigh(patches.T @ patches)[1][:, 0]
    return quietest


def _line_under(lights: Array, measured: Array, known: Array) -> tuple[float, float]:
    """Texture can only raise a bin, so bins above the line count for less."""
    design, trust = np.stack([lights, np.ones_like(lights)], 1), np.ones(len(lights))
    for _ in range(4):
        weights = trust / measured
        terms = _non_negative_fit(design * weights[:, None], (measured - known) * weights)
        trust = np.minimum((design @ terms + known) / measured, 1) ** 2
    return float(terms[0]), float(terms[1])


def _non_negative_fit(design: Array, target: Array) -> Array:
    """With two unknowns the answer is the free fit or one column alone. (scipy.optimize is slow to import.)"""
    trials = [np.linalg.lstsq(design * mask, target)[0].clip(0) for mask in ((1, 1), (1, 0), (0, 1))]
    return min(trials, key=lambda terms: float(np.square(design @ terms - target).sum()))
