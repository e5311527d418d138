"""Where to look for the next object, and its first velocity."""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, pixel_grid
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.motion.tracking.sequence import Sequence

THINNEST = 1.5  # pixels from the middle of a patch of change to its edge
LAGS = -4, -2, -1, 1, 2, 4  # the frames that a seed is matched with
STEPS_PER_PIXEL = 2
SLOWNESS_BONUS = 0.1  # of equal matches, as on a belt of like parts, the slowest is likeliest


@dataclass(frozen=True)
class Seed:
    """The changed pixels of a disc in the thick of a patch of change. It is small enough to lie on one object."""

    frame: int
    centre: Array
    radius: float
    box: Box
    mask: Array  # bool, over the box


def next_seed(unexplained: Array, frames: list[int]) -> Seed | None:
    """In the thickest patch of (frames, height, width) `unexplained`. The first of the `frames` are preferred."""
    best, best_worth = None, 0.0
    for rank, frame in enumerate(frames):
        closed = cv2.morphologyEx(unexplained[frame].astype(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
        depths = cv2.distanceTransform(np.pad(closed, 1), cv2.DIST_L2, 3)[1:-1, 1:-1]
        x, y = cv2.minMaxLoc(cv2.blur(depths, (3, 3)) + depths)[3]
        worth = depths[y, x] * (1 - 0.4 * rank / len(frames))
        if depths[y, x] >= THINNEST and worth > best_worth:
            best, best_worth = (frame, np.array([x, y]), 1.3 * float(depths[y, x]) + 2), worth
    if best is None:
        return None
    frame, centre, radius = best
    box = Box(int(centre[0]), int(centre[1]), 1, 1).grown(int(radius), unexplained.shape[:0:-1])
    disc = np.linalg.norm(box.points() - centre, axis=2) <= radius
    return Seed(frame, centre, radius, box, disc & box.cut(unexplained[frame]))


def first_velocity(sequence: Sequence, seed: Seed, longest_step: int) -> Array:
    """In pixels a second: the one that suits the seed's neighbouring frames best, all at once."""
    template, mask = np.ascontiguousarray(seed.box.cut(sequence.images[seed.frame])), seed.mask.astype(np.float32)
    side = 2 * longest_step * STEPS_PER_PIXEL + 1
    steps = pixel_grid((side, side)) / STEPS_PER_PIXEL - longest_step
    total = np.zeros((side, side), np.float32)
    for frame in (seed.frame + lag for lag in LAGS if 0 <= seed.frame + lag < len(sequence.images)):
        periods = float(sequence.times_s[frame] - sequence.times_s[seed.frame]) / sequence.period_s
        area = seed.box.grown(int(abs(periods) * longest_step) + 1, sequence.size)
        squares = cv2.matchTemplate(area.cut(sequence.images[frame]), template, cv2.TM_SQDIFF, mask=mask)
        errors = np.sqrt(squares.clip(0) / (mask.sum() * template.shape[2])) + np.float32(sequence.threshold)
        # Scores from 0 to 1, so that a frame in which the object is hidden or has left cannot outvote the others.
        scores = (1 - errors / np.median(errors)).clip(0) ** 2
        places = steps * periods + np.array([seed.box.x - area.x, seed.box.y - area.y], np.float32)
        total += cv2.remap(scores, places, None, cv2.INTER_LINEAR)
    total *= 1 - SLOWNESS_BONUS * np.linalg.norm(steps, axis=2) / longest_step
    x, y = cv2.minMaxLoc(total)[3]
    return np.asarray(steps[y, x] / sequence.period_s, float)
