"""Recordings and deblurring with numpy arrays in place of files."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io import opening
from hybridcam.io.arrays import Frames, frames_of, recording_of, result_like
from hybridcam.pipeline.estimate import announce
from hybridcam.pipeline.report.page import Report
from hybridcam.pipeline.request import Options, Paths, Request, as_paths
from hybridcam.progress import OnProgress, ignore


@contextmanager
def open_recording(path: Paths) -> Iterator[Mapping[str, Frames]]:
    """Open any input or result, in a `with` statement. Only headers and times are read until a frame is asked for.

    Args:
        path: A session, a frame folder, a result, a folder of images, a stack or a clip; or a list of photos.

    Yields:
        `Frames` by stream: "hr" for the slow or only camera, "lr" for a fast one, and "sharp" in a result's folder.
        Values are as stored, so a raw stream's are the sensor's. Images that state no times are given even ones.

    Raises:
        HybridcamError: If it cannot be read, with the cause.
    """
    with user_errors():
        recording = opening.open_recording(as_paths(path))
    with closing(recording):
        yield {name: frames_of(recording, name) for name in recording.tracks}


@user_errors()
def deblur_frames(
    frames: Frames, fast: Frames | None = None, *, on_progress: OnProgress = ignore, **options: Any
) -> Frames:
    """Deblur frames as `deblur` would their recording. No file is written.

    The input is read a few frames at a time, but the result is held in memory: take a long recording in slices.

    Args:
        frames: The slow camera's, or the only camera's.
        fast: The fast camera's, with times on the same clock, for the hybrid method.
        on_progress: Called with each `Progress`. An exception that it raises cancels the work.
        **options: Those of `deblur`, such as `quality`, `method` and `region`; not `frames`, `save` or `report`.

    Returns:
        Sharp frames of the input's type, range and response; those from raw values are 16-bit sRGB, as `deblur` saves
        them. `start_s` is the instant that each shows, and `warnings` is what the user should know.

    Raises:
        HybridcamError: If the frames or an option are unusable, with the cause.
    """

    given = Options(**options).checked()
    if given.save:
        raise HybridcamError("by-products are files, which `deblur_frames` does not write: use `deblur`")
    request = Request.on(recording_of(frames, fast), given)
    curve, bits = request.recording.tracks["hr"].result_coding(request.response)
    report, pixels, times_s = Report(request), [], []
    for sharp in replace(request, job=replace(request.job, on_progress=announce(request, 0, on_progress))).results():
        report.add(sharp)
        pixels.append(curve.encode(sharp.light, bits))
        times_s.append(sharp.time_s)
    report.require_frames()
    return result_like(frames, pixels, times_s, curve, report.warnings())
