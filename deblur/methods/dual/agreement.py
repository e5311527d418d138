"""How well two photos agree once each has been given the other's blur (equation 5).

That needs no sharp image, so it checks the kernels, the noise and the outliers without having been fitted to them.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.dual.highlights import hidden_light
from hybridcam.deblurring.methods.dual.kernels import reach
from hybridcam.deblurring.methods.dual.photo import brightness_variance
from hybridcam.deblurring.operators import Blur

SHADING_PX = 6.0  # slower differences come from flicker and vignetting, and say nothing about noise
MEDIAN_SQUARE = 0.455  # of a standard normal variable
# A difference is an outlier once it passes all of these together.
OUTLIER_SIGMAS = 4.0
OUTLIER_CONTRAST = 0.3  # of the detail that both photos show there, which imperfect kernels leave behind
OUTLIER_LIGHT = 0.08  # of the brightness
UNSEEN_ERROR = 2.0  # a second blur hides most of the model's error, and whatever the photos have in common

Side = tuple[Frame, Blur, Array]  # a photo's view, its blur, and its kernel in the middle


@dataclass(frozen=True)
class CrossBlurComparison:
    first: Array  # (height, width) brightness, under both blurs
    second: Array
    variance: Array  # what the photos' stated noise would give their difference
    judged: Array  # bool: nothing clipped or missing takes part
    reach_px: int  # of the longer blur

    def samples(self) -> Array:
        """Rows of squared difference, stated variance and squared contrast."""
        difference = (self.first - self.second) * self.judged
        difference -= smooth(difference, max(SHADING_PX, self.reach_px / 2))
        columns = np.square(difference), self.variance, squared_contrast(self.first, self.reach_px)
        return np.column_stack([column[::3, ::3][self.judged[::3, ::3]] for column in columns])

    def trust(self, excess_noise: float) -> Array:
        """The second photo's weights, from 0 to 1, shaped (height, width, 1)."""
        level = smooth(self.first + self.second, 4.0) / 2
        detail = np.minimum(*(squared_contrast(plane, self.reach_px) for plane in (self.first, self.second)))
        allowed = OUTLIER_SIGMAS**2 * excess_noise * self.variance + OUTLIER_CONTRAST**2 * detail
        allowed += np.square(OUTLIER_LIGHT * level)
        misfit = smooth(np.square(self.first - self.second) * self.judged / allowed, 2.0)
        # An object matches what it hides here and there, and its blur fades out beyond where it can be told.
        side = self.reach_px // 2 * 2 + 5
        square = np.ones((side, side), np.uint8)
        misfit = cv2.dilate(cv2.morphologyEx(misfit, cv2.MORPH_CLOSE, square), square)
        return as_image(smooth(1 / (1 + np.minimum(misfit, 100) ** 4), 2.0))


def compare_photos(first: Side, second: Side) -> CrossBlurComparison:
    planes, variance, spoilt = [], *np.zeros((2, *first[0].size[::-1]), np.float32)
    for (view, _, _), (_, blur, kernel) in ((first, second), (second, first)):
        missing = np.asarray(~view.precision.any(2) | view.clipped.any(2))
        own_variance = brightness_variance(view) * ~missing
        right, bottom = (blur.source_size[axis] - view.size[axis] - blur.margin[axis] for axis in (0, 1))
        around = blur.margin[1], bottom, blur.margin[0], right
        layers = cv2.merge([channel_mean(view.light), own_variance, missing.astype(np.float32)])
        blurred = blur.forward(cv2.copyMakeBorder(layers, *around, cv2.BORDER_CONSTANT, value=(0, 0, 1)))
        planes.append(np.ascontiguousarray(blurred[..., 0]))
        variance += np.abs(blurred[..., 1]) * np.square(kernel).sum()
        spoilt += np.abs(blurred[..., 2])
    return CrossBlurComparison(
        planes[0], planes[1], variance + 1e-12, spoilt < 0.002, max(reach(first[2]), reach(second[2]))
    )


def squared_contrast(plane: Array, reach_px: int) -> Array:
    """The variance of what lies within a kernel's reach of each pixel."""
    span = (max(reach_px, 6) * 2 + 1,) * 2
    variance: Array = np.maximum(cv2.blur(np.square(plane), span) - np.square(cv2.blur(plane, span)), 0)
    return variance


@dataclass(frozen=True)
class ErrorModel:
    """What the photos really differ by, which says how far to believe them."""

    # Times the stated variance. A camera's processing smooths noise, which hides it from a look at one photo.
    excess_noise: float
    # As a share of the contrast nearby: from the kernels and the tone curve. It is what rings beside highlights.
    model_error: float

    @classmethod
    def of(cls, agreements: list[CrossBlurComparison]) -> "ErrorModel":
        squared, variance, contrast = np.concatenate([agreement.samples() for agreement in agreements]).T
        if len(squared) < 100:
            return cls(1.0, 0.0)
        order = np.argsort(contrast / variance)
        flat, steep = order[: len(order) // 2], order[-len(order) // 20 :]
        excess = max(float(np.median(squared[flat] / variance[flat])) / MEDIAN_SQUARE, 1.0)
        beyond_noise = (squared[steep] / MEDIAN_SQUARE - excess * variance[steep]) / (contrast[steep] + 1e-12)
        return cls(excess, float(np.sqrt(max(np.median(beyond_noise), 0))))

    def precision(self, view: Frame, reach_px: int) -> Array:
        """The view's, allowing for the excess noise, and for the model's error beside highlights."""
        misfit = np.float32((UNSEEN_ERROR * self.model_error) ** 2) * squared_contrast(hidden_light(view), reach_px)
        precision: Array = view.precision / (np.float32(self.excess_noise) + view.precision * misfit[..., None])
        return precision
