"""Check the recording's rig against a few frames, and mend it for them or say why it cannot be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hybridcam.deblurring.arrays import anchor_points, project
from hybridcam.deblurring.methods.hybrid.pair_registration import WORST_MATCH, fit_geometry
from hybridcam.deblurring.methods.hybrid.rig import RigModel
from hybridcam.deblurring.methods.hybrid.rig_fit import CLEARLY_BETTER, DOUBTFUL, WRONG, Footage
from hybridcam.deblurring.methods.hybrid.rig_solver import RigEstimate

ODD_ONE_OUT = 4.0  # times the best frame's mismatch
NOTABLE_SHIFT_PX, NOTABLE_DELAY_S = 0.5, 0.002  # the first in fast pixels
OTHER_SCENE = (
    "the fast frames do not show the same scene: check that both cameras share a view, and that the frames' times "
    "and order are right"
)
OTHER_MOTION = (
    "the fast frames of its exposure do not add up to it: check both streams' times, rates, exposures and order, "
    "and that no camera was knocked"
)


@dataclass(frozen=True)
class FrameGroup:
    """Consecutive slow frames that one rig explains."""

    rig: RigModel
    usable: list[int]
    own: list[int]  # of those, the ones that it answers for
    failure: str | None = None  # why no rig explains its one frame


def group_frames(footage: Footage, own: Sequence[int], rig: RigModel, reach_s: float) -> Iterator[FrameGroup]:
    """Usually one group. A knocked camera or a clock that jumps parts the frames before it from those after."""
    shared = footage.fit(rig, {"geometry", "delay"})
    if shared is None or max(shared.mismatch.max(), np.median(shared.moving_mismatch)) < DOUBTFUL:
        yield FrameGroup(shared.rig if shared and shared.supported else rig, list(footage.frames), list(own))
        return
    shared = footage.fit(rig, {"geometry", "delay"}, reach_s) or shared
    left = list(own)
    while left:
        group = _group_around(left[0], footage, shared, rig, reach_s)
        yield FrameGroup(group.rig, group.usable, [index for index in left if index in group.usable], group.failure)
        left = [index for index in left if index not in group.usable]


def changes(rig: RigModel, recording_rig: RigModel) -> list[str]:
    """How some frames' rig departs from the recording's, in plain terms."""
    found = []
    if shift_px(rig, recording_rig) > NOTABLE_SHIFT_PX:
        found.append("the cameras moved against each other during the recording, and were aligned afresh")
    if abs(rig.delay_s - recording_rig.delay_s) > NOTABLE_DELAY_S:
        found.append("the fast camera's delay changes during the recording, and was followed")
    return found


def shift_px(first: RigModel, second: RigModel) -> float:
    """How far apart the two put any fast pixel, in fast pixels."""
    points = anchor_points(first.lens.size)
    one, other = (project(rig.registration.to_slow, rig.lens.undistorted(points)) for rig in (first, second))
    return float(np.linalg.norm(one - other, axis=1).max() / first.registration.scale)


def _group_around(index: int, footage: Footage, shared: RigEstimate, rig: RigModel, reach_s: float) -> FrameGroup:
    fitting = _agreeing(footage, shared.rig)
    if index not in fitting:
        alone = footage.only([index])
        # One frame cannot tell a delay from a shift, so either alone is preferred to both.
        best, *others = filter(None, (alone.fit(rig, free) for free in ({"geometry"}, {"delay"}, ())))
        for other in (*others, alone.fit(rig, {"geometry", "delay"}, reach_s)):
            best = other if other and other.cost < CLEARLY_BETTER * best.cost else best
        if best.mismatch[0] > WRONG:
            return FrameGroup(rig, [index], [index], _cause(alone, rig))
        shared, fitting = best, _agreeing(footage, best.rig) | {index}
    run = [
        other
        for other in footage.frames
        if all(between in fitting for between in footage.frames if min(other, index) <= between <= max(other, index))
    ]
    return FrameGroup(shared.rig, run, [index])


def _agreeing(footage: Footage, rig: RigModel) -> set[int]:
    """Frames with no fast frames to disagree with are among them."""
    found = footage.fit(rig, ())
    if found is None:
        return set(footage.frames)
    limit = np.clip(ODD_ONE_OUT * found.mismatch[found.mismatch > 0].min(initial=WRONG), DOUBTFUL, WRONG)
    return footage.frames.keys() - {
        i for i, mismatch in zip(footage.pairs(rig), found.mismatch, strict=True) if mismatch > limit
    }


def _cause(footage: Footage, rig: RigModel) -> str:
    (pair,) = footage.pairs(rig).values()
    return (
        OTHER_MOTION if fit_geometry(pair.slow.light, pair.average(rig)[0]).correlation > WORST_MATCH else OTHER_SCENE
    )
