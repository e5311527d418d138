"""One moving object's layer, solved from both streams over a known background (section 5)."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, as_image, channel_mean, pixel_grid, project, smooth
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.fast import FastCamera
from hybridcam.deblurring.methods.hybrid.objects import MovingObject
from hybridcam.deblurring.motion.base import path_length, sample_times
from hybridcam.deblurring.motion.refine import PixelSamples, SampledResiduals, refine_motion
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators import Chain, ColourMatrix
from hybridcam.deblurring.operators.sampling import sample_clamped
from hybridcam.deblurring.restore.layers import Layer, LayerObservation, observe_layer, solve_layer
from hybridcam.deblurring.restore.rigid import PyramidLevel, Solution
from hybridcam.deblurring.sensor.noise import with_more_noise
from hybridcam.deblurring.threads import parallel_map

# In fast pixels: how far the true outline may lie outside and inside the fast stream's, and the canvas's margin.
OUTER_DOUBT, INNER_DOUBT, CANVAS_MARGIN = 0.75, 2.0, 3.0
OTHERS_TRUST = 0.01  # of a pixel that another object covers; which of them is in front is not known
GUESS_ERROR = 0.15  # of the light of a background that was never seen
SAMPLED_POINTS = 6000


@dataclass(frozen=True)
class LayerContext:
    """The evidence about a layer, and what lies around it."""

    slow: list[Frame]
    behind: list[Array]  # the background as each slow frame would show it
    unseen: list[Array]  # for each slow frame, 1 where that background is only a guess
    fast: FastCamera
    background: Solution
    guessed: Array  # the same on its canvas
    others: list[Layer]


def first_layer(found: MovingObject, frame: Frame, fast: FastCamera) -> Layer:
    """The fast stream's outline at the middle of a slow frame, filled with that frame's blurred picture."""
    registration, margin = fast.registration, CANVAS_MARGIN * fast.registration.scale
    body = project(registration.to_slow, pixel_grid(found.anchor.size)[found.mask])
    body = found.motion.transform_points(body, np.array([found.anchor.middle_s]), frame.middle_s)[0]
    low, high = (np.rint(edge).astype(int) for edge in (body.min(0) - margin, body.max(0) + margin))
    layer = Layer.clear(Box(*map(int, low), *map(int, high - low)), frame.middle_s, found.motion, frame.light.shape[2])
    matte = smooth(_hull(found, layer, fast, -OUTER_DOUBT), registration.scale / 3)[..., None]
    return replace(layer, image=np.dstack([sample_clamped(frame.light, layer.canvas.points()) * matte, matte]))


def improve_layer(layer: Layer, found: MovingObject, around: LayerContext, level: PyramidLevel, settle: bool) -> Layer:
    """The matte is free only near the fast stream's outline: on a flat background, any matte would fit."""
    allowed = _Windowed(smooth(_hull(found, layer, around.fast, OUTER_DOUBT), 1.5)[..., None])
    solid = _hull(found, layer, around.fast, -INNER_DOUBT) > 0
    strength = level.prior_strength * around.slow[0].measured_share
    layer_observations = [replace(seen, blur=Chain(allowed, seen.blur)) for seen in _layer_observations(layer, around)]
    if not layer_observations:
        return layer
    layer = solve_layer(layer, layer_observations, strength, level.rounds, level.steps, settle)
    image = allowed.forward(layer.image)
    hidden = sample_clamped(around.background.view(layer.canvas.time_s), layer.canvas.points())
    image[solid, :-1] += (1 - image[solid, -1:]) * hidden[solid]
    image[solid, -1] = 1
    layer = replace(layer, image=image)
    return _refined(layer, around.slow, around.fast) if level.refine else layer


@dataclass(frozen=True)
class _Windowed:
    """out = window * image."""

    window: Array

    def forward(self, image: Array) -> Array:
        return np.asarray(image * self.window)

    adjoint = forward


def _hull(found: MovingObject, layer: Layer, fast: FastCamera, margin: float) -> Array:
    return found.cover(fast.registration, layer.canvas.points(), np.array([layer.canvas.time_s]), margin).astype(
        np.float32
    )


