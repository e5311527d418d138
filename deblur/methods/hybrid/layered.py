"""A window as layers: a rigid background, and moving objects with mattes in front of it (section 5)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, translation
from hybridcam.deblurring.frames import Box, Frame, ObjectTrack
from hybridcam.deblurring.methods.hybrid.background import Background, Exposed, ShakenBackground, StillBackground
from hybridcam.deblurring.methods.hybrid.fast import FastCamera
from hybridcam.deblurring.methods.hybrid.object_layer import LayerContext, ObjectLayer, improve_layer
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.methods.hybrid.scene_motion import SceneMotion
from hybridcam.deblurring.methods.hybrid.settings import HybridSettings
from hybridcam.deblurring.motion.base import path_length
from hybridcam.deblurring.motion.boxes import box_around
from hybridcam.deblurring.restore.layers import Layer, Patch
from hybridcam.deblurring.restore.layers.tracks import track_of
from hybridcam.deblurring.restore.rigid import PyramidLevel
from hybridcam.deblurring.threads import parallel_map, threads_for

DRIFT_PX = 0.5  # a camera that moves less than this over the window needs no coarse levels
SMALL_LAYER = 70 * 70  # pixels: it converges in half the steps
FIRST_LAYER_ERROR, LAST_LAYER_ERROR = 0.04, 0.005  # in units of light, as each layer takes the others


@dataclass(frozen=True)
class Layered:
    background: Background
    registration: PairRegistration  # the background's
    objects: list[ObjectLayer]  # back to front
    exposed: list[Exposed]

    @property
    def layers(self) -> list[Layer]:
        return [each.layer for each in self.objects]

    def scene(self, first: SceneMotion) -> SceneMotion:
        """The first estimate, with what the solve has refined."""
        objects = [each.found for each in self.objects]
        return replace(first, registration=self.registration, camera=self.background.motion, objects=objects)

    def tracks(self, times_s: Array, until_s: float) -> list[ObjectTrack]:
        return [
            track for layer in self.layers if (track := track_of(layer, times_s, until_s, self.background.motion.size))
        ]

    def patches(self, time_s: float, from_fast: bool = False) -> list[Patch]:
        """With `from_fast`, each is where the fast camera's viewpoint puts it."""
        layers = [_moved(each.layer, each.found.disparity) if from_fast else each.layer for each in self.objects]
        return [patch for layer in layers if (patch := layer.at(self.background.motion.size, time_s))]

    def view(self, frame: Frame, time_s: float, from_fast: bool = False) -> Array:
        """At an instant in or near one of the slow frames."""
        image = self.background.view(time_s, self._exposed(frame))
        for patch in self.patches(time_s, from_fast):
            patch.box.cut(image)[:] += patch.change_to(image)
        return image

    def matte(self, time_s: float) -> Array:
        width, height = self.background.motion.size
        clear = np.ones((height, width, 1), np.float32)
        for patch in self.patches(time_s):
            patch.box.cut(clear)[:] *= 1 - patch.matte.clip(0, 1)
        return 1 - clear

    def cover(self, frame: Frame) -> Array:
        """(height, width): the share of one of the slow frames' light that came from the layers."""
        return 1 - self._exposed(frame).share[..., 0]

    def residual(self, frame: Frame) -> Array:
        """What one of the slow frames recorded, less what it should have."""
        own = self._exposed(frame)
        residual: Array = own.light - own.share * self.background.expected(frame)
        return residual

    def _exposed(self, frame: Frame) -> Exposed:
        return next(each for each in self.exposed if each.frame.start_s == frame.start_s)


def _moved(layer: Layer, shift: tuple[float, float]) -> Layer:
    if np.hypot(*shift) < 0.5:
        return layer
    return layer.resampled(translation(*shift), layer.motion.followed_by(translation(*shift)))


def solve_layers(
    slow: list[Frame],
    shown: list[Frame],
    fast: FastCamera,
    scene: SceneMotion,
    settings: HybridSettings,
    advance: Callable[[float], None],
) -> Layered:
    """In turn, solve the objects over the background, and the background with the objects taken out.

    The background covers what is in view during the `shown` exposures.
    """
    camera, still, objects = scene.camera, scene.still, scene.objects
    exposed, registration = parallel_map(lambda frame: Exposed.beside(objects, frame), slow), fast.registration
    share = 1.0 if not objects else 0.1 if still else 0.6
    background: Background
    if still:
        background = StillBackground.of(exposed, objects, fast, camera)
        advance(share)
    else:
        drift_px = path_length(camera, anchor_points(camera.size), slow[0].start_s, slow[-1].end_s - slow[0].start_s)
        levels = settings.still if drift_px < DRIFT_PX else settings.camera
        background = ShakenBackground.of(
            exposed, shown, objects, fast, camera, levels, lambda done: advance(done * share)
        )
        registration = background.bare_fast.registration
        objects = [each.seen_by(registration, background.motion) for each in objects]
    layers = [ObjectLayer.first(each, slow, shown[len(shown) // 2].middle_s, registration) for each in objects]
    used = [frame for frame in fast.frames if frame.start_s not in fast.left_out] or fast.frames
    errors = np.geomspace(FIRST_LAYER_ERROR, LAST_LAYER_ERROR, max(len(settings.layers), 1))
    for number, level in enumerate(settings.layers if layers else []):
        layers = _improved(layers, LayerContext.of(exposed, used, registration, background, errors[number]), level)
        swept = [box for each in layers if (box := _around(each.footprints))]
        background = background.updated(exposed, swept, last=number == len(settings.layers) - 2)
        advance((1 - share) / len(settings.layers))
    return Layered(background, registration, layers, exposed)


def _improved(layers: list[ObjectLayer], context: LayerContext, level: PyramidLevel) -> list[ObjectLayer]:
    """Each layer once, from the front, since those behind are seen through its matte."""
    layers = list(layers)
    meets = [
        [other for other in range(len(layers)) if other != own and layers[own].meets(layers[other])]
        for own in range(len(layers))
    ]

    def improve(own: int) -> ObjectLayer:
        behind, in_front = ([layers[other] for other in meets[own] if (other > own) == side] for side in (False, True))
        with threads_for(pixels := math.prod(layers[own].layer.canvas.size)):
            sooner = replace(level, steps=(level.steps + 1) // 2)
            return improve_layer(layers[own], behind, in_front, context, sooner if pixels < SMALL_LAYER else level)

    for own in reversed(range(len(layers))):
        layers[own] = improve(own)
    return layers


def _around(boxes: list[Box | None]) -> Box | None:
    corners = [(box.x + x * (box.width - 1), box.y + x * (box.height - 1)) for box in boxes if box for x in (0, 1)]
    return box_around(np.array(corners)) if corners else None
