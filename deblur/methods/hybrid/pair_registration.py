"""How the fast camera's view relates to the slow one's: a homography, a PSF and a colour matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    Size,
    as_image,
    bin_pixels,
    channel_max,
    enlargement,
    pixel_grid,
    project,
    size_of,
    translation,
)
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.registration import Alignment, Pyramid, align
from hybridcam.deblurring.operators import ColourMatrix, Downsample
from hybridcam.deblurring.operators.sampling import inside, sample_clamped
from hybridcam.deblurring.optim.robust import cauchy_weights, robust_sigma

GOOD_MATCH, WORST_MATCH = 0.95, 0.7  # correlations of the two views once aligned
FIELDS_OF_VIEW = np.geomspace(0.5, 2, 25)  # the fast camera's, beside the slow one's


@dataclass(frozen=True)
class PairRegistration:
    to_slow: Array  # homography from the fast camera's pixels to the slow one's
    colour: Array  # (fast channels, slow channels): fast light = colour @ slow light + offset
    offset: Array
    psf_sigma: float  # the fast camera's blur, as a Gaussian's sigma in its own pixels

    @property
    def scale(self) -> float:
        """Slow pixels to a fast one, along a side."""
        return float(np.sqrt(abs(np.linalg.det(self.to_slow / self.to_slow[2, 2]))))

    def followed_by(self, change: Array) -> "PairRegistration":
        """The same registration after the slow frames' pixels have been mapped through `change`."""
        return replace(self, to_slow=change @ self.to_slow)

    def optics(self, size: Size) -> Downsample:
        """The fast camera's blur, for an image in slow pixels, sampled finely enough to interpolate."""
        return Downsample(size, self.psf_sigma * self.scale, max(int(self.psf_sigma * self.scale * 1.4), 1))

    def seen(self, light: Array, size: Size) -> tuple[Array, Array]:
        """A slow frame's light through the optics of a fast camera of `size`, and which of its pixels see any."""
        optics = self.optics(size_of(light))
        places = project(optics.from_source @ self.to_slow, pixel_grid(size))
        return sample_clamped(optics.forward(light), places), inside(places, optics.size)

    def seen_unclipped(self, frame: Frame, size: Size) -> tuple[Array, Array]:
        light, usable = self.seen(frame.light, size)
        if frame.clipped.any():
            usable &= self.seen(as_image(channel_max(frame.clipped)), size)[0][..., 0] < 0.01
        return light, usable

    def in_fast_colours(self, light: Array) -> Array:
        converted: Array = ColourMatrix(self.colour).forward(light) + self.offset
        return converted


def seen_and_recorded(registration: PairRegistration, pairs: list[tuple[Frame, Array]]) -> tuple[Array, Array]:
    """A row for each fast pixel that can be compared: the slow camera's light there, and the fast camera's."""
    views = [(*registration.seen_unclipped(slow, size_of(fast)), fast) for slow, fast in pairs]
    seen, recorded = (np.concatenate([view[part][view[1]] for view in views]) for part in (0, 2))
    return seen, recorded


def _texture(light: Array) -> float:
    """Positive where an image varies by clearly more than its noise."""
    coarse = bin_pixels(light, max(min(light.shape[:2]) // 24, 1))
    return float(coarse.std((0, 1)).mean() - 2 * robust_sigma(np.diff(np.diff(light, 2, 1), 2, 0)[::4]) / 4 - 1e-4)


def fit_geometry(slow: Array, fast: Array) -> Alignment:
    """From the fast camera's pixels to the slow one's, given pictures with the same blur. It may be mirrored."""
    factor = max(round(slow.shape[1] / fast.shape[1]), 1)
    reduced = Downsample(size_of(slow), 0.38 * factor, factor)
    small, fast_pyramid = reduced.forward(slow), Pyramid(fast)
    small_pyramid = Pyramid(small)
    plain = _centred(size_of(fast), size_of(small), small.shape[1] / fast.shape[1], (1, 1))
    if min(_texture(slow), _texture(fast)) <= 0:
        return Alignment(enlargement(factor) @ plain, 0.0)
    best = align(fast_pyramid, small_pyramid, plain)
    if best.correlation < GOOD_MATCH:
        guesses = sorted(_placements(small_pyramid, fast_pyramid), key=lambda guess: -guess.correlation)[:3]
        tried = [align(fast_pyramid, small_pyramid, guess.homography) for guess in guesses]
        best = max(best, *tried, key=lambda alignment: alignment.correlation)
    return replace(best, homography=enlargement(factor) @ best.homography)


def _centred(source: Size, target: Size, scale: float, flips: tuple[int, int]) -> Array:
    to_centre, from_centre = translation(*(1 - np.array(source)) / 2), translation(*(np.array(target) - 1) / 2)
    return from_centre @ np.diag([scale * flips[0], scale * flips[1], 1]) @ to_centre  # type: ignore[no-any-return]


def _placements(slow: Pyramid, fast: Pyramid) -> Iterator[Alignment]:
    """The best shift for each field of view and mirror image; a beamsplitter mirrors one of its outputs."""
    target, source = slow.levels[0][..., 0].copy(), fast.levels[0][..., 0].copy()
    for field in FIELDS_OF_VIEW:
        scale = field * target.shape[1] / source.shape[1]
        patch_size = tuple(int(0.7 * side) for side in np.minimum(size_of(target), np.multiply(size_of(source), scale)))
        for flips in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
            to_patch = _centred(size_of(source), (patch_size[0], patch_size[1]), scale, flips)
            patch = cv2.warpAffine(source, to_patch[:2], patch_size)
            _, score, _, corner = cv2.minMaxLoc(cv2.matchTemplate(target, patch, cv2.TM_CCOEFF_NORMED))
            yield Alignment(translation(*corner) @ to_patch, score)


def fit_colour(registration: PairRegistration, pairs: list[tuple[Frame, Array]]) -> tuple[PairRegistration, float]:
    """The registration with its colour fitted, and the mean error of light that is left."""
    expected, recorded = seen_and_recorded(registration, pairs)
    design = np.column_stack([expected, np.ones(len(expected))])
    # A grey or flat scene says nothing about colour, so lean gently towards equal colours.
    channels = recorded.shape[1], expected.shape[1]
    alike = np.eye(channels[1]) if channels[0] == channels[1] else np.full(channels[::-1], 1 / channels[1])
    gain = (max(recorded.mean(), 0) + 1e-3) / (max(expected.mean(), 0) + 1e-3) if len(expected) else 1.0
    lean, weights = 1e-6 * (len(expected) + 1) * np.eye(design.shape[1]), np.ones(len(expected))
    for _ in range(3):
        weighted = design.T * weights
        towards = lean @ np.vstack([gain * alike, np.zeros(channels[0])])
        solution = np.linalg.solve(weighted @ design + lean, weighted @ recorded + towards)
        errors = np.abs(design @ solution - recorded).mean(1)
        weights = cauchy_weights(errors, np.ones(len(errors), bool))
    fitted = replace(registration, colour=solution[:-1].T.copy(), offset=solution[-1].astype(np.float32))
    return fitted, float(errors.mean()) if len(errors) else 0.0
