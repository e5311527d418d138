"""Refine a layer's path: blur the sharp layer again and align it with each frame (Agrawal et al., section 3.4)."""

from collections.abc import Sequence

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, project
from hybridcam.deblurring.motion.homography import PARAMETERS, HomographyParameters
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.optim.robust import cauchy_weights, robust_sigma
from hybridcam.deblurring.restore.layers.layer import Layer
from hybridcam.deblurring.restore.layers.observation import LayerObservation
from hybridcam.deblurring.threads import parallel_map

# All three are inverse variances, in 1/px**2 of a `HomographyParameters`.
ROUGHNESS_COST = 1.0
STEP_COST = 0.01
DEFORMATION_COST = 0.1  # of the change from knot to knot in anything but position
SAMPLED_POINTS = 12_000


def refine_layer_motion(
    layer: Layer, layer_observations: Sequence[LayerObservation], parameters: int = PARAMETERS
) -> Layer:
    """One robust Gauss-Newton step on the first `parameters` of a `HomographySpline`: 2 only shifts the object."""
    motion = layer.motion
    assert isinstance(motion, HomographySpline)
    knots = len(motion.knots)
    steps = np.diff(np.eye(knots), axis=0)
    deformation = np.kron(steps.T @ steps, np.diag(np.arange(PARAMETERS) >= 2))
    penalty = ROUGHNESS_COST * motion.roughness() + DEFORMATION_COST * deformation
    hessian, descent = penalty + STEP_COST * np.eye(len(penalty)), -penalty @ motion.knots.ravel()
    equations = parallel_map(lambda seen: _equations(layer, motion, seen), layer_observations)
    for seen, (block, part) in zip(layer_observations, equations, strict=True):
        shares = motion.basis(np.array([seen.frame.middle_s]))[0]
        hessian += np.kron(np.outer(shares, shares), block)
        descent += np.kron(shares, part)
    free = np.tile(np.arange(PARAMETERS) < parameters, knots)
    step = np.zeros(len(descent))
    step[free] = np.linalg.solve(hessian[np.ix_(free, free)], descent[free])
    refined, then = motion.moved_by(step), np.array([layer.canvas.time_s])
    return layer.resampled(np.linalg.inv(refined.at(then)[0]) @ motion.at(then)[0], refined, layer.canvas)


def _equations(layer: Layer, motion: HomographySpline, seen: LayerObservation) -> tuple[Array, Array]:
    """The normal equations of one frame's pose."""
    blurred, stride = (
        seen.blur.forward(layer.image),
        int(np.sqrt(seen.box.width * seen.box.height / SAMPLED_POINTS)) | 1,
    )
    some = slice(1, -1, stride), slice(1, -1, stride)
    if min(blurred.shape[:2]) < 3:
        return np.zeros((PARAMETERS, PARAMETERS)), np.zeros(PARAMETERS)
    # The background stays where it is, so only the layer's own gradient counts.
    along = [cv2.Sobel(blurred, -1, *order, ksize=1, scale=0.5) for order in ((1, 0), (0, 1))]
    gradient = np.dstack([channel_mean(seen.change(each))[some] for each in along]).reshape(-1, 2)
    weight = np.sqrt(channel_mean(seen.frame.precision * ~seen.frame.clipped)[some].ravel())
    residual = channel_mean(seen.residual(blurred))[some].ravel() * weight
    usable = (weight > 0) & (blurred[some][..., -1].ravel() > 0.05)

    pose = motion.at(np.array([seen.frame.middle_s]))[0]
    points = seen.box.points()[some].reshape(-1, 2)
    around = project(pose, points.mean(0, float) + np.array([[0, 0], [1, 0], [0, 1]]))
    in_scene = gradient @ np.linalg.inv((around[1:] - around[0]).T)
    jacobian = HomographyParameters(motion.size).slopes(points, project(pose, points), in_scene) * weight[:, None]
    weighted = jacobian.T * cauchy_weights(residual, usable, 1.0) / max(robust_sigma(residual[usable]), 1.0) ** 2
    return weighted @ jacobian, weighted @ residual
