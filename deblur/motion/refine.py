"""Refine a camera's motion against recorded frames, given the current sharp image.

This is the kernel update of Tai et al., section 4.2, made on the path instead of on each tap: a
robust Gauss-Newton step on a few thousand textured pixels of brightness a frame. The exposure's
length can be refined with it, as the duty cycle is in Li et al., section 5, and so can a rolling shutter's readout.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, project, smooth
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.motion.homography import PARAMETERS, HomographyParameters
from hybridcam.deblurring.motion.spline import CUBIC_B_SPLINE, HomographySpline
from hybridcam.deblurring.operators.cubic import cubic_weight
from hybridcam.deblurring.operators.sampling import textured_points, with_gradient
from hybridcam.deblurring.operators.simd import compiled, inlined
from hybridcam.deblurring.optim.robust import cauchy_weights, robust_sigma
from hybridcam.deblurring.threads import parallel_map

# Both are inverse variances, in 1/px**2. They decide only where the frames have too little texture to.
ROUGHNESS_COST = 3.0  # of the spline's third differences
STEP_COST = 0.3
SLOPES_APART = 0.25  # knots: instants this close share their slopes
STRETCH_UNIT = 0.1  # a change of exposure by this share is damped as much as a step of one pixel
READOUT_UNIT_S = 0.004  # and so is this change of a rolling shutter's readout


class CanvasPlacement(Protocol):
    """Where the sharp image lies: it is the view at `time_s`, shifted by the homography `from_frame`."""

    @property
    def time_s(self) -> float: ...

    @property
    def from_frame(self) -> Array: ...


@dataclass(frozen=True)
class PixelSamples:
    """Chosen pixels of one frame, which the motion has to explain."""

    points: Array  # (count, 2), in the frame's own pixels
    brightness: Array
    noise: Array  # the brightness's standard deviation
    times_s: Array  # instants that stand for the exposure
    frame: Frame  # for its shutter and lighting

    @classmethod
    def of(cls, frame: Frame, times_s: Array, count: int, box: Box | None = None) -> "PixelSamples":
        """About `count` textured pixels, of the `box` if there is one."""
        box = box or Box(0, 0, *frame.size)
        brightness = channel_mean(as_image(box.cut(frame.light)))
        contrast = np.sqrt(np.maximum(smooth(brightness, 1.0), 0) + np.float32(0.005))
        points = textured_points(with_gradient(contrast), count)
        pixels = points[:, 1].astype(int), points[:, 0].astype(int)
        precision = box.cut(frame.precision)[pixels].sum(1)
        kept = (precision > 0) & ~box.cut(frame.clipped)[pixels].any(1)
        points += np.array([box.x, box.y], np.float32)
        return cls(points[kept], brightness[pixels][kept], precision[kept] ** -0.5, times_s, frame)

    def stretched(self, factor: float) -> "PixelSamples":
        """As if the exposure were `factor` times as long, about the same middle."""
        return replace(self, times_s=self.times_s.mean() + factor * (self.times_s - self.times_s.mean()))


@dataclass(frozen=True)
class SampledResiduals:
    """One camera's samples, and the sharp canvas as that camera would see it."""

    sample_sets: Sequence[PixelSamples]
    scene: Array  # (height, width) brightness
    from_canvas: Array  # canvas pixels to the pixels of `scene`
    to_frame: Array  # this camera's pixels to those in which the motion is stated
    free_registration: bool = False  # whether to refine `to_frame` too


@dataclass(frozen=True)
class Refinement:
    motion: HomographySpline
    reregistration: Array  # the homography by which the mounted camera's `to_frame` should be followed
    stretch: float  # the factor by which the exposures are longer than the samples took them to be
    extra_readout_s: float  # by which the rolling shutter is slower than the frames say