def _layer_observations(layer: Layer, around: LayerContext) -> list[LayerObservation]:
    surely_opaque = as_image(cv2.erode(layer.image[..., -1].clip(0, 1), np.ones((5, 5), np.uint8)))

    def one(frame: Frame, background: Array, unseen: Array) -> LayerObservation | None:
        trust = np.ones(frame.light.shape[:2], np.float32)
        for other in around.others:
            if seen := observe_layer(other, frame, background):
                seen.box.cut(trust)[seen.blurred(other).matte[..., 0] > 0.05] = OTHERS_TRUST
        seen = observe_layer(layer, frame, background, trust)
        if seen is None:
            return None
        # A guessed background counts as noise wherever it may show. Otherwise the matte would spread to hide it.
        showing = (1 - seen.blur.forward(surely_opaque)).clip(0, 1) * seen.box.cut(unseen)
        variance = np.square(np.float32(GUESS_ERROR) * showing)
        return replace(seen, frame=replace(seen.frame, precision=with_more_noise(seen.frame.precision, variance)))

    slow = parallel_map(lambda each: one(*each), zip(around.slow, around.behind, around.unseen, strict=True))
    return [seen for seen in (*slow, _fast_observation(layer, around)) if seen]


def _fast_observation(layer: Layer, around: LayerContext) -> LayerObservation | None:
    """All the fast frames as one, in the slow camera's colours; None where its colours do not determine those."""
    colour, channels = around.fast.registration.colour, layer.image.shape[2] - 1
    if colour.shape != (channels, channels) or np.linalg.cond(colour) > 10:
        return None

    def in_slow_colours(count: int) -> FastCamera:
        return replace(around.fast, registration=replace(around.fast.registration, colour=np.eye(count)))

    back = in_slow_colours(channels).observe(around.background.canvas, around.background.motion)
    front = in_slow_colours(channels + 1).observe(layer.canvas, layer.motion)
    precision = np.minimum(front.precision, back.precision)
    unseen = (
        in_slow_colours(1).observe(around.background.canvas, around.background.motion).operator.forward(around.guessed)
    )
    clear = 1 - front.operator.forward(layer.image)[..., -1:]
    precision /= 1 + precision * np.square(np.float32(GUESS_ERROR) * unseen * clear)
    for other in around.others:
        cover = in_slow_colours(1).observe(other.canvas, other.motion).operator.forward(other.image[..., -1:].copy())
        precision *= cover < 0.05
    assert front.clipped is not None
    stacked = Frame(ColourMatrix(np.linalg.inv(colour)).forward(front.values), precision, front.clipped, 0, 0)
    return LayerObservation(
        Box(0, 0, *stacked.size), stacked, back.operator.forward(around.background.image), front.operator
    )


def _refined(layer: Layer, slow: list[Frame], fast: FastCamera) -> Layer:
    """Refine the object's path on its opaque inside, against both streams."""
    motion, canvas, registration = layer.motion, layer.canvas, fast.registration
    assert isinstance(motion, HomographySpline)
    depth = cv2.distanceTransform((layer.image[..., -1] > 0.7).astype(np.uint8), cv2.DIST_L2, 3)[..., None]

    def inner(samples: PixelSamples, to_slow: Array, margin: float) -> PixelSamples:
        places = canvas.locate(
            motion, project(to_slow, samples.points), samples.times_s[[0, len(samples.times_s) // 2, -1]]
        )
        kept = sample_clamped(depth, places).min(0)[:, 0] > margin
        return replace(
            samples, points=samples.points[kept], brightness=samples.brightness[kept], noise=samples.noise[kept]
        )

    def slow_samples(frame: Frame) -> PixelSamples | None:
        box = layer.footprint(frame.size, frame.start_s, frame.end_s)
        if box is None or min(box.width, box.height) < 16:
            return None
        length = path_length(
            motion,
            project(np.linalg.inv(box.from_frame), anchor_points((box.width, box.height))),
            frame.start_s,
            frame.exposure_s,
        )
        samples = PixelSamples.of(
            frame.cropped(box), sample_times(frame.start_s, frame.exposure_s, min(int(length) + 2, 256)), SAMPLED_POINTS
        )
        return inner(replace(samples, points=samples.points + np.array((box.x, box.y), np.float32)), np.eye(3), 3)

    colour = np.ascontiguousarray(layer.image[..., :-1])
    own = SampledResiduals(
        [samples for samples in parallel_map(slow_samples, slow) if samples], channel_mean(colour), np.eye(3), np.eye(3)
    )
    second = replace(
        fast,
        sample_sets=[inner(samples, registration.to_slow, 1.5 * registration.scale) for samples in fast.sample_sets],
    ).residuals(canvas, colour)
    refined, then = (
        refine_motion(motion, canvas, [own, replace(second, free_registration=False)], 2).motion,
        np.array([canvas.time_s]),
    )
    return layer.resampled(np.linalg.inv(refined.at(then)[0]) @ motion.at(then)[0], refined, canvas)
