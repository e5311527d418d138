"""A rigid object's path: its place, angle and slow deformation against the scene, as splines through time."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from hybridcam.deblurring.arrays import Array, carried, translation
from hybridcam.deblurring.motion.homography import PARAMETERS, HomographyParameters
from hybridcam.deblurring.motion.spline import HomographySpline

SHIFT, RIGID, AFFINE = 2, 3, 6  # how many of the parameters such a motion has
MOST_KNOTS = 24
# Each group of parameters is expected to have small differences of one order: (parameters, order).
# How small is learnt from the frames, so a falling drop gets a parabola and a swinging one does not.
GROUPS = (((0, 1), 3), ((2,), 2), ((3,), 1), ((4, 5), 1), ((6, 7), 1))
# The rest are inverse variances, in 1/px**2.
FIRST_SMOOTHING = (30.0, 30.0, 100.0, 100.0, 100.0)
SMOOTHING_RANGE = 0.05, 1e6
BENDING_COST = 0.1  # of second differences: where no frame shows the object, it goes straight on
STEP_COST = 0.02


@dataclass(frozen=True)
class PoseEquations:
    """Normal equations for a change of the object's pose in each of some frames.

    The unknowns are `ObjectPath.local` parameters: of a homography that is applied to the object before its pose.
    """

    times_s: Array  # (frames, instants): those that stand for each exposure
    hessians: Array  # (frames, 8, 8)
    descents: Array  # (frames, 8)

    @classmethod
    def joined(cls, parts: "list[PoseEquations]") -> "PoseEquations":
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in ("times_s", "hessians", "descents")))


@dataclass(frozen=True)
class ObjectPath:
    """Poses map the object's own pixels, a square of `side`, to the frame's.

    pose = to_frame @ inverse(camera) @ to_scene @ own pose. The own pose is free of camera shake, and so is smooth.
    """

    side: int
    spline: HomographySpline  # its knots are x, y, angle, zoom, two stretches and two tilts, in pixels at a corner
    to_scene: Array
    camera: HomographySpline | None  # None if it is still
    to_frame: Array
    smoothing: tuple[float, ...] = FIRST_SMOOTHING  # for each of `GROUPS`

    @classmethod
    def through(
        cls, radius: float, times_s: Array, centres: Array, span_s: tuple[float, float], spacing_s: float
    ) -> "ObjectPath":
        """An object that does not turn, with its centre near the (times, 2) `centres`, before a still camera."""
        side, spacing_s = 2 * round(radius) + 1, max(spacing_s, (span_s[1] - span_s[0]) / MOST_KNOTS)
        shifts = np.array([translation(*centre) for centre in centres - side // 2])
        spline = HomographySpline.through((side, side), times_s, shifts, span_s, spacing_s)
        return cls(side, spline, np.eye(3), None, np.eye(3))

    @cached_property
    def local(self) -> HomographyParameters:
        return HomographyParameters((self.side, self.side))

    def poses(self, times_s: Array) -> Array:
        """Shaped (times, 3, 3)."""
        in_scene = self.to_scene @ self._own(self.spline.basis(times_s) @ self.spline.knots)
        poses: Array = self.to_frame @ (np.linalg.solve(self.camera.at(times_s), in_scene) if self.camera else in_scene)
        return poses

    def pose(self, time_s: float) -> Array:
        pose: Array = self.poses(np.array([time_s]))[0]
        return pose

    def transform_points(self, points: Array, from_s: Array, to_s: float) -> Array:
        poses = self.poses(np.append(from_s, to_s))
        return carried(poses[-1] @ np.linalg.inv(poses[:-1]), points)

    def followed_by(self, change: Array) -> "ObjectPath":
        """The same path after the frame's pixels have been mapped through `change`."""
        return replace(self, to_frame=change @ self.to_frame)

    def refined(self, equations: PoseEquations, parameters: int = PARAMETERS) -> "ObjectPath":
        """After one Gauss-Newton step on the first `parameters`, and one step of MacKay's rule for the smoothing."""
        frames, count = len(equations.times_s), len(self.spline.knots)
        basis = self.spline.basis(equations.times_s.ravel()).reshape(frames, -1, count).mean(1)
        change = self._local_change(basis @ self.spline.knots)[..., :parameters]
        blocks = change.swapaxes(1, 2) @ equations.hessians @ change
        pairs = (basis[:, :, None] * basis[:, None]).reshape(frames, -1)
        hessian = (blocks.reshape(frames, -1).T @ pairs).reshape(parameters, parameters, count, count)
        descent = np.einsum("fij,fi->jf", change, equations.descents) @ basis

        knots = self.spline.knots.T.copy()
        groups = [(g, [p for p in own if p < parameters], _penalty(count, n)) for g, (own, n) in enumerate(GROUPS)]
        for group, members, penalty in groups:
            cost = self.smoothing[group] * penalty + BENDING_COST * _penalty(count, 2)
            hessian[members, members] += cost + STEP_COST * np.eye(count)
            descent[members] -= knots[members] @ cost
        covariance = np.linalg.inv(hessian.swapaxes(1, 2).reshape(parameters * count, -1))
        knots[:parameters] += (covariance @ descent.ravel()).reshape(parameters, count)

        smoothing, spreads = list(self.smoothing), covariance.reshape(parameters, count, parameters, count)
        for group, members, penalty in groups:
            if members:
                rank = len(members) * (count - GROUPS[group][1])
                determined = rank - smoothing[group] * float((spreads[members, :, members] * penalty).sum())
                roughness = float((knots[members] @ penalty * knots[members]).sum())
                learnt = np.clip(determined / max(roughness, 1e-12), smoothing[group] / 30, smoothing[group] * 5)
                smoothing[group] = float(np.clip(learnt, *SMOOTHING_RANGE))
        return replace(self, spline=replace(self.spline, knots=knots.T), smoothing=tuple(smoothing))

    def _own(self, values: Array) -> Array:
        """(..., 8) to (..., 3, 3). The angle is a true one, so a steady spin is a straight line of any length."""
        angle, centre = values[..., 2] / self.local.radius, self.local.centre
        cos, sin = np.cos(angle), np.sin(angle)
        rigid = np.zeros((*values.shape[:-1], 3, 3))
        rigid[..., 0, 0], rigid[..., 0, 1], rigid[..., 1, 0], rigid[..., 1, 1], rigid[..., 2, 2] = (
            cos,
            -sin,
            sin,
            cos,
            1,
        )
        rigid[..., :2, 2] = values[..., :2] + centre - rigid[..., :2, :2] @ centre
        own: Array = rigid @ self.local.homography(values * (np.arange(PARAMETERS) >= RIGID))
        return own

    def _local_change(self, values: Array) -> Array:
        """For (frames, 8) values, how each `local` parameter follows each of ours: (frames, local, ours)."""
        step = 1e-4
        changes = np.linalg.inv(self._own(values))[:, None] @ self._own(values[:, None] + step * np.eye(PARAMETERS))
        return self.local.parameters(changes).swapaxes(1, 2) / step


@cache
def _penalty(count: int, order: int) -> Array:
    differences = np.diff(np.eye(count), order, axis=0)
    return np.asarray(differences.T @ differences)
