"""The one question that every motion model answers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hybridcam.deblurring.arrays import Array, shifted
from hybridcam.deblurring.frames import Box


class Motion(Protocol):
    """How the picture moves through time. A blur's PSF at a point is that point's path over an exposure."""

    def transform_points(self, points: Array, from_s: Array, to_s: float) -> Array:
        """Where whatever is seen at some points at some times lies at another time.

        Args:
            points: (..., 2) positions (x, y), in the frame's pixels.
            from_s: (times,) in seconds, on the recording's timeline.
            to_s: The instant to which they are moved.

        Returns:
            (times, ..., 2) positions in the frame's pixels, in a new array.
        """
        ...


@dataclass(frozen=True)
class InBox:
    """A motion in pixels counted from a box's corner."""

    motion: Motion
    box: Box

    def transform_points(self, points: Array, from_s: Array, to_s: float) -> Array:
        x, y = self.box.x, self.box.y
        return shifted(self.motion.transform_points(shifted(points, x, y), from_s, to_s), -x, -y)


def sample_times(start_s: float, exposure_s: float, count: int) -> Array:
    """The middles of `count` equal parts of an exposure."""
    return start_s + exposure_s * (np.arange(count) + 0.5) / count


def path_length(motion: Motion, points: Array, start_s: float, exposure_s: float) -> float:
    """The length, in pixels, of the longest path that any of the points takes during an exposure."""
    paths = motion.transform_points(points, start_s + np.linspace(0, exposure_s, 17), start_s + exposure_s / 2)
    return float(np.linalg.norm(np.diff(paths, axis=0), axis=-1).sum(0).max())
