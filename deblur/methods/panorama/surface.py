"""What a panorama is drawn on. A ray is a direction from the camera, as three numbers of any positive scale."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hybridcam.deblurring.arrays import Array, Size, anchor_points, translation

FOCAL_WIDTHS = np.geomspace(0.3, 30, 400)  # the focal lengths tried, in widths of the frame


def rays_of(matrix: Array, points: Array) -> Array:
    rays: Array = points @ matrix[:, :2].T.astype(points.dtype) + matrix[:, 2].astype(points.dtype)
    return rays


def points_of(matrix: Array, rays: Array) -> Array:
    """The inverse of `rays_of`. What lies behind the camera lands far outside its frame."""
    seen = rays @ np.linalg.inv(matrix).T.astype(rays.dtype)
    points: Array = np.where(seen[..., 2:] > 1e-6, seen[..., :2] / np.maximum(seen[..., 2:], 1e-6), -1e6)
    return points


class Surface(Protocol):
    def pixels(self, rays: Array) -> Array: ...

    def rays(self, pixels: Array) -> Array: ...

    def facing(self, ray: Array) -> "Surface":
        """The same surface, made ready for rays near this one."""

    def tidy(self, pose: Array) -> Array:
        """The nearest map from a frame's pixels to rays that this surface allows."""


class Plane:
    """The reference frame's own pixels, continued. Any homography fits it, so the scene may also be a flat object."""

    def pixels(self, rays: Array) -> Array:
        return points_of(np.eye(3), rays)

    def rays(self, pixels: Array) -> Array:
        return rays_of(np.eye(3), pixels)

    def facing(self, ray: Array) -> "Plane":
        return self

    def tidy(self, pose: Array) -> Array:
        return pose


@dataclass(frozen=True)
class Cylinder:
    """Around the y axis, with the focal length as its radius. For an upward pan the picture's axes are swapped."""

    lens: Array  # from rays of the camera to its pixels
    upward: bool
    heading: float = 0.0  # angles are counted within half a turn of this, so a pan may go on past a full one

    def pixels(self, rays: Array) -> Array:
        x, y, z = np.moveaxis(rays, -1, 0)
        cos, sin = float(np.cos(self.heading)), float(np.sin(self.heading))
        along = self.heading + np.arctan2(x * cos - z * sin, z * cos + x * sin)
        axes = along, y / np.maximum(np.hypot(x, z), 1e-6)
        pixels: Array = np.stack(axes[::-1] if self.upward else axes, -1) * float(self.lens[0, 0])
        return pixels

    def rays(self, pixels: Array) -> Array:
        along, across = np.moveaxis(pixels / float(self.lens[0, 0]), -1, 0)[:: -1 if self.upward else 1]
        return np.stack([np.sin(along), across, np.cos(along)], -1)

    def facing(self, ray: Array) -> "Cylinder":
        return replace(self, heading=float(self.pixels(ray)[int(self.upward)] / self.lens[0, 0]))

    def tidy(self, pose: Array) -> Array:
        tidied: Array = _nearest_turn(pose @ self.lens) @ np.linalg.inv(self.lens)
        return tidied


def fit_cylinder(poses: Array, size: Size) -> tuple[Cylinder, Array]:
    """From each frame's homography to a reference, the cylinder and the map from the reference's pixels to rays."""
    centre = anchor_points(size)[4]
    steps = np.linalg.inv(poses[:-1]) @ poses[1:]
    # Only a wide turn shows the perspective that gives the focal length away.
    step_px = np.median(
        [np.linalg.norm(points_of(np.linalg.inv(step), np.append(centre, 1)) - centre) for step in steps]
    )
    apart = int(np.clip(0.4 * min(size) / max(step_px, 1), 1, len(steps)))
    pairs = (np.linalg.inv(poses[:-apart]) @ poses[apart:])[:: len(poses) // 60 + 1]
    lenses = [translation(*centre) @ np.diag([focal, focal, 1]) for focal in FOCAL_WIDTHS * size[0]]
    lens = min(lenses, key=lambda lens: _error_as_turns(pairs, lens, size))

    turns = _nearest_turn(np.linalg.inv(lens) @ pairs @ lens)
    axes = np.stack(
        [turns[:, 2, 1] - turns[:, 1, 2], turns[:, 0, 2] - turns[:, 2, 0], turns[:, 1, 0] - turns[:, 0, 1]], 1
    )
    axis = np.linalg.eigh(axes.T @ axes)[1][:, -1]
    upward = bool(abs(axis[0]) > abs(axis[1]))
    axis *= np.sign(axis[0 if upward else 1])
    ahead = np.array([0, 0, 1.0]) - axis[2] * axis
    ahead /= max(float(np.linalg.norm(ahead)), 1e-9)
    side = np.cross(ahead, axis) if upward else np.cross(axis, ahead)
    return Cylinder(lens, upward), np.array([side, axis, ahead]) @ np.linalg.inv(lens)


def _nearest_turn(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    turns: Array = left @ right
    return turns


def _error_as_turns(homographies: Array, lens: Array, size: Size) -> float:
    """In pixels: how badly turns of a camera with this lens stand in for the homographies."""
    corners = np.column_stack([anchor_points(size), np.ones(9)]).T
    turned = lens @ _nearest_turn(np.linalg.inv(lens) @ homographies @ lens) @ np.linalg.inv(lens)
    one, other = (moved[:, :2] / moved[:, 2:] for moved in (homographies @ corners, turned @ corners))
    difference = one - other
    return float(np.abs(difference - difference.mean(2, keepdims=True)).mean())
