"""The tracker's loop: seed, follow and outline one object after another, then settle them against each other."""

from dataclasses import replace

import numpy as np

from hybridcam.deblurring.arrays import Array, as_image
from hybridcam.deblurring.motion.boxes import cut_all
from hybridcam.deblurring.motion.object_path import RIGID, SHIFT, ObjectPath
from hybridcam.deblurring.motion.tracking.claims import Claim
from hybridcam.deblurring.motion.tracking.depth import back_to_front
from hybridcam.deblurring.motion.tracking.following import follow, parameters_for
from hybridcam.deblurring.motion.tracking.objects import TrackedObject
from hybridcam.deblurring.motion.tracking.outline import outline
from hybridcam.deblurring.motion.tracking.rigidity import (
    LEAST_TRAVEL_PX,
    is_rigid,
    is_whole,
    keeps_pace,
    moves,
    travel_px,
)
from hybridcam.deblurring.motion.tracking.seeds import Seed, first_velocity, next_seed
from hybridcam.deblurring.motion.tracking.sequence import Sequence

KNOT_PERIODS = 2.0  # frames between the knots of a path
MOST_FAILURES = 8  # seeds that lead to nothing, and one more for two objects; so a scene that bends is given up soon
MOST_GROWTHS = 5
GROWING = 1.25  # a mask that gains less than this factor is complete
LEAST_SEED_SHARE = 0.3  # that the mask must keep
LARGE = 0.01  # of the frame: a thing that bends counts as up to two more failures, one for each such share


def track_objects(
    sequence: Sequence, seed_frames: list[int], longest_step: int, span_s: tuple[float, float]
) -> tuple[list[TrackedObject], Array]:
    """The rigid objects, back to front, and the (frames, height, width) changes that they leave unexplained.

    Objects are looked for in `seed_frames`, the most important first, moving up to `longest_step` pixels a frame.
    Their paths hold over `span_s`.
    """
    background = sequence.background_match()
    found: list[TrackedObject] = []
    claims: list[Claim] = []
    tried, failures = np.zeros(sequence.in_view.shape, bool), 0
    while failures < MOST_FAILURES + len(found) // 2:
        seed = next_seed(_unexplained(sequence, background, claims) & ~tried, seed_frames)
        if seed is None:
            break
        each = _grown(sequence, seed, _started(sequence, seed, longest_step, span_s), background, claims)
        if each and is_rigid(sequence, each, _usable(sequence, claims), 0.5):
            found, claims = [*found, each], [*claims, Claim.of(sequence, each)]
            if parameters_for(each.mask.sum()) > RIGID:  # it may have outvoted the background
                background = sequence.background_match(~_union(sequence, claims, "covered"))
            failures += not is_whole(claims[-1], _unexplained(sequence, background, claims))
        else:
            failures += 1 + min(int(each.mask.sum() / (LARGE * tried[0].size)), 2) if each else 1
            cut_all(tried, seed.box)[:] |= seed.mask
        seed.box.cut(tried[seed.frame])[:] |= seed.mask
    if found:
        background = sequence.background_match(~_union(sequence, claims, "covered"))
        found, claims = _settled(sequence, found, claims, background)
    kept = [
        place
        for place in back_to_front(claims)
        if is_rigid(sequence, found[place], _usable(sequence, claims[:place] + claims[place + 1 :]), 0.75)
    ]
    # A thing that bends or turns away can be tiled with rigid pieces, which then lean on each other.
    for place in sorted(kept, key=lambda place: -found[place].mask.sum()):
        apart = [other for other in kept if other == place or not keeps_pace(sequence, found[place], found[other])]
        if not is_whole(claims[place], _unexplained(sequence, background, [claims[other] for other in apart])):
            kept.remove(place)
    return [found[place] for place in kept], _unexplained(sequence, background, [claims[place] for place in kept])


def _started(sequence: Sequence, seed: Seed, longest_step: int, span_s: tuple[float, float]) -> TrackedObject:
    """The seed as an object at a steady velocity."""
    elapsed_s = sequence.times_s - sequence.times_s[seed.frame]
    centres = seed.centre + elapsed_s[:, None] * first_velocity(sequence, seed, longest_step)
    path = ObjectPath.through(seed.radius, sequence.times_s, centres, span_s, KNOT_PERIODS * sequence.period_s)
    x, y = (seed.box.x, seed.box.y) - seed.centre + path.side // 2
    template = as_image(seed.box.cut(sequence.images[seed.frame]))
    return TrackedObject(path, replace(seed.box, x=int(x), y=int(y)), template, seed.mask, seed.mask)


def _grown(
    sequence: Sequence, seed: Seed, start: TrackedObject, background: Array, claims: list[Claim]
) -> TrackedObject | None:
    """Follow the seed ever further in time, and then take in ever more of what moves with it."""
    usable, reach = _usable(sequence, claims), 1
    while reach < 2 * max(seed.frame, len(sequence.images) - 1 - seed.frame):
        frames = slice(max(seed.frame - reach, 0), seed.frame + reach + 1)
        turns = reach > 1 or parameters_for(seed.mask.sum()) > RIGID
        start, reach = follow(sequence, start, usable, frames, 2, RIGID if turns else SHIFT), 2 * reach
    found = start
    for _ in range(MOST_GROWTHS):
        area = int(found.mask.sum())
        outlined = outline(sequence, found, background, usable, 3 + int(np.sqrt(area) / 2))
        if outlined is None or travel_px(sequence, outlined) < LEAST_TRAVEL_PX:
            return None
        found = follow(sequence, outlined, usable, slice(None), 3, parameters_for(outlined.mask.sum()))
        if found.mask.sum() < GROWING * area:
            break
    inside = found.distance_from(found.path.pose(sequence.times_s[seed.frame]), seed.box) < 0.5
    return found if inside[seed.mask].mean() >= LEAST_SEED_SHARE and moves(sequence, found, usable) else None


def _settled(
    sequence: Sequence, found: list[TrackedObject], claims: list[Claim], background: Array
) -> tuple[list[TrackedObject], list[Claim]]:
    """Each outlined again, now that the background and the other objects are known. The last found go first."""
    settled = dict(enumerate(zip(found, claims, strict=True)))
    for place in reversed(range(len(found))):
        each, _ = settled.pop(place)
        usable = _usable(sequence, [claim for _, claim in settled.values()])
        if again := outline(sequence, each, background, usable, 3 + int(np.sqrt(each.mask.sum()) / 6)):
            again = follow(sequence, again, usable, slice(None), 2, parameters_for(again.mask.sum()))
            settled[place] = again, Claim.of(sequence, again)
    return [each for each, _ in settled.values()], [claim for _, claim in settled.values()]


def _union(sequence: Sequence, claims: list[Claim], part: str) -> Array:
    union = np.zeros(sequence.in_view.shape, bool)
    for claim in claims:
        cut_all(union, claim.box)[:] |= getattr(claim, part)
    return union


def _usable(sequence: Sequence, claims: list[Claim]) -> Array:
    return np.asarray(sequence.in_view & ~_union(sequence, claims, "explained"), np.float32)


def _unexplained(sequence: Sequence, background: Array, claims: list[Claim]) -> Array:
    return np.asarray(sequence.in_view & (background < 0.2) & ~_union(sequence, claims, "explained"))
