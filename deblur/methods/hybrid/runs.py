"""Cut some slow frames into tiles, and into runs that the fast stream follows and one canvas can hold."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, project
from hybridcam.deblurring.frames import Box, Frame, SharpFrame, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid.fast import first_motion, track_frames
from hybridcam.deblurring.methods.hybrid.fast_flow import unexplained
from hybridcam.deblurring.methods.hybrid.levelling import Levelled, level
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.methods.hybrid.preview import preview
from hybridcam.deblurring.methods.hybrid.rig_check import FrameGroup
from hybridcam.deblurring.methods.hybrid.settings import HybridSettings
from hybridcam.deblurring.methods.hybrid.window import Target, deblur_window
from hybridcam.deblurring.motion.base import path_length
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.restore.tiles import Tile, joined, tiles_of

SHORT_WINDOW = 3  # slow frames: for things that move by themselves, which stay rigid only so long, and huge frames
MOVING_SHARE = 0.002  # of the fast frames
# A result's misfit, in its frame's noise: over the first it carries a warning, and over the second it is not given.
UNEXPLAINED, WILDLY_UNEXPLAINED = 4.0, 10.0
UNCONVERGED = 2.0  # times those at the fast quality, which stops short of the noise
ZIGZAG = 0.35  # of the fast frames' steps, that reverse the one before
ZIGZAG_NOTE = "the fast frames jump back and forth: their order is wrong, or the camera shakes too fast for them"
UNEXPLAINED_NOTE = (
    "the motion that the fast frames show does not explain its blur: check their order and times, the exposure, "
    "and the response"
)
LONGEST_BLUR_PX = 256
WIDEST_SWEEP = 0.5  # of the frame's diagonal: frames that lie further apart get a canvas each
PREVIEW_FAST_FRAMES = 12  # of those of one exposure, at most


@dataclass(frozen=True)
class RectifiedJob:
    """The streams with the rig's flaws taken out, and how to solve them."""

    slow: Stream
    fast: Stream
    registration: PairRegistration
    settings: HybridSettings
    job: Job
    doubtful: bool = False  # see `FrameGroup`


def deblur_group(group: FrameGroup, work: RectifiedJob) -> Iterator[SharpFrame]:
    job = work.job
    if not (count := sum(index in job.wanted for index in group.own)):
        return
    frames = work.slow.frames(group.usable)
    size = frames[group.own[0]].size
    region = job.region or Box(0, 0, *size)
    tiles = tiles_of(region, size)

    def results(tile: Tile) -> Iterator[SharpFrame]:
        registration = work.registration.followed_by(tile.context.from_frame)
        tile_work = replace(work, registration=registration, job=job.scaled(count / len(group.own) / len(tiles)))
        for run in _tracked_runs({index: frame.cropped(tile.context) for index, frame in frames.items()}, work.fast):
            wanted = [_target(work, index, run[index]) for index in group.own if index in run]
            found = (
                _skipped(wanted, group.failure, tile_work.job) if group.failure else _deblur_run(run, wanted, tile_work)
            )
            yield from (sharp for sharp in found if sharp.source in job.wanted)

    # A tile that waits for the others holds its whole solve. Only upsampling has results that weigh more than that.
    by_tile = [results(tile) if job.upsample or len(tiles) == 1 else list(results(tile)) for tile in tiles]
    for together in zip(*by_tile, strict=True):
        yield joined(together, tiles, region)


def _tracked_runs(frames: dict[int, Frame], fast: Stream) -> list[dict[int, Frame]]:
    """Group the frames so that the fast stream follows the motion through each group without a long gap."""
    runs: list[dict[int, Frame]] = []
    previous = None
    for index, frame in frames.items():
        if previous is None or not _covers(fast, previous.start_s, frame.end_s):
            runs.append({})
        runs[-1][index] = previous = frame
    return runs


def _covers(fast: Stream, start_s: float, end_s: float) -> bool:
    """Whether the fast stream lacks no more than two frames in a row during the interval."""
    during = fast.during(start_s - fast.period_s, end_s + fast.period_s)
    gaps_s = np.diff([start_s, *fast.middles_s[during.start : during.stop], end_s])
    return len(during) >= 2 and bool(gaps_s.max() < 3.2 * fast.period_s)


def _target(work: RectifiedJob, index: int, frame: Frame) -> Target:
    """With `upsample`, each fast frame is shown from the slow frame nearest to it (section 6)."""
    slow, fast = work.slow, work.fast
    if not work.job.upsample:
        return Target(index, frame, {None: frame.middle_s})
    reach_s = max(slow.period_s - frame.exposure_s, 0) / 2 + 1.5 * fast.period_s
    near = fast.during(frame.start_s - reach_s, frame.end_s + reach_s)
    first = max(index - 1, 0)
    closest = first + np.abs(fast.middles_s[near.start : near.stop, None] - slow.middles_s[first : index + 2]).argmin(1)
    return Target(
        index, frame, {n: float(fast.middles_s[n]) for n, owner in zip(near, closest, strict=True) if owner == index}
    )


