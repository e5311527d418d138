"""What the tracker finds, and how it reads frames along an object's path."""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, project
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.motion.boxes import box_around
from hybridcam.deblurring.motion.object_path import ObjectPath

FAR = 1000.0


@dataclass(frozen=True)
class TrackedObject:
    """Its arrays cover `box`, in the object's own pixels."""

    path: ObjectPath
    box: Box
    template: Array  # how it looks, `levelled`
    mask: Array  # bool
    sure: Array  # bool: what only this object explains, which takes in the background that it tints

    @cached_property
    def points(self) -> Array:
        """Of the mask, shaped (count, 2)."""
        points: Array = self.box.points()[self.mask]
        return points

    @cached_property
    def hull(self) -> "TrackedObject":
        """With a mask that errs on the large side."""
        return replace(self, mask=self.mask | self.sure)

    @cached_property
    def _signed_distance(self) -> Array:
        outside, inside = (cv2.distanceTransform(m.astype(np.uint8), cv2.DIST_L2, 3) for m in (~self.mask, self.mask))
        return np.where(self.mask, 0.5 - inside, outside - 0.5).astype(np.float32)

    def distance_from(self, pose: Array, box: Box) -> Array:
        """For each pixel of a frame's `box`, how many of the object's pixels it lies outside the mask at that pose."""
        return self.placed(self._signed_distance, pose, box, FAR)

    def placed(self, image: Array, pose: Array, box: Box, beyond: float = 0) -> Array:
        """An image over our box, as it lies in a frame's `box` at that pose."""
        to_box = box.from_frame @ pose @ np.linalg.inv(self.box.from_frame)
        return cv2.warpPerspective(image, to_box, (box.width, box.height), borderValue=(beyond,) * 4)

    def bounds(self, poses: Array, margin: float) -> Box:
        """Around the mask at all those poses, and `margin` of the frame's pixels."""
        outline = cv2.convexHull(self.points)
        return box_around(np.concatenate([project(pose, outline) for pose in poses]), margin)


def read_along(frames: Array, places: Array) -> Array:
    """Each of (frames, height, width[, channels]) at its own (rows, columns, 2) places; 0 beyond it."""
    how = cv2.INTER_CUBIC if frames.ndim == 4 else cv2.INTER_LINEAR
    read = [cv2.remap(frame, each, None, how) for frame, each in zip(frames, places, strict=True)]
    return np.stack([as_image(each) for each in read] if frames.ndim == 4 else read)
