"""Separate moving objects in the fast stream, where they are sharp, and follow each one (section 5)."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from hybridcam.deblurring.arrays import Array, pixel_grid, project, smooth
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.fast_flow import as_seen_by, difference, unexplained
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.flow import dense_flow
from hybridcam.deblurring.motion.registration import Pyramid, align
from hybridcam.deblurring.motion.spline import HomographySpline

MOST_OBJECTS = 6
SMALLEST_OBJECT = 100  # in fast pixels; smaller ones cannot be followed as a whole
SLOWEST_OBJECT_PX = 5.0  # of blur against the background; dense flow deals with less
RIGID_SHARE = 0.85  # of an object's inner pixels, which one homography must explain in the fast frames
CLEAR_DIFFERENCE = 0.01  # between two motions' errors, on the square-root scale
BACKGROUND_BIAS = 0.15  # a flat area fits both motions; it is background unless the object surrounds it
FLOW_AGREEMENT = 0.2  # of an object's motion: how well the flow must fit an affine map to belong to it


@dataclass(frozen=True)
class MovingObject:
    mask: Array  # bool, in the anchor's pixels
    anchor: Frame
    motion: HomographySpline  # in the slow camera's pixels

    def cover(self, registration: PairRegistration, points: Array, times_s: Array, margin: float) -> Array:
        """Whether the object, grown by `margin` fast pixels, passes slow-camera `points` at any of the times."""
        outside = cv2.distanceTransform((~self.mask).astype(np.uint8), cv2.DIST_L2, 3)
        inside = cv2.distanceTransform(self.mask.astype(np.uint8), cv2.DIST_L2, 3)
        distance = np.where(self.mask, 0.5 - inside, outside - 0.5)
        places = project(
            np.linalg.inv(registration.to_slow), self.motion.transform_points(points, times_s, self.anchor.middle_s)
        )
        near = [
            cv2.remap(distance, each.astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
            for each in places
        ]
        return np.asarray(np.min(near, 0) < margin)


def find_objects(
    fast: list[Frame], anchor: Frame, exposure_s: float, registration: PairRegistration, camera: HomographySpline
) -> list[MovingObject]:
    """Things that move rigidly against the background, largest first. `exposure_s` is the slow camera's."""
    near = _frames_near(fast, anchor, 0.75 * exposure_s)
    moving = unexplained(anchor, near, registration, camera)
    if moving.sum() < SMALLEST_OBJECT / 3:
        return []
    velocity = _velocity(anchor, near, registration, camera)
    left = (np.linalg.norm(velocity, axis=2) * exposure_s * registration.scale > SLOWEST_OBJECT_PX) & _filled(moving)
    found: list[MovingObject] = []
    for _ in range(MOST_OBJECTS):
        seed = _largest_part(left)
        if seed.sum() < SMALLEST_OBJECT:
            break
        seed, drift = _moving_together(seed, velocity)
        candidate = _follow(seed, drift, fast, anchor, registration, camera) if seed.sum() >= SMALLEST_OBJECT else None
        if candidate and (
            candidate := _outline(candidate, _frames_near(fast, anchor, 1.5 * exposure_s), registration, camera)
        ):
            candidate = _follow(candidate.mask, drift, fast, anchor, registration, camera)
        if candidate:
            found.append(candidate)
        left &= ~_grown(seed | candidate.mask if candidate else seed, 2)
    return found


def non_rigid_share(
    objects: list[MovingObject],
    fast: list[Frame],
    anchor: Frame,
    exposure_s: float,
    registration: PairRegistration,
    camera: Motion,
) -> float:
    """The share of the anchor that neither the camera's motion nor the objects account for."""
    near = _frames_near(fast, anchor, 1.25 * exposure_s)
    non_rigid = unexplained(anchor, near, registration, camera)
    points = project(registration.to_slow, pixel_grid(anchor.size))
    for each in objects:
        for frame in (near[0], anchor, near[-1]):  # the background that it covers then, in the anchor's pixels
            then = camera.transform_points(points, np.array([anchor.middle_s]), frame.middle_s)[0]
            non_rigid &= ~each.cover(registration, then, np.array([frame.middle_s]), 3)

    return float(non_rigid.mean())


def _frames_near(fast: list[Frame], anchor: Frame, reach_s: float) -> list[Frame]:
    """Up to eight others, spread over the reach on both sides; at least the nearest two."""
    others = sorted((frame for frame in fast if frame is not anchor), key=lambda f: abs(f.middle_s - anchor.middle_s))
    count = max(sum(abs(frame.middle_s - anchor.middle_s) <= reach_s * 1.01 for frame in others), 2)
    near = sorted(others[:count], key=lambda frame: frame.middle_s)
    return [near[place] for place in np.unique(np.linspace(0, len(near) - 1, 8).round().astype(int))]


