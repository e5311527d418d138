"""A motion as a rolling shutter sees it: time is a function of the row."""

from dataclasses import dataclass

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Shutter
from hybridcam.deblurring.motion.base import Motion

BAND_S = 0.002  # rows this near in time are interpolated between; hand tremor bends 0.01 px in that time
MOST_BANDS = 32


def through_shutter(motion: Motion, shutter: Shutter) -> Motion:
    """A motion whose `from_s` are a frame's own times, to which each point's row adds its delay.

    `to_s` stays one instant for all rows.
    """
    return motion if shutter == Shutter() else _RowByRow(motion, shutter)


def frame_offsets(motion: Motion, shutter: Shutter, points: Array, times_s: Array, middle_s: float) -> Array:
    """Where, in the picture that the shutter would draw at `middle_s`, lies what `points` see at each of the times.

    Shaped (times, ..., 2) and counted from the points, so these are their blur paths.
    """
    seen = through_shutter(motion, shutter)
    targets = seen.transform_points(points, times_s, middle_s)
    places = targets
    if seen is not motion:  # a row's delay moves a point by a few hundredths of a row, so this converges at once
        for _ in range(3):
            places = places + targets - seen.transform_points(places, np.array([middle_s]), middle_s)[0]
    return np.asarray(places - points)


@dataclass(frozen=True)
class _RowByRow:
    motion: Motion
    shutter: Shutter

    def transform_points(self, points: Array, from_s: Array, to_s: float) -> Array:
        flat = np.asarray(points, np.float32).reshape(-1, 2)
        delays_s = self.shutter.delays_s(flat[:, 1])
        out, first_s, reach_s = np.empty((len(from_s), *flat.shape), np.float32), delays_s.min(), np.ptp(delays_s)
        count = int(np.clip(np.ceil(reach_s / BAND_S), 1, MOST_BANDS))
        step_s = max(float(reach_s) / count, 1e-9)
        places = (delays_s - first_s) / np.float32(step_s)
        bands = np.minimum(places.astype(np.uint8), count - 1)
        for band in range(count):
            if len(members := np.flatnonzero(bands == band)):
                chosen = slice(members[0], members[-1] + 1) if np.ptp(members) < len(members) else members
                times_s = np.concatenate([from_s + float(first_s) + step_s * edge for edge in (band, band + 1)])
                early, late = np.split(self.motion.transform_points(flat[chosen], times_s, to_s), 2)
                out[:, chosen] = early + (places[chosen, None] - band) * (late - early)
        return out.reshape(len(from_s), *points.shape)
