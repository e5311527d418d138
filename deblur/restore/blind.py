"""The camera's path and the exposure for one shot, and the sharp image of whatever stands still in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from hybridcam.deblurring.arrays import Array, Size, channel_max, channel_mean, enlargement, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.base import Motion, path_length
from hybridcam.deblurring.motion.interframe_flow import matched_pair
from hybridcam.deblurring.motion.paths import survey_points
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.optim.prior import TotalVariation, display_slope
from hybridcam.deblurring.optim.solver import Observation, compare, solve
from hybridcam.deblurring.restore.rigid import PyramidLevel, Solution, solve_camera_motion, stretched
from hybridcam.deblurring.threads import parallel_map

# A strong prior keeps a wrong path from being explained by ringing.
BEST = [
    PyramidLevel(binning=4, rounds=4, steps=6, prior_strength=60),
    PyramidLevel(binning=2, rounds=7, steps=6, prior_strength=60),
    PyramidLevel(binning=1, rounds=2, steps=6, prior_strength=50),
]
FAST = [
    PyramidLevel(binning=4, rounds=3, steps=5, prior_strength=60),
    PyramidLevel(binning=2, rounds=4, steps=5, prior_strength=60),
]
LEVELS_SIDE = 700  # of the frames for which those binnings are meant
MEASURABLE_PX = 6.0  # binning distorts a shorter blur, and its length with it
SHORTEST_DUTY_CYCLE = 0.01
# A refined path always fits its own sharp image better. On real footage it can do so by bending to parallax and a
# rolling shutter, which cost 2 dB. A true improvement also cuts the mismatch between frames, by this factor or more.
CONVINCING = 1.25
# A prior's likeliest strength is inverse to the image's mean gradient, taken on its own sRGB-like scale.
STRENGTH_TIMES_GRADIENT = 0.45
STRENGTHS = 6.0, 60.0
USUAL_MISFIT = 1.5  # of a good model, in units of the noise's variance


@dataclass(frozen=True)
class CameraFit:
    frames: list[Frame]  # with their exposures as refined
    motion: HomographySpline
    brightness: Solution  # the sharp image that was solved along the way, in grey
    binning: int  # of that image
    convincing: bool


def exposed_for(frame: Frame, exposure_s: float, period_s: float) -> Frame:
    return stretched(frame, max(exposure_s, SHORTEST_DUTY_CYCLE * period_s) / frame.exposure_s)


def fit_camera(
    frames: list[Frame],
    path: HomographySpline,
    longest_exposure_s: float | None,
    fast: bool,
    advance: Callable[[float], None],
) -> CameraFit:
    """Refine the path, and with `longest_exposure_s` the frames' common exposure too (Li et al., section 5)."""
    greys, blur_px = parallel_map(_grey, frames), longest_blur(frames, path)
    levels = [replace(level, binning=_binning(level.binning, path.size, blur_px)) for level in (FAST if fast else BEST)]
    measurable = blur_px / levels[-1].binning > MEASURABLE_PX
    longest_stretch = longest_exposure_s / frames[0].exposure_s if longest_exposure_s and measurable else None
    solution = solve_camera_motion(greys, greys, path, levels, advance, None, longest_stretch)
    motion = solution.motion.transformed(enlargement(levels[-1].binning), frames[0].size)
    gain = _mismatch(greys, path) / _mismatch([stretched(grey, solution.stretch) for grey in greys], motion)
    return CameraFit(
        [stretched(frame, solution.stretch) for frame in frames],
        motion,
        solution,
        levels[-1].binning,
        gain > CONVINCING,
    )


def longest_blur(frames: list[Frame], motion: Motion) -> float:
    return max(path_length(motion, survey_points(f.size), f.start_s, f.exposure_s) for f in frames)


def _binning(wanted: int, size: Size, blur_px: float) -> int:
    """Eight numbers a knot need about as many pixels whatever the frame's size, as long as the blur still shows."""
    scale = min(max(size) / LEVELS_SIDE, max(blur_px / MEASURABLE_PX / 2, 1))
    return max(min(round(wanted * scale), min(size) // 48), 1)


def _grey(frame: Frame) -> Frame:
    precision, clipped = channel_mean(frame.precision) * frame.light.shape[2], channel_max(frame.clipped)[..., None]
    return replace(frame, light=channel_mean(frame.light)[..., None], precision=precision[..., None], clipped=clipped)


def _mismatch(frames: list[Frame], motion: Motion) -> float:
    """The geometric mean, which moving objects hardly sway, of how neighbours differ once they have the same blur."""

    def logarithm(pair: tuple[Frame, Frame]) -> float:
        first, second, overlap = matched_pair(pair[0], motion, pair[1], motion)
        squares = smooth(np.square(first - second), 3)[overlap]
        return float(np.log(squares + 1e-9).mean()) if overlap.any() else 0.0

    return float(np.exp(np.mean(parallel_map(logarithm, pairwise(frames)))))


def fitting_prior(image: Array, seen: Array | None, measured_share: float) -> TotalVariation:
    """Strong for a plain scene and weak for one full of texture. Only the `seen` pixels count."""
    brightness = channel_mean(image)
    across, down = np.diff(brightness, axis=1)[:-1], np.diff(brightness, axis=0)[:, :-1]
    gradient = np.hypot(across, down) * display_slope(image)[:-1, :-1]
    usual = float(np.mean(gradient if seen is None else gradient[seen[:-1, :-1]]))
    return TotalVariation(float(np.clip(STRENGTH_TIMES_GRADIENT / max(usual, 1e-6), *STRENGTHS)) * measured_share)


def fuse(observations: Sequence[Observation], start: Array, seen: Array, measured_share: float, fast: bool) -> Array:
    """The image of a still scene, with each frame's noise level taken from its misfit (Zhang and Yang, equation 13)."""
    image = solve(observations, fitting_prior(start, seen, measured_share), start, 1, 6)
    for _ in range(1 if fast else 2):
        levelled = parallel_map(partial(at_its_noise_level, image), observations)
        image = solve(levelled, fitting_prior(image, seen, measured_share), image, 1 if fast else 2, 7)
    return image


def at_its_noise_level(image: Array, observation: Observation) -> Observation:
    """Compression leaves errors that are too smooth to be measured as noise, but they show in the misfit."""
    misfit = compare(observation, image).misfit[::4, ::4]
    level = float(np.median(misfit[misfit > 0])) / USUAL_MISFIT if misfit.any() else 1.0
    return replace(observation, precision=observation.precision / np.float32(max(level, 1)))
