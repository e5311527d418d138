"""Small copies of the frames at one brightness, in which changes are found and followed."""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, bin_pixels, channel_mean
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.tracking.sequence import Sequence, binning_for, change_threshold, levelled
from hybridcam.deblurring.threads import parallel_map

STEADY_GAIN = 0.002  # a frame whose brightness is this near the others' is left alone


@dataclass(frozen=True)
class Survey:
    binning: int
    sequence: Sequence
    gains: list[float]  # what each frame's light was multiplied by: lamps flicker, and stated exposures are rounded

    @classmethod
    def of(cls, frames: list[Frame]) -> "Survey":
        binning = binning_for(frames[0].size)
        # A short exposure tells highlights apart that a long one cannot, and that is no change.
        ceiling = np.min(parallel_map(_clipping_level, frames), 0)
        lights = parallel_map(lambda frame: bin_pixels(_capped(frame.light, ceiling), binning), frames)
        gains = _gains(lights, float(ceiling.min()))
        images = [
            levelled(np.minimum(light * np.float32(gain), ceiling), 0.7)
            for light, gain in zip(lights, gains, strict=True)
        ]
        times_s, in_view = (
            np.array([frame.middle_s for frame in frames]),
            np.ones((len(frames), *lights[0].shape[:2]), bool),
        )
        return cls(
            binning, Sequence(np.array(images), times_s, change_threshold(images, frames, binning), in_view), gains
        )

    @property
    def size(self) -> Size:
        return self.sequence.size

    def still_share_of_detail(self, changed: Array) -> float:
        """Of the pixels with the strongest edges in every frame, the share that most frames agree on."""
        edges = np.min([np.abs(cv2.Laplacian(channel_mean(image), -1, ksize=3)) for image in self.sequence.images], 0)
        return float(np.mean(changed.mean(0)[edges >= np.quantile(edges, 0.9)] < 0.3))


def _clipping_level(frame: Frame) -> Array:
    channels = range(frame.light.shape[2])
    if not frame.clipped.any():
        return np.full(len(channels), np.inf, np.float32)
    return np.array([frame.light[..., c][frame.clipped[..., c]].min(initial=np.inf) for c in channels], np.float32)


def _capped(light: Array, ceiling: Array) -> Array:
    return np.minimum(light, ceiling) if np.isfinite(ceiling).any() else light


def _gains(lights: list[Array], ceiling: float) -> list[float]:
    levels = np.array([channel_mean(light)[::2, ::2].ravel() for light in lights])
    usual = np.median(levels, 0)
    fair = (usual > max(np.quantile(usual, 0.3), 0) - 1e-6) & (usual > 1e-3) & (usual < 0.8 * ceiling)
    if not fair.any():
        return [1.0] * len(lights)
    gains = np.median(usual[fair] / np.maximum(levels[:, fair], 1e-4), 1)
    return [float(gain) if abs(gain - 1) > STEADY_GAIN else 1.0 for gain in gains]
