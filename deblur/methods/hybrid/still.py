"""Tell whether the camera stood still, as it does in most labs. Then only what moves needs solving."""

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, project, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.hybrid.fast_flow import as_seen_by
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.tracking.sequence import change_threshold, distance, levelled, steepness
from hybridcam.deblurring.operators.sampling import sample_clamped, textured_points, with_gradient
from hybridcam.deblurring.optim.robust import cauchy_weights

POINTS = 1500
FAST_SLIP_PX, SLOW_SLIP_PX = 0.1, 0.15  # each in that camera's pixels
LEAST_STILL = 0.3  # of the textured points; objects may cover the rest
NEARLY_AS_MANY = 0.9  # beside the points that the camera's estimated motion explains


def is_still(slow: list[Frame], fast: list[Frame], registration: PairRegistration, camera: Motion) -> bool:
    """The fast frames rule out a tremor, and the slow ones a drift that is too small for those to show."""
    anchor = fast[len(fast) // 2]
    others = [
        fast[place] for place in np.unique((np.array([0, 0.19, 0.42, 0.57, 0.73, 1]) * (len(fast) - 1)).astype(int))
    ]
    image, recorded = levelled(anchor.light, 0.7), [levelled(frame.light, 0.7) for frame in others]
    threshold, steep = change_threshold([image, *recorded], [anchor], 1), steepness(image)
    columns, rows = textured_points(with_gradient(channel_mean(image)), POINTS).astype(int).T
    textured = steep[rows, columns] > threshold

    def unchanged(views: list[Array]) -> Array:
        return np.asarray(distance(np.array(views), image).max(0) < threshold / 2 + FAST_SLIP_PX * steep)

    standing = unchanged(recorded)
    aligned = unchanged([levelled(as_seen_by(anchor, frame, registration, camera), 0.7) for frame in others])
    still, moved = (int(each[rows, columns][textured].sum()) for each in (standing, aligned))
    return still >= max(LEAST_STILL * textured.sum(), NEARLY_AS_MANY * moved) and not _drifts(
        slow, standing, registration
    )


def _drifts(slow: list[Frame], standing: Array, registration: PairRegistration) -> bool:
    """Whether the slow frames' edges shift, in the part that is `standing` in the fast frames."""
    first = with_gradient(smooth(channel_mean(slow[0].light), 1.0))
    points = textured_points(first, POINTS)
    in_fast = project(np.linalg.inv(registration.to_slow), points)
    columns, rows = points[sample_clamped(standing[..., None].astype(np.float32), in_fast)[:, 0] > 0.9].astype(int).T
    level, slopes = first[rows, columns, 0], first[rows, columns, 1:]
    for frame in slow[1:] if len(level) else []:
        # A shift and a gain, so that a flickering lamp is no drift.
        design = np.column_stack([slopes, level]) / np.sqrt(np.abs(level) + 0.01)[:, None]
        change = (smooth(channel_mean(frame.light), 1.0)[rows, columns] - level) / np.sqrt(np.abs(level) + 0.01)
        fit = np.zeros(3)
        for _ in range(4):
            root = np.sqrt(cauchy_weights(change - design @ fit, np.ones(len(change), bool)))
            fit = np.linalg.lstsq(design * root[:, None], change * root)[0]
        if np.hypot(*fit[:2]) > SLOW_SLIP_PX:
            return True
    return False
