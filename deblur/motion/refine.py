"""Refine a camera's motion against recorded frames, given the current sharp image.

This is the kernel update of Tai et al., section 4.2, made on the path instead of on each tap: a
robust Gauss-Newton step on a few thousand textured pixels of brightness a frame. The exposure's
length can be refined with it, as the duty cycle is in Li et al., section 5.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, project, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.homography import PARAMETERS, HomographyParameters
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators.sampling import sample, textured_points, with_gradient
from hybridcam.deblurring.optim.robust import cauchy_weights, robust_sigma
from hybridcam.deblurring.threads import parallel_map

# Both are inverse variances, in 1/px**2. They decide only where the frames have too little texture to.
ROUGHNESS_COST = 3.0  # of the spline's third differences
STEP_COST = 0.3
STRETCH_UNIT = 0.1  # a change of exposure by this share is damped as much as a step of one pixel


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

    @classmethod
    def of(cls, frame: Frame, times_s: Array, count: int) -> "PixelSamples":
        brightness = channel_mean(frame.light)
        contrast = np.sqrt(np.maximum(smooth(brightness, 1.0), 0) + np.float32(0.005))
        points = textured_points(with_gradient(contrast), count)
        rows, columns = points[:, 1].astype(int), points[:, 0].astype(int)
        precision = frame.precision[rows, columns].sum(1)
        kept = (precision > 0) & ~frame.clipped[rows, columns].any(1)
        return cls(points[kept], brightness[rows, columns][kept], precision[kept] ** -0.5, times_s)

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


def refine_motion(
    motion: HomographySpline,
    canvas: CanvasPlacement,
    cameras: Sequence[SampledResiduals],
    steps: int,
    free_exposure: bool = False,
) -> Refinement:
    parameterisation, unknowns = HomographyParameters(motion.size), motion.knots.size
    # The canvas stays where it is while the pose at its own instant changes.
    to_canvas = canvas.from_frame @ np.linalg.inv(motion.at(np.array([canvas.time_s]))[0])
    scenes = [with_gradient(residuals.scene) for residuals in cameras]
    tasks = [(w, scene, samples) for w, scene in zip(cameras, scenes, strict=True) for samples in w.sample_sets]
    reregistration, stretch, roughness = np.eye(3), 1.0, ROUGHNESS_COST * motion.roughness()

    def equations(task: tuple[SampledResiduals, Array, PixelSamples]) -> tuple[Array, Array, Array]:
        residuals, scene, samples = task
        points = project(
            reregistration @ residuals.to_frame if residuals.free_registration else residuals.to_frame, samples.points
        )
        return _equations(
            motion,
            points,
            samples.stretched(stretch),
            scene,
            residuals.from_canvas @ to_canvas,
            residuals.free_registration,
        )

    for _ in range(steps):
        hessian, descent = np.eye(unknowns + PARAMETERS + 1) * STEP_COST, np.zeros(unknowns + PARAMETERS + 1)
        hessian[:unknowns, :unknowns] += roughness
        descent[:unknowns] -= roughness @ motion.knots.ravel()
        for columns, block, part in parallel_map(equations, [task for task in tasks if len(task[2].points)]):
            hessian[np.ix_(columns, columns)] += block
            descent[columns] += part
        free = len(descent) if free_exposure else len(descent) - 1
        step = np.linalg.solve(hessian[:free, :free], descent[:free])
        motion = motion.moved_by(step[:unknowns])
        reregistration = parameterisation.homography(step[unknowns : unknowns + PARAMETERS]) @ reregistration
        if free_exposure:
            stretch *= float(np.exp(np.clip(STRETCH_UNIT * step[-1], -0.2, 0.2)))
    return Refinement(motion, reregistration, stretch)


def _equations(
    motion: HomographySpline,
    points: Array,
    samples: PixelSamples,
    scene: Array,
    to_scene: Array,
    free_registration: bool,
) -> tuple[Array, Array, Array]:
    """One frame's normal equations, and the unknowns that they touch: some knots, the registration, the exposure."""
    moved = np.stack([project(pose, points) for pose in motion.at(samples.times_s)])
    seen, inside = sample(scene, project(to_scene, moved))
    gradient = cv2.transform(np.ascontiguousarray(seen[..., 1:]), to_scene[:2, :2].T / to_scene[2, 2])
    slopes = HomographyParameters(motion.size).slopes(points, moved, gradient)

    basis = motion.basis(samples.times_s)
    knots = np.flatnonzero(basis.any(0))
    shares = np.column_stack([basis[:, knots], np.full(len(basis), float(free_registration))]) / len(basis)
    jacobian = np.tensordot(shares.astype(np.float32), slopes, (0, 0)).swapaxes(0, 1).reshape(len(points), -1)
    spreading = (
        motion.rates(samples.times_s) * (samples.times_s - samples.times_s.mean())[:, None] * STRETCH_UNIT / len(basis)
    )
    jacobian = np.column_stack([jacobian, (slopes @ spreading[..., None].astype(np.float32)).sum(0)])

    residual, usable = (samples.brightness - seen[..., 0].mean(0)) / samples.noise, inside.min(0)
    weights = cauchy_weights(residual, usable, 1.0) / max(robust_sigma(residual[usable]), 1.0) ** 2
    jacobian /= samples.noise[:, None]
    weighted = jacobian.T * weights.astype(np.float32)
    columns = (np.append(knots, len(motion.knots))[:, None] * PARAMETERS + np.arange(PARAMETERS)).ravel()
    return np.append(columns, columns[-1] + 1), weighted @ jacobian, weighted @ residual
