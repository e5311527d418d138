"""Which pixels of each frame an object explains."""

from dataclasses import dataclass

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.motion.boxes import cut_all, in_frame
from hybridcam.deblurring.motion.tracking.objects import TrackedObject
from hybridcam.deblurring.motion.tracking.outline import TINT_PX, look_tolerance
from hybridcam.deblurring.motion.tracking.sequence import Sequence, distance, match


@dataclass(frozen=True)
class Claim:
    """Its arrays are (frames, height, width), over the box that the object sweeps."""

    box: Box
    outside_px: Array  # how far each pixel lies outside the object's mask
    matches: Array  # from 0 to 1: how well the template explains it

    @classmethod
    def of(cls, sequence: Sequence, found: TrackedObject) -> "Claim":
        poses = found.path.poses(sequence.times_s)
        box = in_frame(found.bounds(poses, 5), sequence.size) or Box(0, 0, 1, 1)
        tolerance = look_tolerance(sequence, found.template)
        matches = [
            match(
                distance(box.cut(image), found.placed(found.template, pose, box).reshape(box.cut(image).shape)),
                found.placed(tolerance, pose, box, 1e-6),
            )
            for image, pose in zip(sequence.images, poses, strict=True)
        ]
        return cls(box, np.array([found.distance_from(pose, box) for pose in poses]), np.array(matches))

    @property
    def covered(self) -> Array:
        return np.asarray(self.outside_px < TINT_PX)

    @property
    def explained(self) -> Array:
        return np.asarray(self.covered & ((self.matches > 0.5) | (self.outside_px > -1)))

    def within(self, box: Box) -> tuple[Array, Array]:
        """For a part of the box: where the object lies, and the matches."""
        part = box.within(self.box)
        return cut_all(self.outside_px, part) < -0.5, cut_all(self.matches, part)
