"""Motion that differs from pixel to pixel: a camera's motion, plus dense flow for what that leaves."""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, pixel_grid, project, size_of
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.rolling import through_shutter
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators.sampling import sample_clamped


@dataclass(frozen=True)
class FlowMotion:
    """Whatever pixel p sees at `times_s[k]` moves as `base` would move p + fields[k](p).

    The fields lead to one anchor instant, where they are zero, and `transform_points` is exact towards it. They
    start from the observing pixel, so that they follow whatever is in front there.
    """

    base: Motion
    times_s: Array
    fields: Array  # (times, height, width, 2) float32, in the frame's pixels; linear in time between and beyond
    to_field: Array  # homography from the frame's pixels to the fields'

    def transform_points(self, points: Array, from_s: Array, to_s: float) -> Array:
        shares = self._shares(from_s) - self._shares(np.array([to_s]))
        used, places = np.flatnonzero(np.abs(shares).max(0) > 1e-4), project(self.to_field, points)
        shifts = np.zeros((len(from_s), *points.shape), np.float32)
        if len(used):
            shifts = np.tensordot(shares[:, used], [sample_clamped(self.fields[k], places) for k in used], 1)
        if isinstance(self.base, HomographySpline):  # the same, without evaluating the spline again for each time
            maps = np.linalg.inv(self.base.at(np.array([to_s]))[0]) @ self.base.at(from_s)
            return np.stack([project(*pair) for pair in zip(maps, points + shifts, strict=True)])
        moved = zip(points + shifts, from_s, strict=True)
        return np.stack([self.base.transform_points(start, np.array([time_s]), to_s)[0] for start, time_s in moved])

    def _shares(self, times_s: Array) -> Array:
        later = np.clip(np.searchsorted(self.times_s, times_s), 1, len(self.times_s) - 1)
        fraction = (times_s - self.times_s[later - 1]) / (self.times_s[later] - self.times_s[later - 1])
        shares, rows = np.zeros((len(times_s), len(self.times_s)), np.float32), np.arange(len(times_s))
        shares[rows, later - 1], shares[rows, later] = 1 - fraction, fraction
        return shares


@dataclass(frozen=True)
class MovingFrame:
    frame: Frame
    motion: FlowMotion

    def streaks(self, points: Array) -> Array:
        """How far whatever is seen at the points moves during the exposure, as vectors."""
        frame, seen = self.frame, through_shutter(self.motion, self.frame.shutter)
        start, end = seen.transform_points(points, np.array([frame.start_s, frame.end_s]), frame.middle_s)
        return np.asarray(start - end)


def dense_flow(first: Array, second: Array, guess: Array | None = None, rough: bool = False) -> Array:
    """Where each pixel of `first` lies in `second`, as an offset. Both are linear light, with the same blur."""
    planes = [np.sqrt(np.maximum(channel_mean(image), 0)) for image in (first, second)]
    gain = 250 / max(float(np.percentile(planes[0][::4, ::4], 99.5)), 1e-3)
    a, b = (cv2.convertScaleAbs(plane, alpha=gain) for plane in planes)
    matcher = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    matcher.setFinestScale(0)
    if rough:
        matcher.setPatchStride(5)
        matcher.setGradientDescentIterations(12)
        matcher.setVariationalRefinementIterations(2)
    flow: Array = matcher.calc(a, b, None if guess is None else guess.copy())  # type: ignore[arg-type]
    return flow


def reversed_flow(flow: Array) -> Array:
    """From where the pixels go, back to where they came from.

    Where two arrive, the faster is taken to be in front. Where none does, the slower has been uncovered. So a pixel at
    an outline follows the background for part of an exposure and the moving thing for the rest, and its blur mixes
    the two.
    """
    size = width, height = size_of(flow)
    grid, speeds = pixel_grid(size), np.hypot(flow[..., 0], flow[..., 1])
    back = cv2.remap(flow, grid - flow, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    fast = np.flatnonzero(speeds > 0.5)
    fast = fast[np.argsort(speeds.ravel()[fast])]
    moves = flow.reshape(-1, 2)[fast]
    x, y = np.rint(grid.reshape(-1, 2)[fast] + moves).astype(int).T
    lands = (x >= 0) & (x < width) & (y >= 0) & (y < height)
    back[y[lands], x[lands]] = moves[lands]  # of repeated indices, the last is kept
    return -cv2.medianBlur(back, 3)
