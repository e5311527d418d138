"""How the fast camera's view relates to the slow one's, fitted from the frames.

The fast frames of one slow exposure, averaged, have the same blur as the slow frame. So the two can
be compared directly however the scene moves.
"""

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
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.registration import Alignment, Pyramid, align
from hybridcam.deblurring.operators import ColourMatrix, Downsample
from hybridcam.deblurring.operators.sampling import inside, sample_clamped
from hybridcam.deblurring.optim.robust import cauchy_weights, robust_sigma
from hybridcam.deblurring.threads import parallel_map

GOOD_MATCH, WORST_MATCH = 0.95, 0.7  # correlations of the two views once aligned
PSF_SIGMAS = (0.3, 0.38, 0.48, 0.6, 0.75, 1.0, 1.25)  # a perfect lens leaves the pixel's own 0.29
STALE_ERROR = 2.0  # a calibration's error beside a fresh fit's; sound ones give up to 1.3, and one pixel's shift 8
FIELDS_OF_VIEW = np.geomspace(0.5, 2, 25)  # the fast camera's, beside the slow one's


@dataclass(frozen=True)
class PairRegistration:
    to_slow: Array  # homography from the fast camera's pixels to the slow one's
    colour: Array  # (fast channels, slow channels): fast light = colour @ slow light + offset
    offset: Array
    psf_sigma: float  # the fast camera's blur, as a Gaussian's sigma in its own pixels
    correlation: float = 1.0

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


def average_during(slow: Frame, fast: list[Frame]) -> Array | None:
    """What the fast camera would have recorded in the slow exposure, or None if it missed much of that."""
    overlaps = np.array([max(min(f.end_s, slow.end_s) - max(f.start_s, slow.start_s), 0) for f in fast])
    during = [frame for frame, overlap in zip(fast, overlaps, strict=True) if overlap > 0]
    if not during or during[-1].end_s - during[0].start_s < slow.exposure_s / 2:
        return None
    mean: Array = np.average([frame.light for frame in during], 0, overlaps[overlaps > 0])
    return mean.astype(np.float32)


def fit_registration(pairs: list[tuple[Frame, Array]]) -> PairRegistration:
    """Each pair is a slow frame and the fast frames' average over its exposure."""
    found = [_fit_geometry(slow.light, fast) for slow, fast in pairs]
    best = max(range(len(pairs)), key=lambda index: found[index].correlation)
    if found[best].correlation < WORST_MATCH and min(_texture(pairs[best][0].light), _texture(pairs[best][1])) > 0:
        raise DeblurError(
            "the fast frames do not show the same scene as the slow ones (they correlate by only "
            f"{found[best].correlation:.2f}): check that both cameras share a view and that the frames' times are right"
        )
    plain = PairRegistration(found[best].homography, np.empty(0), np.empty(0), 0, found[best].correlation)
    return fit_colour(plain, [pairs[best]])[0]


def check_registration(calibrated: PairRegistration, pairs: list[tuple[Frame, Array]]) -> tuple[PairRegistration, bool]:
    """The registration to use, and whether the cameras have moved since they were calibrated."""
    fresh = fit_registration(pairs)
    if fresh.correlation < WORST_MATCH:  # too little texture to overrule it
        return calibrated, False
    recoloured, error = fit_colour(calibrated, pairs)
    if not error or error > STALE_ERROR * _mean_error(fresh, pairs):  # no error at all: the views do not overlap
        return fresh, True
    # Another gain or exposure changes the colour matrix alone.
    return recoloured if _mean_error(calibrated, pairs) > STALE_ERROR * error else calibrated, False


def _mean_error(registration: PairRegistration, pairs: list[tuple[Frame, Array]]) -> float:
    expected, recorded = seen_and_recorded(registration, pairs)
    return float(np.abs(registration.in_fast_colours(expected[None])[0] - recorded).mean()) if len(expected) else 0.0


def seen_and_recorded(registration: PairRegistration, pairs: list[tuple[Frame, Array]]) -> tuple[Array, Array]:
    """A row for each fast pixel that can be compared: the slow camera's light there, and the fast camera's."""
    views = [(*registration.seen_unclipped(slow, size_of(fast)), fast) for slow, fast in pairs]
    seen, recorded = (np.concatenate([view[part][view[1]] for view in views]) for part in (0, 2))
    return seen, recorded


def _texture(light: Array) -> float:
    """Positive where an image varies by clearly more than its noise."""
    coarse = bin_pixels(light, max(min(light.shape[:2]) // 24, 1))
    return float(coarse.std((0, 1)).mean() - 2 * robust_sigma(np.diff(light, axis=1)[::4]) - 1e-4)


def _fit_geometry(slow: Array, fast: Array) -> Alignment:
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
    """The registration with its PSF and colour fitted, and the mean error of light that is left."""
    fits = parallel_map(lambda psf_sigma: _fit_matrix(replace(registration, psf_sigma=psf_sigma), pairs), PSF_SIGMAS)
    return min(fits, key=lambda fit: fit[1])


def _fit_matrix(registration: PairRegistration, pairs: list[tuple[Frame, Array]]) -> tuple[PairRegistration, float]:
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
