"""One moving object's layer, solved from both streams among the other layers (section 5)."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, smooth, translation
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.background import Background, Exposed, ShakenBackground
from hybridcam.deblurring.methods.hybrid.fast_windows import FastWindows
from hybridcam.deblurring.methods.hybrid.objects import MovingObject
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.motion.boxes import overlap
from hybridcam.deblurring.motion.object_path import ObjectPath, PoseEquations
from hybridcam.deblurring.motion.tracking.following import parameters_for
from hybridcam.deblurring.operators.blur import BLOCK
from hybridcam.deblurring.operators.sampling import sample_clamped
from hybridcam.deblurring.restore.dense_flow import precision_with_position_noise
from hybridcam.deblurring.restore.layers import Layer, LayerObservation, Trimap, solve_layer
from hybridcam.deblurring.restore.layers.observation import sliced_blur
from hybridcam.deblurring.restore.layers.refine import INSTANTS, frame_equations, pose_equations
from hybridcam.deblurring.restore.layers.stack import Surroundings
from hybridcam.deblurring.restore.rigid import PyramidLevel
from hybridcam.deblurring.threads import parallel_map

# In fast pixels: how far the true outline may lie outside the tracker's hull, and inside its mask.
OUTER_DOUBT, INNER_DOUBT = 1.5, 2.0
SLICE_TURN = 0.08  # radians; a block's PSF is then right to half a pixel
SLICE_TRAVEL_PX = 12.0  # where the surroundings move too
MOST_SLICES = 3
DISPARITY_COST = 4.0  # of a step, as an inverse variance in 1/px**2


@dataclass(frozen=True)
class ObjectLayer:
    found: MovingObject
    layer: Layer
    trimap: Trimap
    footprints: list[Box | None]  # in each slow frame

    @classmethod
    def first(
        cls, found: MovingObject, slow: list[Frame], time_s: float, registration: PairRegistration
    ) -> "ObjectLayer":
        """The tracker's mask, filled with the tracker's picture. The matte is free only near its outline."""
        tracked, pose, scale = found.tracked, found.path.pose(time_s), found.scale
        channels = slow[0].light.shape[2]
        layer = Layer.clear(tracked.hull.bounds(pose[None], (OUTER_DOUBT + 0.5) * scale), time_s, found.path, channels)
        box = Box(*layer.canvas.origin, *layer.canvas.size)
        outside = tracked.distance_from(pose, box)
        trimap = Trimap(tracked.hull.distance_from(pose, box) > OUTER_DOUBT, outside < -INNER_DOUBT)
        look = as_image(np.square(tracked.placed(tracked.template, pose, box))) - registration.offset
        colour = as_image(cv2.transform(look, np.linalg.pinv(registration.colour, 0.1)))
        matte = smooth((outside < -0.5).astype(np.float32), scale / 3)[..., None]
        reach = cv2.dilate((~trimap.clear).astype(np.uint8), np.ones((5, 5), np.uint8))
        hull = cv2.convexHull(cv2.findNonZero(reach))[:, 0]
        layer = replace(layer, image=np.dstack([colour * matte, matte]), hull=hull)
        return cls(found, layer, trimap, [layer.footprint(frame.size, *frame.span_s) for frame in slow])

    def meets(self, other: "ObjectLayer", frame: int | None = None) -> bool:
        """In one of the slow frames, or in any."""
        pairs = list(zip(self.footprints, other.footprints, strict=True))
        return any(a and b and overlap(a, b) for a, b in (pairs if frame is None else [pairs[frame]]))


@dataclass(frozen=True)
class LayerContext:
    """The evidence about the layers, and what lies behind them all."""

    exposed: list[Exposed]
    fast: list[Frame]
    registration: PairRegistration
    background: Background
    through_optics: tuple[
        Array, Array
    ]  # the background and its error as the fast camera resolves them, and the map there
    layer_error: float

    @classmethod
    def of(
        cls,
        exposed: list[Exposed],
        fast: list[Frame],
        registration: PairRegistration,
        background: Background,
        error: float,
    ) -> "LayerContext":
        optics = registration.optics(background.canvas.size)
        resolved = optics.forward(np.dstack([background.image, background.error]))
        return cls(exposed, fast, registration, background, (resolved, optics.from_source), error)


def improve_layer(
    own: ObjectLayer, behind: list[ObjectLayer], in_front: list[ObjectLayer], context: LayerContext, level: PyramidLevel
) -> ObjectLayer:
    """Solve it, take it out of `context.exposed`, and refine its path if the level says so."""
    shown = [index for index, box in enumerate(own.footprints) if box]
    if not shown:
        return own
    slow = parallel_map(lambda index: _in_slow(own, behind, in_front, context, index), shown)
    windows = FastWindows.around(own.layer, context.fast, own.found.registered(context.registration))
    fast = [_in_fast(own, behind, in_front, context, windows)] if windows else []
    strength = level.prior_strength * context.exposed[0].frame.measured_share
    observations = [seen for seen, _ in slow] + fast
    layer = solve_layer(own.layer, observations, strength, level.rounds, level.steps, not level.refine, own.trimap)
    parallel_map(lambda each: _take_out(layer, *each[0], context.exposed[each[1]]), zip(slow, shown, strict=True))
    own = replace(own, layer=layer)
    if not (level.refine and windows):
        return own
    to_slow = own.found.registered(context.registration).to_slow @ windows.to_frames
    in_fast = pose_equations(layer.motion, layer.image, fast[0], windows.times_s.mean(1, keepdims=True), to_slow)
    return _refined(
        own, PoseEquations.joined(parallel_map(lambda each: frame_equations(layer, each[0]), slow)), in_fast
    )


def _in_slow(
    own: ObjectLayer, behind: list[ObjectLayer], in_front: list[ObjectLayer], context: LayerContext, index: int
) -> tuple[LayerObservation, Surroundings]:
    frame, box, layer = context.exposed[index].frame, own.footprints[index], own.layer
    assert box
    near = [[other.layer for other in side if own.meets(other, index)] for side in (behind, in_front)]
    slices, error_px = _slices(layer, frame, any(near) or isinstance(context.background, ShakenBackground))
    others = ([sliced_blur(o.canvas, o.motion, frame, box, slices).forward(o.image) for o in side] for side in near)
    around = Surroundings(
        context.background.blurred(frame, box, slices), next(others), next(others), context.layer_error
    )
    cropped, blur = frame.cropped(box), sliced_blur(layer.canvas, layer.motion, frame, box, slices)
    cropped = replace(cropped, precision=precision_with_position_noise(cropped.light, cropped.precision, error_px))
    return around.around(layer, LayerObservation(box, cropped, cropped.light, blur, cropped.light)), around


def _slices(layer: Layer, frame: Frame, surroundings_move: bool) -> tuple[int, float]:
    """How many an exposure needs, and how far a block's PSF is then still off, in pixels."""
    before, after = layer.outline_at(np.array([frame.start_s, frame.end_s])) @ (1, 1j)
    turn = np.abs((after - after.mean()) - (before - before.mean())).max() / np.abs(before - before.mean()).max()
    travel = abs(after.mean() - before.mean()) * surroundings_move
    # Slices count equally, which they do only in steady light.
    slices = int(
        np.clip(np.ceil(max(turn / SLICE_TURN, travel / SLICE_TRAVEL_PX)), 1, 1 if frame.lighting else MOST_SLICES)
    )
    return slices, float(turn / slices * BLOCK / 8)


