"""Read an object's track off its layer."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, project
from hybridcam.deblurring.frames import ObjectTrack
from hybridcam.deblurring.restore.layers.layer import Layer

_RAMP = 0.25, 0.75  # a matte counts from nothing to fully between these, so that a faint haze moves no centroid


def track_of(layer: Layer, times_s: Array, until_s: float, size: Size) -> ObjectTrack | None:
    """The centroid of its matte at those times; None if it has no matte, or is out of a frame of `size`."""
    moments = cv2.moments(np.interp(layer.image[..., -1], _RAMP, (0, 1)).astype(np.float32))
    if moments["m00"] < 1 or not (times_s < until_s).any():
        return None
    centroid = np.array([moments["m10"], moments["m01"]]) / moments["m00"] + layer.canvas.origin
    around, step_s = centroid + np.array([[0, 0], [1, 0], [0, 1]]), layer.motion.spline.spacing_s / 100

    def measured(at_s: Array) -> Array:
        poses = layer.motion.poses(at_s) @ np.linalg.inv(layer.motion.pose(layer.canvas.time_s))
        middle, right, below = (np.array([project(pose, around) for pose in poses]) @ (1, 1j)).T
        return np.array([middle, (right - middle + (below - middle) / 1j) / 2])  # the nearest turn and zoom

    (place, turn), before, after = (measured(times_s + lag_s) for lag_s in (0, -step_s, step_s))
    if not ((place.real >= 0) & (place.real < size[0]) & (place.imag >= 0) & (place.imag < size[1])).any():
        return None
    velocity, spin = (after[0] - before[0]) / (2 * step_s), np.angle(after[1] / before[1]) / (2 * step_s)
    columns = times_s, place.real, place.imag, np.unwrap(np.angle(turn)), np.abs(turn), velocity.real, velocity.imag
    return ObjectTrack(np.column_stack([*columns, spin]).tolist(), until_s, moments["m00"])
