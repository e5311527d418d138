"""The varying method from end to end, a window of frames at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Box, Frame, SharpFrame, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.varying.composing import compose
from hybridcam.deblurring.methods.varying.recovery import BEST, FAST, recover
from hybridcam.deblurring.methods.varying.survey import Survey
from hybridcam.deblurring.methods.varying.tracking import SMALLEST_AREA, Hints, Track, changes, find_tracks
from hybridcam.deblurring.methods.varying.window import Window
from hybridcam.deblurring.motion.paths import LONGEST_PATH_PX
from hybridcam.deblurring.restore.spans import Span, wanted_spans
from hybridcam.deblurring.threads import parallel_map

WINDOW = 18  # frames that are solved together
OVERLAP = 3  # of them at each end only help, unless the recording ends there
FEWEST_FRAMES = 3
MOST_CHANGED = 0.6  # of the picture; beyond that there is no background to speak of


def deblur_varying(stream: Stream, job: Job) -> Iterator[SharpFrame]:
    """A sharp frame for the middle of each wanted exposure."""
    require_frames(len(stream))
    for span in wanted_spans(spans(len(stream)), job):
        frames, hinted = span.load(stream, job), job if span.read.start == 0 else replace(job, box=None)
        yield from deblur_window(frames, [index for index in span.wanted(job) if index in frames], hinted)


def require_frames(count: int) -> None:
    if count < FEWEST_FRAMES:
        raise DeblurError(
            f"the varying method needs at least {FEWEST_FRAMES} frames to tell objects from their background, "
            f"but there {'is' if count == 1 else 'are'} {count}"
        )


def spans(count: int) -> Iterator[Span]:
    first = 0
    while first < count:
        start = max(min(first - OVERLAP, count - WINDOW), 0)
        stop = min(start + WINDOW, count)
        own = range(first, stop if stop == count else stop - OVERLAP)
        yield Span(own, range(start, stop))
        first = own.stop


def deblur_window(frames: dict[int, Frame], wanted: list[int], job: Job) -> Iterator[SharpFrame]:
    """`frames` are in time order, by their numbers in the recording."""
    found = find_objects(frames, job) if len(frames) >= FEWEST_FRAMES else "too few frames around it can be read"
    if isinstance(found, str):
        job.on_progress(len(wanted))
        yield from (SharpFrame.as_recorded(frames[source], source, found).cropped(job.region) for source in wanted)
        return
    indices = [list(frames).index(source) for source in wanted]
    tracks = [track for track in found.tracks if any(index in track.shifts for index in indices)]
    advance = job.scaled(len(wanted) / max(len(tracks), 1)).on_progress
    objects = [recover(found, track, FAST if job.fast else BEST, advance) for track in tracks]
    if not tracks:
        advance(1)
    for index, source in zip(indices, wanted, strict=True):
        yield compose(found, objects, index, source, job.save).cropped(job.region)


def find_objects(numbered: dict[int, Frame], job: Job) -> Window | str:
    """The frames with what moves in them, or the reason why there is nothing to deblur."""
    frames = list(numbered.values())
    found = surveyed(frames)
    if found is None:
        return "most of the picture changes, and this method needs a still camera: try --method video"
    survey, changed = found
    times_s = np.array([frame.middle_s for frame in frames])
    if np.diff(times_s).min() <= 0:
        raise DeblurError("two frames were exposed at the same instant: check their start times")
    tracks = find_tracks(survey, changed, times_s, hints_for(job, survey, list(numbered)))
    longest_s = max(frame.exposure_s for frame in frames)
    blurs = [np.hypot(*track.velocity(times_s)) * longest_s * survey.binning for track in tracks]
    tracks = [track for track, blur in zip(tracks, blurs, strict=True) if blur <= LONGEST_PATH_PX]
    if tracks:
        return level_window(frames, survey, changed, tracks, job.occluder)
    if blurs:
        return f"a blur of {min(blurs):.0f} px is over the limit of {LONGEST_PATH_PX}"
    return "nothing moves" if changed.sum((1, 2)).max() < SMALLEST_AREA else "what changes could not be followed"


def surveyed(frames: list[Frame]) -> tuple[Survey, Array] | None:
    """With where each frame differs from the background; None if the camera was not still."""
    survey = Survey.of(frames)
    changed = changes(survey.sequence.background_shown())
    still = np.median(changed.mean((1, 2))) <= MOST_CHANGED
    return (survey, changed) if still else None


def level_window(
    frames: list[Frame], survey: Survey, changed: Array, tracks: list[Track], occluder: Array | None
) -> Window:
    level = parallel_map(lambda pair: Frame.scaled(*pair), zip(frames, survey.gains, strict=True))
    return Window.of(level, survey, changed, tracks, occluder)


def hints_for(job: Job, survey: Survey, numbers: list[int]) -> Hints:
    if job.box is None or 0 not in numbers:
        return Hints(None, job.direction_deg)
    sides = job.box.x, job.box.y, job.box.width, job.box.height
    return Hints(Box(*(side // survey.binning for side in sides)), job.direction_deg, numbers.index(0))
