"""The hybrid method from end to end, a window of frames at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Box, Frame, SharpFrame, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid.fast import first_motion, without_mosaic
from hybridcam.deblurring.methods.hybrid.pair_registration import (
    PairRegistration,
    average_during,
    check_registration,
    fit_registration,
)
from hybridcam.deblurring.methods.hybrid.settings import BEST, FAST, HybridSettings
from hybridcam.deblurring.methods.hybrid.window import Target, deblur_window
from hybridcam.deblurring.motion.base import path_length
from hybridcam.deblurring.restore.spans import Span, spans_from, wanted_spans
from hybridcam.deblurring.restore.tiles import Tile, joined, tiles_of

WINDOW = 3  # slow frames solved on one canvas, with one more on each side as a constraint
REGISTRATION_FRAMES = 3
LONGEST_BLUR_PX = 256
WIDEST_SWEEP = 0.5  # of the frame's diagonal: frames that lie further apart get a canvas each
MOVED_NOTE = "the calibration does not fit these frames, so the cameras were aligned afresh: calibrate again"


def deblur_hybrid(
    slow: Stream,
    fast: Stream,
    job: Job,
    calibrated: PairRegistration | None = None,
    settings: HybridSettings | None = None,
) -> Iterator[SharpFrame]:
    """A sharp frame for the middle of each wanted slow exposure, or of each fast one near it."""
    fast, settings = without_mosaic(fast), settings or (FAST if job.fast else BEST)
    registration, moved = (
        check_registration(calibrated, _pairs(slow, fast)) if calibrated else (find_registration(slow, fast), False)
    )
    for span in wanted_spans(spans(len(slow)), job):
        for sharp in _deblur_span(slow, fast, span, registration, settings, job):
            yield replace(sharp, notes=[MOVED_NOTE, *sharp.notes]) if moved else sharp


def spans(count: int) -> list[Span]:
    return spans_from(range(0, count, WINDOW), count)


def find_registration(slow: Stream, fast: Stream) -> PairRegistration:
    """Fit the cameras to each other."""
    return fit_registration(_pairs(slow, fast))


def _pairs(slow: Stream, fast: Stream) -> list[tuple[Frame, Array]]:
    """A few slow frames from across the recording, each with the fast frames' average over it."""
    pairs = []
    for stretch in np.array_split(np.arange(len(slow)), min(REGISTRATION_FRAMES, len(slow))):
        for index in np.roll(stretch, -(len(stretch) // 2)):
            during = _fast_frames(fast, slow.starts_s[index], slow.starts_s[index] + slow.exposures_s[index])
            if during and (frame := slow.load(int(index))) and (average := average_during(frame, during)) is not None:
                pairs.append((frame, average))
                break
    if not pairs:
        raise DeblurError(
            "no slow frame has fast frames during its exposure: check that both streams' times share one zero"
        )
    return pairs


def _fast_frames(fast: Stream, start_s: float, end_s: float) -> list[Frame]:
    """Those of the interval, and the next on each side if it is near."""
    reach_s = 1.5 * fast.period_s
    return list(fast.frames(fast.during(start_s - reach_s, end_s + reach_s)).values())


def _deblur_span(
    slow: Stream, fast: Stream, span: Span, registration: PairRegistration, settings: HybridSettings, job: Job
) -> Iterator[SharpFrame]:
    frames = span.load(slow, job)
    if not frames:
        return
    size = next(iter(frames.values())).size
    region = job.region or Box(0, 0, *size)
    tiles = tiles_of(region, size)
    parts = [{index: frame.cropped(tile.context) for index, frame in frames.items()} for tile in tiles]
    del frames
    tile_job = job.scaled(len(span.wanted(job)) / len(span.own) / len(tiles))

    def results(tile: Tile, part: dict[int, Frame]) -> Iterator[SharpFrame]:
        for run in _tracked_runs(part, fast):
            wanted = [_wanted(slow, fast, index, run[index], job.upsample) for index in span.own if index in run]
            found = _deblur_run(
                run, wanted, fast, registration.followed_by(tile.context.from_frame), settings, tile_job
            )
            yield from (sharp for sharp in found if sharp.source in job.wanted)

    for together in zip(*map(results, tiles, parts), strict=True):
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


def _wanted(slow: Stream, fast: Stream, index: int, frame: Frame, upsample: bool) -> Target:
    """With `upsample`, each fast frame is shown from the slow frame nearest to it (section 6)."""
    if not upsample:
        return Target(index, frame, {None: frame.middle_s})
    reach_s = max(slow.period_s - frame.exposure_s, 0) / 2 + 1.5 * fast.period_s
    near = fast.during(frame.start_s - reach_s, frame.end_s + reach_s)
    first = max(index - 1, 0)
    closest = first + np.abs(fast.middles_s[near.start : near.stop, None] - slow.middles_s[first : index + 2]).argmin(1)
    return Target(
        index, frame, {n: float(fast.middles_s[n]) for n, owner in zip(near, closest, strict=True) if owner == index}
    )


def _deblur_run(
    run: dict[int, Frame],
    wanted: list[Target],
    fast: Stream,
    registration: PairRegistration,
    settings: HybridSettings,
    job: Job,
) -> Iterator[SharpFrame]:
    if not wanted:
        return
    slow, middle = list(run.values()), wanted[len(wanted) // 2].frame
    times_s = [slow[0].start_s, slow[-1].end_s, *(time_s for each in wanted for time_s in each.instants_s.values())]
    during = _fast_frames(fast, min(times_s), max(times_s)) if _covers(fast, *times_s[:2]) else []
    if len(during) < 2:
        yield from _skipped(wanted, "too many fast frames are missing to follow its motion", job)
        return
    span_s = min(*times_s, during[0].start_s), max(*times_s, during[-1].end_s)
    motion = first_motion(during, registration, middle.size, span_s, middle.middle_s)

    corners = anchor_points(middle.size)
    sweep = np.abs(
        motion.transform_points(corners, np.array([each.frame.middle_s for each in wanted]), middle.middle_s) - corners
    ).max()
    blurs = {index: path_length(motion, corners, frame.start_s, frame.exposure_s) for index, frame in run.items()}
    if len(wanted) > 1 and (sweep > WIDEST_SWEEP * np.hypot(*middle.size) or max(blurs.values()) > LONGEST_BLUR_PX):
        for each in wanted:
            near = {index: frame for index, frame in run.items() if abs(index - each.index) <= 1}
            yield from _deblur_run(near, [each], fast, registration, settings, job)
    elif blurs[wanted[0].index] <= LONGEST_BLUR_PX:
        usable = [frame for index, frame in run.items() if blurs[index] <= LONGEST_BLUR_PX]
        yield from deblur_window(usable, wanted, during, motion, registration, settings, job)
    else:
        yield from _skipped(wanted, f"its blur is over the limit of {LONGEST_BLUR_PX} px", job)


def _skipped(wanted: list[Target], reason: str, job: Job) -> Iterator[SharpFrame]:
    for each in wanted:
        job.on_progress(1)
        kept = SharpFrame.as_recorded(each.frame, each.index, reason)
        yield from (replace(kept, time_s=time_s, number=number) for number, time_s in each.instants_s.items())
