"""Small copies of the frames at one brightness, in which changes are found and followed."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, bin_pixels, channel_mean, size_of, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.threads import parallel_map

LONGEST_SIDE = 400
FAINTEST_CHANGE = 0.012  # in the square root of light: about three 8-bit steps
CHANGE_SIGMAS = 5.0
STEADY_GAIN = 0.002  # a frame whose brightness is this near the others' is left alone
AGREEMENT_WINDOW = 7, 7
_DARK = np.float32(0.005)


@dataclass(frozen=True)
class Survey:
    binning: int
    images: list[Array]  # the square root of light, which evens out shot noise
    gains: list[float]  # what each frame's light was multiplied by: lamps flicker, and stated exposures are rounded
    threshold: float  # a smaller `distance` is no change

    @classmethod
    def of(cls, frames: list[Frame]) -> "Survey":
        binning = 2 ** max(int(np.ceil(np.log2(max(frames[0].size) / LONGEST_SIDE))), 0)
        binning = min(binning, 2 ** int(np.log2(min(frames[0].size) / 8)))
        # A short exposure tells highlights apart that a long one cannot, and that is no change.
        ceiling = np.min(parallel_map(_clipping_level, frames), 0)
        lights = parallel_map(lambda frame: bin_pixels(_capped(frame.light, ceiling), binning), frames)
        gains = _gains(lights, float(ceiling.min()))
        images = [
            smooth(np.sqrt(np.maximum(np.minimum(light * np.float32(gain), ceiling), 0) + _DARK), 0.7)
            for light, gain in zip(lights, gains, strict=True)
        ]
        # The frames' own noise bounds the estimate, or a moving camera would pass for a noisy one.
        expected = max(_root_noise(frame) for frame in frames) / binning
        measured = np.median([np.quantile(distance(a, b), 0.4) for a, b in pairwise(images)])
        return cls(binning, images, gains, max(FAINTEST_CHANGE, CHANGE_SIGMAS * min(float(measured), expected)))

    @property
    def size(self) -> Size:
        return size_of(self.images[0])

    def still_share_of_detail(self, changed: Array) -> float:
        """Of the pixels with the strongest edges in every frame, the share that most frames agree on."""
        edges = np.min([np.abs(cv2.Laplacian(channel_mean(image), -1, ksize=3)) for image in self.images], 0)
        return float(np.mean(changed.mean(0)[edges >= np.quantile(edges, 0.9)] < 0.3))

    def background_shown(self, allowed: Array | None = None) -> Array:
        """(frames, height, width) bool: where each frame shows the value that most frames agree on.

        Agreement counts for more the further apart two frames are, because an object of one colour
        also agrees with itself for a while. Only `allowed` pixels take part; where just one is, it is right.
        """
        count = len(self.images)
        usable = np.ones((count, *self.size[::-1]), bool) if allowed is None else allowed
        agree, votes = np.zeros((count, *usable.shape), bool), np.zeros(usable.shape, np.float32)
        for i, j in combinations(range(count), 2):
            same = (distance(self.images[i], self.images[j]) < self.threshold) & usable[i] & usable[j]
            agree[i, j] = agree[j, i] = same
            votes[[i, j]] += np.float32(j - i) * same
        for k in range(count):
            agree[k, k] = usable[k] & (agree[k].any(0) | (allowed is not None))
            votes[k] = (cv2.blur(votes[k], AGREEMENT_WINDOW) + 1) * agree[k, k]
        shown: Array = np.take_along_axis(agree, votes.argmax(0)[None, None], 0)[0]
        return shown


def distance(first: Array, second: Array) -> Array:
    root: Array = np.sqrt(channel_mean(np.square(first - second)))
    return root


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


def _root_noise(frame: Frame) -> float:
    """The usual standard deviation of the square root of a value."""
    light, precision = frame.light[::9, ::9], frame.precision[::9, ::9]
    measured = precision > 0
    variances = 1 / (4 * precision[measured] * (np.maximum(light[measured], 0) + _DARK))
    return float(np.sqrt(np.median(variances) / frame.measured_share))