def _velocity(anchor: Frame, near: list[Frame], registration: PairRegistration, camera: Motion) -> Array:
    """Against the background, in fast pixels a second. The median drops frames in which a pixel is hidden."""
    sharp = as_seen_by(anchor, anchor, registration, camera, 2)
    rates = [
        dense_flow(sharp, as_seen_by(anchor, f, registration, camera, 2)) / (2 * (f.middle_s - anchor.middle_s))
        for f in near
    ]
    return cv2.resize(np.median(rates, 0).astype(np.float32), anchor.size, interpolation=cv2.INTER_AREA)


def _grown(mask: Array, steps: int) -> Array:
    grown: Array = ndimage.binary_dilation(mask, iterations=steps)
    return grown


def _filled(mask: Array) -> Array:
    filled: Array = ndimage.binary_fill_holes(
        cv2.morphologyEx(mask.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    )
    return filled


def _inner(mask: Array) -> Array:
    return cv2.erode(mask.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0


def _largest_part(mask: Array) -> Array:
    labels, count = ndimage.label(mask)
    return np.asarray(labels == 1 + np.bincount(labels.ravel())[1:].argmax()) if count else mask


def _moving_together(mask: Array, velocity: Array) -> tuple[Array, Array]:
    """The part of the mask whose velocity is one affine map of position, and that map as a 2x3 matrix."""
    points, speed = pixel_grid(mask.shape[::-1])[mask], float(np.median(np.linalg.norm(velocity[mask], axis=1)))
    found, agree = cv2.estimateAffine2D(points, points + velocity[mask] / speed, ransacReprojThreshold=FLOW_AGREEMENT)
    together = mask.copy()
    if found is None:
        return together, np.zeros((2, 3))
    together[mask] = agree.ravel() > 0
    return _filled(_largest_part(together)), (found - np.eye(2, 3)) * speed


def _follow(
    mask: Array,
    drift: Array,
    fast: list[Frame],
    anchor: Frame,
    registration: PairRegistration,
    camera: HomographySpline,
) -> MovingObject | None:
    """Align the anchor's masked pixels with every fast frame, outwards from it."""
    box = Box(*cv2.boundingRect(mask.astype(np.uint8))).grown(3, anchor.size)
    template, to_box = Pyramid(anchor.cropped(box).light, box.cut(_inner(mask))), box.from_frame
    place, to_fast = next(i for i, frame in enumerate(fast) if frame is anchor), np.linalg.inv(registration.to_slow)
    poses = {place: np.eye(3)}  # from the anchor to each frame
    for side in (range(place - 1, -1, -1), range(place + 1, len(fast))):
        own_step = (
            np.eye(3) + np.vstack([drift, (0, 0, 0)]) * (fast[side[0]].middle_s - anchor.middle_s) if side else None
        )
        for index in side:
            earlier = index - side.step
            now, then = camera.at(np.array([fast[index].middle_s, fast[earlier].middle_s]))
            camera_step = to_fast @ np.linalg.inv(now) @ then @ registration.to_slow
            guess = camera_step @ own_step @ poses[earlier]
            found = align(
                template, Pyramid(fast[index].light), guess @ np.linalg.inv(to_box), 8 if mask.sum() > 1500 else 6
            )
            poses[index] = found.homography @ to_box if found.correlation > 0.7 else guess
            own_step = np.linalg.inv(camera_step) @ poses[index] @ np.linalg.inv(poses[earlier])
    to_anchor = registration.to_slow @ np.linalg.inv([poses[index] for index in range(len(fast))]) @ to_fast
    times_s, span_s = np.array([frame.middle_s for frame in fast]), (camera.start_s, fast[-1].end_s)
    motion = HomographySpline.through(camera.size, times_s, to_anchor, span_s, 2 * camera.spacing_s)
    return MovingObject(mask, anchor, motion) if np.isfinite(motion.knots).all() else None


def _outline(
    seed: MovingObject, near: list[Frame], registration: PairRegistration, camera: Motion
) -> MovingObject | None:
    """The pixels that the object's motion explains better than the camera's; None if it is not rigid."""
    anchor = seed.anchor
    as_object, as_background = (
        np.array([difference(anchor.light, as_seen_by(anchor, frame, registration, motion)) for frame in near])
        for motion in (seed.motion, camera)
    )
    # Background beside an object is hidden on one side of the anchor, so it is judged by its better side.
    sides = [
        side
        for later in (False, True)
        if (side := [i for i, f in enumerate(near) if (f.middle_s > anchor.middle_s) == later])
    ]
    background_error, object_error = np.min([as_background[side].mean(0) for side in sides], 0), as_object.mean(0)
    vote = smooth(np.tanh((background_error - object_error) / CLEAR_DIFFERENCE) - np.float32(BACKGROUND_BIAS), 0.8)
    mask = _filled(_largest_part((vote > 0) & _grown(seed.mask, 6)))
    inner = _inner(mask)
    if (
        inner.sum() < SMALLEST_OBJECT / 2
        or unexplained(anchor, near, registration, seed.motion)[inner].mean() > 1 - RIGID_SHARE
    ):
        return None
    return MovingObject(mask, anchor, seed.motion)
