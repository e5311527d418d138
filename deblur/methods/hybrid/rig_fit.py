"""Find the rig from a recording's own frames: once for the recording, and again wherever that does not hold."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Frame, Stream
from hybridcam.deblurring.methods.hybrid.clock_search import search_clock
from hybridcam.deblurring.methods.hybrid.exposure_pair import ExposurePair, SlowView
from hybridcam.deblurring.methods.hybrid.fast import rolling_readout
from hybridcam.deblurring.methods.hybrid.pair_registration import (
    WORST_MATCH,
    PairRegistration,
    fit_colour,
    fit_geometry,
)
from hybridcam.deblurring.methods.hybrid.rig import RigModel
from hybridcam.deblurring.methods.hybrid.rig_solver import GROUPS, RigEstimate, fit_rig
from hybridcam.deblurring.sensor.lens import Lens
from hybridcam.deblurring.threads import parallel_map

LONGEST_DELAY_S = 0.1  # or one slow period, if that is longer
MARGIN_S = 0.025  # of fast frames around an exposure, for the fit to move in
FIRST_FRAMES = (1, 3, 6, 10)  # from the start of a recording
HORIZON = 6  # each further frame lies this many times as far in, which the drift found so far can bridge
# Mismatches in fast pixels. Over the first a wider search is worth its time; over the second the views disagree.
DOUBTFUL, WRONG = 0.05, 0.12
CLEARLY_BETTER = 0.8
NO_OVERLAP = "no slow frame has fast frames during its exposure: check that both streams' times share one zero"


@dataclass(frozen=True)
class Footage:
    """Some slow frames, made ready to be compared with the fast stream under any rig."""

    frames: dict[int, Frame]
    views: dict[int, SlowView]
    fast: Stream

    @classmethod
    def of(cls, frames: dict[int, Frame], fast: Stream, scale: float) -> "Footage":
        views = parallel_map(lambda frame: SlowView.of(frame, scale), frames.values())
        return cls(frames, dict(zip(frames, views, strict=True)), fast)

    def only(self, indices: Iterable[int]) -> "Footage":
        return replace(self, frames={index: self.frames[index] for index in indices})

    def pairs(self, rig: RigModel, margin_s: float = MARGIN_S) -> dict[int, ExposurePair]:
        found = {i: ExposurePair.of(frame, self.views[i], self.fast, rig, margin_s) for i, frame in self.frames.items()}
        return {index: pair for index, pair in found.items() if pair}

    def fit(
        self, rig: RigModel, free: Collection[str], reach_s: float = 0, rolling_fast: bool = False
    ) -> RigEstimate | None:
        """With `reach_s`, a doubtful fit is tried again from a search that far. None if no fast frames are near."""
        pairs = self.pairs(rig)
        near = fit_rig(rig, pairs, free, rolling_fast) if pairs else None
        if not reach_s or (near and near.worst < DOUBTFUL and near.cost < DOUBTFUL / 2):
            return near
        wide = list(self.pairs(rig, reach_s).values())
        far = self.fit(search_clock(rig, wide, reach_s), free, 0, rolling_fast) if wide else None
        if far and not (near and near.cost * CLEARLY_BETTER <= far.cost):
            return replace(far, supported=far.supported | {"delay", "geometry"})
        return near


def delay_reach_s(slow: Stream) -> float:
    return max(LONGEST_DELAY_S, slow.period_s)


def find_rig(slow: Stream, fast: Stream, start: RigModel | None = None, count: int = len(FIRST_FRAMES)) -> RigEstimate:
    """From `count` frames near the start, and a few more that follow the clock's drift through a long recording.

    `start` is a calibration to begin from. Whether the views agree at all is for the caller to tell.
    """
    reach_s = delay_reach_s(slow)
    frames = first_frames(slow, fast, count)
    rig = replace(start or _rough_rig(frames, fast, reach_s), zero_s=float(slow.starts_s[0]))
    footage = Footage.of(frames, fast, rig.registration.scale)
    free = GROUPS.keys() - ({"drift"} if len(frames) < 3 else set())
    rolling_fast = slow.readout_s is not None and fast.readout_s is None
    found = footage.fit(rig, free, reach_s, rolling_fast)
    if found is None:
        raise DeblurError(NO_OVERLAP)
    if found.worst > DOUBTFUL and len(frames) > 1:
        # If the rig changed on the way, one fit to it all is true of no frame. Go by the part that agrees best.
        parts = [footage.only(part) for part in (list(frames)[: len(frames) // 2], list(frames)[len(frames) // 2 :])]
        for part in parts:
            if (trial := part.fit(rig, free - {"drift", "stretch"}, reach_s, rolling_fast)) and trial.worst < min(
                DOUBTFUL, found.worst / 2
            ):
                found, footage = trial, part
        if found.worst > WRONG:  # the fit has only bent to what it cannot explain
            found = footage.fit(rig, {"geometry"}) or found
    if "readout" in found.supported and found.usual < WRONG:
        found = _with_shutters_told_apart(found, footage, slow)
    index = HORIZON * max(frames)
    while len(frames) >= 3 and index < 2 * len(slow) and found.usual < WRONG:
        more = Footage.of(slow.frames([min(index, len(slow) - 2)]), fast, rig.registration.scale)
        longer = Footage(footage.frames | more.frames, footage.views | more.views, fast)
        further = longer.fit(found.rig, {"geometry", "delay", "drift"})
        if further and further.worst < max(DOUBTFUL, 1.5 * found.worst):
            found, footage = further, longer
        index *= HORIZON
    return replace(found, rig=with_colour(found.rig, footage))


def with_colour(rig: RigModel, footage: Footage) -> RigModel:
    """With the colour matrix and offset that suit the frames."""
    fitted, _ = fit_colour(rig.rectified_registration, rectified_averages(rig, footage))
    return replace(rig, registration=replace(fitted, to_slow=rig.registration.to_slow))


def rectified_averages(rig: RigModel, footage: Footage) -> list[tuple[Frame, Array]]:
    """Each slow frame with what the fast camera, through the slow one's lens, would have recorded in its exposure."""
    averages: list[tuple[Frame, Array]] = []
    for pair in (pairs := list(footage.pairs(rig, 0).values()) or list(footage.pairs(rig).values())):
        light, covered = pair.average(rig)
        if covered > 0.8 or (pair is pairs[-1] and not averages):
            averages.append(
                (pair.slow, rig.lens.rectified(replace(pair.fast[0], light=light), rig.registration.offset).light)
            )
    return averages


