"""Feedback (section 5): solve for the image, refit each photo's shake to it, and repeat.

A step moves every pose's shift and roll and changes its share, by robust Gauss-Newton on a sample of textured pixels.
What else varies over the frame (perspective, mostly) follows from a pose's shift, by one linear map for each photo.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, smooth
from hybridcam.deblurring.methods.dual.shake import Shake
from hybridcam.deblurring.methods.dual.window import Window
from hybridcam.deblurring.motion.homography import PARAMETERS, HomographyParameters
from hybridcam.deblurring.operators.sampling import sample, textured_points, with_gradient
from hybridcam.deblurring.optim.robust import cauchy_weights
from hybridcam.deblurring.threads import parallel_map

OWN = 3  # parameters that each pose has to itself: two shifts and roll
NOISE_PX, SHADING_PX = 0.6, 3.0  # faster and slower changes are left out of the fit
POINTS_PER_POSE = 10  # at least
POINTS_PER_UNKNOWN = 5  # are enough for the Hessian, which sets only the step and not where it leads
DAMPING = 0.02  # beside the cost of moving the whole kernel
COMMON_DAMPING = 0.3  # times that, for what all poses share
LONGEST_STEP = 1.0  # in pixels, or as a share of a pose's weight
OVERSHOOT = 1.6  # the image has absorbed part of each kernel's error, so a fit finds only the rest


@dataclass(frozen=True)
class DetailSamples:
    """Chosen pixels of one photo in one window."""

    points: Array  # (count, 2), in the frame
    detail: Array
    precision: Array

    @classmethod
    def of(cls, window: Window, index: int, count: int) -> "DetailSamples":
        view = window.views[index]
        plane, precision = view.light[..., 0], window.precisions[index][..., 0]
        # Light spills from a highlight along the whole kernel, in an amount that no photo shows.
        highlights = np.any([each.clipped[..., 0] for each in window.views], 0).astype(np.uint8)
        near = cv2.dilate(highlights, np.ones((window.margin + 7,) * 2, np.uint8))
        spoilt = smooth(((view.precision[..., 0] == 0) | (near > 0)).astype(np.float32), SHADING_PX) > 0.02
        border = int(2 * SHADING_PX)
        spoilt[:border] = spoilt[-border:] = spoilt[:, :border] = spoilt[:, -border:] = True
        points = textured_points(with_gradient(smooth(plane, 1.5)), count)
        points = points[~spoilt[points[:, 1].astype(int), points[:, 0].astype(int)]]
        at = points[:, 1].astype(int), points[:, 0].astype(int)
        return cls(
            points + np.array([window.box.x, window.box.y], np.float32), _detail(plane)[at], smooth(precision, 2.0)[at]
        )

    @classmethod
    def joined(cls, parts: list["DetailSamples"]) -> "DetailSamples":
        return cls(
            *map(np.concatenate, zip(*((part.points, part.detail, part.precision) for part in parts), strict=True))
        )


def refit_shakes(shakes: list[Shake], windows: list[Window], evidence: list[list[DetailSamples]]) -> list[Shake]:
    """`evidence` is by photo, then by window."""
    scenes = [with_gradient(_detail(window.image[..., 0])) for window in windows]
    corners = [np.array([window.box.x, window.box.y], np.float32) - window.margin for window in windows]

    def refit(index: int) -> Shake:
        shake, own = shakes[index], evidence[index]
        if sum(len(each.points) for each in own) < POINTS_PER_POSE * len(shake.shares):
            return shake
        seen = [
            sample(scene, shake.paths(each.points, corner))[0]  # point by point, which keeps to the cache
            for scene, corner, each in zip(scenes, corners, own, strict=True)
            if len(each.points)
        ]
        return _step(shake, np.concatenate(seen) if len(seen) > 1 else seen[0], DetailSamples.joined(own))

    return parallel_map(refit, range(len(shakes)))


def _detail(plane: Array) -> Array:
    detail: Array = smooth(plane, NOISE_PX) - smooth(plane, SHADING_PX)
    return detail


def _step(shake: Shake, seen: Array, evidence: DetailSamples) -> Shake:
    """`seen` is the sharp image and its gradient at each point under each pose, shaped (points, poses, 3)."""
    points, precision, flat = evidence.points, evidence.precision, seen.reshape(len(seen), -1)
    shifts = (shake.poses - shake.mean_pose)[:, :2] / max(shake.spread_px, 1)
    drivers = np.column_stack([np.ones(len(shifts)), shifts])
    driven = (flat @ np.kron(drivers * shake.shares[:, None], np.eye(3)).astype(np.float32)).reshape(-1, 3, 3)
    predicted = driven[:, 0, 0]
    residual = evidence.detail - predicted
    weights = (precision * cauchy_weights(residual * np.sqrt(precision), precision > 0)).astype(np.float32)

    # The unknowns: each pose's own parameters and its share; the map that all poses follow; and a gain, which absorbs
    # the contrast that the prior takes from the image.
    parameterisation = HomographyParameters(shake.size)
    x, y = ((points - parameterisation.centre) / parameterisation.radius).astype(np.float32).T
    common = parameterisation.slopes(points[:, None], points[:, None], driven[..., 1:]).reshape(len(points), -1)
    common = np.column_stack([common, predicted])
    owned = np.tile(shake.shares, OWN + 1)
    scales = np.concatenate([owned, np.ones(common.shape[1])])

    stride = max(len(points) // (POINTS_PER_UNKNOWN * len(scales)), 1)
    value, across, down = np.moveaxis(seen[::stride], 2, 0)
    turn = down * x[::stride, None] - across * y[::stride, None]
    jacobian = np.hstack([across, down, turn, value - predicted[::stride, None], common[::stride]])
    jacobian *= np.sqrt(weights[::stride, None])
    hessian = (jacobian.T @ jacobian) * np.outer(scales, stride * scales)

    # The descent takes every point. Summing first spares building their Jacobian.
    pull = weights * residual
    plain, by_x, by_y = (np.stack([pull, pull * x, pull * y]) @ flat).reshape(3, -1, 3).swapaxes(1, 2)
    descent = np.concatenate([*plain[1:], by_x[2] - by_y[1], plain[0] - pull @ predicted, pull @ common]) * scales

    stiffness = np.diag(hessian)[len(owned) :][:2].sum() + 1e-9
    damping = np.concatenate([owned, np.full(3 * PARAMETERS, COMMON_DAMPING), [1e-3]])
    step = np.linalg.solve(hessian + np.diag(DAMPING * stiffness * damping), descent).clip(-LONGEST_STEP, LONGEST_STEP)
    *moves, growth = step[: len(owned)].reshape(OWN + 1, -1)
    poses = shake.poses + OVERSHOOT * drivers @ step[len(owned) : -1].reshape(3, PARAMETERS)
    poses[:, :OWN] += OVERSHOOT * np.transpose(moves)
    grown = shake.shares * np.maximum(1 + growth, 0.2) ** OVERSHOOT
    return Shake(shake.size, poses, grown / grown.sum())