def _in_fast(
    own: ObjectLayer,
    behind: list[ObjectLayer],
    in_front: list[ObjectLayer],
    context: LayerContext,
    windows: FastWindows,
) -> LayerObservation:
    registration, (resolved, from_canvas) = context.registration, context.through_optics
    canvas, camera = context.background.canvas, context.background.motion
    from_slow = (
        canvas.from_frame @ np.linalg.inv(camera.at(np.array([canvas.time_s]))) @ camera.at(windows.times_s.ravel())
    )
    places = windows.places(from_canvas @ from_slow @ registration.to_slow)
    background = sample_clamped(resolved, places).mean(0)
    background[(np.abs(places[0] / resolved.shape[1::-1] - 0.5) > 0.5).any(2), -1] = 1
    others = (
        [windows.view_of(o.layer, o.found.registered(registration)).forward(o.layer.image) for o in side]
        for side in (behind, in_front)
    )
    frame, view = windows.stacked(registration), windows.view_of(own.layer, own.found.registered(registration))
    plain = LayerObservation(Box(0, 0, *frame.size), frame, frame.light, view, frame.light, None, registration.colour)
    return Surroundings(background, next(others), next(others), context.layer_error).around(own.layer, plain)


def _take_out(layer: Layer, seen: LayerObservation, around: Surroundings, exposed: Exposed) -> None:
    blurred = seen.blur.forward(layer.image)
    share = seen.over_slices(around.background_share(blurred))
    seen.box.cut(exposed.share)[:] = share
    seen.box.cut(exposed.light)[:] = seen.residual(blurred) + share * seen.over_slices(around.background[..., :-1])


def _refined(own: ObjectLayer, slow: PoseEquations, fast: PoseEquations) -> ObjectLayer:
    """A shift that all the fast frames ask for, and the slow ones do not, is disparity and not motion."""
    path = own.layer.motion
    (shift_slow, _), (shift_fast, local) = _common_shift(path, slow), _common_shift(path, fast)
    more = shift_fast - shift_slow
    descents = fast.descents - fast.hessians @ local @ more
    fast = PoseEquations(fast.times_s.repeat(INSTANTS, 1), fast.hessians, descents)
    path = path.refined(PoseEquations.joined([slow, fast]), parameters_for(own.found.tracked.mask.sum()))
    disparity = own.found.disparity + more
    found = replace(own.found.along(path), disparity=(float(disparity[0]), float(disparity[1])))
    return replace(own, found=found, layer=own.layer.along(path))


def _common_shift(path: ObjectPath, equations: PoseEquations) -> tuple[Array, Array]:
    """The one shift in the frame that suits the equations best, and (frames, 8, 2): what a shift is to each pose."""
    poses = path.poses(equations.times_s.mean(1))[:, None]
    shifts = np.array([translation(1, 0), translation(0, 1)])
    local = path.local.parameters(np.linalg.inv(poses) @ shifts @ poses).swapaxes(1, 2)
    hessian = (local.swapaxes(1, 2) @ equations.hessians @ local).sum(0) + DISPARITY_COST * np.eye(2)
    return np.linalg.solve(hessian, np.einsum("fij,fi->j", local, equations.descents)), local
