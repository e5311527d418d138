"""Camera motion as one cubic B-spline of homographies through time."""

from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array, Size, carried
from hybridcam.deblurring.motion.homography import PARAMETERS, HomographyParameters

# How unlikely a jerk of each kind is, beside a shift's: cameras mostly turn, and seldom shear.
STIFFNESS = np.array([1, 1, 2, 10, 30, 30, 4, 4], float)
CUBIC_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_FOUR = np.arange(4)


@dataclass(frozen=True)
class HomographySpline:
    """At each time, the homography from the frame's pixels to a plane that is fixed to the scene.

    Attributes:
        size: The frame's (width, height).
        start_s: Where the first of its cubic pieces begins. It runs on beyond both ends.
        spacing_s: The length of a piece; there are three more knots than pieces.
        knots: (count, 8) `HomographyParameters` of that frame, in pixels.
    """

    size: Size
    start_s: float
    spacing_s: float
    knots: Array

    @classmethod
    def through(
        cls, size: Size, times_s: Array, homographies: Array, span_s: tuple[float, float], spacing_s: float
    ) -> "HomographySpline":
        """A smooth spline over `span_s` that passes near the homographies at their times.

        `times_s` is (count,) and `homographies` (count, 3, 3), each from the frame at that time to the scene's plane.
        """
        count = max(int(np.ceil((span_s[1] - span_s[0]) / spacing_s - 1e-6)), 1) + 3
        still = cls(size, span_s[0], spacing_s, np.zeros((count, PARAMETERS)))
        basis, targets = still.basis(times_s), HomographyParameters(size).parameters(homographies)
        hessian = np.kron(basis.T @ basis, np.eye(PARAMETERS)) + 0.01 * still.roughness()
        return still.moved_by(np.linalg.solve(hessian, (basis.T @ targets).ravel()))

    def basis(self, times_s: Array) -> Array:
        """Each knot's share in each time, shaped (times, knots)."""
        position = (np.asarray(times_s, float) - self.start_s) / self.spacing_s
        first = np.minimum(np.maximum(position, 0), len(self.knots) - 4).astype(int)
        shares = np.zeros((len(position), len(self.knots)))
        local = (position - first)[:, None] ** _FOUR @ CUBIC_B_SPLINE
        shares[np.arange(len(first))[:, None], first[:, None] + _FOUR] = local
        return shares

    def roughness(self) -> Array:
        """The matrix of the penalty on the flattened knots: squared third differences.

        A trace of the lower differences settles a spline that has only one or two poses to go by.
        """
        identity = np.eye(len(self.knots))
        first, second, third = (np.diff(identity, order, axis=0) for order in (1, 2, 3))
        penalty = third.T @ third + 1e-3 * second.T @ second + 1e-7 * first.T @ first
        return np.kron(penalty, np.diag(STIFFNESS**2))

    def moved_by(self, step: Array) -> "HomographySpline":
        return replace(self, knots=self.knots + step.reshape(self.knots.shape))

    def at(self, times_s: Array) -> Array:
        """The homographies, shaped (times, 3, 3)."""
        return HomographyParameters(self.size).homography(self.basis(times_s) @ self.knots)

    def transform_points(self, points: Array, from_s: Array, to_s: float) -> Array:
        poses = self.at(np.append(from_s, to_s))
        return carried(np.linalg.inv(poses[-1]) @ poses[:-1], points)

    def transformed(self, change: Array, size: Size) -> "HomographySpline":
        """The same motion in other pixels, those of a frame of `size`; `change` maps ours to them."""
        poses = change @ HomographyParameters(self.size).homography(self.knots) @ np.linalg.inv(change)
        return replace(self, size=size, knots=HomographyParameters(size).parameters(poses))
