"""Solve a stretch of the pan directly on the panorama's pixels, so that the result is never resampled."""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, anchor_points, pixel_grid
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.panorama.surface import Surface, points_of, rays_of
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.interframe_flow import as_recorded_by
from hybridcam.deblurring.restore.blind import CameraFit, fuse
from hybridcam.deblurring.restore.canvas import BORDER, Canvas
from hybridcam.deblurring.threads import parallel_map

FEATHER_PX = 24.0
SHORTEST_STEP = 0.1  # of the frame's width


@dataclass(frozen=True)
class Placement:
    """Where the view at one instant lies on the surface.

    Homographies chained along a pan drift away from turns of a camera. A stretch starts where the chain puts it, so
    that it meets the previous one exactly, and around its own centre eases into the nearest true turn.
    """

    surface: Surface
    chained: Array  # from the view's pixels to rays
    centre: Array  # the view's, on the surface
    step: Array  # from the previous stretch's centre to this one's

    @classmethod
    def of(cls, surface: Surface, chained: Array, size: Size, previous: "Placement | None") -> "Placement":
        ray = rays_of(chained, anchor_points(size)[4])
        surface = surface.facing(ray)
        centre = surface.pixels(ray)
        step = centre - previous.centre if previous else np.zeros(2)
        length = float(np.linalg.norm(step))
        direction = step / length if length > 1 else np.array([1.0, 0])
        return cls(surface, chained, centre, direction * max(length, SHORTEST_STEP * size[0]))

    @property
    def tidied(self) -> Array:
        return self.surface.tidy(self.chained)

    def ramp(self, pixels: Array, middle: float) -> Array:
        """From 0 to 1 over half a step, around the point that lies `middle` steps beyond the centre."""
        steps = (pixels - self.centre.astype(np.float32)) @ (self.step / (self.step @ self.step)).astype(np.float32)
        ramp: Array = np.clip(2 * (steps - middle) + 0.5, 0, 1)
        return ramp

    def pixels(self, points: Array) -> Array:
        start, end = (self.surface.pixels(rays_of(pose, points)) for pose in (self.chained, self.tidied))
        pixels: Array = start + self.ramp(start, 0)[..., None] * (end - start)
        return pixels

    def points(self, pixels: Array) -> Array:
        """The inverse of `pixels`, to a fraction of the drift."""
        rays = self.surface.rays(pixels)
        start, end = points_of(self.chained, rays), points_of(self.tidied, rays)
        points: Array = start + self.ramp(pixels, 0)[..., None] * (end - start)
        return points


@dataclass(frozen=True)
class _SurfaceCanvas(Canvas):
    placement: Placement

    def locate(self, motion: Motion, points: Array, times_s: Array) -> Array:
        located = self.placement.pixels(motion.transform_points(points, times_s, self.time_s))
        return np.asarray(located - np.array(self.origin, np.float32), np.float32)


@dataclass(frozen=True)
class Patch:
    box: Box  # on the surface
    light: Array
    weight: Array  # (height, width): 0 where no frame looked, and rising to 1 inside
    newer: Array  # (height, width): its share where the previous patch has looked too


def border_points(size: Size) -> Array:
    """Around a frame, whose sides are curves on a cylinder."""
    grid = pixel_grid((17, 17)) * (np.array(size, np.float32) - 1) / 16
    return np.concatenate([grid[0], grid[-1], grid[:, 0], grid[:, -1]])


def solve_patch(fit: CameraFit, time_s: float, placement: Placement, fast: bool) -> Patch:
    """`placement` is that of the view at `time_s`."""
    frames, motion = fit.frames, fit.motion
    times_s = np.concatenate([np.linspace(*frame.span_s, 5) for frame in frames])
    reached = placement.pixels(motion.transform_points(border_points(motion.size), times_s, time_s)).reshape(-1, 2)
    low, high = np.floor(reached.min(0)).astype(int) - 2 * BORDER, np.ceil(reached.max(0)).astype(int) + 2 * BORDER
    box = Box(*map(int, low), *map(int, high - low))
    canvas = _SurfaceCanvas(time_s, (box.x, box.y), (box.width, box.height), placement)

    start, seen = _median_view(frames, motion, time_s, placement.points(box.points()))
    observations = parallel_map(lambda frame: canvas.observe(motion, frame), frames)
    light = fuse(observations, start, seen, frames[0].measured_share, fast)
    depth = cv2.distanceTransform(seen.astype(np.uint8), cv2.DIST_L2, 3)
    return Patch(box, light, np.minimum(depth / FEATHER_PX, 1), placement.ramp(box.points(), -0.5))


def _median_view(frames: list[Frame], motion: Motion, time_s: float, points: Array) -> tuple[Array, Array]:
    """The frames' median at the points, which leaves passers-by out, and which points any frame shows.

    The robust solver then keeps to what most frames agree on, because it starts there.
    """

    views = np.empty((len(frames), *points.shape[:2], frames[0].light.shape[2]), np.float32)

    def draw(place: int) -> Array:
        frame = frames[place]
        places = as_recorded_by(frame, motion, motion.transform_points(points, np.array([time_s]), frame.middle_s)[0])
        drawn = cv2.remap(frame.light, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        views[place] = drawn.reshape(views.shape[1:])
        return np.asarray(cv2.inRange(places, (-0.5, -0.5), (frame.size[0] - 0.5, frame.size[1] - 0.5)) > 0)

    shown = np.stack(parallel_map(draw, range(len(frames))))
    counts = shown.sum(0)
    # What no frame shows continues their borders: the blur reaches there, and a step would ring.
    shown[:, counts == 0], counted = True, np.where(counts, counts, len(frames))
    np.copyto(views, np.inf, where=~shown[..., None])
    views.sort(0)
    low, high = (
        np.take_along_axis(views, place[None, ..., None], 0)[0] for place in ((counted - 1) // 2, counted // 2)
    )
    return (low + high) / 2, counts > 0
