"""The video method from end to end, a window of frames at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, channel_mean, enlargement, pixel_grid, project, smooth
from hybridcam.deblurring.frames import Box, Frame, SharpFrame, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.video.frame_solve import MovingFrame, restore
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.duty_cycle import estimate_exposure
from hybridcam.deblurring.motion.interframe_flow import follow
from hybridcam.deblurring.motion.paths import blur_paths
from hybridcam.deblurring.motion.shots import Shot, chain, first_path, split_into_shots
from hybridcam.deblurring.operators.blur import BLOCK, block_centres
from hybridcam.deblurring.optim.solver import compare, initial_guess
from hybridcam.deblurring.restore.blind import CameraFit, exposed_for, fit_camera, fuse, longest_blur
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.check import blend, feathered
from hybridcam.deblurring.restore.dense_flow import with_position_noise
from hybridcam.deblurring.restore.rigid import Solution, resampled_onto
from hybridcam.deblurring.restore.spans import Span, spans_from, wanted_spans

WINDOW = 8  # frames solved together, with one more on each side as a constraint
REGION_MARGIN = 160  # context around a region, for its blur and for enough of the scene to follow
LONGEST_BLUR_PX = 256
WIDEST_SWEEP = 0.6  # of the frame's diagonal: frames that lie further apart get a canvas each
SHARP_PX, BLURRED_PX = 1.0, 1.8  # under the first length of blur a pixel is kept as recorded; over the second, replaced
WORTH_REFINING_PX = 2.5  # a shorter blur says too little about its path
POSITION_ERROR_PX = 0.05  # what even a good path leaves
MISFIT = 8.0  # times a frame's usual misfit: there the still scene does not explain it


def deblur_video(stream: Stream, exposures_known: bool, job: Job) -> Iterator[SharpFrame]:
    """A sharp frame for the middle of each wanted exposure."""
    for span in wanted_spans(spans(len(stream)), job):
        yield from _deblur_span(stream, span, exposures_known, job)


def spans(count: int) -> list[Span]:
    """A few frames left at the end say too little about their blur, so they join the last span."""
    return spans_from(range(0, max(round(count / WINDOW), 1) * WINDOW, WINDOW), count)


def _deblur_span(stream: Stream, span: Span, exposures_known: bool, job: Job) -> Iterator[SharpFrame]:
    frames, wanted = span.load(stream, job), span.wanted(job)
    if not frames:
        return
    size = next(iter(frames.values())).size
    region = job.region or Box(0, 0, *size)
    context = region.grown(REGION_MARGIN, size)
    frames = {index: frame.cropped(context) for index, frame in frames.items()}
    for place, shot in enumerate(split_into_shots(frames)):
        first = next(iter(shot.frames))
        for sharp in _deblur_shot(shot, [index for index in wanted if index in shot.frames], exposures_known, job):
            cut = ["a cut: deblurred without the frames before it"] if place and len(shot.frames) > 1 else []
            notes = sharp.notes + (cut if sharp.source == first else [])
            paths = np.add(sharp.paths, (context.x, context.y))
            yield replace(sharp, paths=paths, notes=notes).cropped(region.within(context))


def _deblur_shot(shot: Shot, wanted: list[int], exposures_known: bool, job: Job) -> Iterator[SharpFrame]:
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
            yield from _deblur_shot(shot.part(part), [i for i in wanted if i in own], exposures_known, job)
        return

    frames = [frame.scaled(float(gain)) for frame, gain in zip(recorded, gains, strict=True)]
    moving, still = _estimate(frames, poses, exposures_known, job.fast, job.scaled(0.5 * len(wanted)).on_progress)
    for index in wanted:
        place = indices.index(index)
        frame, motion = moving[place].frame, moving[place].motion
        lengths = _blur_lengths(frame, motion)
        if np.median(lengths) > LONGEST_BLUR_PX:
            sharp = SharpFrame.as_recorded(
                recorded[place], index, f"its blur is over the limit of {LONGEST_BLUR_PX} px"
            )
        else:
            light = _sharpened(moving, place, lengths, still, job.fast) / np.float32(gains[place])
            sharp = SharpFrame(light, recorded[place].middle_s, index, blur_paths(motion, frame))
        if "flow" in job.save and place + 1 < len(frames):
            grid = pixel_grid(frame.size)
            flow = motion.transform_points(grid, np.array([frame.middle_s]), frames[place + 1].middle_s)[0] - grid
            sharp = replace(sharp, extras={"flow": flow})
        job.on_progress(0.5)
        yield sharp


def _sweep(poses: Array, frame: Frame) -> float:
    """How far the view moves, in diagonals of the frame."""
    corners = anchor_points(frame.size)
    moved = np.stack([project(pose, corners) for pose in poses])
    return float(np.linalg.norm(np.ptp(moved, axis=0), axis=1).max() / np.hypot(*frame.size))


def _estimate(
    frames: list[Frame], poses: Array, exposures_known: bool, fast: bool, advance: Callable[[float], None]
) -> tuple[list[MovingFrame], Solution | None]:
    """The blind phase: each frame's exposure and motion, and the still scene if a moving camera explains the shot."""
    middles_s = np.array([frame.middle_s for frame in frames])
    path, period_s = first_path(frames[0].size, middles_s, poses), float(np.median(np.diff(middles_s)))
    if not exposures_known:
        exposure_s = estimate_exposure(frames, follow(frames, path, fast=True, same_blur=False), period_s)
        frames = [exposed_for(frame, exposure_s, period_s) for frame in frames]
    still = None
    if WORTH_REFINING_PX < longest_blur(frames, path) <= LONGEST_BLUR_PX:
        fit = fit_camera(frames, path, None if exposures_known else period_s, fast, lambda done: advance(0.6 * done))
        if fit.convincing:
            frames, path, still = fit.frames, fit.motion, _still_scene(fit, fast)
        advance(0.4)
    else:
        advance(1)
    motions = follow(frames, path, fast, same_blur=True)
    return [MovingFrame(frame, motion) for frame, motion in zip(frames, motions, strict=True)], still


