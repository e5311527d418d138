"""The frames that the tracker works on, and the background that most of them agree on."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, as_image, channel_mean, size_of, smooth
from hybridcam.deblurring.frames import Frame

LONGEST_SIDE = 400  # frames are binned to this
FAINTEST_CHANGE = 0.012  # in the square root of light: about three 8-bit steps
CHANGE_SIGMAS = 5.0
AGREEMENT_WINDOW = 7, 7
DARK = np.float32(0.005)


def binning_for(size: Size) -> int:
    binning = 2 ** max(int(np.ceil(np.log2(max(size) / LONGEST_SIDE))), 0)
    return int(min(binning, 2 ** max(int(np.log2(min(size) / 8)), 0)))


def levelled(light: Array, sigma: float) -> Array:
    """The square root of light, which evens out shot noise, smoothed against aliasing."""
    return smooth(np.sqrt(np.maximum(light, 0) + DARK), sigma)


def distance(first: Array, second: Array) -> Array:
    """The root mean square over the channels, for arrays of any leading shape."""
    squares = np.square(first - second)
    root: Array = np.sqrt(channel_mean(squares.reshape(-1, *squares.shape[-2:]))).reshape(squares.shape[:-1])
    return root


def change_threshold(images: list[Array], frames: list[Frame], binning: int) -> float:
    """The least `distance` that is no noise, for the `levelled` images of those frames."""
    # The frames' own noise bounds the estimate, or a moving camera would pass for a noisy one.
    expected = max(_root_noise(frame) for frame in frames) / binning
    measured = np.median([np.quantile(distance(a, b)[::2, ::2], 0.4) for a, b in pairwise(images)])
    return max(FAINTEST_CHANGE, CHANGE_SIGMAS * min(float(measured), expected))


def _root_noise(frame: Frame) -> float:
    """The usual standard deviation of the square root of a value."""
    light, precision = frame.light[::9, ::9], frame.precision[::9, ::9]
    measured = precision > 0
    variances = 1 / (4 * precision[measured] * (np.maximum(light[measured], 0) + DARK))
    return float(np.sqrt(np.median(variances) / frame.measured_share)) if measured.any() else 0.0


def gradients(image: Array) -> tuple[Array, Array]:
    across, down = (as_image(cv2.Sobel(image, -1, *order, ksize=1, scale=0.5)) for order in ((1, 0), (0, 1)))
    return across, down


def steepness(image: Array) -> Array:
    """The gradient's size around each pixel, on the scale of `distance`."""
    across, down = gradients(image)
    root: Array = np.sqrt(cv2.blur(channel_mean(across * across + down * down), (3, 3)).clip(0))
    return root


@dataclass(frozen=True)
class Sequence:
    """Frames at one brightness, aligned so that their background stands still."""

    images: Array  # (frames, height, width, channels), `levelled`
    times_s: Array
    threshold: float  # a smaller `distance` is no change
    in_view: Array  # (frames, height, width) bool
    misalignment_px: float = 0.0  # that the background may still have

    @property
    def size(self) -> Size:
        return size_of(self.images[0])

    @cached_property
    def period_s(self) -> float:
        return float(np.median(np.diff(self.times_s)))

    def tolerance(self, image: Array) -> Array:
        """How far two views of the background may differ at each pixel."""
        tolerance: Array = np.float32(self.threshold) + np.float32(self.misalignment_px) * steepness(image)
        return tolerance

    @cached_property
    def _agree(self) -> Array:
        count, tolerances = len(self.images), [self.tolerance(image) for image in self.images]
        agree = np.zeros((count, *self.in_view.shape), bool)
        for i, j in combinations(range(count), 2):
            agree[i, j] = agree[j, i] = distance(self.images[i], self.images[j]) < cv2.min(tolerances[i], tolerances[j])
        return agree

    def background_shown(self, allowed: Array | None = None) -> Array:
        """(frames, height, width) bool: where each frame shows the value that most frames agree on.

        Agreement counts for more the further apart two frames are, because an object of one colour
        also agrees with itself for a while. Only `allowed` pixels take part; where just one is, it is right.
        """
        count, usable = len(self.images), self.in_view if allowed is None else allowed & self.in_view
        votes, alone = np.zeros(usable.shape, np.float32), usable.sum(0) == 1
        for k in range(count):
            apart = np.abs(np.arange(count) - k).astype(np.uint16)
            own = np.einsum("j,jyx->yx", apart, self._agree[k] & usable, dtype=np.uint16) * usable[k]
            candidate = usable[k] & ((own > 0) | alone | (allowed is not None))
            votes[k] = (cv2.blur(own.astype(np.float32), AGREEMENT_WINDOW) + 1) * candidate
        best = votes.argmax(0)[None]
        shown: Array = np.take_along_axis(self._agree, best[None], 0)[0]
        np.put_along_axis(shown, best, np.take_along_axis(votes, best, 0) > 0, 0)
        return np.asarray(shown & usable)

    def background_match(self, allowed: Array | None = None) -> Array:
        """(frames, height, width), from 0 to 1: how well the agreed background explains each pixel."""
        shown = self.background_shown(None if allowed is None else allowed | (allowed.sum(0) < 2)).astype(np.float32)
        count = shown.sum(0)
        background = np.einsum("kyx,kyxc->yxc", shown, self.images) / np.maximum(count, 1)[..., None]
        return np.asarray(match(distance(self.images, background), self.tolerance(background)) * (count > 0))


def match(difference: Array, tolerance: Array) -> Array:
    """Near 1 for a difference well within the tolerance, a half at it, and near 0 beyond."""
    score: Array = 1 / (1 + np.square(np.square(difference / tolerance)))
    return score
