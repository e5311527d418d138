"""Find the moving objects in the fast stream, where they are sharp (section 5)."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    anchor_points,
    as_image,
    bin_pixels,
    enlargement,
    project,
    size_of,
    translation,
)
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.fast import by_nearness
from hybridcam.deblurring.methods.hybrid.fast_flow import unexplained
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.motion.boxes import box_around, in_frame
from hybridcam.deblurring.motion.object_path import ObjectPath
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.motion.tracking import Sequence, TrackedObject, track_objects
from hybridcam.deblurring.motion.tracking.sequence import binning_for, change_threshold, levelled

MOST_FRAMES = 32  # that the tracker is given
LONGEST_STEP = 8  # of an object from one of those to the next, in their pixels
FEWEST_MOVING = 6  # fast pixels
MISALIGNMENT_PX = 0.25  # of aligned fast frames, mostly by aliasing


@dataclass(frozen=True)
class MovingObject:
    """A tracked object whose path leads to the slow camera's pixels."""

    tracked: TrackedObject
    anchor_s: float
    to_anchor: Array  # from the tracker's pixels to those of the fast frame of that instant
    # How far from its place in the slow frames the background's registration puts it, if the cameras sit side by side.
    disparity: tuple[float, float] = (0.0, 0.0)

    @property
    def path(self) -> ObjectPath:
        return self.tracked.path

    @property
    def scale(self) -> float:
        """Slow pixels to one of its own, along a side."""
        ends = project(self.path.pose(self.anchor_s), self.path.local.centre + np.array([[0, 0], [1, 0], [0, 1]]))
        return float(np.sqrt(abs(np.linalg.det(ends[1:] - ends[0]))))

    def registered(self, registration: PairRegistration) -> PairRegistration:
        """The cameras' registration at its depth."""
        return registration.followed_by(translation(-self.disparity[0], -self.disparity[1]))

    def seen_by(self, registration: PairRegistration, camera: HomographySpline | None) -> "MovingObject":
        """After the background's registration and motion have changed. A still camera is None."""
        at_anchor = camera.at(np.array([self.anchor_s]))[0] if camera else np.eye(3)
        path = replace(self.path, to_scene=at_anchor @ registration.to_slow @ self.to_anchor, camera=camera)
        return self.along(path)

    def along(self, path: ObjectPath) -> "MovingObject":
        return replace(self, tracked=replace(self.tracked, path=path))

    def at_disparity(self, disparity: Array) -> "MovingObject":
        moved = self.along(replace(self.path, to_frame=translation(*-disparity)))
        return replace(moved, disparity=(float(disparity[0]), float(disparity[1])))

    def mark(self, covered: Array, times_s: Array, margin: float, to_plane: Array) -> None:
        """Set the pixels of a bool plane that it passes at any of the times, grown by `margin` of its own pixels.

        `to_plane` maps the slow camera's pixels to the plane's: one homography, or one for each time.
        """
        poses, scale = to_plane @ self.path.poses(times_s), np.sqrt(np.abs(np.linalg.det(to_plane[..., :2, :2])).max())
        hull = self.tracked.hull
        if box := in_frame(hull.bounds(poses, (max(margin, 0) + 1) * scale * self.scale), size_of(covered)):
            box.cut(covered)[:] |= np.min([hull.distance_from(pose, box) for pose in poses], 0) < margin

    def mark_in_fast(self, covered: Array, frame: Frame, margin: float, registration: PairRegistration) -> None:
        to_fast = np.linalg.inv(self.registered(registration).to_slow)
        self.mark(covered, np.array([frame.start_s, frame.end_s]), margin, to_fast)


def find_objects(
    fast: list[Frame], shown: list[Frame], registration: PairRegistration, camera: HomographySpline, still: bool
) -> list[MovingObject]:
    """Things that move rigidly against the background during the `shown` slow frames, back to front."""
    anchors = [(by_nearness(fast, frame.middle_s)[0], frame.exposure_s) for frame in shown]
    moving = (unexplained(at, frames_near(fast, at, 0.75 * span_s, 4), registration, camera) for at, span_s in anchors)
    if len(fast) < 3 or not any(each.sum() >= FEWEST_MOVING for each in moving):
        return []
    anchor_s = anchors[len(anchors) // 2][0].middle_s
    sequence, to_anchor = _stabilised(
        fast[:: -(-len(fast) // MOST_FRAMES)], anchor_s, registration, None if still else camera
    )
    instants_s = sorted(
        {time_s for frame in shown for time_s in (frame.start_s, frame.middle_s, frame.end_s)},
        key=lambda time_s: abs(time_s - anchor_s),
    )
    seed_frames = list(dict.fromkeys(int(np.abs(sequence.times_s - time_s).argmin()) for time_s in instants_s))
    span_s = camera.start_s, max(fast[-1].end_s, shown[-1].end_s)
    tracked, _ = track_objects(sequence, seed_frames, LONGEST_STEP, span_s)
    return [
        MovingObject(each, anchor_s, to_anchor).seen_by(registration, None if still else camera) for each in tracked
    ]


def frames_near(fast: list[Frame], anchor: Frame, reach_s: float, most: int = 8) -> list[Frame]:
    """Others, spread over the reach on both sides; at least the nearest two."""
    others = sorted((frame for frame in fast if frame is not anchor), key=lambda f: abs(f.middle_s - anchor.middle_s))
    count = max(sum(abs(frame.middle_s - anchor.middle_s) <= reach_s * 1.01 for frame in others), 2)
    near = sorted(others[:count], key=lambda frame: frame.middle_s)
    return [near[place] for place in np.unique(np.linspace(0, len(near) - 1, most).round().astype(int))]


def _stabilised(
    fast: list[Frame], anchor_s: float, registration: PairRegistration, camera: HomographySpline | None
) -> tuple[Sequence, Array]:
    """The frames as the camera would have seen them standing still, and the map from there to the anchor's pixels."""
    binning, times_s = binning_for(fast[0].size), np.array([frame.middle_s for frame in fast])
    images = [levelled(bin_pixels(frame.light, binning), 0.6) for frame in fast]
    in_view, to_anchor = [np.ones(images[0].shape[:2], np.uint8)] * len(fast), enlargement(binning)
    if camera:
        to_slow, (width, height) = registration.to_slow @ to_anchor, size_of(images[0])
        poses = np.linalg.inv(camera.at(np.array([anchor_s]))[0] @ to_slow) @ camera.at(times_s) @ to_slow
        corners = np.array([project(pose, anchor_points((width, height))) for pose in poses])
        box: Box = box_around(corners.clip((-width / 2, -height / 2), (1.5 * width, 1.5 * height)))
        poses, size, to_anchor = (
            box.from_frame @ poses,
            (box.width, box.height),
            to_anchor @ np.linalg.inv(box.from_frame),
        )
        images = [
            as_image(cv2.warpPerspective(image, pose, size, None, cv2.INTER_CUBIC, cv2.BORDER_REPLICATE))
            for image, pose in zip(images, poses, strict=True)
        ]
        inner = np.pad(in_view[0][2:-2, 2:-2], 2)
        in_view = [np.asarray(cv2.warpPerspective(inner, pose, size, None, cv2.INTER_NEAREST)) for pose in poses]
    threshold = change_threshold(images, fast, binning)
    return Sequence(
        np.array(images), times_s, threshold, np.array(in_view) > 0, MISALIGNMENT_PX if camera else 0
    ), to_anchor
