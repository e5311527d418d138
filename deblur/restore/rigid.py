"""Solve a window of frames on one canvas, as a rigid scene seen by a moving camera (Tai et al., section 4.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, enlargement, pixel_grid, project
from hybridcam.deblurring.frames import Frame, Shutter
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.paths import path_times
from hybridcam.deblurring.motion.refine import PixelSamples, SampledResiduals, refine_motion
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators import Warp
from hybridcam.deblurring.optim.prior import FLAT_GRADIENT, TotalVariation
from hybridcam.deblurring.optim.solver import SETTLED, Observation, initial_guess, measure_curvature, solve
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.highlights import displayable, with_lamps_apart
from hybridcam.deblurring.threads import parallel_map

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
    points: int = 4000  # of each frame, to which the motion is fitted
    flat_gradient: float = FLAT_GRADIENT  # see `TotalVariation`
    settled: float = SETTLED  # see `solve`
    lamps: bool = False  # whether to solve clipped lights apart, after a level that does not refine
    second_camera: bool = True  # whether its frames constrain the image, and not only the motion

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
    """The sharp scene on its canvas, with the motion under which it explains the frames."""

    image: Array
    canvas: Canvas
    motion: HomographySpline
    second: SecondCamera | None
    stretch: float = 1.0  # the factor by which the exposures are longer than the frames say
    extra_readout_s: float = 0.0  # by which their rolling shutter is slower

    def view(self, time_s: float) -> Array:
        return self.canvas.view(self.motion, self.motion.size, time_s).forward(displayable(self.image))

    def retimed(self, frame: Frame) -> Frame:
        """With the exposure and the readout that were found."""
        own, extra = frame.shutter, Shutter.rolling(self.extra_readout_s, frame.size[1])
        shutter = Shutter(own.top_s + extra.top_s, own.per_row_s + extra.per_row_s)
        return replace(stretched(frame, self.stretch), shutter=shutter)

    def observations(self, frames: list[Frame]) -> list[Observation]:
        tasks = [partial(self.canvas.observe, self.motion, self.retimed(frame)) for frame in frames]
        tasks += [partial(self.second.observe, self.canvas, self.motion)] if self.second else []
        return parallel_map(lambda task: task(), tasks)


def stretched(frame: Frame, factor: float) -> Frame:
    """As if its exposure were `factor` times as long, about the same middle."""
    if factor == 1:
        return frame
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
    free_readout: bool = False,
) -> Solution:
    """The canvas covers the `wanted` slow frames; the others add what they saw of it.

    The solution is at the last level's scale. `advance` is told each further share of the work that is done.
    With `longest_stretch` the exposures are only a guess, and are refined up to that many times their length.
    With `free_readout` the frames' rolling shutter is refined too.
    """
    time_s, spans_s = wanted[len(wanted) // 2].middle_s, [frame.span_s for frame in wanted]
    levels = [level for level in levels if level.binning == 1 or min(motion.size) >= 48 * level.binning]
    solution, binning = None, 1
    for level in levels:
        frames = parallel_map(partial(Frame.binned, factor=level.binning), slow)
        rescale, binning = enlargement(binning / level.binning), level.binning
        motion, second = motion.transformed(rescale, frames[0].size), second and second.followed_by(rescale)
        canvas = Canvas.covering(frames[0].size, spans_s, motion, time_s, SLACK_PX // (binning if level.refine else 4))
        if solution is None:
            start = initial_guess(parallel_map(partial(canvas.observe, motion), frames))
            solution = Solution(start, canvas, motion, second)
        else:
            start = resampled_onto(solution, rescale, canvas)
            solution = replace(solution, image=start, canvas=canvas, motion=motion, second=second)
        solution = _solve_level(level, frames, solution, longest_stretch, free_readout)
        motion, second = solution.motion, solution.second
        advance(level.cost / sum(each.cost for each in levels))
    assert solution is not None
    return solution


def _solve_level(
    level: PyramidLevel, slow: list[Frame], state: Solution, longest_stretch: float | None, free_readout: bool
) -> Solution:
    prior = TotalVariation(level.prior_strength * slow[0].measured_share ** 0.5, level.flat_gradient)

    def observations() -> list[Observation]:
        return (state if level.second_camera else replace(state, second=None)).observations(slow)

    if not level.refine:
        seen = observations()
        image = solve(seen, prior, state.image, level.rounds, level.steps, settled=level.settled)
        return replace(state, image=with_lamps_apart(seen[: len(slow)], prior, image) if level.lamps else image)
    samples = parallel_map(lambda f: PixelSamples.of(f, path_times(state.motion, f, 1), level.points), slow)
    curvature = None
    for _ in range(level.rounds):
        seen = observations()
        curvature = curvature or measure_curvature(seen, state.image.shape)
        image = solve(seen, prior, state.image, 1, level.steps, curvature, level.settled)
        del seen
        retimed = [replace(each.stretched(state.stretch), frame=state.retimed(each.frame)) for each in samples]
        cameras = [SampledResiduals(retimed, channel_mean(image), np.eye(3), np.eye(3))]
        cameras += [state.second.residuals(state.canvas, image)] if state.second else []
        free_exposure = longest_stretch is not None
        found = refine_motion(state.motion, state.canvas, cameras, REFINEMENT_STEPS, free_exposure, free_readout)
        state = Solution(
            image,
            state.canvas,
            found.motion,
            state.second and state.second.followed_by(found.reregistration),
            min(state.stretch * found.stretch, longest_stretch or 1),
            state.extra_readout_s + found.extra_readout_s,
        )
    return state


def resampled_onto(solution: Solution, rescale: Array, canvas: Canvas) -> Array:
    """An earlier level's image on this level's canvas."""
    to_earlier = solution.canvas.from_frame @ np.linalg.inv(canvas.from_frame @ rescale)
    positions = project(to_earlier, pixel_grid(canvas.size)).clip(1, np.array(solution.canvas.size) - 3.01)
    return Warp(positions, solution.canvas.size).forward(solution.image)
