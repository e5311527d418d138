"""The scene without its moving objects, averaged from the frames that show it."""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, as_image, bin_pixels, enlargement
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.optim.robust import robust_sigma
from hybridcam.deblurring.restore.layers.filling import filled

NOISE_CORRECTION_RANGE = 0.2, 5.0
CLIPPED_SHARE = np.float32(1e-4)  # a clipped value counts only where there is no other


@dataclass(frozen=True)
class Background:
    light: Array
    guessed: Array  # (height, width) from 0 to 1: no frame shows this, so it is filled in from around

    @classmethod
    def of(cls, frames: list[Frame], shown: Array, binning: int) -> "Background":
        """`shown` says where each frame shows it, in pixels binned by `binning`."""
        total, weight = np.zeros_like(frames[0].light), np.zeros_like(frames[0].light)
        for frame, clear in zip(frames, shown, strict=True):
            plane = rebinned(clear, binning, frame.size) * np.float32(frame.exposure_s)
            share = as_image(cv2.merge([plane] * total.shape[2]))
            if frame.clipped.any():
                share[frame.clipped] *= CLIPPED_SHARE * np.float32(frames[0].exposure_s / frame.exposure_s) ** 8
            weight += share
            cv2.accumulateProduct(frame.light, share, total)
        light, unseen = total / np.maximum(weight, np.float32(1e-30)), weight[..., 0] == 0
        if unseen.any():
            light[unseen] = filled(light, ~unseen)[unseen]
        return cls(light, unseen.astype(np.float32))

    def binned(self, factor: int) -> "Background":
        if factor == 1:
            return self
        return Background(bin_pixels(self.light, factor), bin_pixels(self.guessed, factor)[..., 0])

    def noise_ratio(self, frames: list[Frame], shown: Array, binning: int) -> float:
        """The frames' real variance over what their precision says, which texture inflates."""
        some, counts, errors = np.s_[::7, ::7], shown.sum(0), []
        for frame, clear in zip(frames, shown, strict=True):
            count = rebinned(counts * clear, binning, frame.size)[some][..., None]
            fair = (count > 1) & (frame.precision[some] > 0) & ~frame.clipped[some]
            scale = np.sqrt(frame.precision[some] * count / np.maximum(count - 1, 1))
            errors.append(((frame.light[some] - self.light[some]) * scale)[fair])
        pooled = np.concatenate(errors)
        return float(np.clip(robust_sigma(pooled) ** 2, *NOISE_CORRECTION_RANGE)) if pooled.size else 1.0


def rebinned(plane: Array, factor: float, size: Size) -> Array:
    """A plane in pixels that are `factor` times as fine, each with the value of the nearest."""
    change = enlargement(factor)[:2]
    return cv2.warpAffine(plane.astype(np.float32), change, size, None, cv2.INTER_NEAREST, cv2.BORDER_REPLICATE)
