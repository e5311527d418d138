"""Fit an object's path to many frames at once: Lucas-Kanade on the knots of a spline.

The path's smoothness carries a small object through frames in which it is faint or hidden.
"""

from dataclasses import replace

import numpy as np

from hybridcam.deblurring.arrays import Array, carried
from hybridcam.deblurring.motion.homography import PARAMETERS
from hybridcam.deblurring.motion.object_path import AFFINE, RIGID, PoseEquations
from hybridcam.deblurring.motion.tracking.objects import TrackedObject, read_along
from hybridcam.deblurring.motion.tracking.sequence import Sequence, distance, gradients, steepness

MOST_POINTS = 800
CORRELATED_PIXELS = 6.0  # neighbouring pixels and channels share their errors, so this many count as one
AFFINE_AREA, PROJECTIVE_AREA = 200, 800  # pixels that it takes to tell such a motion
OUTLIER_SHIFT_PX = 0.3  # a residual that a shift of this size would not explain starts to lose its weight


def parameters_for(area: float) -> int:
    """How many of a path's parameters an object of that many pixels can determine."""
    return PARAMETERS if area >= PROJECTIVE_AREA else AFFINE if area >= AFFINE_AREA else RIGID


def follow(
    sequence: Sequence, found: TrackedObject, usable: Array, frames: slice, steps: int, parameters: int
) -> TrackedObject:
    """Align the template's sure pixels with the `frames`, where (frames, height, width) `usable` is 1."""
    steep, slopes_of = steepness(found.template)[found.sure], np.stack(gradients(found.template), -1)[found.sure]
    chosen = np.argsort(-steep)[: max(len(steep) // 2, MOST_POINTS)]
    chosen = chosen[:: -(-len(chosen) // MOST_POINTS)]
    points, expected = found.box.points()[found.sure][chosen], found.template[found.sure][chosen]
    slopes = found.path.local.slopes(points[:, None], points[:, None], slopes_of[chosen])
    products = np.einsum("nci,ncj->nij", slopes, slopes).reshape(len(points), -1)
    tolerance = sequence.threshold + OUTLIER_SHIFT_PX * steep[chosen]
    path, times_s = found.path, sequence.times_s[frames]
    for _ in range(steps):
        places = carried(path.poses(times_s), points[None])
        residuals = expected - read_along(sequence.images[frames], places)[:, 0]
        seen = read_along(usable[frames], places)[:, 0] > 0.99
        if not seen.any():
            break
        sizes = distance(residuals, np.zeros((), np.float32)) / tolerance
        spread = max(float(np.median(sizes[seen])), 0.2)
        weights = seen / (1 + (sizes / (2 * spread)) ** 2) ** 2 / (spread * tolerance) ** 2 / CORRELATED_PIXELS
        hessians = (weights @ products).reshape(-1, PARAMETERS, PARAMETERS)
        descents = (weights[..., None] * residuals).reshape(len(times_s), -1) @ slopes.reshape(-1, PARAMETERS)
        path = path.refined(PoseEquations(times_s[:, None], hessians, descents), parameters)
    return replace(found, path=path)
