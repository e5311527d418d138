"""Tell an object's pixels from the rest: they keep their look along its path, and are not the background.

This is the binary segmentation of Tai et al., section 5, with every frame voting in the object's own pixels.
"""

from dataclasses import replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, carried, labelled, smooth
from hybridcam.deblurring.motion.boxes import box_around
from hybridcam.deblurring.motion.tracking.objects import TrackedObject, read_along
from hybridcam.deblurring.motion.tracking.sequence import Sequence, distance, match, steepness

SLIP_PX = 0.35  # how far a point may seem to stray from the path, by aliasing and mixing at the outline
LOOK_CHANGE = 1.5  # an object's look varies more than the background's, by this factor
# Shares of the frames that show a point:
STEADY, UNSTEADY = 0.65, 0.45  # in which it keeps its look
LEAD = 0.15  # by which that share must differ from the share that the background explains
TINT_PX = 2.0
FEWEST_SURE = 4  # pixels
_SQUARE = np.ones((3, 3), np.uint8)


def outline(
    sequence: Sequence, found: TrackedObject, background: Array, usable: Array, margin: int
) -> TrackedObject | None:
    """A new template and mask, looking `margin` pixels beyond the old one; None if nothing moves along the path.

    `background` is how well that explains each pixel of each frame. `usable` is 0 where another object does.
    """
    box = box_around(found.points, margin + 2)
    places = carried(found.path.poses(sequence.times_s), box.points())
    looks, weights = read_along(sequence.images, places), (read_along(usable, places) > 0.9).astype(np.float32)
    template = _usual_look(looks, weights)
    matches = match(distance(looks, template), look_tolerance(sequence, template)) * weights
    template = _mean(looks, matches + 1e-3 * weights)
    count = weights.sum(0)
    # One frame always matches a template that was taken from it.
    steady = smooth((matches.sum(0) - 1) / np.maximum(count - 1, 1), 0.6)
    lead = steady - smooth((read_along(background, places) * weights).sum(0) / np.maximum(count, 1), 0.6)

    before = found.placed(found.mask.astype(np.float32), np.eye(3), box) > 0.5
    sure, outside = (steady > STEADY) & (lead > LEAD), (steady < UNSTEADY) | (lead < -LEAD)
    sure = _parts_touching(sure, sure | ~outside, before)
    if sure.sum() < FEWEST_SURE:
        return None
    return replace(found, box=box, template=template, mask=_split(template, sure, outside), sure=sure)


def look_tolerance(sequence: Sequence, template: Array) -> Array:
    tolerance: Array = np.float32(LOOK_CHANGE * sequence.threshold) + np.float32(SLIP_PX) * steepness(template)
    return tolerance


def _usual_look(looks: Array, weights: Array) -> Array:
    """Each channel's median over the frames that have any weight."""
    ordered = np.sort(np.where(weights[..., None] > 0, looks, np.float32(9)), 0)
    middle = (weights.sum(0).astype(int) - 1).clip(0) // 2
    return as_image(
        np.where((weights.max(0) > 0)[..., None], np.take_along_axis(ordered, middle[None, ..., None], 0)[0], 0)
    )


def _mean(looks: Array, weights: Array) -> Array:
    return as_image(np.einsum("kyx,kyxc->yxc", weights, looks) / np.maximum(weights.sum(0), 1e-9)[..., None])


def _parts_touching(sure: Array, possible: Array, before: Array) -> Array:
    """The sure pixels that are joined, through possible ones, to the part that overlaps the earlier mask most."""
    labels = labelled(possible, 8)
    overlaps = np.bincount(labels[sure & before], minlength=1)
    sure = sure & (labels == overlaps.argmax())
    # A flat background is possible too, and would join things that only happen to keep pace.
    parts = labelled(cv2.dilate(sure.astype(np.uint8), _SQUARE))
    areas, touching = np.bincount(parts[sure], minlength=1), np.bincount(parts[sure & before], minlength=1)
    kept = np.zeros(parts.max() + 1, bool)
    kept[: len(areas)] = areas >= 5 * FEWEST_SURE
    kept[touching.argmax()] = True
    return np.asarray(sure & kept[parts])


def _split(template: Array, sure: Array, outside: Array) -> Array:
    """Flat areas fit both motions. They are divided along the template's strongest edges."""
    hull = np.zeros(sure.shape, np.uint8)
    cv2.fillConvexPoly(hull, cv2.convexHull(cv2.findNonZero(sure.astype(np.uint8))), 1)
    # Specks that nothing explains lie within most objects: a highlight, or detail that aliases.
    regions = labelled(outside | (cv2.dilate(hull, _SQUARE, iterations=2) == 0))
    areas = np.bincount(regions.ravel())
    outside = (regions > 0) & ((areas > max(0.01 * sure.sum(), 8))[regions])
    # An object tints the pixels around it, which makes them sure too. Its edge lies further in.
    depths = cv2.distanceTransform(sure.astype(np.uint8), cv2.DIST_L2, 3)
    core = sure & (depths >= np.minimum(TINT_PX + 0.5, cv2.dilate(depths, _SQUARE, iterations=2) - 0.5))
    markers = np.where(core, 2, outside).astype(np.int32)
    picture = cv2.convertScaleAbs(np.ascontiguousarray(np.broadcast_to(template, (*sure.shape, 3))), alpha=240)
    cv2.watershed(picture, markers)
    mask = (markers == 2) | ((markers == -1) & (cv2.dilate((markers == 2).astype(np.uint8), _SQUARE) > 0))
    mask[[0, -1]] = mask[:, [0, -1]] = False
    return np.asarray(mask | core)
