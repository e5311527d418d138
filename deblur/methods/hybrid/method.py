"""The hybrid method from end to end, a window of frames at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import anchor_points
from hybridcam.deblurring.frames import Box, Frame, SharpFrame, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid.calibrate import Calibration
from hybridcam.deblurring.methods.hybrid.calibration_check import check_calibration
from hybridcam.deblurring.methods.hybrid.fast import first_motion, track_frames, without_mosaic
from hybridcam.deblurring.methods.hybrid.levelling import Levelled, level
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.methods.hybrid.preview import preview
from hybridcam.deblurring.methods.hybrid.rig_check import FrameGroup, changes, group_frames
from hybridcam.deblurring.methods.hybrid.rig_fit import Footage, delay_reach_s, find_rig
from hybridcam.deblurring.methods.hybrid.settings import BEST, FAST, HybridSettings
from hybridcam.deblurring.methods.hybrid.window import Target, deblur_window
from hybridcam.deblurring.motion.base import path_length
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.restore.spans import Span, spans_from, wanted_spans
from hybridcam.deblurring.restore.tiles import Tile, joined, tiles_of
from hybridcam.deblurring.sensor.correction import Correction
from hybridcam.deblurring.threads import parallel_stream

WINDOW = 3  # slow frames solved on one canvas, with one more on each side as a constraint
RIG_FRAMES = 4
LONGEST_BLUR_PX = 256
WIDEST_SWEEP = 0.5  # of the frame's diagonal: frames that lie further apart get a canvas each
PREVIEW_FAST_FRAMES = 12  # of those of one exposure, at most


@dataclass(frozen=True)
class _Work:
    """The streams with the rig's flaws taken out, and how to solve them."""

    slow: Stream
    fast: Stream
    registration: PairRegistration
    settings: HybridSettings
    job: Job


def deblur_hybrid(
    slow: Stream, fast: Stream, job: Job, calibration: Calibration | None = None, settings: HybridSettings | None = None
) -> Iterator[SharpFrame]:
    """A sharp frame for the middle of each wanted slow exposure, or of each fast one near it."""
    slow, fast, settings = slow.cached(), fast.cached(), settings or (FAST if job.fast else BEST)
    fitted, notes = job.once(lambda: _fit(slow, fast, calibration))
    slow, fast = fitted.corrected(slow, fast)
    fast, findings = fast.cached(), fitted.rig.findings(slow, fast)

    def results(span: Span, job: Job) -> Iterator[SharpFrame]:
        footage = Footage.of(span.load(slow, job), fast, fitted.rig.registration.scale)
        own = [index for index in span.own if index in footage.frames]
        for group in group_frames(footage, own, fitted.rig, delay_reach_s(slow)):
            loaded = replace(slow, load=footage.frames.get)
            work = _Work(*group.rig.corrected(loaded, fast), group.rig.rectified_registration, settings, job)
            for sharp in _deblur_group(group, work):
                rig = [] if group.failure else [*findings, *changes(group.rig, fitted.rig), *sharp.rig]
                yield replace(sharp, notes=notes + sharp.notes, rig=rig)

    if not job.preview:
        for span in wanted_spans(spans(len(slow)), job):
            yield from results(span, job)
        return
    # One frame's preview keeps only one core busy, so several are made at once.
    alone = (Span(range(index, index + 1), range(index, index + 1)) for index in job.wanted)
    for made in parallel_stream(lambda span: list(results(span, replace(job, on_progress=lambda _: None))), alone):
        job.on_progress(1)
        yield from made


def spans(count: int) -> list[Span]:
    return spans_from(range(0, count, WINDOW), count)


def _fit(slow: Stream, fast: Stream, calibration: Calibration | None) -> tuple[Calibration, list[str]]:
    if calibration:
        return check_calibration(calibration, slow, fast, RIG_FRAMES)
    return Calibration(find_rig(slow, without_mosaic(fast), count=RIG_FRAMES).rig, Correction(), Correction()), []


def _fast_frames(fast: Stream, start_s: float, end_s: float, few: bool) -> list[Frame]:
    """Those of the interval, and the next on each side if it is near."""
    reach_s = 1.5 * fast.period_s
    during = fast.during(start_s - reach_s, end_s + reach_s)
    return list(fast.frames(during[:: len(during) // PREVIEW_FAST_FRAMES + 1 if few else 1]).values())


def _deblur_group(group: FrameGroup, work: _Work) -> Iterator[SharpFrame]:
    job, frames = work.job, work.slow.frames(group.usable)
    count, size = sum(index in job.wanted for index in group.own), frames[group.own[0]].size
    if not count:
        return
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

    for together in zip(*map(results, tiles), strict=True):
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


def _target(work: _Work, index: int, frame: Frame) -> Target:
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


def _deblur_run(run: dict[int, Frame], wanted: list[Target], work: _Work) -> Iterator[SharpFrame]:
    """Follow the camera through consecutive frames, and solve them together if they overlap enough."""
    if not wanted:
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
        yield from _skipped(wanted, "too many fast frames are missing to follow its motion", job)
        return
    poses, span_s = (
        track_frames(fast, middle.middle_s),
        (min(*times_s, fast[0].span_s[0]), max(*times_s, fast[-1].span_s[1])),
    )
    motion = first_motion(fast, poses, work.registration, middle.size, span_s)

    corners, middles_s = anchor_points(middle.size), np.array([each.frame.middle_s for each in wanted])
    sweep = np.abs(motion.transform_points(corners, middles_s, middle.middle_s) - corners).max()
    blurs = {index: path_length(motion, corners, frame.start_s, frame.exposure_s) for index, frame in run.items()}
    if len(wanted) > 1 and (sweep > WIDEST_SWEEP * np.hypot(*middle.size) or max(blurs.values()) > LONGEST_BLUR_PX):
        for each in wanted:
            yield from _deblur_run({i: frame for i, frame in run.items() if abs(i - each.index) <= 1}, [each], work)
    elif blurs[wanted[0].index] <= LONGEST_BLUR_PX:
        usable = {index: frame for index, frame in run.items() if blurs[index] <= LONGEST_BLUR_PX}
        yield from _solve(level(usable, fast, poses, work.registration), wanted, motion, work)
    else:
        yield from _skipped(wanted, f"its blur is over the limit of {LONGEST_BLUR_PX} px", job)


def _solve(frames: Levelled, wanted: list[Target], motion: HomographySpline, work: _Work) -> Iterator[SharpFrame]:
    wanted = [replace(each, frame=frames.slow[each.index]) for each in wanted]
    found: Iterable[SharpFrame]
    if work.job.preview:
        found = preview(wanted[0], frames.fast, motion, work.registration)
    else:
        found = deblur_window(
            list(frames.slow.values()), wanted, frames.fast, motion, work.registration, work.settings, work.job
        )
    for sharp in found:
        light = sharp.light * np.float32(frames.gains[sharp.source]) if frames.gains else sharp.light
        yield replace(sharp, light=light, rig=frames.findings() + sharp.rig)


def _skipped(wanted: list[Target], reason: str, job: Job) -> Iterator[SharpFrame]:
    for each in wanted:
        job.on_progress(1)
        kept = SharpFrame.as_recorded(each.frame, each.index, reason)
        yield from (replace(kept, time_s=time_s, number=number) for number, time_s in each.instants_s.items())
