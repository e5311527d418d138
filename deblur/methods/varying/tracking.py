"""Find the moving objects in a survey, and follow each from frame to frame (section 3.1).

Frames are matched inside their changed parts only. Their differences from the background would
not do: those carry the background's texture, which matches itself best at zero velocity.

`motion.tracking` is for sharp frames at known times. Here an object is blurred differently in each frame, may pass
behind a post, and in photos has no time at all. That tracker loses such objects, so only its `Sequence` is shared.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, channel_mean, pixel_grid
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.methods.varying.survey import Survey

# Lengths are in the survey's pixels.
SMALLEST_AREA = 30
FEW_FRAMES = 4  # too few to outvote an object
MOST_SEEDS = 24
MOST_OBJECTS = 8
LEAST_MATCH = 0.3  # of a perfect one
LEAST_IN_VIEW = 0.3  # of an object, to measure its place; with less, the place is predicted
MOST_MISSES = 3  # frames in a row
LEAST_STEP = 0.4  # from frame to frame; a change that stays put is a lamp or a screen
OUTLINE_WEIGHT = 0.4  # of being changed at all, beside the direction of the gradient; it finds plain objects
HINT_CONE_DEG = 40.0
_CROSS, _SQUARE = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)), np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Track:
    seed: int  # the frame in which it was found
    shifts: dict[int, Array]  # from there to each frame in which it is in view
    hull: Array  # (points, 2): around the blurred object in the seed's frame; it may leave the frame

    def mask(self, index: int, size: Size, grow: int = 0) -> Array:
        """Where it lies in a frame."""
        drawn = np.zeros(size[::-1], np.uint8)
        if index in self.shifts:
            corners = np.rint(self.hull + self.shifts[index]).astype(np.int32)
            cv2.fillConvexPoly(drawn, corners, 1)
        return (cv2.dilate if grow > 0 else cv2.erode)(drawn, _SQUARE, iterations=abs(grow)) > 0

    def velocity(self, times_s: Array) -> Array:
        indices = list(self.shifts)
        slope: Array = np.polyfit(times_s[indices] - times_s[self.seed], [self.shifts[k] for k in indices], 1)[0]
        return slope


@dataclass(frozen=True)
class Hints:
    box: Box | None = None  # around one object in the frame `boxed`, in the survey's pixels
    direction_deg: float | None = None  # anticlockwise from rightwards
    boxed: int = 0


def changes(shown: Array) -> Array:
    """What does not show the background, without specks."""
    opened = (cv2.morphologyEx((~each).astype(np.uint8), cv2.MORPH_OPEN, _CROSS) for each in shown)
    return np.array([cv2.morphologyEx(each, cv2.MORPH_CLOSE, _SQUARE) for each in opened]) > 0


def find_tracks(survey: Survey, changed: Array, times_s: Array | None, hints: Hints) -> list[Track]:
    """The largest first. Without `times_s`, each frame is searched whole and only one object is found."""
    outline_weight = OUTLINE_WEIGHT if len(changed) > FEW_FRAMES else OUTLINE_WEIGHT / 3
    features = [
        _features(image, mask, outline_weight) for image, mask in zip(survey.sequence.images, changed, strict=True)
    ]
    unclaimed, claimed, tracks = changed.copy(), np.zeros_like(changed), list[Track]()
    for attempt in range(MOST_SEEDS):
        hint = hints if attempt == 0 else Hints()
        found = _seed(unclaimed, hint)
        if found is None:
            break
        seed, blob = found
        unclaimed[seed] &= ~blob
        matcher = _Matcher(features, seed, blob, hint.direction_deg)
        shifts = matcher.anywhere() if times_s is None else matcher.follow(times_s)
        hull = _hull(changed, claimed, shifts, blob) if shifts else None
        if hull is None:
            continue
        tracks.append(Track(seed, shifts, hull))
        if times_s is None or len(tracks) == MOST_OBJECTS:
            break
        for index in shifts:
            claimed[index] |= _with_fringes(tracks[-1].mask(index, survey.size, 3), changed[index])
            features[index] = features[index] * ~claimed[index, ..., None]
        unclaimed &= ~claimed
        if unclaimed.sum((1, 2)).max() >= SMALLEST_AREA:  # it may be background that this object outvoted
            unclaimed &= changes(survey.sequence.background_shown(~claimed))
    return tracks


def _with_fringes(mask: Array, changed: Array) -> Array:
    """The mask with the patches of change that it mostly covers: an object grows as it comes nearer."""
    count, labels = cv2.connectedComponents(changed.astype(np.uint8))
    covered = np.bincount(labels[mask], minlength=count) > 0.7 * np.bincount(labels.ravel(), minlength=count)
    grown: Array = mask | (covered[labels.astype(int)] & changed)
    return grown


def _features(image: Array, changed: Array, outline_weight: float) -> Array:
    level = channel_mean(image)
    gradient = np.dstack([cv2.Sobel(level, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1))])
    direction = gradient / np.sqrt(np.square(gradient).sum(2, keepdims=True) + np.float32(0.005**2))
    inner = cv2.erode(changed.astype(np.uint8), _CROSS)
    return np.dstack([direction * inner[..., None], changed * np.float32(outline_weight)])


def _seed(unclaimed: Array, hints: Hints) -> tuple[int, Array] | None:
    """The largest patch of change, preferring those that are whole and have frames on both sides."""
    if hints.box is not None:
        blob = np.zeros_like(unclaimed[0])
        hints.box.cut(blob)[:] = hints.box.cut(unclaimed[hints.boxed])
        if blob.sum() >= SMALLEST_AREA:
            return hints.boxed, blob
    best, best_worth = None, 0.0
    for index, mask in enumerate(unclaimed):
        _, labels, stats, _ = cv2.connectedComponentsWithStats(mask.astype(np.uint8))
        x, y, width, height, area = stats[1:].T
        whole = (x > 0) & (y > 0) & (x + width < mask.shape[1]) & (y + height < mask.shape[0])
        central = 1 - 0.7 * abs(index / (len(unclaimed) - 1) - 0.5)
        worth = area * (area >= SMALLEST_AREA) * np.where(whole, 1, 0.6) * central
        if worth.max(initial=0) > best_worth:
            best, best_worth = (index, labels == worth.argmax() + 1), worth.max()
    return best


class _Matcher:
    """Looks for one frame's blob in the others."""

    def __init__(self, features: list[Array], seed: int, blob: Array, direction_deg: float | None) -> None:
        self.features, self.seed, self.direction_deg = features, seed, direction_deg
        self.box = Box(*cv2.boundingRect(blob.astype(np.uint8)))
        self.template = np.ascontiguousarray(self.box.cut(features[seed] * blob[..., None]))
        self.energy = np.square(self.template).sum(2)
        self.energy_sum = max(float(self.energy.sum()), 1e-6)
        self.corner = np.array([self.box.x, self.box.y])
        self.size = np.array(blob.shape[::-1])
        # Every shift that leaves any of it in view.
        self.least_shift = -self.corner - (self.box.width, self.box.height)
        self._scores: dict[int, Array] = {}

    def scores(self, index: int) -> Array:
        """The match at each shift from `least_shift` on, where 1 is perfect."""
        if index not in self._scores:
            pad = (self.box.height,) * 2, (self.box.width,) * 2, (0, 0)
            products = cv2.matchTemplate(np.pad(self.features[index], pad), self.template, cv2.TM_CCORR)
            self._scores[index] = products / np.float32(self.energy_sum)
        return self._scores[index]

    def anywhere(self) -> dict[int, Array]:
        shifts = {self.seed: np.zeros(2)}
        for index in set(range(len(self.features))) - {self.seed}:
            scores = self.scores(index)
            steps = (pixel_grid(scores.shape[::-1]) + self.least_shift) * np.sign(index - self.seed)
            place, score = _peak(scores * self._plausible(steps))
            if score < LEAST_MATCH * self._in_view(place + self.least_shift):
                return {}
            shifts[index] = place + self.least_shift
        moved = max(np.hypot(*shift) for shift in shifts.values()) > LEAST_STEP * len(shifts)
        return dict(sorted(shifts.items())) if moved else {}

    def follow(self, times_s: Array) -> dict[int, Array]:
        """Its shift in each frame that shows it; nothing if it cannot be followed or stays put."""
        elapsed = (times_s - times_s[self.seed]) / np.median(np.diff(times_s))
        step = self._step(elapsed)
        measured, predicted = {self.seed: np.zeros(2)}, dict[int, Array]()
        for onward in (range(self.seed + 1, len(elapsed)), range(self.seed - 1, -1, -1)):
            missed: dict[int, Array] = {}
            for index in onward:
                expected = _predict(measured, elapsed, index, step)
                in_view = self._in_view(expected)
                if in_view < LEAST_IN_VIEW:
                    if np.abs(expected + self.corner - self.size / 2).max() < 2 * self.size.max():
                        predicted |= {**missed, index: expected}
                    continue
                shift, score = self._near(index, expected, 3 + 0.2 * np.hypot(*step) * (1 + len(missed)))
                if score >= LEAST_MATCH * in_view:
                    measured[index], predicted, missed = shift, predicted | missed, {}
                elif len(missed) < MOST_MISSES:
                    missed[index] = expected
                else:
                    break
        travel = np.hypot(*np.ptp(list(measured.values()), axis=0))
        followed = len(measured) >= 3 or (len(measured) == 2 and bool(predicted))
        moved = travel > LEAST_STEP * np.ptp(elapsed[list(measured)])
        return dict(sorted((predicted | measured).items())) if followed and moved else {}

    def _step(self, elapsed: Array) -> Array:
        """The shift in one period that suits the neighbouring frames best, all at once."""
        steps = pixel_grid(tuple(2 * self.size)) / 2 - (self.size / 2).astype(np.float32)
        total = np.zeros(steps.shape[:2], np.float32)
        for index in np.argsort(np.abs(elapsed))[1:5]:
            places = (steps * elapsed[index] - self.least_shift).astype(np.float32)
            total += cv2.remap(self.scores(index), places, None, cv2.INTER_LINEAR)
        # Of equal matches, as on a belt of like parts, the slowest is likeliest.
        total *= self._plausible(steps) * (1 - 0.2 * np.hypot(steps[..., 0], steps[..., 1]) / self.size.max())
        step: Array = _peak(total)[0] / 2 - self.size / 2
        return step

    def _plausible(self, steps: Array) -> Array:
        if self.direction_deg is None:
            return np.ones(steps.shape[:2], bool)
        angles = np.arctan2(-steps[..., 1], steps[..., 0]) - np.radians(self.direction_deg)
        plausible: Array = np.cos(angles) > np.cos(np.radians(HINT_CONE_DEG))
        return plausible

    def _near(self, index: int, expected: Array, reach: float) -> tuple[Array, float]:
        scores, centre = self.scores(index), expected - self.least_shift
        low, high = np.maximum(centre - reach, 0).astype(int), (centre + reach + 2).astype(int)
        place, score = _peak(scores[low[1] : high[1], low[0] : high[0]])
        return place + low + self.least_shift, score

    def _in_view(self, shift: Array) -> float:
        corner = np.rint(self.corner + shift).astype(int)
        low, high = np.maximum(-corner, 0), np.maximum(self.size - corner, 0)
        return float(self.energy[low[1] : high[1], low[0] : high[0]].sum()) / self.energy_sum


