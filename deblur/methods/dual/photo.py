"""A photo, and how it is brought into the first photo's geometry."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, as_image, channel_mean, enlargement, pixel_grid, project
from hybridcam.deblurring.frames import Box, Frame


@dataclass(frozen=True)
class Photo:
    frame: Frame
    homography: Array  # from the first photo's pixels to this one's
    size: Size  # the first photo's

    def grey(self) -> "Photo":
        frame = self.frame
        if frame.light.shape[2] == 1:
            return self
        clipped = cv2.transform(frame.clipped.view(np.uint8), np.ones((1, 3))) > 0
        light, precision = as_image(channel_mean(frame.light)), as_image(1 / brightness_variance(frame))
        return replace(self, frame=replace(frame, light=light, precision=precision, clipped=clipped[..., None]))

    def binned(self, factor: int) -> "Photo":
        size = self.size[0] // factor, self.size[1] // factor
        homography = enlargement(1 / factor) @ self.homography @ enlargement(factor)
        return replace(self, frame=self.frame.binned(factor), homography=homography, size=size)

    def placed_like(self, other: "Photo", zoom: float) -> "Photo":
        """With the alignment of the same photo at another scale; ours is `zoom` times as fine."""
        return replace(self, homography=enlargement(zoom) @ other.homography @ enlargement(1 / zoom))

    def view(self, box: Box | None = None, parallax: Array | None = None) -> Frame:
        """A box of the first photo as this one shows it. What it does not show has no precision."""
        box, frame = box or Box(0, 0, *self.size), self.frame
        if parallax is None and frame.size == self.size and np.allclose(self.homography, np.eye(3)):
            return frame.cropped(box)
        points = pixel_grid((box.width, box.height)) + np.array([box.x, box.y], np.float32)
        if parallax is not None:
            points += parallax
        points = project(self.homography, points)
        x, y = points[..., :1], points[..., 1:]
        shown = (x >= 1) & (y >= 1) & (x <= frame.size[0] - 2) & (y <= frame.size[1] - 2)
        return replace(
            frame,
            light=_resampled(frame.light, points, cv2.INTER_LANCZOS4),
            precision=_resampled(frame.precision, points, cv2.INTER_LINEAR) * shown,
            clipped=_resampled(frame.clipped.view(np.uint8), points, cv2.INTER_NEAREST) > 0,
        )


def brightness_variance(frame: Frame) -> Array:
    """Of the mean of the channels. Of a mosaic, the one value that a pixel measures stands for it."""
    if frame.precision.min() > 1e-6:
        return np.asarray(channel_mean(1 / frame.precision) / np.float32(frame.precision.shape[2]))
    measured = np.sign(frame.precision)
    count = np.maximum(channel_mean(measured) * measured.shape[2], 1)
    total = channel_mean(measured / np.maximum(frame.precision, np.float32(1e-6))) * measured.shape[2]
    return np.where(total > 0, total / count**2, np.float32(1))


def _resampled(image: Array, points: Array, interpolation: int) -> Array:
    values = cv2.remap(image, points[..., 0], points[..., 1], interpolation, borderMode=cv2.BORDER_REPLICATE)
    return values.reshape(*points.shape[:2], -1)
