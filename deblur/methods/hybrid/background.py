"""The background behind moving objects: from what they leave bare, and then from what shows through their mattes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    as_image,
    channel_max,
    channel_mean,
    enlargement,
    pixel_grid,
    smooth,
)
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.fast import FastCamera
from hybridcam.deblurring.methods.hybrid.objects import MovingObject
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators import Chain, ColourMatrix
from hybridcam.deblurring.operators.sampling import sample_clamped
from hybridcam.deblurring.optim.prior import TotalVariation
from hybridcam.deblurring.optim.solver import Observation, initial_guess, solve
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.check import blend
from hybridcam.deblurring.restore.highlights import displayable
from hybridcam.deblurring.restore.layers.filling import filled
from hybridcam.deblurring.restore.layers.observation import sliced_blur
from hybridcam.deblurring.restore.rigid import PyramidLevel, solve_camera_motion
from hybridcam.deblurring.sensor.noise import with_more_noise
from hybridcam.deblurring.threads import parallel_map

OUTLINE_DOUBT = 1.0  # in fast pixels
# In units of light:
GUESS_ERROR = 0.15  # of a background that was never seen
DETAIL_ERROR = 0.04  # of one that only the fast camera saw
COVER_ERROR = 0.03  # of a layer that is taken out of a frame, where it covers it wholly
UNCHANGED_SIGMAS = 3.0


@dataclass(frozen=True)
class Exposed:
    """What a slow frame shows of the background: light = share * the blurred background. Its arrays are updated."""

    frame: Frame
    light: Array
    share: Array  # (height, width, 1)

    @classmethod
    def beside(cls, objects: list[MovingObject], frame: Frame) -> "Exposed":
        """Only what the objects surely left bare."""
        covered = np.zeros((frame.size[1] // 4 + 1, frame.size[0] // 4 + 1), bool)
        for each in objects:
            each.mark(covered, np.linspace(*frame.span_s, 9), OUTLINE_DOUBT, enlargement(1 / 4))
        share = Box(0, 0, *frame.size).cut((~covered).repeat(4, 0).repeat(4, 1))[..., None].astype(np.float32)
        return cls(frame, frame.light * share, share)

    def precision(self, box: Box) -> Array:
        variance = np.square(np.float32(COVER_ERROR) * (1 - box.cut(self.share)))
        return with_more_noise(box.cut(self.frame.precision), variance)


@dataclass(frozen=True)
class StillBackground:
    """Before a still camera, each pixel is the frames' weighted mean. Its canvas is the frame."""

    image: Array
    error: Array  # (height, width, 1): how far the image may be off
    canvas: Canvas
    motion: HomographySpline
    guess: Array  # for what no slow frame shows
    guess_error: Array

    @classmethod
    def of(
        cls, exposed: list[Exposed], objects: list[MovingObject], fast: FastCamera, motion: HomographySpline
    ) -> "StillBackground":
        first = exposed[0].frame
        count = np.sum([each.share for each in exposed], 0)
        mean = np.sum([each.light for each in exposed], 0) / np.maximum(count, 1)
        guess, error = mean, np.full_like(count, GUESS_ERROR)
        if not count.all():
            guess, error = _guess(as_image(filled(mean, count[..., 0] > 0)), objects, fast)
            guess = np.where(count > 0, mean, guess)
        canvas = Canvas(first.middle_s, (0, 0), first.size)
        return cls(guess, error * (count == 0), canvas, motion, guess, error)

    def blurred(self, frame: Frame, box: Box, slices: int) -> Array:
        """Its light and error in the box of each slice of a frame."""
        return np.tile(np.dstack([box.cut(self.image), box.cut(self.error)]), (slices, 1, 1))

    def expected(self, frame: Frame) -> Array:
        return self.image

    def view(self, time_s: float, own: Exposed) -> Array:
        """Whatever the frame shows that the mean does not, such as a thing that was not followed, stays in it."""
        change = own.light - self.image
        misfit = channel_mean(
            np.square(smooth(change, 1.0)) * cv2.blur(own.frame.precision, (3, 3)).reshape(change.shape)
        )
        differs = smooth((misfit * np.float32(4 * np.pi) > UNCHANGED_SIGMAS**2).astype(np.float32), 1.5) > 0.3
        kept = cv2.blur(cv2.dilate(differs.astype(np.float32), np.ones((7, 7))), (3, 3)) * (own.share[..., 0] > 0.98)
        return blend(self.image, own.light / np.maximum(own.share, 0.5), kept)

    def updated(self, exposed: list[Exposed], boxes: list[Box], last: bool) -> "StillBackground":
        image, error = self.image.copy(), self.error.copy()
        for box in boxes:
            weight = np.broadcast_to(1 / np.square(box.cut(self.guess_error)), box.cut(image).shape).copy()
            total = weight * box.cut(self.guess)
            for each in exposed:
                # Filled-in values of a mosaic count a little, since the frames all lack the same ones.
                precision = each.precision(box)
                scaled = np.maximum(precision, channel_max(precision)[..., None] / 10) * box.cut(each.share)
                total += scaled * box.cut(each.light)
                weight += scaled * box.cut(each.share)
            box.cut(image)[:], box.cut(error)[..., 0] = total / weight, channel_max(weight) ** -0.5
        return replace(self, image=image, error=error)


