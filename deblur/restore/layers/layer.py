"""A sharp object with its matte, and how it is placed in a frame."""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    Size,
    anchor_points,
    as_image,
    carried,
    channel_max,
    pixel_grid,
    project,
    smooth,
)
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.motion.boxes import box_around, in_frame
from hybridcam.deblurring.motion.object_path import ObjectPath
from hybridcam.deblurring.operators import Warp
from hybridcam.deblurring.restore.canvas import BORDER, Canvas
from hybridcam.deblurring.restore.highlights import displayable

FAINTEST = 0.05  # a fainter matte or colour is noise


@dataclass(frozen=True)
class Patch:
    """A layer as it shows in one box of a frame, sharp or blurred."""

    box: Box
    image: Array  # premultiplied colour, then the matte

    @property
    def colour(self) -> Array:
        return self.image[..., :-1]

    @property
    def matte(self) -> Array:
        return self.image[..., -1:]

    def change_to(self, background: Array) -> Array:
        """What it adds to the box of a whole frame's `background`: equation 19 of Agrawal et al., less b."""
        change: Array = self.colour - self.matte * self.box.cut(background)
        return change

    def over(self, background: Array) -> Array:
        composed = background.copy()
        self.box.cut(composed)[:] += self.change_to(background)
        return composed


@dataclass(frozen=True)
class Layer:
    image: Array  # on the canvas: premultiplied colour, then the matte. All beyond the canvas is clear.
    canvas: Canvas
    motion: ObjectPath
    hull: Array | None = None  # (points, 2) on the canvas, if the object is known to keep within them

    @classmethod
    def clear(cls, box: Box, time_s: float, motion: ObjectPath, channels: int) -> "Layer":
        """An empty layer for an object that lies within `box` at `time_s`; the box may leave the frame."""
        size = box.width + 2 * BORDER, box.height + 2 * BORDER
        canvas = Canvas(time_s, (box.x - BORDER, box.y - BORDER), size)
        return cls(np.zeros((size[1], size[0], channels + 1), np.float32), canvas, motion)

    def footprint(self, size: Size, start_s: float, end_s: float) -> Box | None:
        """The part of a frame of `size` that the canvas passes over, if any."""
        return in_frame(box_around(self.outline_at(np.linspace(start_s, end_s, 5))), size)

    def outline_at(self, times_s: Array) -> Array:
        """Points around all that is not clear, in the frame at each of the times: (times, points, 2)."""
        poses = self.motion.poses(np.append(times_s, self.canvas.time_s))
        return carried(poses[:-1] @ np.linalg.inv(poses[-1]), self._outline)

    @cached_property
    def _outline(self) -> Array:
        points = anchor_points(self.canvas.size) if self.hull is None else self.hull
        return np.asarray(points + self.canvas.origin, float)

    def at(self, size: Size, time_s: float) -> Patch | None:
        """The sharp object at one instant, if it is in the frame."""
        box = self.footprint(size, time_s, time_s)
        if box is None:
            return None
        positions = self.canvas.locate(self.motion, box.points(), np.array([time_s]))
        return Patch(box, Warp(positions, self.canvas.size).forward(displayable(self.image)))

    def trimmed(self, margin: int) -> "Layer":
        """On a canvas that reaches only `margin` pixels beyond the object, which saves time."""
        solid = (smooth(channel_max(np.abs(self.image)), 1.0) > FAINTEST).astype(np.uint8)
        if not solid.any():
            return self
        box = Box(*cv2.boundingRect(solid)).grown(margin + BORDER, self.canvas.size)
        origin = self.canvas.origin[0] + box.x, self.canvas.origin[1] + box.y
        canvas = replace(self.canvas, origin=origin, size=(box.width, box.height))
        return Layer(as_image(box.cut(self.image)), canvas, self.motion)

    def resampled(self, change: Array, motion: ObjectPath, canvas: Canvas | None = None) -> "Layer":
        """On a canvas for another motion; `change` maps frame pixels at the canvas's instant from ours to its."""
        if canvas is None:
            corners = project(change, anchor_points(self.canvas.size) + self.canvas.origin)
            low, high = np.rint(corners.min(0)).astype(int), np.rint(corners.max(0)).astype(int) + 1
            canvas = replace(self.canvas, origin=tuple(low.tolist()), size=tuple((high - low).tolist()))
        to_ours = self.canvas.from_frame @ np.linalg.inv(canvas.from_frame @ change)
        image = Warp(project(to_ours, pixel_grid(canvas.size)), self.canvas.size).forward(self.image)
        return Layer(image, canvas, motion, self.hull if canvas is self.canvas else None)

    def along(self, motion: ObjectPath) -> "Layer":
        """The same object on a corrected path."""
        time_s = self.canvas.time_s
        return self.resampled(motion.pose(time_s) @ np.linalg.inv(self.motion.pose(time_s)), motion, self.canvas)
