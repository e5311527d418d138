"""The camera's path and the exposure for one shot, and the sharp image of whatever stands still in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from hybridcam.deblurring.arrays import Array, Size, channel_mean, enlargement, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.base import Motion, path_length
from hybridcam.deblurring.motion.interframe_flow import matched_pair
from hybridcam.deblurring.motion.paths import survey_points
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.optim.prior import Prior, display_slope
from hybridcam.deblurring.optim.solver import Observation, compare, solve
from hybridcam.deblurring.optim.structure_prior import StructureTensorVariation
from hybridcam.deblurring.restore.highlights import with_lamps_apart
from hybridcam.deblurring.restore.rigid import PyramidLevel, Solution, solve_camera_motion, stretched
from hybridcam.deblurring.threads import parallel_map

# A strong prior keeps a wrong path from being explained by ringing.
_level = partial(PyramidLevel, prior_strength=60, flat_gradient=0.01, settled=0.05)
ROUGH = [_level(binning=4, rounds=3, steps=3, points=2000), _level(binning=2, rounds=3, steps=2, points=2000)]
FINE = [_level(binning=2, rounds=3, steps=3), _level(binning=1, rounds=2, steps=2)]
ROUGH_SHARE = 0.35  # of the time that both take
LEVELS_SIDE = 700  # of the frames for which those binnings are meant
MEASURABLE_PX = 6.0  # binning distorts a shorter blur, and its length with it
SHORTEST_DUTY_CYCLE = 0.01
# A refined path always fits its own sharp image better. On real footage it can do so by bending to parallax and a
# rolling shutter, which cost 2 dB. A true improvement also cuts the mismatch between frames, by this factor or more.
CONVINCING = 1.25
# A prior's likeliest strength is inverse to the image's mean gradient, taken on its own sRGB-like scale.
STRENGTH_TIMES_GRADIENT = 0.45
STRENGTHS = 6.0, 60.0
FUSING_FLAT_GRADIENT = 0.008
USUAL_MISFIT = 1.5  # of a good model, in units of the noise's variance


@dataclass(frozen=True, kw_only=True)
class Freedom:
    """What a fit may do besides moving the path."""

    longest_exposure_s: float | None  # change the exposure, up to this
    readout: bool  # change the rolling shutter's readout
    may_give_up: bool  # stop early if it is not convincing


@dataclass(frozen=True)
class CameraFit:
    frames: list[Frame]  # with their exposures as refined
    motion: HomographySpline
    brightness: Solution  # the sharp image that was solved along the way, in grey
    binning: int  # of that image
    convincing: bool = False


def exposed_for(frame: Frame, exposure_s: float, period_s: float) -> Frame:
    return stretched(frame, max(exposure_s, SHORTEST_DUTY_CYCLE * period_s) / frame.exposure_s)


def fit_camera(
    frames: list[Frame], path: HomographySpline, freedom: Freedom, fast: bool, advance: Callable[[float], None]
) -> CameraFit:
    """Refine the path, and the frames' common exposure and readout if they are free (Li et al., section 5)."""
    share = 1 if fast else ROUGH_SHARE
    fit = _fit(frames, path, ROUGH, freedom, lambda done: advance(share * done))
    gain = _mismatch(frames, path) / _mismatch(fit.frames, fit.motion)
    if fast or (freedom.may_give_up and gain < CONVINCING):
        advance(1 - share)
    else:
        fit = _fit(fit.frames, fit.motion, FINE, freedom, lambda done: advance((1 - share) * done))
    return replace(fit, convincing=gain > CONVINCING)


def _fit(
    frames: list[Frame],
    path: HomographySpline,
    levels: list[PyramidLevel],
    freedom: Freedom,
    advance: Callable[[float], None],
) -> CameraFit:
    greys, blur_px = parallel_map(Frame.grey, frames), longest_blur(frames, path)
    levels = [replace(level, binning=_binning(level.binning, path.size, blur_px)) for level in levels]
    binning, longest_s = levels[-1].binning, freedom.longest_exposure_s
    longest_stretch = longest_s / frames[0].exposure_s if longest_s and blur_px / binning > MEASURABLE_PX else None
    solution = solve_camera_motion(greys, greys, path, levels, advance, None, longest_stretch, freedom.readout)
    motion = solution.motion.transformed(enlargement(binning), frames[0].size)
    return CameraFit([solution.retimed(frame) for frame in frames], motion, solution, binning)


def longest_blur(frames: list[Frame], motion: Motion) -> float:
    return max(path_length(motion, survey_points(f.size), f.start_s, f.exposure_s) for f in frames)


def _binning(wanted: int, size: Size, blur_px: float) -> int:
    """Eight numbers a knot need about as many pixels whatever the frame's size, as long as the blur still shows."""
    scale = min(max(size) / LEVELS_SIDE, max(blur_px / MEASURABLE_PX / 2, 1))
    return max(min(round(wanted * scale), min(size) // 48), 1)


def _mismatch(frames: list[Frame], motion: HomographySpline) -> float:
    """The geometric mean, which moving objects hardly sway, of how neighbours differ once they have the same blur."""
    binning = _binning(2, motion.size, np.inf)
    frames = parallel_map(lambda frame: frame.grey().binned(binning), frames)
    motion = motion.transformed(enlargement(1 / binning), frames[0].size)

    def logarithm(pair: tuple[Frame, Frame]) -> float:
        first, second, overlap = matched_pair(*pair, motion)
        squares = smooth(np.square(first - second), 3 / binning)[overlap]
        return float(np.log(squares + 1e-9).mean()) if overlap.any() else 0.0

    return float(np.exp(np.mean(parallel_map(logarithm, pairwise(frames)))))


def _fusing_prior(image: Array, seen: Array, measured_share: float) -> Prior:
    """Strong for a plain scene and weak for one full of texture. Only the `seen` pixels count."""
    brightness = channel_mean(image)
    across, down = np.diff(brightness, axis=1)[:-1], np.diff(brightness, axis=0)[:, :-1]
    gradient = np.hypot(across, down) * display_slope(image)[:-1, :-1]
    usual = float(np.mean(gradient[seen[:-1, :-1]]))
    strength = float(np.clip(STRENGTH_TIMES_GRADIENT / max(usual, 1e-6), *STRENGTHS))
    return StructureTensorVariation(strength * measured_share, FUSING_FLAT_GRADIENT)


def fuse(observations: Sequence[Observation], start: Array, seen: Array, measured_share: float, fast: bool) -> Array:
    """The image of a still scene, with each frame's noise level taken from its misfit (Zhang and Yang, equation 13)."""
    image = solve(observations, _fusing_prior(start, seen, measured_share), start, 2, 3)
    if fast:
        return image
    levelled = parallel_map(partial(at_its_noise_level, image), observations)
    prior = _fusing_prior(image, seen, measured_share)
    return with_lamps_apart(levelled, prior, solve(levelled, prior, image, 3, 3))


def at_its_noise_level(image: Array, observation: Observation) -> Observation:
    """Compression leaves errors that are too smooth to be measured as noise, but they show in the misfit."""
    misfit = compare(observation, image).misfit[::4, ::4]
    level = float(np.median(misfit[misfit > 0])) / USUAL_MISFIT if misfit.any() else 1.0
    return replace(observation, precision=observation.precision / np.float32(max(level, 1)))