def _guess(smoothed: Array, objects: list[MovingObject], fast: FastCamera) -> tuple[Array, Array]:
    """A filled-in background, corrected by what the fast frames show between the objects; and its error."""
    registration, frames, size = fast.registration, _bare_fast(objects, fast.frames, fast), fast.frames[0].size
    bare = np.array([frame.precision[..., :1] > 0 for frame in frames])
    mean = (np.array([frame.light for frame in frames]) * bare).sum(0) / np.maximum(bare.sum(0), 1)
    change = as_image(mean) - registration.in_fast_colours(registration.seen(smoothed, size)[0])
    change = ColourMatrix(np.linalg.pinv(registration.colour, 0.1)).forward(change)
    seen = np.asarray(bare.any(0))
    planes = np.dstack([filled(change, seen[..., 0]), np.where(seen, DETAIL_ERROR, GUESS_ERROR)]).astype(np.float32)
    large = cv2.warpPerspective(planes, registration.to_slow, smoothed.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)
    return smoothed + large[..., :-1], large[..., -1:]


@dataclass(frozen=True)
class ShakenBackground:
    """Before a camera that moves, it is a deconvolution on a canvas."""

    image: Array
    error: Array
    canvas: Canvas
    motion: HomographySpline
    bare_fast: FastCamera  # with the registration refined
    strength: float

    @classmethod
    def of(
        cls,
        exposed: list[Exposed],
        shown: list[Frame],
        objects: list[MovingObject],
        fast: FastCamera,
        motion: HomographySpline,
        levels: list[PyramidLevel],
        advance: Callable[[float], None],
    ) -> "ShakenBackground":
        """The canvas covers what is in view during the `shown` exposures."""
        bare = [
            replace(each.frame, precision=each.frame.precision * each.share) if objects else each.frame
            for each in exposed
        ]
        if objects:
            fast = FastCamera.of(_bare_fast(objects, fast.frames, fast), fast.registration, motion, fast.left_out)
        solved = solve_camera_motion(bare, shown, motion, levels, advance, fast)
        assert isinstance(solved.second, FastCamera)
        image, guessed = solved.image, np.zeros(solved.image.shape[:2], np.float32)
        if objects:  # where no frame was sure to see it, start from what the frames show on average
            views = parallel_map(lambda each: solved.canvas.observe(solved.motion, each.frame), exposed)
            seen = np.sum([view.operator.adjoint(each.share) for view, each in zip(views, exposed, strict=True)], 0)
            guessed = (1.6 - 2 * seen[..., 0]).clip(0, 1)
            image = blend(image, initial_guess(views), (1 - 20 * seen[..., 0]).clip(0, 1))
        strength = levels[-1].prior_strength * bare[0].measured_share
        return cls(image, as_image(GUESS_ERROR * guessed), solved.canvas, solved.motion, solved.second, strength)

    def blurred(self, frame: Frame, box: Box, slices: int) -> Array:
        planes = np.dstack([self.image, self.error - 1])
        blurred = sliced_blur(self.canvas, self.motion, frame, box, slices).forward(planes)
        blurred[..., -1] = np.abs(blurred[..., -1] + 1)  # so that beyond the canvas it is wholly unknown
        return blurred

    def expected(self, frame: Frame) -> Array:
        """What the frame would show of it; beyond the canvas, what it did show."""
        view = self.canvas.observe(self.motion, frame)
        return np.where(channel_max(view.precision)[..., None] > 0, view.operator.forward(self.image), view.values)

    def view(self, time_s: float, own: Exposed) -> Array:
        places = self.canvas.locate(self.motion, pixel_grid(self.motion.size), np.array([time_s]))[0]
        return sample_clamped(displayable(self.image), places)

    def updated(self, exposed: list[Exposed], boxes: list[Box], last: bool) -> "ShakenBackground":
        """Solved again, with the layers taken out. That is a whole frame's work, so only the `last` time."""
        if not last:
            return self

        def through_layers(each: Exposed) -> Observation:
            frame = replace(each.frame, light=each.light, precision=each.precision(Box(0, 0, *each.frame.size)))
            view = self.canvas.observe(self.motion, frame)
            return replace(view, operator=Chain(view.operator, _Dimmed(each.share)))

        image = solve(parallel_map(through_layers, exposed), TotalVariation(self.strength, 0.015), self.image, 2, 4)
        return replace(self, image=image, error=self.error / 3)


Background = StillBackground | ShakenBackground


@dataclass(frozen=True)
class _Dimmed:
    """out = share * image."""

    share: Array

    def forward(self, image: Array) -> Array:
        return np.asarray(image * self.share)

    adjoint = forward


def _bare_fast(objects: list[MovingObject], frames: list[Frame], fast: FastCamera) -> list[Frame]:
    """Without what the objects may have covered."""

    def bare(frame: Frame) -> Frame:
        covered = np.zeros(frame.size[::-1], bool)
        for each in objects:
            each.mark_in_fast(covered, frame, OUTLINE_DOUBT, fast.registration)
        return replace(frame, precision=frame.precision * ~covered[..., None])

    return [bare(frame) for frame in frames]
