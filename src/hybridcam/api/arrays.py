"""Recordings and deblurring with numpy arrays in place of files."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io import opening
from hybridcam.io.arrays import Frames, frames_of, holds_floats, recording_of, result_like
from hybridcam.io.recording import Recording
from hybridcam.pipeline.estimate import announce
from hybridcam.pipeline.report.page import Report
from hybridcam.pipeline.request import Options, Paths, Request, as_paths
from hybridcam.progress import OnProgress, ignore


class Streams(Mapping[str, Frames]):
    """A recording's `Frames` by stream. Leaving its `with` statement lets go of its files."""

    def __init__(self, recording: Recording) -> None:
        self._close = recording.close
        self._streams = {name: frames_of(recording, name) for name in recording.tracks}

    def __getitem__(self, name: str) -> Frames:
        return self._streams[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._streams)

    def __len__(self) -> int:
        return len(self._streams)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def __repr__(self) -> str:
        return repr(self._streams)


@user_errors()
def open_recording(path: Paths) -> Streams:
    """Open any input or result, in a `with` statement. Only headers and times are read until a frame is asked for.

    Args:
        path: A session, a frame folder, a result, a folder of images, a stack or a clip; or a list of photos.

    Returns:
        A mapping to `Frames` from "hr", the slow or only camera; "lr", a fast one; or "sharp", in a result's folder.
        Values are as stored, so a raw stream's are the sensor's. Images that state no times are given even ones.

    Raises:
        HybridcamError: If it cannot be read, with the cause.
    """
    return Streams(opening.open_recording(as_paths(path)))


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
        **options: Those of `deblur`, such as `quality`, `method` and `region`; not `save` or `report`.

    Returns:
        Sharp frames of the input's type, range and response; those from raw values are 16-bit sRGB, as `deblur` saves
        them. `start_s` is the instant that each shows, and `warnings` is what the user should know.

    Raises:
        HybridcamError: If the frames or an option are unusable, with the cause.
    """

    given = Options(**options).checked()
    if given.save:
        raise HybridcamError("by-products are files, which `deblur_frames` does not write: use `deblur`")
    recording = recording_of(frames, fast)
    if any(map(holds_floats, filter(None, (frames, fast)))):  # white is 1, however dark they are
        given = replace(given, bits=16)
    request = Request.on(recording, given)
    curve, bits = request.recording.tracks["hr"].result_coding(request.response)
    report, pixels, times_s = Report(request), [], []
    for sharp in replace(request, job=replace(request.job, on_progress=announce(request, 0, on_progress))).results():
        report.add(sharp)
        pixels.append(curve.encode(sharp.light, bits))
        times_s.append(sharp.time_s)
    report.require_frames()
    return result_like(frames, pixels, times_s, curve, report.warnings())