def _predict(measured: dict[int, Array], elapsed: Array, index: int, step: Array) -> Array:
    nearest = sorted(measured, key=lambda known: abs(known - index))[:5]
    if len(nearest) == 1:
        expected: Array = step * elapsed[index]
    else:
        expected = np.polyfit(elapsed[nearest] - elapsed[index], [measured[k] for k in nearest], 1)[1]
    return expected


def _peak(scores: Array) -> tuple[Array, float]:
    """The highest point, as (x, y) to a fraction of a pixel, and its value."""
    y, x = np.unravel_index(scores.argmax(), scores.shape)
    place = np.array([x, y], float)
    for axis, line in enumerate((scores[y, max(x - 1, 0) : x + 2], scores[max(y - 1, 0) : y + 2, x])):
        if len(line) == 3 and (curvature := line[0] - 2 * line[1] + line[2]) < 0:
            place[axis] += (line[0] - line[2]) / (2 * curvature)
    return place, float(scores[y, x])


def _swept(changed: Array) -> Array:
    """All that changes in any frame, without holes, once for each frame.

    Of three photos, two may agree on a plain part of the object and so take it for background.
    """
    swept = np.zeros(changed.shape[1:], np.uint8)
    outlines, _ = cv2.findContours(np.asarray(changed.any(0), np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return np.broadcast_to(cv2.drawContours(swept, outlines, -1, (1,), cv2.FILLED) > 0, changed.shape)


def _hull(changed: Array, claimed: Array, shifts: dict[int, Array], blob: Array) -> Array | None:
    """Around the changes that travel with the blob. An occluder or the border may have cut the blob itself short."""
    height, width = blob.shape
    changed, majority = (_swept(changed), 0.9) if len(changed) <= FEW_FRAMES else (changed, 0.55)
    margin = np.array([width, height]) // 2
    size, votes = (2 * width, 2 * height), np.zeros((2 * height, 2 * width, 2), np.float32)
    for index, shift in shifts.items():
        cast = np.dstack([changed[index] & ~claimed[index], ~claimed[index]]).astype(np.float32)
        votes += cv2.warpAffine(cast, np.column_stack([np.eye(2), margin - shift]), size)
    travels = (votes[..., 0] > majority * votes[..., 1]) & (votes[..., 1] > 1.5)
    _, labels = cv2.connectedComponents(cv2.dilate(travels.astype(np.uint8), _SQUARE))
    touched = Box(width // 2, height // 2, width, height).cut(labels * travels)[blob]
    areas = np.bincount(touched, minlength=2)[1:]
    if areas.sum() < max(SMALLEST_AREA, 0.2 * blob.sum()):
        return None
    parts = travels & np.isin(labels, np.flatnonzero(areas > 0.1 * areas.max()) + 1)
    hull: Array = cv2.convexHull(cv2.findNonZero(parts.astype(np.uint8))).reshape(-1, 2) - margin
    return hull