def _deblur_run(run: dict[int, Frame], wanted: list[Target], work: RectifiedJob) -> Iterator[SharpFrame]:
    """Follow the camera through consecutive frames, and solve them together if they overlap enough."""
    if not any(each.index in work.job.wanted for each in wanted):
        work.job.on_progress(len(wanted))
        return
    slow, middle, job = list(run.values()), wanted[len(wanted) // 2].frame, work.job
    times_s = [
        slow[0].span_s[0],
        slow[-1].span_s[1],
        *(time_s for each in wanted for time_s in each.instants_s.values()),
    ]
    covered = _covers(work.fast, slow[0].start_s, slow[-1].end_s)
    fast = _fast_frames(work.fast, min(times_s), max(times_s), job.preview) if covered else []
    if len(fast) < 2:
        yield from _skipped(
            wanted,
            "too many fast frames are missing to follow its motion, or their times, rates or order are wrong",
            job,
        )
        return
    poses, span_s = (
        track_frames(fast, middle.middle_s),
        (min(*times_s, fast[0].span_s[0]), max(*times_s, fast[-1].span_s[1])),
    )
    motion = first_motion(fast, poses, work.registration, middle.size, span_s)

    corners, middles_s = anchor_points(middle.size), np.array([each.frame.middle_s for each in wanted])
    sweep = np.abs(motion.transform_points(corners, middles_s, middle.middle_s) - corners).max()
    blurs = {index: path_length(motion, corners, frame.start_s, frame.exposure_s) for index, frame in run.items()}
    apart = sweep > WIDEST_SWEEP * np.hypot(*middle.size) or max(blurs.values()) > LONGEST_BLUR_PX
    if len(wanted) > SHORT_WINDOW and (apart or _something_moves(fast, motion, work.registration)):
        yield from _in_parts(run, wanted, SHORT_WINDOW, work)
    elif len(wanted) > 1 and apart:
        yield from _in_parts(run, wanted, 1, work)
    elif blurs[wanted[0].index] <= LONGEST_BLUR_PX:
        usable = {index: frame for index, frame in run.items() if blurs[index] <= LONGEST_BLUR_PX}
        causes = [ZIGZAG_NOTE] * _zigzags(poses, fast[0])
        for sharp in _solve(level(usable, fast, poses, work.registration), wanted, motion, work):
            yield replace(sharp, notes=sharp.notes + causes) if sharp.notes else sharp
    else:
        yield from _skipped(wanted, f"its blur is over the limit of {LONGEST_BLUR_PX} px", job)


def _in_parts(run: dict[int, Frame], wanted: list[Target], length: int, work: RectifiedJob) -> Iterator[SharpFrame]:
    for first in range(0, len(wanted), length):
        part = wanted[first : first + length]
        yield from _deblur_run(
            {i: f for i, f in run.items() if part[0].index - 1 <= i <= part[-1].index + 1}, part, work
        )


def _zigzags(poses: Array, frame: Frame) -> bool:
    steps = np.diff([project(pose, anchor_points(frame.size)[4]) for pose in poses], axis=0)
    return len(steps) > 3 and bool(np.mean((steps[1:] * steps[:-1]).sum(1) < -0.04) > ZIGZAG)


def _something_moves(fast: list[Frame], camera: HomographySpline, registration: PairRegistration) -> bool:
    some = fast[:: max(len(fast) // 8, 1)]
    found = (unexplained(some[k], [some[k - 1], some[k + 1]], registration, camera) for k in range(1, len(some) - 1, 2))
    return any(moving.mean() > MOVING_SHARE for moving in found)


def _solve(
    frames: Levelled, wanted: list[Target], motion: HomographySpline, work: RectifiedJob
) -> Iterator[SharpFrame]:
    wanted = [replace(each, frame=frames.slow[each.index]) for each in wanted]
    found: Iterable[SharpFrame]
    if work.job.preview:
        found = preview(wanted[0], frames.fast, motion, work.registration)
    else:
        found = deblur_window(
            list(frames.slow.values()), wanted, frames.fast, motion, work.registration, work.settings, work.job
        )
    for sharp in found:
        misfit = (sharp.misfit or 0) / (UNCONVERGED if work.job.fast else 1)
        if misfit > UNEXPLAINED:
            recorded = SharpFrame.as_recorded(frames.slow[sharp.source], sharp.source, UNEXPLAINED_NOTE)
            if work.doubtful or misfit > WILDLY_UNEXPLAINED:
                sharp = replace(recorded, time_s=sharp.time_s, number=sharp.number, misfit=sharp.misfit)
            else:
                sharp = replace(sharp, notes=[*sharp.notes, UNEXPLAINED_NOTE])
        light = sharp.light * np.float32(frames.gains[sharp.source]) if frames.gains else sharp.light
        yield replace(sharp, light=light, rig=frames.findings() + sharp.rig)


def _skipped(wanted: list[Target], reason: str, job: Job) -> Iterator[SharpFrame]:
    for each in wanted:
        job.on_progress(1)
        kept = SharpFrame.as_recorded(each.frame, each.index, reason)
        yield from (replace(kept, time_s=time_s, number=number) for number, time_s in each.instants_s.items())


def _fast_frames(fast: Stream, start_s: float, end_s: float, few: bool) -> list[Frame]:
    """Those of the interval, and the next on each side if it is near."""
    reach_s = 1.5 * fast.period_s
    during = fast.during(start_s - reach_s, end_s + reach_s)
    return list(fast.frames(during[:: len(during) // PREVIEW_FAST_FRAMES + 1 if few else 1]).values())