def refine_motion(
    motion: HomographySpline,
    canvas: CanvasPlacement,
    cameras: Sequence[SampledResiduals],
    steps: int,
    free_exposure: bool = False,
    free_readout: bool = False,
) -> Refinement:
    """Take `steps` Gauss-Newton steps. The exposure and the readout may be freed only where there is one camera."""
    knots, extra = motion.knots.size, PARAMETERS + 2
    # The canvas stays where it is while the pose at its own instant changes.
    to_canvas = canvas.from_frame @ np.linalg.inv(motion.at(np.array([canvas.time_s]))[0])
    scenes = [with_gradient(camera.scene) for camera in cameras]
    tasks = [(c, scene, s) for c, scene in zip(cameras, scenes, strict=True) for s in c.sample_sets if len(s.points)]
    found, roughness = Refinement(motion, np.eye(3), 1.0, 0.0), ROUGHNESS_COST * motion.roughness()
    free = np.append(np.ones(knots + PARAMETERS, bool), [free_exposure, free_readout])
    for _ in range(steps):
        hessian, descent = np.eye(knots + extra) * STEP_COST, np.zeros(knots + extra)
        hessian[:knots, :knots] += roughness
        descent[:knots] -= roughness @ found.motion.knots.ravel()
        for columns, block, part in parallel_map(partial(_equations, found, to_canvas), tasks):
            hessian[np.ix_(columns, columns)] += block
            descent[columns] += part
        step = np.zeros(len(descent))
        step[free] = np.linalg.solve(hessian[np.ix_(free, free)], descent[free])
        found = Refinement(
            found.motion.moved_by(step[:knots]),
            HomographyParameters(motion.size).homography(step[knots:-2]) @ found.reregistration,
            found.stretch * float(np.exp(np.clip(STRETCH_UNIT * step[-2], -0.2, 0.2))),
            found.extra_readout_s + READOUT_UNIT_S * float(step[-1]),
        )
    return found


def _equations(
    state: Refinement, to_canvas: Array, task: tuple[SampledResiduals, Array, PixelSamples]
) -> tuple[Array, Array, Array]:
    """The unknowns that one frame touches (some knots, the registration, exposure and readout) and its equations."""
    (camera, scene, samples), motion = task, state.motion
    to_frame = state.reregistration @ camera.to_frame if camera.free_registration else camera.to_frame
    points, rows = project(to_frame, samples.points), samples.points[:, 1]
    times_s, heights = samples.stretched(state.stretch).times_s, rows / (samples.frame.size[1] - 1) - 0.5
    delays_s = samples.frame.shutter.delays_s(rows) + state.extra_readout_s * heights
    shares = samples.frame.time_shares(times_s, rows)
    shares = np.full((len(times_s), len(points)), 1 / len(times_s), np.float32) if shares is None else shares

    # Times in knots, and pixels in the units of the homographies' parameters.
    places, delays = (times_s - motion.start_s) / motion.spacing_s, delays_s.astype(float) / motion.spacing_s
    first, last = np.clip([places[0] + delays.min(), places[-1] + delays.max()], 0, len(motion.knots) - 4).astype(int)
    units = HomographyParameters(motion.size)
    to_scene = camera.from_canvas @ to_canvas @ units.to_pixels
    jacobian = np.zeros((len(points), (last - first + 5) * PARAMETERS + 2), np.float32)
    knots, unit_points = motion.knots[first : last + 4] / units.radius, (points - units.centre) / units.radius
    predicted = _linearise(
        scene, to_scene / to_scene[2, 2], knots, unit_points, places - first, delays, shares, jacobian
    )
    jacobian[:, :-2] /= units.radius
    jacobian[:, -2 - PARAMETERS : -2] *= camera.free_registration
    jacobian[:, -2] *= STRETCH_UNIT
    jacobian[:, -1] *= heights * READOUT_UNIT_S / motion.spacing_s

    usable = np.isfinite(predicted)
    residual = np.where(usable, samples.brightness - predicted, 0) / samples.noise
    weights = cauchy_weights(residual, usable, 1.0) / max(robust_sigma(residual[usable]), 1.0) ** 2
    jacobian /= samples.noise[:, None]
    weighted = jacobian.T * weights.astype(np.float32)
    columns = np.append(
        np.arange(first * PARAMETERS, (last + 4) * PARAMETERS), motion.knots.size + np.arange(PARAMETERS + 2)
    )
    return columns, weighted @ jacobian, weighted @ residual.astype(np.float32)


