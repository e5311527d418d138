"""Tests that keep lamps, uncovered background and pieces of things that bend from passing for rigid objects."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, carried
from hybridcam.deblurring.motion.boxes import cut_all
from hybridcam.deblurring.motion.tracking.claims import Claim
from hybridcam.deblurring.motion.tracking.objects import TrackedObject, read_along
from hybridcam.deblurring.motion.tracking.outline import TINT_PX
from hybridcam.deblurring.motion.tracking.sequence import Sequence, distance, steepness

LEAST_TRAVEL_PX = 1.0  # a change that stays put is a lamp or a screen
LEAST_GAIN = 1.5  # frames must agree this many times better along an object's path than in place
MOST_LOOSE_RIM = 0.2  # if more of what lies around a mask is unexplained, it is only a part of something that bends
# How far the texture of a rigid object may seem to slip along its path: in pixels, and as a share of the way it goes.
MOST_SLIP_PX, MOST_SLIP_SHARE = 0.15, 0.011
SMALL_AREA = 100  # pixels; a smaller object is mostly outline, where the background mixes in, and may slip more
SAME_PACE = 0.7  # two ways that differ by less than this share
SMALL_SLIP_FACTOR = 3.0
FLYING_SLIP_PX = 0.9  # for a small one that goes further than its own size


def is_rigid(sequence: Sequence, found: TrackedObject, usable: Array, share: float) -> bool:
    """Whether that `share` of the views of its steeper pixels keep to its path."""
    steep, inner = steepness(found.template), cv2.erode(found.mask.astype(np.uint8), np.ones((5, 5), np.uint8)) > 0
    inner = inner if inner.sum() >= 4 else found.mask
    chosen = inner & (steep >= np.median(steep[inner]))
    some = np.s_[:: int(chosen.sum()) // 2000 + 1]
    places = carried(found.path.poses(sequence.times_s), found.box.points()[chosen][some][None])
    slips = distance(read_along(sequence.images, places), found.template[chosen][some])
    slips = (slips / (steep[chosen][some] + sequence.threshold))[read_along(usable, places) > 0.9]
    area, travel = found.mask.sum(), travel_px(sequence, found)
    allowed = min(MOST_SLIP_PX, MOST_SLIP_SHARE * travel) * (SMALL_SLIP_FACTOR if area < SMALL_AREA else 1)
    if area < min(SMALL_AREA, travel**2):
        allowed = FLYING_SLIP_PX
    return bool(slips.size and np.quantile(slips, share) <= allowed)


def keeps_pace(sequence: Sequence, found: TrackedObject, other: TrackedObject) -> bool:
    """Whether the other goes much the same way as one that is not small."""
    if found.mask.sum() < SMALL_AREA:
        return False
    ends = (carried(each.path.poses(sequence.times_s[[0, -1]]), each.points.mean(0)) for each in (found, other))
    own, others = (last - first for first, last in ends)
    return bool(np.linalg.norm(own - others) < SAME_PACE * np.linalg.norm(own))


def travel_px(sequence: Sequence, found: TrackedObject) -> float:
    places = carried(found.path.poses(sequence.times_s), cv2.convexHull(found.points)[:, 0])
    return float(np.linalg.norm(np.ptp(places, axis=0), axis=1).mean())


def moves(sequence: Sequence, found: TrackedObject, usable: Array) -> bool:
    """Background that an object has just uncovered is a change too, and an edge in it fits a motion along itself."""
    lag = max(len(sequence.images) // 6, 1)
    points = found.box.points()[found.sure]
    places = carried(found.path.poses(sequence.times_s), points[None, :: len(points) // 2000 + 1])
    looks, seen = read_along(sequence.images, places), read_along(usable, places) > 0.9
    fair = seen[:-lag] & seen[lag:] & (read_along(usable[lag:], places[:-lag]) > 0.9)
    along, in_place = (
        distance(looks[:-lag], later)[fair] for later in (looks[lag:], read_along(sequence.images[lag:], places[:-lag]))
    )
    return bool(fair.any() and in_place.mean() > LEAST_GAIN * along.mean() + sequence.threshold / 4)


def is_whole(claim: Claim, unexplained: Array) -> bool:
    rim = (claim.outside_px >= TINT_PX) & (claim.outside_px < TINT_PX + 2)
    return bool(rim.any() and cut_all(unexplained, claim.box)[rim].mean() <= MOST_LOOSE_RIM)
