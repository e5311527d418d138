"""The unknown sharp image's place in space and time, and how frames observe it."""

from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    Size,
    anchor_points,
    as_image,
    per_pixel,
    pixel_grid,
    shifted,
    translation,
)
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.motion.base import InBox, Motion
from hybridcam.deblurring.motion.paths import path_times, survey_points
from hybridcam.deblurring.motion.rolling import frame_offsets, through_shutter
from hybridcam.deblurring.operators import Blur, Chain, Operator, Patched, Warp, block_centres
from hybridcam.deblurring.operators.blur import BLOCK
from hybridcam.deblurring.operators.crop import Crop
from hybridcam.deblurring.operators.sampling import inside
from hybridcam.deblurring.optim.solver import Observation

EXACT_SAMPLES_PER_PIXEL = 0.7  # of the frame's longest path; most are shorter
EVEN_ENOUGH_PX = 0.5
WHOLE_PIXEL_PX = 0.005
BORDER = 4  # for the interpolation's reach


@dataclass(frozen=True)
class Canvas:
    """The view at `time_s`, extended beyond the frame so that borders are solved for instead of assumed.

    The latent image lies on it. `origin` is (x, y) and `size` (width, height), in the frame's pixels.
    """

    time_s: float
    origin: tuple[int, int]  # of its first pixel, in the frame's coordinates at that time
    size: Size

    @classmethod
    def covering(
        cls, size: Size, spans_s: list[tuple[float, float]], motion: Motion, time_s: float, margin: int = 0
    ) -> "Canvas":
        """Large enough for everything that a frame of `size` sees during each (start, end) span."""
        seen = [
            motion.transform_points(anchor_points(size), np.linspace(start_s, end_s, 17), time_s)
            for start_s, end_s in spans_s
        ]
        points = np.concatenate(seen).reshape(-1, 2)
        low, high = np.floor(points.min(0)) - BORDER - margin, np.ceil(points.max(0)) + BORDER + margin + 1
        return cls(time_s, (int(low[0]), int(low[1])), (int(high[0] - low[0]), int(high[1] - low[1])))

    @property
    def from_frame(self) -> Array:
        return translation(-self.origin[0], -self.origin[1])

    def points(self) -> Array:
        """Its pixels' positions in the frame's coordinates."""
        return Box(*self.origin, *self.size).points()

    def locate(self, motion: Motion, points: Array, times_s: Array) -> Array:
        """The canvas pixels that frame `points` see at each of the times."""
        return shifted(motion.transform_points(points, times_s, self.time_s), -self.origin[0], -self.origin[1])

    def view(self, motion: Motion, size: Size, time_s: float) -> Warp:
        """From the canvas to the sharp frame of one instant."""
        return Warp(self.locate(motion, pixel_grid(size), np.array([time_s])), self.size)

    def observe(self, motion: Motion, frame: Frame, exact_share: float = 0, box: Box | None = None) -> Observation:
        """The frame as the canvas warped to the middle of its exposure, then blurred along each pixel's path.

        A block of pixels shares one path. Up to `exact_share` of the blocks, those in which the paths
        differ most, get a path for each pixel instead, which costs about ten times as much. With a `box`, only that
        part of the frame is observed.
        """
        if box is not None:
            canvas = replace(self, origin=(self.origin[0] - box.x, self.origin[1] - box.y))
            return canvas.observe(InBox(motion, box), frame.cropped(box), exact_share)
        centres, times_s = block_centres(frame.size), path_times(motion, frame)
        offsets = frame_offsets(motion, frame.shutter, centres, times_s, frame.middle_s)
        blur = Blur(offsets, frame.size, frame.time_shares(times_s, centres[..., 1]))
        motion = through_shutter(motion, frame.shutter)
        placing, outside = self._placing(motion, blur, frame.middle_s)
        operator: Operator = Chain(placing, blur)
        beyond = blur.forward(as_image(outside)) if outside.any() else np.zeros((*frame.size[::-1], 1), np.float32)
        if exact_share and not frame.lighting and len((pixels := _uneven_pixels(motion, frame, exact_share))[0]):
            points = np.dstack(pixels[::-1]).astype(np.float32)
            paths = self.locate(motion, points, path_times(motion, frame, EXACT_SAMPLES_PER_PIXEL))
            operator, beyond[pixels] = (
                Patched(operator, Warp(paths, self.size), pixels),
                ~inside(paths, self.size).min(0).T,
            )
        unseen = np.abs(beyond) >= 1e-4
        precision = per_pixel(frame.precision, ~unseen[..., 0]) if unseen.any() else frame.precision
        return Observation(operator, frame.light, precision, frame.clipped)

    def _placing(self, motion: Motion, blur: Blur, time_s: float) -> tuple[Operator, Array]:
        """From the canvas to the blur's input, and which of that lies outside. A whole-pixel shift needs no warp."""
        then, (width, height) = np.array([time_s]), blur.source_size
        survey = survey_points(blur.source_size, 17)
        shifts = self.locate(motion, (survey - blur.margin).astype(np.float32), then)[0] - survey
        if np.abs(shifts - (corner := np.rint(shifts[0]))).max() > WHOLE_PIXEL_PX or time_s != self.time_s:
            positions = self.locate(motion, blur.source_points(), then)[0]
            return Warp(positions, self.size), ~inside(positions, self.size)
        x, y = int(corner[0]), int(corner[1])
        outside = np.ones((height, width), bool)
        outside[max(-y, 0) : max(self.size[1] - y, 0), max(-x, 0) : max(self.size[0] - x, 0)] = False
        return Crop((x, y), blur.source_size, self.size), outside


def _uneven_pixels(motion: Motion, frame: Frame, share: float) -> tuple[Array, ...]:
    """The rows and columns of the blocks that one path describes worst."""
    centres, ends_s = block_centres(frame.size), np.array([frame.start_s, frame.end_s])
    points = centres + np.array([(0, 0), (-6, -6), (6, -6), (-6, 6), (6, 6)], np.float32)[:, None, None]
    ends = motion.transform_points(points, ends_s, frame.middle_s) - points
    unevenness = np.linalg.norm(ends[:, 1:] - ends[:, :1], axis=-1).max((0, 1))
    uneven = unevenness > max(EVEN_ENOUGH_PX, np.quantile(unevenness, 1 - share))
    return np.nonzero(uneven.repeat(BLOCK, 0).repeat(BLOCK, 1)[: frame.size[1], : frame.size[0]])
