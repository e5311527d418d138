"""The fast frames' view of one layer: a small window of each that follows it, all stacked as one tall image."""

from dataclasses import dataclass

import numpy as np

from hybridcam.deblurring.arrays import Array, Size, pixel_grid, project, translation
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.fast import MODEL_ERROR
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.motion.base import sample_times
from hybridcam.deblurring.operators import Chain, Operator, Warp
from hybridcam.deblurring.restore.layers import Layer
from hybridcam.deblurring.sensor.noise import with_more_noise

MARGIN = 1.5  # fast pixels around the layer, for the optics' blur
MOST_INSTANTS = 8
WEIGHT = 3.0  # texture inflates the measured noise of such small frames


@dataclass(frozen=True)
class FastWindows:
    frames: list[Frame]
    boxes: list[Box]  # all of one size
    times_s: Array  # (frames, instants) that stand for each exposure

    @classmethod
    def around(cls, layer: Layer, frames: list[Frame], registration: PairRegistration) -> "FastWindows | None":
        """`registration` is at the layer's depth. None if no frame shows it."""
        ends_s, limit = np.array([(frame.start_s, frame.end_s) for frame in frames]), np.array(frames[0].size)
        outlines = project(np.linalg.inv(registration.to_slow), layer.outline_at(ends_s.ravel()))
        outlines = outlines.reshape(len(frames), 2, -1, 2)
        low = np.floor(outlines.min((1, 2)) - MARGIN).clip(0, limit).astype(int)
        high = np.ceil(outlines.max((1, 2)) + MARGIN).clip(0, limit).astype(int)
        shown = np.flatnonzero((high > low).all(1))
        if not len(shown):
            return None
        size = (high - low)[shown].max(0)
        boxes = [Box(*corner, *size.tolist()) for corner in np.minimum(low, limit - size)[shown].tolist()]
        instants = min(int(1.5 * np.abs(outlines[shown, 1] - outlines[shown, 0]).max()) + 1, MOST_INSTANTS)
        times_s = np.array([sample_times(frames[k].start_s, frames[k].exposure_s, instants) for k in shown])
        return cls([frames[k] for k in shown], boxes, times_s)

    @property
    def to_frames(self) -> Array:
        """From each window's pixels to its frame's."""
        return np.array([translation(box.x, box.y) for box in self.boxes])

    def stacked(self, registration: PairRegistration) -> Frame:
        light, precision, clipped = (
            np.concatenate([box.cut(getattr(frame, name)) for frame, box in zip(self.frames, self.boxes, strict=True)])
            for name in ("light", "precision", "clipped")
        )
        light, precision = light - registration.offset, precision * np.float32(WEIGHT)
        return Frame(
            light, with_more_noise(precision, np.float32(MODEL_ERROR**2) * np.maximum(light, 0)), clipped, 0, 0
        )

    def places(self, from_fast: Array) -> Array:
        """(instants, rows, columns, 2): where the pixels lie, by a homography for each of `times_s`."""
        grid = pixel_grid((self.boxes[0].width, self.boxes[0].height))
        maps = from_fast.reshape(*self.times_s.shape, 3, 3) @ self.to_frames[:, None]
        return np.array([np.concatenate([project(each, grid) for each in instant]) for instant in maps.swapaxes(0, 1)])

    def view_of(self, layer: Layer, registration: PairRegistration) -> Operator:
        """From a layer's canvas, through the fast camera's optics, at the layer's depth."""
        size: Size = layer.canvas.size
        optics, poses = registration.optics(size), layer.motion.poses(np.append(self.times_s, layer.canvas.time_s))
        from_slow = optics.from_source @ layer.canvas.from_frame @ poses[-1] @ np.linalg.inv(poses[:-1])
        return Chain(optics, Warp(self.places(from_slow @ registration.to_slow), optics.size))
