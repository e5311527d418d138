"""The first camera path through frames that a rolling shutter has skewed, and how slow that shutter is."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.deblurring.frames import Shutter
from hybridcam.deblurring.motion.homography import HomographyParameters
from hybridcam.deblurring.motion.paths import survey_points
from hybridcam.deblurring.motion.rolling import through_shutter
from hybridcam.deblurring.motion.spline import HomographySpline

KNOTS_PER_FRAME = 4  # 10 ms apart at 25 fps: hand tremor has nothing faster
STRAIGHTENING_ROUNDS = 2
SHEARS = slice(4, 6)  # of the `HomographyParameters`
FEWEST_FRAMES, MOST_FRAMES = 5, 40  # to estimate a readout from
LEAST_SHEAR_PX = 0.1  # that a readout must explain; alignment alone errs by half of this
LEAST_EXPLAINED = 0.7  # of the shears' variance: parallax and moving things shear a frame too


def first_path(size: Size, middles_s: Array, poses: Array, shutter: Shutter) -> HomographySpline:
    """The smoothest camera path through the `poses`, which map each frame as recorded to one of them."""
    period_s = float(np.median(np.diff(middles_s)))
    delays_s = shutter.delays_s(np.array([0, size[1] - 1]))
    span_s = middles_s[0] - period_s / 2 + delays_s.min(), middles_s[-1] + period_s / 2 + delays_s.max()
    path = HomographySpline.through(size, middles_s, poses, span_s, period_s / KNOTS_PER_FRAME)
    for _ in range(STRAIGHTENING_ROUNDS if shutter != Shutter() else 0):
        straight = _straightened(path, middles_s, poses, shutter)
        path = HomographySpline.through(size, middles_s, straight, span_s, path.spacing_s)
    return path


def estimate_readout(size: Size, middles_s: Array, poses: Array) -> float:
    """In seconds, over the frames' rows, as `Shutter.rolling` takes it; 0 unless the poses plainly show one.

    A camera shifts, turns and zooms, but does not shear. A rolling shutter shears each frame in proportion to its
    speed, so a change of speed shears one frame against the next. A steady pan shows nothing.
    """
    if len(poses) < FEWEST_FRAMES:
        return 0.0
    period_s = float(np.median(np.diff(middles_s)))
    factor = _shear_factor(size, middles_s, poses, period_s / 2, Shutter())
    if not 0 < abs(factor) <= 2.5:
        return 0.0
    # The path through frames as recorded is a little off, so the estimate is made again on a straightened one.
    first_s = factor * period_s / 2
    factor = _shear_factor(size, middles_s, poses, first_s, Shutter.rolling(first_s, size[1])) or 1.0
    return float(np.clip(factor * first_s, -period_s, period_s))


def _shear_factor(size: Size, middles_s: Array, poses: Array, trial_s: float, assumed: Shutter) -> float:
    """How many times the shear of a readout of `trial_s` the poses show; 0 if no readout explains theirs."""
    trial, recorded, changes = Shutter.rolling(trial_s, size[1]), [], []
    for first in range(0, min(len(poses), MOST_FRAMES) - FEWEST_FRAMES + 1, FEWEST_FRAMES + 3):
        run = slice(first, first + 2 * FEWEST_FRAMES)
        times_s, near = middles_s[run], np.linalg.inv(poses[first + FEWEST_FRAMES // 2]) @ poses[run]
        path = first_path(size, times_s, near, assumed)
        before, after = _shears(size, near), _shears(size, _straightened(path, times_s, near, trial))
        recorded.append(before)
        changes.append(before - after)
    shears, change = np.concatenate(recorded).ravel(), np.concatenate(changes).ravel()
    factor = shears @ change / max(change @ change, 1e-12)
    explained = np.mean(np.square(factor * change))
    return float(factor) if explained >= max(LEAST_SHEAR_PX**2, LEAST_EXPLAINED * np.mean(np.square(shears))) else 0.0


def _straightened(path: HomographySpline, middles_s: Array, poses: Array, shutter: Shutter) -> Array:
    """The poses that a global shutter would have given, as nearly as homographies can say."""
    points, seen = survey_points(path.size).astype(np.float32), through_shutter(path, shutter)
    skews = np.array(
        [cv2.findHomography(points, seen.transform_points(points, np.array([t]), t)[0])[0] for t in middles_s]
    )
    reference = np.abs(poses / poses[:, 2:, 2:] - np.eye(3)).sum((1, 2)).argmin()
    return np.asarray(skews[reference] @ poses @ np.linalg.inv(skews))


def _shears(size: Size, poses: Array) -> Array:
    """From each frame to the next, without their mean, which a steady turn gives."""
    shears = HomographyParameters(size).parameters(np.linalg.inv(poses[:-1]) @ poses[1:])[:, SHEARS]
    return np.asarray(shears - shears.mean(0))
