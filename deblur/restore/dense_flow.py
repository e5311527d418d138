"""Solve one frame along dense flow, for scenes with depth or things that bend. Its neighbours help where they agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_max, channel_mean, pixel_grid, project, size_of, smooth
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.motion.flow import FlowMotion, dense_flow
from hybridcam.deblurring.operators.sampling import sample_clamped, with_gradient
from hybridcam.deblurring.optim.prior import TotalVariation
from hybridcam.deblurring.optim.solver import Observation, solve
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.sensor.noise import with_more_noise
from hybridcam.deblurring.threads import parallel_map

# How far flow may be off, in pixels, within the frame's own exposure and in a neighbour's.
OWN_FLOW_ERROR, NEIGHBOUR_FLOW_ERROR = 0.07, 0.25
OWN_TOLERANCE = 10.0  # the frame itself is hardly ever an outlier
MARGIN_PX = 48  # around the box, for the blur that reaches into it


@dataclass(frozen=True)
class FlowSettings:
    rounds: int
    steps: int
    prior_strength: float
    exact_share: float  # see `Canvas.observe`
    neighbours: int = 1  # on each side, for the caller to pass


@dataclass(frozen=True)
class FlowSolution:
    image: Array
    canvas: Canvas
    motion: FlowMotion
    box: Box

    def view(self, time_s: float) -> Array:
        return sample_clamped(self.image, self.canvas.locate(self.motion, self.box.points(), np.array([time_s]))[0])


def solve_along_flow(
    frame: Frame,
    box: Box,
    neighbours: Sequence[Frame],
    motion: FlowMotion,
    settings: FlowSettings,
    others: Callable[[Canvas, FlowMotion], list[Observation]] = lambda canvas, motion: [],
) -> FlowSolution:
    """The `box` of the frame at the middle of its exposure. `others` adds observations, such as a second camera's."""
    origin, size = (box.x - MARGIN_PX, box.y - MARGIN_PX), (box.width + 2 * MARGIN_PX, box.height + 2 * MARGIN_PX)
    canvas, part = Canvas(frame.middle_s, origin, size), box.grown(MARGIN_PX, frame.size)
    prior = TotalVariation(settings.prior_strength * frame.measured_share)
    own = with_position_noise(canvas.observe(motion, frame, settings.exact_share, part), OWN_FLOW_ERROR)
    observations = [replace(own, tolerance=OWN_TOLERANCE), *others(canvas, motion)]
    image = sample_clamped(frame.light, canvas.points())
    image = solve(observations, prior, image, 1, settings.steps)
    for neighbour in neighbours:
        motion = refined_against(neighbour, frame, FlowSolution(image, canvas, motion, box), part)
    observations += parallel_map(
        lambda near: with_position_noise(canvas.observe(motion, near, 0, part), NEIGHBOUR_FLOW_ERROR), neighbours
    )
    return FlowSolution(solve(observations, prior, image, settings.rounds - 1, settings.steps), canvas, motion, box)


def refined_against(neighbour: Frame, frame: Frame, solution: FlowSolution, part: Box) -> FlowMotion:
    """Blur the sharp image as the neighbour was blurred, so that plain flow between the two shows what is left."""
    motion, expected = solution.motion, solution.canvas.observe(solution.motion, neighbour, 0, part)
    seen = channel_max(expected.precision)[..., None] > 0
    predicted = np.where(seen, expected.operator.forward(solution.image), expected.values)
    places = project(np.linalg.inv(motion.to_field), pixel_grid(size_of(motion.fields[0])))
    correction = sample_clamped(smooth(dense_flow(expected.values, predicted), 1.0), places - (part.x, part.y))
    later = neighbour.middle_s > frame.middle_s
    return motion.corrected(correction, motion.times_s > frame.end_s if later else motion.times_s < frame.start_s)


def with_position_noise(observation: Observation, error_px: float) -> Observation:
    return replace(
        observation, precision=precision_with_position_noise(observation.values, observation.precision, error_px)
    )


def precision_with_position_noise(values: Array, precision: Array, error_px: float) -> Array:
    """With the noise that an error in position adds wherever the values are steep."""
    gradient = with_gradient(channel_mean(values))
    variance = smooth(gradient[..., 1] ** 2 + gradient[..., 2] ** 2, 1.5)[..., None] * np.float32(error_px**2)
    return with_more_noise(precision, variance)
