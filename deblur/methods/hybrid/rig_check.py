"""Check the recording's rig against a few frames, and mend it for them or say why it cannot be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import anchor_points, project
from hybridcam.deblurring.methods.hybrid.pair_registration import WORST_MATCH, fit_geometry
from hybridcam.deblurring.methods.hybrid.rig import RigModel
from hybridcam.deblurring.methods.hybrid.rig_fit import DOUBTFUL, WRONG, Footage
from hybridcam.deblurring.methods.hybrid.rig_solver import RigEstimate

ODD_ONE_OUT = 3.0  # times the best frame's mismatch
NOTABLE_SHIFT_PX, NOTABLE_DELAY_S = 0.5, 0.002  # the first in fast pixels
HOPELESS = 0.5  # a mismatch
SAME_SCENE = 0.9  # the two views' correlation once aligned
OTHER_SCENE = (
    "the fast frames do not show the same scene: check that both cameras share a view, and both streams' times, "
    "rates and order"
)
OTHER_MOTION = (
    "the fast frames of its exposure do not add up to it: check both streams' times, rates, exposures and order, "
    "and that no camera was knocked"
)
POOR_MATCH = (
    "the two cameras' views agree poorly, so the result is less sure: check the fast frames' times, rates, exposures "
    "and order, and that both cameras share one viewpoint and focus"
)
CHANGED = (
    "the two cameras do not agree in the same way throughout, so they were matched afresh here: a camera was knocked, "
    "or the frames' times or order are wrong"
)


@dataclass(frozen=True)
class FrameGroup:
    """Consecutive slow frames that one rig explains."""

    rig: RigModel
    usable: list[int]
    own: list[int]  # of those, the ones that it answers for
    note: str | None = None
    failure: str | None = None  # why no rig explains its one frame
    doubtful: bool = False  # its results stand only if they explain their frames


def group_frames(footage: Footage, own: Sequence[int], rig: RigModel, reach_s: float) -> Iterator[FrameGroup]:
    """Usually one group. A knocked camera or a clock that jumps parts the frames before it from those after."""
    # One frame cannot tell a delay from a shift, so it would trade one for the other in a rig that is right.
    if len(footage.frames) == 1 and (unchanged := footage.fit(rig, ())) and unchanged.worst < DOUBTFUL:
        yield FrameGroup(rig, list(footage.frames), list(own))
        return
    shared = footage.fit(rig, {"geometry", "delay"}, reach_s)
    if shared is None or not np.isfinite(shared.mismatch).any():  # the gap in the fast stream is reported later
        yield FrameGroup(rig, list(footage.frames), list(own))
        return
    if not _disagreeing(shared):
        moved = shift_px(shared.rig, rig) > NOTABLE_SHIFT_PX or abs(shared.rig.delay_s - rig.delay_s) > NOTABLE_DELAY_S
        yield FrameGroup(
            shared.rig if shared.supported else rig, list(footage.frames), list(own), CHANGED if moved else None
        )
        return
    groups, left = [], list(own)
    while left:
        group = _group_around(left[0], footage, rig, reach_s)
        groups.append(replace(group, own=[index for index in left if index in group.usable]))
        left = [index for index in left if index not in group.usable]
    # Depth between cameras that sit apart, or poor optics, spoil every frame's match and yet leave the motion right.
    if all(group.failure for group in groups) and np.nanmin(shared.mismatch) > DOUBTFUL:
        likeness = _likeness(footage.only(shared.indices[len(shared.indices) // 2 :][:1]), shared.rig)
        if likeness > WORST_MATCH and shared.usual < HOPELESS:
            groups = [FrameGroup(shared.rig, list(footage.frames), list(own), POOR_MATCH, doubtful=True)]
    yield from groups


def shift_px(first: RigModel, second: RigModel) -> float:
    """How far apart the two put any fast pixel, in fast pixels."""
    points = anchor_points(first.lens.size)
    one, other = (project(rig.registration.to_slow, rig.lens.undistorted(points)) for rig in (first, second))
    return float(np.linalg.norm(one - other, axis=1).max() / first.registration.scale)


def _group_around(index: int, footage: Footage, rig: RigModel, reach_s: float) -> FrameGroup:
    alone = footage.only([index])
    best = alone.fit(rig, ())
    if best is None or np.isnan(best.mismatch[0]):
        return FrameGroup(rig, [index], [index])
    # One frame cannot tell a delay from a shift, so either alone is preferred to both, and the match must be good.
    for free, reach in (({"geometry"}, 0.0), ({"delay"}, 0.0), ({"geometry", "delay"}, reach_s)):
        if (
            best.worst > DOUBTFUL / 2
            and (other := alone.fit(rig, free, reach))
            and other.worst < min(DOUBTFUL, 0.6 * best.worst)
        ):
            best = other
    if best.worst > DOUBTFUL:
        return FrameGroup(
            rig, [index], [index], failure=OTHER_MOTION if _likeness(alone, rig) > SAME_SCENE else OTHER_SCENE
        )
    together = footage.fit(best.rig, ())
    assert together
    others = _disagreeing(together, best.worst) - {index}
    first, last = (
        max((k for k in others if k < index), default=-1),
        min((k for k in others if k > index), default=np.inf),
    )
    return FrameGroup(best.rig, [other for other in footage.frames if first < other < last], [index], CHANGED)


def _disagreeing(found: RigEstimate, best: float | None = None) -> set[int]:
    best = float(np.nanmin(found.mismatch)) if best is None else best
    limit = np.clip(ODD_ONE_OUT * best, DOUBTFUL, WRONG)
    return {index for index, mismatch in zip(found.indices, found.mismatch, strict=True) if mismatch > limit}


def _likeness(one_frame: Footage, rig: RigModel) -> float:
    """The two views' correlation, however they must be aligned."""
    pairs = one_frame.pairs(rig).values()
    return max((fit_geometry(pair.slow.light, pair.average(rig)[0]).correlation for pair in pairs), default=0.0)