@compiled
def _linearise(
    scene: Array,
    to_scene: Array,
    knots: Array,
    points: Array,
    places: Array,
    delays: Array,
    shares: Array,
    jacobian: Array,
) -> Array:
    """Each point's brightness over the exposure, NaN if its path leaves the scene, and a row of slopes.

    The row holds those of each knot, of a change to all knots, of stretching time about its middle, and of a delay.
    This is `HomographySpline.at` and `HomographyParameters.slopes`, for points that each have their own times.
    """
    predicted, middle = np.zeros(len(points)), (places[0] + places[-1]) / 2
    poses, slopes = np.zeros((len(places), 2 * PARAMETERS + 4)), np.zeros(PARAMETERS)
    together = int(SLOPES_APART * len(places) / max(places[-1] - places[0], 1)) | 1  # odd, so that one is the middle
    for i in range(len(points)):
        if i == 0 or delays[i] != delays[i - 1]:
            _trace_spline(knots, places, delays[i], poses)
        x, y, row = points[i, 0], points[i, 1], jacobian[i]
        for first in range(0, len(places), together):
            stop, sum_x, sum_y, u, v = min(first + together, len(places)), 0.0, 0.0, 0.0, 0.0
            for s in range(first, stop):
                inverse = 1 / (1 + poses[s, 6] * x + poses[s, 7] * y)
                u = (x + poses[s, 0] + (poses[s, 3] + poses[s, 4]) * x + (poses[s, 5] - poses[s, 2]) * y) * inverse
                v = (y + poses[s, 1] + (poses[s, 5] + poses[s, 2]) * x + (poses[s, 3] - poses[s, 4]) * y) * inverse
                inverse = 1 / (to_scene[2, 0] * u + to_scene[2, 1] * v + 1)
                across = (to_scene[0, 0] * u + to_scene[0, 1] * v + to_scene[0, 2]) * inverse
                down = (to_scene[1, 0] * u + to_scene[1, 1] * v + to_scene[1, 2]) * inverse
                if not (1 <= across < scene.shape[1] - 2 and 1 <= down < scene.shape[0] - 2):
                    predicted[i] = np.nan
                    break
                value, dx, dy = _bicubic(scene, across, down)
                predicted[i] += shares[s, i] * value
                sum_x, sum_y = sum_x + shares[s, i] * dx, sum_y + shares[s, i] * dy
            gx, gy = sum_x * to_scene[0, 0] + sum_y * to_scene[1, 0], sum_x * to_scene[0, 1] + sum_y * to_scene[1, 1]
            slopes[0], slopes[1], slopes[2], slopes[3] = gx, gy, gy * x - gx * y, gx * x + gy * y
            slopes[4], slopes[5] = gx * x - gy * y, gx * y + gy * x
            slopes[6], slopes[7] = -(gx * u + gy * v) * x, -(gx * u + gy * v) * y
            s, in_time = (first + stop - 1) // 2, 0.0
            knot = min(max(int(places[s] + delays[i]), 0), len(knots) - 4)
            for k in range(PARAMETERS):
                in_time += slopes[k] * poses[s, PARAMETERS + k]
                row[len(knots) * PARAMETERS + k] += slopes[k]
                for j in range(4):
                    row[(knot + j) * PARAMETERS + k] += poses[s, 2 * PARAMETERS + j] * slopes[k]
            row[len(row) - 2] += in_time * (places[s] - middle)
            row[len(row) - 1] += in_time
    return predicted


@inlined
def _trace_spline(knots: Array, places: Array, delay: float, out: Array) -> None:
    """For each place, a row of the parameters, their rates, and the shares of the four knots around it."""
    for s in range(len(places)):
        knot = min(max(int(places[s] + delay), 0), len(knots) - 4)
        f, b = places[s] + delay - knot, CUBIC_B_SPLINE
        for k in range(2 * PARAMETERS):
            out[s, k] = 0.0
        for j in range(4):
            out[s, 2 * PARAMETERS + j] = share = ((b[3, j] * f + b[2, j]) * f + b[1, j]) * f + b[0, j]
            rate = (3 * b[3, j] * f + 2 * b[2, j]) * f + b[1, j]
            for k in range(PARAMETERS):
                out[s, k] += share * knots[knot + j, k]
                out[s, PARAMETERS + k] += rate * knots[knot + j, k]


@inlined
def _bicubic(scene: Array, x: float, y: float) -> tuple[float, float, float]:
    """The value of a `with_gradient` image, and its gradient, for which the nearest pixel's will do."""
    column, row, value = int(x), int(y), np.float32(0)
    across, down = np.float32(x - column), np.float32(y - row)
    for j in range(4):
        line = np.float32(0)
        for i in range(4):
            line += cubic_weight(i, across) * scene[np.uint32(row + j - 1), np.uint32(column + i - 1), 0]
        value += cubic_weight(j, down) * line
    nearest = np.uint32(y + 0.5), np.uint32(x + 0.5)
    return float(value), scene[nearest[0], nearest[1], 1], scene[nearest[0], nearest[1], 2]
