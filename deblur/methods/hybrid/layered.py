"""A window as layers: a rigid background, and moving objects with mattes in front of it (section 5)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, as_image, channel_max, enlargement, pixel_grid, project
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.hybrid.fast import FastCamera
from hybridcam.deblurring.methods.hybrid.object_layer import LayerContext, first_layer, improve_layer
from hybridcam.deblurring.methods.hybrid.objects import MovingObject
from hybridcam.deblurring.methods.hybrid.settings import HybridSettings
from hybridcam.deblurring.motion.base import path_length
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators.sampling import sample_clamped
from hybridcam.deblurring.optim.solver import Observation, initial_guess
from hybridcam.deblurring.restore.check import blend
from hybridcam.deblurring.restore.layers import Layer, Patch, observe_layer
from hybridcam.deblurring.restore.rigid import Solution, solve_camera_motion
from hybridcam.deblurring.threads import parallel_map

OUTLINE_DOUBT = 0.5  # in fast pixels
LEAST_VISIBLE = 0.02  # of a frame: a background seen less than this stays as it was guessed
STILL_PX = 0.5  # a camera that moves less than this over the window needs no coarse levels


@dataclass(frozen=True)
class Layered:
    background: Solution
    layers: list[Layer]  # back to front

    def patches(self, time_s: float) -> list[Patch]:
        return [patch for layer in self.layers if (patch := layer.at(self.background.motion.size, time_s))]

    def view(self, time_s: float) -> Array:
        canvas, motion = self.background.canvas, self.background.motion
        image = sample_clamped(
            self.background.image, canvas.locate(motion, pixel_grid(motion.size), np.array([time_s]))[0]
        )
        for patch in self.patches(time_s):
            image = patch.over(image)
        return image

    def matte(self, time_s: float) -> Array:
        width, height = self.background.motion.size
        clear = np.ones((height, width, 1), np.float32)
        for patch in self.patches(time_s):
            patch.box.cut(clear)[:] *= 1 - patch.matte.clip(0, 1)
        return 1 - clear

    def predict(self, frame: Frame) -> Array:
        """What the frame should have recorded; beyond the canvas, what it did."""
        predicted = _blurred(self.background.canvas.observe(self.background.motion, frame), self.background.image)
        for layer in self.layers:
            if seen := observe_layer(layer, frame, predicted):
                predicted = seen.blurred(layer).over(predicted)
        return predicted


def solve_layers(
    slow: list[Frame],
    shown: list[Frame],
    fast: FastCamera,
    camera: HomographySpline,
    objects: list[MovingObject],
    settings: HybridSettings,
    advance: Callable[[float], None],
) -> Layered:
    """The canvases cover what is in view during the `shown` exposures."""
    still = (
        path_length(camera, anchor_points(camera.size), slow[0].start_s, slow[-1].end_s - slow[0].start_s) < STILL_PX
    )
    share = 0.4 if objects else 1.0
    bare, bare_fast = _without(objects, slow, fast)
    background = solve_camera_motion(
        bare, shown, camera, settings.still if still else settings.camera, lambda done: advance(done * share), bare_fast
    )
    if not objects:
        return Layered(background, [])
    views, bare_views = (replace(background, second=None).observations(frames) for frames in (slow, bare))
    background, guessed = _filled_in(background, views, bare_views)
    del bare_views
    return _separate(
        background, guessed, slow, views, fast, objects, settings, lambda done: advance(done * (1 - share))
    )


def _separate(
    background: Solution,
    guessed: Array,
    slow: list[Frame],
    views: list[Observation],
    fast: FastCamera,
    objects: list[MovingObject],
    settings: HybridSettings,
    advance: Callable[[float], None],
) -> Layered:
    """In turn, solve the objects over the background, and the background with the objects taken out."""
    middle = min(slow, key=lambda frame: abs(frame.middle_s - background.canvas.time_s))
    layers = [first_layer(each, middle, fast) for each in objects]
    behind = parallel_map(partial(_blurred, image=background.image), views)
    unseen = parallel_map(lambda view: view.operator.forward(guessed), views)
    for number, level in enumerate(settings.layers):
        for index, found in enumerate(objects):
            around = LayerContext(slow, behind, unseen, fast, background, guessed, layers[:index] + layers[index + 1 :])
            layers[index] = improve_layer(layers[index], found, around, level, settle=not level.refine)
        if number:
            change, cover = np.sum(
                parallel_map(lambda each: _background_error(layers, *each), zip(slow, views, behind, strict=True)), 0
            )
            change *= guessed / (np.maximum(cover, 0) + np.float32(LEAST_VISIBLE))
            background = replace(background, image=background.image + change)
            behind = parallel_map(partial(_blurred, image=background.image), views)
        advance(1 / len(settings.layers))
    return Layered(background, layers)


def _blurred(view: Observation, image: Array) -> Array:
    return np.where(channel_max(view.precision)[..., None] > 0, view.operator.forward(image), view.values)


def _without(objects: list[MovingObject], slow: list[Frame], fast: FastCamera) -> tuple[list[Frame], FastCamera]:
    """Both cameras' frames, without what the objects may have covered."""
    if not objects:
        return slow, fast
    registration = fast.registration

    def bare(frame: Frame, points: Array, instants: int) -> Frame:
        times_s = np.linspace(frame.start_s, frame.end_s, instants)
        covered = np.any([each.cover(registration, points, times_s, OUTLINE_DOUBT) for each in objects], 0)
        covered = cv2.resize(covered.astype(np.uint8), frame.size, interpolation=cv2.INTER_NEAREST_EXACT)
        return replace(frame, precision=frame.precision * (covered == 0)[..., None])

    coarse = project(enlargement(4), pixel_grid((slow[0].size[0] // 4, slow[0].size[1] // 4)))
    fast_points = project(registration.to_slow, pixel_grid(fast.frames[0].size))
    bare_fast = FastCamera.of(
        [bare(frame, fast_points, 2) for frame in fast.frames], registration, objects[0].motion, fast.left_out
    )
    return [bare(frame, coarse, 9) for frame in slow], bare_fast


def _filled_in(background: Solution, views: list[Observation], bare_views: list[Observation]) -> tuple[Solution, Array]:
    """Where no frame was sure to see the background, start from what the frames show on average.

    Returns the background, and 1 where it is such a guess.
    """
    seen = parallel_map(lambda view: view.operator.adjoint(as_image(channel_max(view.precision) > 0)), bare_views)
    guessed = (1.6 - 2 * np.sum(seen, 0)[..., 0]).clip(0, 1)
    return replace(background, image=blend(background.image, initial_guess(views), guessed)), as_image(guessed)


def _background_error(layers: list[Layer], frame: Frame, view: Observation, behind: Array) -> tuple[Array, Array]:
    """What a frame shows of the background's error through the objects' mattes, and how well, both on the canvas."""
    predicted, clear = behind, np.ones_like(behind)
    for layer in layers:
        if seen := observe_layer(layer, frame, predicted):
            blurred = seen.blurred(layer)
            predicted = blurred.over(predicted)
            seen.box.cut(clear)[:] *= (1 - blurred.matte).clip(0, 1)
    cubed = clear * clear * clear
    return view.operator.adjoint(cubed * (frame.light - predicted)), view.operator.adjoint(cubed * clear)
