"""What the fast frames say of a window before anything is solved: how the camera moves, and what else does."""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, labelled, smooth, translation
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.hybrid.disparity import at_their_depths
from hybridcam.deblurring.methods.hybrid.fast import by_nearness
from hybridcam.deblurring.methods.hybrid.fast_flow import unexplained
from hybridcam.deblurring.methods.hybrid.objects import MovingObject, find_objects, frames_near
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.methods.hybrid.still import is_still
from hybridcam.deblurring.motion.spline import HomographySpline

CLEARANCE = 3.0  # fast pixels around an object, in which a change is put down to it
SMALLEST_MATTE = 20  # fast pixels


@dataclass(frozen=True)
class SceneMotion:
    fast: list[Frame]
    registration: PairRegistration  # the background's
    camera: HomographySpline
    still: bool  # the camera
    objects: list[MovingObject]  # back to front

    def changes(self, frame: Frame) -> tuple[Array, Array]:
        """In the fast frame amid a slow one: what moves against the background, and what of that is no object."""
        anchor = by_nearness(self.fast, frame.middle_s)[0]
        near = frames_near(self.fast, anchor, 1.25 * frame.exposure_s)
        moving = unexplained(anchor, near, self.registration, self.camera)
        if not self.still:  # a clipped lamp swells as the camera swings it
            clipped = np.any([each.clipped.any(2) for each in (near[0], anchor, near[-1])], 0)
            moving &= cv2.dilate(clipped.astype(np.uint8), np.ones((7, 7), np.uint8)) == 0
        return moving, moving & ~self._covered(anchor, [*near, anchor])

    def coarse_matte(self, frame: Frame, time_s: float) -> Array:
        """Of what moves but is no rigid object, such as a turning cylinder: its smoothed outline in the fast frames.

        Background beside it differs only from earlier frames, or only from later ones.
        """
        anchor = by_nearness(self.fast, time_s)[0]
        near = frames_near(self.fast, anchor, 1.25 * frame.exposure_s)
        sides = ([each for each in near if (each.middle_s > anchor.middle_s) == later] for later in (False, True))
        moving = np.all([unexplained(anchor, side, self.registration, self.camera) for side in sides if side], 0)
        moving &= ~self._covered(anchor, [*near, anchor])
        closed = cv2.morphologyEx(moving.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
        around = labelled(np.pad(closed, 1) == 0)
        labels = labelled(around[1:-1, 1:-1] != around[0, 0])  # with its holes filled
        mask = (np.bincount(labels.ravel()) >= SMALLEST_MATTE)[labels] & (labels > 0)
        matte = smooth(cv2.erode(mask.astype(np.float32), np.ones((3, 3), np.uint8)), 0.7)
        return as_image(cv2.warpPerspective(matte, self.registration.to_slow, frame.size).clip(0, 1))

    def _covered(self, anchor: Frame, frames: list[Frame]) -> Array:
        """The anchor's pixels whose background an object covers in any of those frames."""
        covered, to_slow = np.zeros(anchor.size[::-1], bool), self.registration.to_slow
        times_s = np.array([frame.middle_s for frame in frames])
        to_anchor = np.linalg.inv(self.camera.at(np.array([anchor.middle_s])) @ to_slow) @ self.camera.at(times_s)
        for each in self.objects:
            each.mark(covered, times_s, CLEARANCE, to_anchor @ translation(*each.disparity))
        return covered


def analyse_scene(
    slow: list[Frame],
    shown: list[Frame],
    fast: list[Frame],
    camera: HomographySpline,
    registration: PairRegistration,
    with_objects: bool,
) -> SceneMotion:
    """Objects are looked for during the `shown` exposures. `camera` and `registration` are first estimates."""
    if still := is_still(slow, fast, registration, camera):
        camera = camera.moved_by(-camera.knots)
    objects = find_objects(fast, shown, registration, camera, still) if with_objects else []
    if objects:
        fitted, disparities = at_their_depths(objects, slow, fast, registration)
        camera = camera.transformed(fitted.to_slow @ np.linalg.inv(registration.to_slow), camera.size)
        objects = [
            each.seen_by(fitted, None if still else camera).at_disparity(disparity)
            for each, disparity in zip(objects, disparities, strict=True)
        ]
        registration = fitted
    return SceneMotion(fast, registration, camera, still, objects)