def first_frames(slow: Stream, fast: Stream, count: int) -> dict[int, Frame]:
    """Of those that the fast stream reaches."""
    reach_s = delay_reach_s(slow)
    near = slow.during(fast.starts_s[0] - reach_s, fast.starts_s[-1] + reach_s)
    covered = slow.during(fast.starts_s[0], fast.starts_s[-1]) or near
    places = np.linspace(0, len(covered) - 1, min(count, len(covered))).round().astype(int)
    if len(covered) > FIRST_FRAMES[-1] + 1:
        places = (
            np.array(FIRST_FRAMES[:count])
            if count <= len(FIRST_FRAMES)
            else np.unique(places.clip(1, len(covered) - 2))
        )
    if not len(covered):
        raise DeblurError(NO_OVERLAP)
    frames = slow.frames(covered[place] for place in places)
    for index in () if frames else covered:
        if frames := slow.frames([index]):
            break
    if not frames:
        raise DeblurError("none of the slow frames can be read")
    return frames


def _rough_rig(frames: dict[int, Frame], fast: Stream, reach_s: float) -> RigModel:
    """A perfect rig whose views are aligned, at no delay if that will do."""
    ordered: Sequence[Frame] = list(frames.values())
    trials = [(ordered[len(ordered) // 2], delay_s) for delay_s in reach_s * np.array([0, 0.5, -0.5, 1, -1])]
    found = []
    for frame, delay_s in [*trials, (ordered[0], 0.0)]:
        during = fast.during(frame.start_s - delay_s - fast.period_s / 4, frame.end_s - delay_s + fast.period_s / 4)
        if lights := [each.light for each in fast.frames(during[:: len(during) // 32 + 1]).values()]:
            alignment = fit_geometry(frame.light, np.mean(lights, 0))
            found.append((alignment.correlation, alignment.homography, lights[0]))
            if alignment.correlation > WORST_MATCH:
                break
    if not found:
        raise DeblurError(NO_OVERLAP)
    _, to_slow, light = max(found, key=lambda each: each[0])
    registration = PairRegistration(to_slow, np.empty(0), np.zeros(light.shape[2], np.float32), 0)
    return RigModel(registration, Lens(light.shape[1::-1]), ordered[0].size[1])


def _with_shutters_told_apart(found: RigEstimate, footage: Footage, slow: Stream) -> RigEstimate:
    """Pairs show how the two readouts differ. The fast camera's own shows in how its frames shear as it moves."""
    rig, fast = found.rig, footage.fast
    if slow.readout_s is not None or fast.readout_s is not None:
        return found
    first = next(iter(footage.frames.values()))
    frames = rig.corrected(slow, fast)[1]
    own_s = rolling_readout(list(frames.frames(frames.during(first.start_s, np.inf)[:24]).values()))
    upright = np.sign(rig.registration.to_slow[1, 1] * rig.registration.to_slow[2, 2])
    slow_s = rig.slow_readout_s + own_s * upright * rig.slow_height / (rig.registration.scale * rig.lens.size[1])
    return replace(
        found, rig=replace(rig, fast_readout_s=own_s, slow_readout_s=float(slow_s) if abs(slow_s) > 0.0015 else 0.0)
    )
