"""Solve a window of frames on one canvas, as a rigid scene seen by a moving camera (Tai et al., section 4.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, enlargement, pixel_grid, project
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.paths import path_times
from hybridcam.deblurring.motion.refine import PixelSamples, SampledResiduals, refine_motion
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators import Warp
from hybridcam.deblurring.optim.prior import TotalVariation
from hybridcam.deblurring.optim.solver import Observation, initial_guess, solve
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.threads import parallel_map

SAMPLED_POINTS = 4000
REFINEMENT_STEPS = 2
SLACK_PX = 16  # around the canvas, for the motion to change in


@dataclass(frozen=True, kw_only=True)
class PyramidLevel:
    """Work at one scale: `rounds` times, take `steps` solver steps and then, unless told not to, refine the motion."""

    binning: int
    rounds: int
    steps: int
    prior_strength: float
    refine: bool = True

    @property
    def cost(self) -> float:
        return self.rounds * (self.steps + 4) / float(self.binning**1.5)


class SecondCamera(Protocol):
    """Another camera that moves with the first."""

    def observe(self, canvas: Canvas, motion: Motion) -> Observation: ...

    def residuals(self, canvas: Canvas, image: Array) -> SampledResiduals: ...

    def followed_by(self, change: Array) -> "SecondCamera":
        """The same camera, after a homography has been applied to where its pixels lie in the first one's."""


@dataclass(frozen=True)
class Solution:
    image: Array
    canvas: Canvas
    motion: HomographySpline
    second: SecondCamera | None
    stretch: float = 1.0  # the factor by which the exposures are longer than the frames say

    def view(self, time_s: float) -> Array:
        return self.canvas.view(self.motion, self.motion.size, time_s).forward(self.image)

    def observations(self, frames: list[Frame]) -> list[Observation]:
        observed = parallel_map(lambda frame: self.canvas.observe(self.motion, stretched(frame, self.stretch)), frames)
        return observed + ([self.second.observe(self.canvas, self.motion)] if self.second else [])


def stretched(frame: Frame, factor: float) -> Frame:
    """As if its exposure were `factor` times as long, about the same middle."""
    exposure_s = frame.exposure_s * factor
    return replace(frame, start_s=frame.middle_s - exposure_s / 2, exposure_s=exposure_s)


def solve_camera_motion(
    slow: list[Frame],
    wanted: list[Frame],
    motion: HomographySpline,
    levels: list[PyramidLevel],
    advance: Callable[[float], None],
    second: SecondCamera | None = None,
    longest_stretch: float | None = None,
) -> Solution:
    """The canvas covers the `wanted` slow frames; the others add what they saw of it.

    The solution is at the last level's scale. `advance` is told each further share of the work that is done.
    With `longest_stretch` the exposures are only a guess, and are refined up to that many times their length.
    """
    time_s, spans_s = wanted[len(wanted) // 2].middle_s, [(frame.start_s, frame.end_s) for frame in wanted]
    levels = [level for level in levels if level.binning == 1 or min(motion.size) >= 48 * level.binning]
    solution, binning = None, 1
    for level in levels:
        frames = [frame.binned(level.binning) for frame in slow]
        rescale, binning = enlargement(binning / level.binning), level.binning
        motion, second = motion.transformed(rescale, frames[0].size), second and second.followed_by(rescale)
        canvas = Canvas.covering(frames[0].size, spans_s, motion, time_s, SLACK_PX // binning)
        if solution is None:
            start = initial_guess(parallel_map(partial(canvas.observe, motion), frames))
        else:
            start = resampled_onto(solution, rescale, canvas)
        stretch = solution.stretch if solution else 1.0
        solution = _solve_level(level, frames, Solution(start, canvas, motion, second, stretch), longest_stretch)
        motion, second = solution.motion, solution.second
        advance(level.cost / sum(each.cost for each in levels))
    assert solution is not None
    return solution


def _solve_level(level: PyramidLevel, slow: list[Frame], state: Solution, longest_stretch: float | None) -> Solution:
    prior = TotalVariation(level.prior_strength * slow[0].measured_share)
    if not level.refine:
        return replace(state, image=solve(state.observations(slow), prior, state.image, level.rounds, level.steps))
    slow_samples = parallel_map(
        lambda frame: PixelSamples.of(frame, path_times(state.motion, frame, 1), SAMPLED_POINTS), slow
    )
    for _ in range(level.rounds):
        image = solve(state.observations(slow), prior, state.image, 1, level.steps)
        cameras = [
            SampledResiduals(
                [samples.stretched(state.stretch) for samples in slow_samples],
                channel_mean(image),
                np.eye(3),
                np.eye(3),
            )
        ]
        cameras += [state.second.residuals(state.canvas, image)] if state.second else []
        found = refine_motion(state.motion, state.canvas, cameras, REFINEMENT_STEPS, longest_stretch is not None)
        second = state.second and state.second.followed_by(found.reregistration)
        state = Solution(
            image, state.canvas, found.motion, second, min(state.stretch * found.stretch, longest_stretch or 1)
        )
    return state


def resampled_onto(solution: Solution, rescale: Array, canvas: Canvas) -> Array:
    """An earlier level's image on this level's canvas."""
    to_earlier = solution.canvas.from_frame @ np.linalg.inv(canvas.from_frame @ rescale)
    positions = project(to_earlier, pixel_grid(canvas.size)).clip(1, np.array(solution.canvas.size) - 3.01)
    return Warp(positions, solution.canvas.size).forward(solution.image)
