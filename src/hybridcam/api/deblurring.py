"""Deblur a recording: read it, run a method, save the results and a report."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.images import saved_bits
from hybridcam.io.photos import save_picture
from hybridcam.io.staging import StagingArea, check_free, staged
from hybridcam.io.tracks import TRACKS_FILE, write_tracks
from hybridcam.pipeline.estimate import announce
from hybridcam.pipeline.report.page import REPORT_FILE, Report, Truth
from hybridcam.pipeline.request import Options, Paths, Rectangle, Request, as_paths
from hybridcam.pipeline.results import beside, check_form, encoded_extras, is_clip, is_folder, is_picture, is_stack
from hybridcam.pipeline.resuming.assembly import assemble_clip, assemble_folder, assemble_stack, describe
from hybridcam.pipeline.resuming.provenance import RESULT_FILE, Provenance
from hybridcam.pipeline.resuming.windows import Windows
from hybridcam.progress import RESUMABLE, OnProgress, ignore

if TYPE_CHECKING:
    from hybridcam.io.clips.encoding import ClipWriter


@dataclass(frozen=True)
class DeblurResult:
    """What `deblur` made.

    Attributes:
        method: The one that was used: "hybrid", "varying", "dual" or "video".
        frames: How many sharp frames were saved.
        seconds: How long it took.
        output: The folder or file.
        report: The HTML page, or None if none was asked for.
        warnings: What the user should know about the input and the result.
    """

    method: str
    frames: int
    seconds: float
    output: Path
    report: Path | None
    warnings: list[str]


@user_errors()
def deblur(
    inputs: Paths,
    output: str | PathLike[str],
    *,
    method: str | None = None,
    quality: str = "best",
    response: str | float | None = None,
    frames: slice | int | None = None,
    region: Rectangle | None = None,
    save: Iterable[str] = (),
    report: bool = False,
    upsample: bool = False,
    calibration: str | PathLike[str] | None = None,
    occluder: str | PathLike[str] | None = None,
    box: Rectangle | None = None,
    direction: float | None = None,
    readout_ms: float | None = None,
    ignore_calibration: bool = False,
    fast_clip: str | PathLike[str] | None = None,
    exposure_ms: float | None = None,
    rate_fps: float | None = None,
    fast_rate_fps: float | None = None,
    fast_offset_ms: float | None = None,
    bits: int | None = None,
    on_progress: OnProgress = ignore,
) -> DeblurResult:
    """Deblur a recording into a frame folder, a stack, a clip or a picture. After an interruption, it resumes.

    Args:
        inputs: A session, a frame folder, a folder of images, a stack or a clip; or a list of photos.
        output: A new folder, or a file whose suffix chooses its kind. Nothing is overwritten.
        method: "hybrid", "varying", "dual" or "video". By default it follows from the input.
        quality: "best", "fast" or "preview".
        response: How the input's values relate to light, if not as it says: "linear", "srgb" or a gamma.
        frames: An index or a slice of the slow frames, counted from 0.
        region: (x, y, width, height) in pixels, of the only part to deblur.
        save: Names of by-products, such as "mattes" or "flow".
        report: Whether an output that is one file gets a report too. A folder always does.
        upsample: For the hybrid method, a sharp frame for each fast frame.
        calibration: A file from `calibrate`, to use in place of the recording's own.
        occluder: For the varying method, an image that is white where something stands in front.
        box: For the varying method, (x, y, width, height) around the object in the first photo.
        direction: For the varying method, roughly where it moves, in degrees: 0 is right and 90 is up.
        readout_ms: A rolling shutter's time from the top row's start to the bottom row's; 0 for a global one.
        ignore_calibration: Fit the rig from the frames alone.
        fast_clip: The fast camera's clip or stack, which with `inputs` makes a hybrid recording.
        exposure_ms: Of each frame of `inputs`, where the file does not state it or states it wrongly.
        rate_fps: The rate at which `inputs` was recorded, likewise.
        fast_rate_fps: The same for `fast_clip`.
        fast_offset_ms: How much later than `inputs` the fast clip began. By default it is found from the frames.
        bits: 10, 12 or 16: how many bits of a 16-bit file are in use. By default its values show it.
        on_progress: Called with each `Progress`. An exception that it raises cancels the work.

    Raises:
        HybridcamError: If the input or an option is unusable, with the cause.
    """
    options = Options(
        method=method,
        quality=quality,
        response=response,
        frames=frames,
        region=region,
        save=save,
        upsample=upsample,
        calibration=calibration,
        occluder=occluder,
        box=box,
        direction=direction,
        readout_ms=readout_ms,
        ignore_calibration=ignore_calibration,
        fast_clip=fast_clip,
        exposure_ms=exposure_ms,
        rate_fps=rate_fps,
        fast_rate_fps=fast_rate_fps,
        fast_offset_ms=fast_offset_ms,
        bits=bits,
    )
    request = Request.of(as_paths(inputs), options, one_picture=is_picture(Path(output)))
    return carry_out(request, Path(output), report, on_progress)[0]


def carry_out(
    request: Request, output: Path, described: bool, on_progress: OnProgress, truth: Truth | None = None
) -> tuple[DeblurResult, Report]:
    """A folder always gets its report and `result.json`; a picture or a clip only if `described`."""
    began, count = time.perf_counter(), len(request.job.wanted)
    check_form(output, count, request.job.upsample)
    check_free(output)
    if not is_folder(output):
        for name in (REPORT_FILE, RESULT_FILE) * described + (TRACKS_FILE,) * ("tracks" in request.job.save):
            check_free(beside(output, name))
    if writer := _clip_writer(request, output):
        request = replace(request, recording=request.recording.with_problems(*writer.warnings))
    report = Report(request, truth)
    if is_picture(output) and not is_stack(output, count, request.job.upsample):
        _make_picture(request, output, report, described, on_progress)
    else:
        _make_frames(request, output, report, described, on_progress, truth, writer)
    page = beside(output, REPORT_FILE) if described or is_folder(output) else None
    seconds = time.perf_counter() - began
    return DeblurResult(request.method.name, report.findings.frames, seconds, output, page, report.warnings()), report


def _clip_writer(request: Request, output: Path) -> "ClipWriter | None":
    if not is_clip(output):
        return None
    from hybridcam.io.clips.encoding import ClipWriter

    tracks = request.recording.tracks
    period_s = tracks["lr"].period_ns / 1e9 if request.job.upsample else None
    return ClipWriter(output.suffix, tracks["hr"], request.response, period_s)


def _make_picture(request: Request, output: Path, report: Report, described: bool, on_progress: OnProgress) -> None:
    curve, bits = request.recording.tracks["hr"].result_coding(request.response)
    with staged(output) as draft:
        job = replace(request.job, on_progress=announce(request, 0, on_progress))
        for sharp in replace(request, job=job).results():
            report.add(sharp)
            save_picture(
                draft, curve.encode(sharp.light, saved_bits(output.suffix, bits)), request.recording, job.region
            )
            for name, suffix, data in encoded_extras(sharp, job.save):
                beside(draft, name + suffix).write_bytes(data)
            if "tracks" in job.save:
                write_tracks(beside(draft, TRACKS_FILE), [sharp.tracks])
        report.require_frames()
        if described:
            describe(Provenance.of(request), request.recording, report, lambda name: beside(draft, name))


def _make_frames(
    request: Request,
    output: Path,
    report: Report,
    described: bool,
    on_progress: OnProgress,
    truth: Truth | None,
    writer: "ClipWriter | None",
) -> None:
    with StagingArea(output) as staging, _offering_to_resume(staging, on_progress):
        windows = Windows(request, staging.kept, for_clip=writer is not None and not writer.lossless)
        stored = {frames for frames in windows.ranges if windows.is_current(frames)}
        advance = announce(request, sum(map(len, stored)), on_progress)

        def complete(frames: range) -> None:
            if frames not in stored and not windows.complete(frames, advance, truth):
                advance(len(frames))

        if is_folder(output):
            for frames in windows.ranges:
                complete(frames)
            assemble_folder(windows, report)
            staging.publish(staging.kept)
        else:
            if writer:
                assemble_clip(windows, complete, report, staging.draft, writer)
            else:
                assemble_stack(windows, complete, report, staging.draft)
            if described:
                describe(windows.provenance, request.recording, report, lambda name: beside(staging.draft, name))
            staging.publish(staging.draft)


@contextmanager
def _offering_to_resume(staging: StagingArea, on_progress: OnProgress) -> Iterator[None]:
    try:
        with user_errors():
            yield
    except KeyboardInterrupt:
        if staging.holds_work:
            on_progress(RESUMABLE)
        raise
    except HybridcamError as error:
        if staging.holds_work:
            raise HybridcamError(
                f"{error}; the frames that are done wait in {staging.folder.name} to be resumed"
            ) from error
        raise
