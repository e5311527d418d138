"""The video method from end to end, a window of frames at a time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, pixel_grid, project
from hybridcam.deblurring.frames import Box, Frame, SharpFrame, Shutter, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.video.estimation import ShotModel, Unknowns, estimate_shot
from hybridcam.deblurring.methods.video.frame_solve import restore_frame, unexplained_share
from hybridcam.deblurring.methods.video.response import converted
from hybridcam.deblurring.methods.video.settings import BEST, FAST, VideoSettings
from hybridcam.deblurring.motion.interframe_flow import follow
from hybridcam.deblurring.motion.shots import Shot, chain, split_into_shots
from hybridcam.deblurring.restore.spans import Span, spans_from, wanted_spans
from hybridcam.deblurring.sensor.response import Response
from hybridcam.deblurring.threads import parallel_map

WINDOW = 8  # frames solved together, with one more on each side as a constraint
REGION_MARGIN = 160  # context around a region, for its blur and for enough of the scene to follow
WIDEST_SWEEP = 0.6  # of the frame's diagonal: frames that lie further apart get a canvas each
FRAMES_AT_ONCE = 2  # one frame's solve does not keep two cores busy


def deblur_video(
    stream: Stream, exposures_known: bool, job: Job, doubted: Response | None = None
) -> Iterator[SharpFrame]:
    """A sharp frame for the middle of each wanted exposure.

    `doubted` is the response that the frames were developed with, if it may be wrong. Results are in its terms still.
    """
    unknowns = Unknowns(not exposures_known, stream.readout_s is None, doubted)
    for span in wanted_spans(spans(len(stream)), job):
        yield from _deblur_span(stream, span, unknowns, job)


def spans(count: int) -> list[Span]:
    """A few frames left at the end say too little about their blur, so they join the last span."""
    return spans_from(range(0, max(round(count / WINDOW), 1) * WINDOW, WINDOW), count)


def _deblur_span(stream: Stream, span: Span, unknowns: Unknowns, job: Job) -> Iterator[SharpFrame]:
    frames, wanted = span.load(stream, job), span.wanted(job)
    if not frames:
        return
    size = next(iter(frames.values())).size
    region = job.region or Box(0, 0, *size)
    context = region.grown(REGION_MARGIN, size)
    frames = {index: frame.cropped(context) for index, frame in frames.items()}
    for place, shot in enumerate(split_into_shots(frames)):
        first = next(iter(shot.frames))
        for sharp in _deblur_shot(shot, [index for index in wanted if index in shot.frames], unknowns, job):
            cut = ["a cut: deblurred without the frames before it"] if place and len(shot.frames) > 1 else []
            notes = sharp.notes + (cut if sharp.source == first else [])
            paths = np.add(sharp.paths, (context.x, context.y))
            yield replace(sharp, paths=paths, notes=notes).cropped(region.within(context))


def _deblur_shot(shot: Shot, wanted: list[int], unknowns: Unknowns, job: Job) -> Iterator[SharpFrame]:
    if not wanted:
        return
    if len(shot.frames) == 1:
        job.on_progress(1)
        yield SharpFrame.as_recorded(shot.frames[wanted[0]], wanted[0], "no neighbouring frame can be aligned with it")
        return
    indices, recorded = list(shot.frames), list(shot.frames.values())
    poses, gains = chain(shot.links, len(indices) // 2)
    if len(indices) > 3 and _sweep(poses, recorded[0]) > WIDEST_SWEEP:
        middle = len(indices) // 2
        for part, own in ((indices[: middle + 1], indices[:middle]), (indices[middle - 1 :], indices[middle:])):
            yield from _deblur_shot(shot.part(part), [i for i in wanted if i in own], unknowns, job)
        return

    settings = FAST if job.fast else BEST
    model = estimate_shot(recorded, poses, gains, unknowns, settings, job.scaled(0.5 * len(wanted)).on_progress)
    notes, rig = _findings(model, unknowns)
    for sharp in _restored(model, [indices.index(index) for index in wanted], settings, job):
        if model.response and unknowns.response:
            sharp = replace(sharp, light=converted(sharp.light, model.response, unknowns.response))
        job.on_progress(0.5)
        yield replace(sharp, source=indices[sharp.source], notes=notes + sharp.notes, rig=rig)


def _sweep(poses: Array, frame: Frame) -> float:
    """How far the view moves, in diagonals of the frame."""
    corners = anchor_points(frame.size)
    moved = np.stack([project(pose, corners) for pose in poses])
    return float(np.linalg.norm(np.ptp(moved, axis=0), axis=1).max() / np.hypot(*frame.size))


def _findings(model: ShotModel, unknowns: Unknowns) -> tuple[list[str], list[str]]:
    """Warnings where the file's word was not taken, and what was found of the camera."""
    notes, rig, frame = [], [], model.frames[0]
    if model.response:
        notes.append(
            f"its blur fits the response {model.response}, not the file's {unknowns.response}, so it was deblurred as "
            f"{model.response}: --response overrides this"
        )
    if unknowns.readout and frame.shutter != Shutter():
        direction = "downwards" if frame.shutter.per_row_s > 0 else "upwards"
        rig.append(f"the camera has a rolling shutter, read {direction}; --readout-ms would apply one to every frame")
    return notes, rig


def _restored(model: ShotModel, places: list[int], settings: VideoSettings, job: Job) -> Iterator[SharpFrame]:
    """Each result's `source` is its place in the shot. Flow is found only where the still scene will not do."""
    frames = model.frames
    unexplained = dict(zip(places, parallel_map(partial(unexplained_share, model, settings), places), strict=True))
    flowing = {
        place + step for place in places if unexplained[place].any() or "flow" in job.save for step in (-1, 0, 1)
    }
    followed = follow(frames, flowing & set(range(len(frames))), model.path, settings.flow_side, same_blur=True)

    def result(place: int) -> SharpFrame:
        sharp = restore_frame(model, place, unexplained[place], followed, settings.flow)
        if "flow" not in job.save or place + 1 == len(frames):
            return sharp
        grid, middle_s = pixel_grid(model.path.size), np.array([frames[place].middle_s])
        moved = followed[place].motion.transform_points(grid, middle_s, frames[place + 1].middle_s)[0]
        return replace(sharp, extras=sharp.extras | {"flow": moved - grid})

    for first in range(0, len(places), FRAMES_AT_ONCE):
        batch = places[first : first + FRAMES_AT_ONCE]
        yield from parallel_map(result, batch) if len(batch) > 1 else map(result, batch)
