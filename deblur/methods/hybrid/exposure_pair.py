"""One slow frame beside the fast frames of its exposure.

Those fast frames, added up over the right interval, have the same blur as the slow frame. So the two cameras can be
compared directly however the scene moves, and only the right clock, shutter and lens make them agree.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_max, channel_mean, enlargement, project, smooth
from hybridcam.deblurring.frames import Frame, Stream
from hybridcam.deblurring.methods.hybrid.rig import RigModel
from hybridcam.deblurring.operators.sampling import with_gradient

SMOOTHING_PX = 0.8  # of both views, in fast pixels, which takes out the fast camera's aliasing
USUAL_PSF_SIGMA = 0.4  # in fast pixels
MOST_FRAMES = 96  # of a very fast camera, every few frames are enough
LONGEST_GAP = 3.2  # fast periods


@dataclass(frozen=True)
class SlowView:
    """A slow frame as smooth as the fast camera's smoothed frames, sampled finely enough to interpolate."""

    light: Array
    detail: Array  # the brightness's two derivatives and its Laplacian, and how much is clipped
    from_slow: Array

    @classmethod
    def of(cls, frame: Frame, scale: float) -> "SlowView":
        step = max(round(scale / 2), 1)
        (width, height), variance = frame.size, scale**2 * (SMOOTHING_PX**2 + USUAL_PSF_SIGMA**2)
        sigma = np.sqrt(max(variance - (step**2 - 1) / 12, 0.01)) / step

        def reduced(image: Array) -> Array:
            whole = image[: height // step * step, : width // step * step]
            small = cv2.resize(whole, (width // step, height // step), interpolation=cv2.INTER_AREA)
            return as_image(smooth(small, sigma))

        light = reduced(frame.light)
        plane = channel_mean(light)
        clipped = reduced(channel_max(frame.clipped).astype(np.float32)) if frame.clipped.any() else 0 * plane
        detail = np.dstack([with_gradient(plane)[..., 1:], cv2.Laplacian(plane, -1) * (scale / step) ** 2, clipped])
        return cls(light, as_image(detail), enlargement(1 / step))


@dataclass(frozen=True)
class ExposurePair:
    slow: Frame
    view: SlowView
    fast: list[Frame]
    period_s: float  # of those fast frames

    @classmethod
    def of(cls, slow: Frame, view: SlowView, fast: Stream, rig: RigModel, margin_s: float) -> "ExposurePair | None":
        """With the fast frames up to `margin_s` beyond the exposure; None if they miss much of it."""
        reach_s = margin_s + 1.5 * fast.period_s + abs(rig.slow_readout_s) / 2
        ends_s = np.add(slow.span_s, (-reach_s, reach_s + (rig.stretch - 1) * slow.exposure_s))
        near = fast.during(*rig.fast_times(ends_s))
        stride = max(-(-len(near) // MOST_FRAMES), 1)
        frames = list(fast.frames(near[::stride]).values())
        pair = cls(slow, view, frames, stride * fast.period_s)
        return pair if len(frames) >= 2 else None

    @cached_property
    def brightness(self) -> Array:
        """The fast frames', smoothed, shaped (frames, height, width)."""
        return np.array([smooth(channel_mean(frame.light), SMOOTHING_PX) for frame in self.fast])

    @cached_property
    def middles_s(self) -> Array:
        return np.array([frame.middle_s for frame in self.fast])

    def interval(self, rig: RigModel, points: Array) -> tuple[Array, Array]:
        """When, by the fast frames' times, the slow camera was exposing what these fast pixels see."""
        slow, fast = self.slow, self.fast[0]
        rows = project(rig.registration.to_slow, rig.lens.undistorted(points))[..., 1]
        starts_s = slow.start_s + slow.shutter.delays_s(rows) + rig.slow_readout_s * (rows / (slow.size[1] - 1) - 0.5)
        own_s = fast.shutter.delays_s(points[..., 1]) + rig.fast_readout_s * (points[..., 1] / (fast.size[1] - 1) - 0.5)
        return rig.fast_times(starts_s) - own_s, rig.fast_times(starts_s + slow.exposure_s * rig.stretch) - own_s

    def shares(self, starts_s: Array, ends_s: Array) -> tuple[Array, Array]:
        """Each fast frame's share in each interval, shaped (frames, intervals), and the part of it that is covered."""
        return _shares(self.middles_s, self.period_s, starts_s, ends_s)

    def average(self, rig: RigModel, stack: Array | None = None, later_s: float = 0.0) -> tuple[Array, float]:
        """What the fast camera would have recorded in the slow exposure, and the part of that which it covers.

        `stack` stands in for the fast frames' light, at any size. `later_s` adds to the rig's delay.
        """
        stack = np.array([frame.light for frame in self.fast]) if stack is None else stack
        width, height = self.fast[0].size
        column = np.column_stack([np.full(stack.shape[1], width / 2), np.linspace(0, height - 1, stack.shape[1])])
        shares, covered = self.shares(*(times_s - later_s for times_s in self.interval(rig, column)))
        return np.einsum("fy,fy...->y...", shares.astype(np.float32), stack), float(np.median(covered))


def average_during(slow: Frame, fast: list[Frame]) -> Array | None:
    """For frames that are already on one clock, and whatever their shutters; None if they miss much of the exposure."""
    middles_s = np.array([frame.middle_s for frame in fast])
    shares, covered = _shares(
        middles_s, float(np.median(np.diff(middles_s))), np.array([slow.start_s]), np.array([slow.end_s])
    )
    during = [frame.light * np.float32(share) for frame, share in zip(fast, shares[:, 0], strict=True) if share]
    return np.sum(during, 0) if covered[0] > 0.8 else None


def _shares(middles_s: Array, period_s: float, starts_s: Array, ends_s: Array) -> tuple[Array, Array]:
    """A frame stands for all the time that is nearest to it, unless there is a long gap."""
    halfway_s, reach_s, end_s = (middles_s[1:] + middles_s[:-1]) / 2, LONGEST_GAP * period_s / 2, 0.6 * period_s
    opens_s = np.maximum(np.append(middles_s[0] - end_s, halfway_s), middles_s - reach_s)[:, None]
    closes_s = np.minimum(np.append(halfway_s, middles_s[-1] + end_s), middles_s + reach_s)[:, None]
    overlaps_s = np.maximum(np.minimum(closes_s, ends_s) - np.maximum(opens_s, starts_s), 0)
    total_s = overlaps_s.sum(0)
    return overlaps_s / np.maximum(total_s, 1e-12), total_s / (ends_s - starts_s)
