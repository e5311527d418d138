"""A photo's blur across the whole frame, as a weighted set of the camera's poses."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from hybridcam.deblurring.arrays import Array, Size, anchor_points, smooth
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.methods.dual.kernels import offsets_of
from hybridcam.deblurring.motion.homography import PARAMETERS, HomographyParameters
from hybridcam.deblurring.operators import Blur, block_centres

FEWEST_POSES, MOST_POSES = 12, 160
POSES_PER_PIXEL = 0.35  # of the area that the kernel covers once softened; about two for each pixel of a path
WIDEST_GAP = 0.4  # between neighbours on a path, as a share of the poses' spread
LIGHTEST_GROUP = 0.03
SPLIT_PX, DOUBLING_JITTER_PX = 0.3, 0.5
STILL_PX = 0.9
NEIGHBOUR_PX = 1.3
THINNING = 0.25  # of the way across the path to its neighbours' mean
SPARSE, FADING = 0.4, 0.15  # under this share of the usual density, a pose's weight is scaled by this power of it


@dataclass(frozen=True)
class Shake:
    """photo[p] = sum over poses of share * image[p + the pose's displacement at p]."""

    size: Size
    poses: Array  # (count, 8), in the frame's `HomographyParameters`, taken to first order
    shares: Array  # they add up to 1

    @classmethod
    def of(cls, kernel: Array, size: Size) -> "Shake":
        taps = kernel > 0
        poses = np.pad(-offsets_of(kernel)[taps].astype(float), ((0, 0), (0, PARAMETERS - 2)))
        return cls(size, poses, kernel[taps] / kernel[taps].sum(dtype=float))

    @property
    def mean_pose(self) -> Array:
        mean: Array = self.shares @ self.poses
        return mean

    @property
    def spread_px(self) -> float:
        """The root mean square distance of the poses from their mean."""
        return float(np.sqrt(self.shares @ np.square(self.poses - self.mean_pose)[:, :4].sum(1)))

    def displacements(self, points: Array) -> Array:
        """Shaped (poses, ..., 2), for (..., 2) points."""
        return np.tensordot(self.poses.astype(np.float32), self._fields(points), (1, -1))

    def paths(self, points: Array, corner: Array) -> Array:
        """What (count, 2) points see of an image that starts at `corner`, shaped (count, poses, 2)."""
        terms = np.concatenate([self._fields(points), (points - corner)[..., None]], 2)
        factors = np.kron(np.eye(2), np.column_stack([self.poses, np.ones(len(self.poses))]))
        by_pose = factors.reshape(2, len(self.poses), -1).swapaxes(0, 1).reshape(len(factors), -1).astype(np.float32)
        return np.asarray(terms.reshape(len(points), -1) @ by_pose.T).reshape(len(points), -1, 2)

    def _fields(self, points: Array) -> Array:
        """How each parameter moves the points, shaped (..., 2, 8)."""
        parameterisation, units = HomographyParameters(self.size), np.eye(2, dtype=np.float32)
        return np.stack([parameterisation.slopes(points, points, np.broadcast_to(u, points.shape)) for u in units], -2)

    def blur(self, box: Box) -> Blur:
        size = box.width, box.height
        return Blur(self.displacements(block_centres(size) + np.array([box.x, box.y], np.float32)), size, self.shares)

    def kernel_at(self, point: Array, radius: int | None = None) -> Array:
        """The kernel there, centred on its centroid."""
        offsets = -self.displacements(point[None].astype(np.float32))[:, 0]
        offsets -= self.shares @ offsets
        radius = radius or int(np.abs(offsets).max()) + 1
        nearness = np.maximum(1 - np.abs(offsets[..., None] - np.arange(-radius, radius + 1)), 0)
        return np.asarray((nearness[:, 1].T * self.shares) @ nearness[:, 0], np.float32)

    def change_from(self, other: "Shake") -> float:
        """The weight by which their softened kernels differ, from 0 to 2, as a mean along the frame's diagonal."""
        points = anchor_points(self.size)[[0, 4, 8]]
        radius = max(int(np.ptp(each.displacements(points), axis=0).max()) for each in (self, other)) + 4
        changes = (smooth(self.kernel_at(point, radius) - other.kernel_at(point, radius), 1.0) for point in points)
        return float(np.mean([np.abs(change).sum() for change in changes]))

    def doubled(self, size: Size, rng: np.random.Generator) -> "Shake":
        """For a frame twice as fine, in which each pose is known only to a pixel or so."""
        apart = np.pad(rng.normal(0, DOUBLING_JITTER_PX, (len(self.shares), 2)), ((0, 0), (0, PARAMETERS - 2)))
        return Shake(size, np.vstack([2 * self.poses + apart, 2 * self.poses - apart]), np.tile(self.shares / 2, 2))

    def steadied(self) -> "Shake":
        """A photo that is this nearly still is taken as still, so that its own detail is kept as it is."""
        return Shake(self.size, self.mean_pose[None], np.ones(1)) if self.spread_px < STILL_PX else self

    def moved_by(self, pose: Array) -> "Shake":
        return replace(self, poses=self.poses + pose)

    def resampled(self, rng: np.random.Generator) -> "Shake":
        """With enough poses to draw the kernel without gaps. Like ones are merged, or the heaviest are split."""
        poses, shares, count = self.poses, self.shares, self._wanted_poses()
        kept = shares > 0.03 / max(count, len(shares))
        poses, shares = poses[kept], shares[kept]
        while len(shares) > count:
            poses, shares = _merged(poses, shares, min(len(shares) - count, max(len(shares) // 8, 1)))
        while len(shares) < count:
            heaviest, apart = int(np.argmax(shares)), np.pad(rng.normal(0, SPLIT_PX, 3), (0, PARAMETERS - 3))
            shares[heaviest] /= 2
            poses, shares = np.vstack([poses, poses[heaviest] + apart]), np.append(shares, shares[heaviest])
            poses[heaviest] -= apart
        return Shake(self.size, poses, shares / shares.sum())

    def _wanted_poses(self) -> int:
        kernels = (smooth(np.pad(self.kernel_at(point), 3), 1.0) for point in anchor_points(self.size)[[0, 4, 8]])
        covered = max(np.sqrt(kernel).sum() ** 2 for kernel in kernels)
        return int(np.clip(POSES_PER_PIXEL * covered, FEWEST_POSES, MOST_POSES))

    def drawn_together(self) -> "Shake":
        """A step towards a thin, continuous path, which the photos undo where they disagree (equations 8 to 10).

        Poses gather across, never along, the line that their neighbours form. Where they are sparse they lose weight.
        """
        apart = self.poses[None, :, :3] - self.poses[:, None, :3]
        nearness = self.shares * np.exp(-np.square(apart * [1, 1, 0.5]).sum(2) / (2 * NEIGHBOUR_PX**2))
        density = nearness.sum(1)
        nearness /= density[:, None]
        drift = np.einsum("ij,ijk->ik", nearness, apart)
        scatter = np.einsum("ij,ijk,ijl->ikl", nearness, apart, apart) - drift[:, :, None] * drift[:, None]
        along = np.linalg.eigh(scatter)[1][..., -1]
        poses = self.poses.copy()
        poses[:, :3] += THINNING * (drift - along * (drift * along).sum(1, keepdims=True))
        shares = self.shares * np.minimum(density / (SPARSE * (self.shares @ density)), 1) ** FADING
        return Shake(self.size, poses, shares / shares.sum())

    def without_strays(self) -> "Shake":
        """A camera moves continuously, so a light group of poses far from the rest is noise (equation 10)."""
        near = np.linalg.norm(self.poses[:, None, :2] - self.poses[:, :2], axis=2) < max(WIDEST_GAP * self.spread_px, 2)
        groups = connected_components(near, directed=False)[1]
        weights = np.bincount(groups, self.shares)
        kept = weights[groups] >= min(LIGHTEST_GROUP, weights.max())
        return Shake(self.size, self.poses[kept], self.shares[kept] / self.shares[kept].sum())


def _merged(poses: Array, shares: Array, pairs: int) -> tuple[Array, Array]:
    """Merge up to that many pairs, by Ward's criterion."""
    squares = np.square(poses).sum(1)
    costs = (squares[:, None] + squares - 2 * poses @ poses.T) / (1 / shares[:, None] + 1 / shares)
    np.fill_diagonal(costs, np.inf)
    partners, kept, touched = costs.argmin(1), np.ones(len(shares), bool), set[int]()
    for one in np.argsort(costs.min(1))[: 2 * pairs]:
        other = partners[one]
        if len(touched) < 2 * pairs and touched.isdisjoint((one, other)):
            touched.update((one, other))
            total = shares[one] + shares[other]
            poses[one] = (shares[one] * poses[one] + shares[other] * poses[other]) / total
            shares[one], kept[other] = total, False
    return poses[kept], shares[kept]
