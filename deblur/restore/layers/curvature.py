"""The solver's preconditioner for a layer, whose PSF may turn from one tile to the next."""

from collections.abc import Sequence

import numpy as np

from hybridcam.deblurring.arrays import Array, pixel_grid
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.optim.preconditioner import HALF, HOP, LEAST_POWER, TILE, DataCurvature
from hybridcam.deblurring.optim.solver import Observation, measure_curvature
from hybridcam.deblurring.restore.layers.layer import Layer

TURNING = 0.3  # streaks that differ across the layer by this share of their length are too uneven to measure


def layer_curvature(
    layer: Layer, frames: Sequence[Frame], observations: Sequence[Observation], flat_responses: Sequence[Array]
) -> DataCurvature:
    """Each observation comes with its frame, whose exposure is 0 if it is a stack of several."""
    shape, total = layer.image.shape, np.sum(flat_responses, 0)
    counts = -(-shape[1] // HOP), -(-shape[0] // HOP)
    centres = (pixel_grid(counts) + 0.5) * np.divide(layer.canvas.size, counts) + layer.canvas.origin
    streaks = {place: _streaks(layer, frame, centres) for place, frame in enumerate(frames) if frame.exposure_s}
    if not any(each.std() > TURNING * np.abs(each).mean() for each in streaks.values()):
        return measure_curvature(observations, shape, total, alike=len(streaks) == len(frames))
    shares = np.array([each[..., :-1].mean() for each in flat_responses]) / max(total[..., :-1].mean(), 1e-20)
    power = np.sum([shares[place] * _streak_power(each) for place, each in streaks.items()], 0)
    for place in sorted(set(range(len(frames))) - set(streaks)):
        power += shares[place] * measure_curvature([observations[place]], shape, total).power.max((0, 1))
    return DataCurvature(np.maximum(total, 0), None, (power + LEAST_POWER).astype(np.float32))


def _streaks(layer: Layer, frame: Frame, points: Array) -> Array:
    """As x + iy on the canvas: how far the points slide under a pixel of the frame during its exposure."""
    seen = layer.motion.transform_points(points, np.array([layer.canvas.time_s]), frame.middle_s)[0]
    first, last = layer.motion.transform_points(seen, np.array([frame.start_s, frame.end_s]), layer.canvas.time_s)
    return np.asarray((last - first) @ (1, 1j))


def _streak_power(streaks: Array) -> Array:
    """The envelope of a straight streak's power spectrum, which a tile's window smooths, in `DataCurvature`'s form."""
    frequencies = 2 * np.pi * (np.arange(HALF) + 0.5) / TILE
    share = (1 / np.hypot(1, np.abs(streaks) / HOP))[..., None, None, None]
    across = streaks.real[..., None, None, None] * frequencies
    down = streaks.imag[..., None, None, None] * np.array([1, -1])[:, None, None] * frequencies[:, None]
    return np.asarray(share / (1 + np.square(share * (across + down)) / 4))