def _still_scene(fit: CameraFit, fast: bool) -> Solution:
    spans_s, grey = [(frame.start_s, frame.end_s) for frame in fit.frames], fit.brightness
    canvas = Canvas.covering(fit.motion.size, spans_s, fit.motion, grey.canvas.time_s)
    empty = Solution(np.empty(0), canvas, fit.motion, None)
    observations = empty.observations(fit.frames)
    start = initial_guess(observations)
    start += resampled_onto(grey, enlargement(fit.binning), canvas) - channel_mean(start)[..., None]
    seen = sum(o.operator.adjoint(np.ones_like(o.values[..., :1])) for o in observations[:: len(observations) // 2])
    image = fuse(observations, start, np.asarray(seen)[..., 0] > 0.5, fit.frames[0].measured_share, fast)
    return replace(empty, image=image)


def _blur_lengths(frame: Frame, motion: Motion) -> Array:
    """At each pixel. They are traced on a coarse grid, since they vary little."""
    points = block_centres(frame.size)
    paths = motion.transform_points(points, np.linspace(frame.start_s, frame.end_s, 5), frame.middle_s)
    lengths = cv2.dilate(np.linalg.norm(np.diff(paths, axis=0), axis=-1).sum(0), np.ones((3, 3), np.uint8))
    return cv2.resize(lengths, None, fx=BLOCK, fy=BLOCK)[: frame.size[1], : frame.size[0]]


def _sharpened(moving: list[MovingFrame], place: int, lengths: Array, still: Solution | None, fast: bool) -> Array:
    """The still scene where that explains the frame, a solve along the flow elsewhere; sharp parts are kept."""
    own = moving[place]
    blurred = np.clip((lengths - SHARP_PX) / (BLURRED_PX - SHARP_PX), 0, 1)
    if not blurred.any():
        return own.frame.light
    light, unexplained = own.frame.light, np.ones_like(blurred)
    if still:
        light, unexplained = still.view(own.frame.middle_s), _unexplained(own.frame, still)
    if unexplained.any():
        neighbours = moving[max(place - 1, 0) : place] + moving[place + 1 : place + 2]
        light = blend(light, restore(own, neighbours, fast), unexplained)
    return blend(own.frame.light, light, blurred)


def _unexplained(frame: Frame, still: Solution) -> Array:
    """From 0 to 1 at each pixel."""
    observation = with_position_noise(still.canvas.observe(still.motion, frame), POSITION_ERROR_PX)
    misfit = smooth(compare(observation, still.image).misfit, 2.0)
    return feathered(misfit > MISFIT * max(float(np.median(misfit[::4, ::4])), 1), 5)
