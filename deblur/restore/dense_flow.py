"""Solve one frame along dense flow, for scenes with depth or things that bend. Its neighbours help where they agree.

Flow is never exact, so what it may get wrong is counted as noise, pixel by pixel.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, smooth
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.motion.flow import FlowMotion, MovingFrame
from hybridcam.deblurring.motion.interframe_flow import as_recorded_by
from hybridcam.deblurring.operators.blur import BLOCK
from hybridcam.deblurring.operators.sampling import sample_clamped, with_gradient
from hybridcam.deblurring.optim.solver import Observation, solve
from hybridcam.deblurring.optim.structure_prior import StructureTensorVariation
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.highlights import displayable
from hybridcam.deblurring.restore.neighbour import observe_neighbour
from hybridcam.deblurring.sensor.noise import with_more_noise
from hybridcam.deblurring.threads import parallel_map

OWN_TOLERANCE = 10.0  # the frame itself is hardly ever an outlier
MARGINS_PX = 16, 80  # the range for the margin around the box, which holds the blur that reaches into it
STREAK_STEP = 4  # pixels between the points at which streaks are measured
UNEVEN_ERROR = 0.15  # the error in a path, as a share of how much the streaks around it differ
NEIGHBOUR_ERROR_PX = 0.1
# A neighbour's local mismatch with the frame's own solution counts as its noise. The rest is that solution's error.
MISMATCH_SHARE, MISMATCH_SIGMA_PX = 0.18, 2.5
SHADING_PX = 17  # broader differences are changes of lighting, and are taken out of the neighbour
FIRST_FLAT_GRADIENT, FLAT_GRADIENT = 0.02, 0.006  # the first lets edges form quickly from the blurred start


@dataclass(frozen=True, kw_only=True)
class FlowSettings:
    first_steps: int  # of the solver, before the neighbours join
    rounds: int  # with them
    steps: int
    prior_strength: float
    error_px: float  # how far any path may be off
    error_share: float = 0.0  # and how much further, as a share of its length
    exact_share: float = 0.0  # see `Canvas.observe`
    neighbours: int = 1  # on each side, for the caller to pass


@dataclass(frozen=True)
class FlowSolution:
    image: Array
    canvas: Canvas
    motion: FlowMotion
    box: Box
    mismatch: Array  # (height, width) of the box: the least variance by which a neighbour differs; inf if none saw it
    squares: Array  # of the frame's own residuals in the box, over their variances; NaN where nothing was measured

    def view(self, time_s: float) -> Array:
        if time_s == self.canvas.time_s:
            return self.box.within(Box(*self.canvas.origin, *self.canvas.size)).cut(self.image).copy()
        return sample_clamped(
            displayable(self.image), self.canvas.locate(self.motion, self.box.points(), np.array([time_s]))[0]
        )


def solve_along_flow(
    own: MovingFrame,
    box: Box,
    neighbours: Sequence[MovingFrame],
    settings: FlowSettings,
    others: Callable[[Canvas], list[Observation]] = lambda canvas: [],
) -> FlowSolution:
    """The `box` of a frame at the middle of its exposure. `others` adds observations, such as a second camera's."""
    frame, margin = own.frame, _margin(own, box)
    part = box.grown(margin, frame.size)
    size = part.width + -part.width % BLOCK + 2 * margin, part.height + -part.height % BLOCK + 2 * margin
    canvas = Canvas(frame.middle_s, (part.x - margin, part.y - margin), size)
    prior = StructureTensorVariation(settings.prior_strength * frame.measured_share, FIRST_FLAT_GRADIENT)

    tasks: list[Callable[[], list[Observation]]] = [
        lambda: [_observe_own(own, canvas, part, settings)],
        lambda: others(canvas),
    ]
    first, rest = parallel_map(lambda make: make(), tasks)
    image = sample_clamped(frame.light, as_recorded_by(frame, own.motion, canvas.points()))
    image = solve(first + rest, prior, image, 1, settings.first_steps)
    near = parallel_map(lambda each: _weighed(observe_neighbour(each, canvas, part), image), neighbours)
    if settings.rounds:
        prior = replace(prior, flat_gradient=FLAT_GRADIENT)
        image = solve(first + rest + near, prior, image, settings.rounds, settings.steps)
    least = np.full((part.height, part.width), np.inf, np.float32)
    for each in near:
        mismatch = smooth(np.square(each.values - each.operator.forward(image)), MISMATCH_SIGMA_PX)
        np.minimum(least, mismatch[..., 0], out=least, where=each.precision[..., 0] > 0)
    squares = first[0].precision * np.square(first[0].values - first[0].operator.forward(image))
    np.copyto(squares, np.nan, where=(first[0].precision == 0) | part.cut(frame.clipped))
    return FlowSolution(image, canvas, own.motion, box, box.within(part).cut(least), box.within(part).cut(squares))


def _margin(own: MovingFrame, box: Box) -> int:
    """Enough for nearly all of the blur, and for a rolling shutter's skew."""
    points = box.points()[::BLOCK, ::BLOCK]
    skew = as_recorded_by(own.frame, own.motion, points) - points
    return int(np.clip(np.quantile(np.abs(own.streaks(points)) / 2 + np.abs(skew), 0.99) + 8, *MARGINS_PX))


def _weighed(neighbour: Observation, image: Array) -> Observation:
    """It loses its weight where it disagrees, as at an occlusion (Zhang and Yang, equation 14)."""
    residual, seen = neighbour.values - neighbour.operator.forward(image), np.sign(neighbour.precision)
    shading = _broadly(residual * seen) / np.maximum(_broadly(seen), 0.01)
    neighbour = replace(neighbour, values=neighbour.values - shading)
    mismatch = smooth(np.square(residual - shading), MISMATCH_SIGMA_PX)
    precision = with_more_noise(neighbour.precision, np.float32(MISMATCH_SHARE) * mismatch)
    return with_position_noise(replace(neighbour, precision=precision), NEIGHBOUR_ERROR_PX)


def _broadly(plane: Array) -> Array:
    window = SHADING_PX, SHADING_PX
    return as_image(cv2.blur(cv2.blur(plane, window), window))


def _observe_own(own: MovingFrame, canvas: Canvas, part: Box, settings: FlowSettings) -> Observation:
    """A path is doubted for its length, and for differing from those beside it, as it does at an outline."""
    seen = canvas.observe(own.motion, own.frame, settings.exact_share, part)
    found = own.streaks(part.points()[::STREAK_STEP, ::STREAK_STEP])
    squares, sigma = np.square(found).sum(2), BLOCK / 3 / STREAK_STEP
    unevenness = np.maximum(smooth(squares, sigma) - np.square(smooth(found, sigma)).sum(2), 0)
    error_px = np.sqrt(settings.error_px**2 + settings.error_share**2 * squares + UNEVEN_ERROR**2 * unevenness)
    error_px = cv2.resize(error_px, (part.width, part.height))[..., None]
    return replace(with_position_noise(seen, error_px), tolerance=OWN_TOLERANCE)


def with_position_noise(observation: Observation, error_px: float | Array) -> Observation:
    return replace(
        observation, precision=precision_with_position_noise(observation.values, observation.precision, error_px)
    )


def precision_with_position_noise(values: Array, precision: Array, error_px: float | Array) -> Array:
    """With the noise that an error in position adds wherever the values are steep."""
    gradient = with_gradient(channel_mean(values))
    steepness = smooth(gradient[..., 1] ** 2 + gradient[..., 2] ** 2, 1.5)[..., None]
    return with_more_noise(precision, steepness * np.square(error_px, dtype=np.float32))
