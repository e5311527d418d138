"""Refine a layer's path: blur the sharp layer again and align it with each frame (Agrawal et al., section 3.4)."""

from collections.abc import Sequence

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.motion.base import sample_times
from hybridcam.deblurring.motion.homography import PARAMETERS
from hybridcam.deblurring.motion.object_path import ObjectPath, PoseEquations
from hybridcam.deblurring.optim.robust import cauchy_weights, robust_sigma
from hybridcam.deblurring.restore.layers.layer import FAINTEST, Layer
from hybridcam.deblurring.restore.layers.observation import LayerObservation
from hybridcam.deblurring.threads import parallel_map

SAMPLED_POINTS = 6000
INSTANTS = 4  # that stand for an exposure
CORRELATED_PIXELS = 4.0  # neighbours share the model's errors, so this many count as one


def refine_layer_motion(
    layer: Layer, layer_observations: Sequence[LayerObservation], parameters: int = PARAMETERS
) -> Layer:
    """One robust Gauss-Newton step on the first `parameters` of its path: 2 only shifts the object."""
    equations = PoseEquations.joined(parallel_map(lambda seen: frame_equations(layer, seen), layer_observations))
    return layer.along(layer.motion.refined(equations, parameters))


def frame_equations(layer: Layer, seen: LayerObservation) -> PoseEquations:
    times_s = sample_times(seen.frame.start_s, seen.frame.exposure_s, INSTANTS)
    times_s += seen.frame.shutter.delays_s(np.array(seen.box.height / 2))
    return pose_equations(layer.motion, layer.image, seen, times_s[None], np.linalg.inv(seen.box.from_frame)[None])


def pose_equations(
    path: ObjectPath, image: Array, seen: LayerObservation, times_s: Array, to_frame: Array
) -> PoseEquations:
    """For an observation that is one frame, or several of one size below each other.

    For each of them, `times_s` has a row of instants, and `to_frame` maps its pixels to those of the path's poses.
    """
    blurred, frames = seen.blur.forward(image), len(times_s)
    # The background stays where it is, so only the layer's own gradient counts.
    along = [seen.change(cv2.Sobel(blurred, -1, *order, ksize=1, scale=0.5)) for order in ((1, 0), (0, 1))]
    near = cv2.dilate((seen.over_slices(blurred[..., -1]) > FAINTEST).astype(np.uint8), np.ones((3, 3), np.uint8))
    rows, columns = (axis[:: len(axis) // SAMPLED_POINTS + 1] for axis in np.nonzero(near))

    def chosen(image: Array) -> Array:
        return np.asarray(image.reshape(-1, image.shape[2]).take(rows * image.shape[1] + columns, 0))

    weight = np.sqrt(chosen(seen.frame.precision) * ~chosen(seen.frame.clipped))
    residual = chosen(seen.residual(blurred)) * weight
    gradient = np.stack([chosen(each) * weight for each in along], -1)

    which, rows = np.divmod(rows, seen.box.height // frames)
    to_object = (np.linalg.inv(path.poses(times_s.mean(1))) @ to_frame)[which]
    lifted = (to_object @ np.column_stack([columns, rows, np.ones(len(rows))])[..., None])[..., 0]
    points = lifted[:, None, :2] / lifted[:, None, 2:]
    (a, b), (c, d) = (to_object[:, :2, :2] - points[:, 0, :, None] * to_object[:, 2:, :2]).transpose(1, 2, 0)
    to_pixels = np.array([[d, -b], [-c, a]]).transpose(2, 0, 1) * (lifted[:, 2] / (a * d - b * c))[:, None, None]
    jacobian = -path.local.slopes(points, points, gradient @ to_pixels)

    trust = cauchy_weights(residual, weight > 0, 1.0) / max(robust_sigma(residual[weight > 0]), 1.0) ** 2
    weighted = jacobian * (trust / CORRELATED_PIXELS)[..., None]
    hessians, descents = np.zeros((frames, PARAMETERS, PARAMETERS)), np.zeros((frames, PARAMETERS))
    bounds = np.searchsorted(which, np.arange(frames + 1))
    for frame in range(frames):
        own = slice(bounds[frame], bounds[frame + 1])
        left = weighted[own].reshape(-1, PARAMETERS).T
        hessians[frame], descents[frame] = left @ jacobian[own].reshape(-1, PARAMETERS), left @ residual[own].ravel()
    return PoseEquations(times_s, hessians, descents)
