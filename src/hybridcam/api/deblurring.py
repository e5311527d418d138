"""Deblur a recording: read it, run a method, save the results and a report."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from hybridcam.errors import user_errors
from hybridcam.io.staging import StagingArea, check_free, staged
from hybridcam.pipeline.report.page import REPORT_FILE, Report, Truth
from hybridcam.pipeline.request import Options, Paths, Rectangle, Request, as_paths
from hybridcam.pipeline.results import beside, check_form, encoded_extras, is_folder, is_picture
from hybridcam.pipeline.resuming.assembly import assemble_clip, assemble_folder, describe
from hybridcam.pipeline.resuming.provenance import RESULT_FILE, Provenance
from hybridcam.pipeline.resuming.windows import Windows
from hybridcam.progress import RESUMABLE, OnProgress, Progress, ignore

REGION_CONTEXT_PX = 256  # methods solve about this much more than a region's width and height


@dataclass(frozen=True)
class DeblurResult:
    """What `deblur` made."""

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
    on_progress: OnProgress = ignore,
) -> DeblurResult:
    """Deblur a session, a frame folder, a clip or photos into a frame folder, a picture or a clip.

    The options are those of the `deblur` command. `frames` is an index or a slice; `region` and `box`
    are (x, y, width, height). Called again after an interruption, it resumes.
    """
    options = Options(
        method,
        quality,
        response,
        frames,
        region,
        save,
        upsample,
        calibration,
        occluder,
        box,
        direction,
        readout_ms,
        ignore_calibration,
    )
    request = Request.of(as_paths(inputs), options, one_picture=is_picture(Path(output)))
    return carry_out(request, Path(output), report, on_progress)[0]


def carry_out(
    request: Request, output: Path, described: bool, on_progress: OnProgress, truth: Truth | None = None
) -> tuple[DeblurResult, Report]:
    """A folder always gets its report and `result.json`; a picture or a clip only if `described`."""
    began, report = time.perf_counter(), Report(request, truth)
    check_form(output, len(request.job.wanted), request.job.upsample)
    check_free(output)
    if described and not is_folder(output):
        for name in (REPORT_FILE, RESULT_FILE):
            check_free(beside(output, name))
    if is_picture(output):
        _make_picture(request, output, report, described, on_progress)
    else:
        _make_frames(request, output, report, described, on_progress, truth)
    page = beside(output, REPORT_FILE) if described or is_folder(output) else None
    seconds = time.perf_counter() - began
    return DeblurResult(request.method.name, report.findings.frames, seconds, output, page, report.warnings()), report


def _make_picture(request: Request, output: Path, report: Report, described: bool, on_progress: OnProgress) -> None:
    from hybridcam.io.photos import save_picture

    curve, bits = request.recording.tracks["hr"].result_coding(request.response)
    with staged(output) as draft:
        job = replace(request.job, on_progress=_announce(request, 0, on_progress))
        for sharp in replace(request, job=job).results():
            report.add(sharp)
            save_picture(draft, curve.encode(sharp.light, bits), request.recording, job.region)
            for name, suffix, data in encoded_extras(sharp, job.save):
                beside(draft, name + suffix).write_bytes(data)
        report.require_frames()
        if described:
            describe(Provenance.of(request), report, lambda name: beside(draft, name))


def _make_frames(
    request: Request, output: Path, report: Report, described: bool, on_progress: OnProgress, truth: Truth | None
) -> None:
    with StagingArea(output) as staging, _offering_to_resume(staging, on_progress):
        windows = Windows(request, staging.kept, for_clip=not is_folder(output))
        stored = {frames for frames in windows.ranges if windows.is_current(frames)}
        advance = _announce(request, sum(map(len, stored)), on_progress)

        def complete(frames: range) -> None:
            if frames not in stored and not windows.complete(frames, advance, truth):
                advance(len(frames))

        if is_folder(output):
            for frames in windows.ranges:
                complete(frames)
            assemble_folder(windows, report)
            staging.publish(staging.kept)
        else:
            assemble_clip(windows, complete, report, staging.draft)
            if described:
                describe(windows.provenance, report, lambda name: beside(staging.draft, name))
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


def _announce(request: Request, resumed: int, on_progress: OnProgress) -> Callable[[float], None]:
    """Say what is about to be done, and return a function that takes each further amount of work, in frames."""
    done, count = float(resumed), len(request.job.wanted)

    def advance(frames: float) -> None:
        nonlocal done
        done += frames
        on_progress(Progress("deblurring", min(done / count, 1)))

    plan = f"method: {request.method.name}; {count} frame{'s' * (count != 1)}"
    plan += f", resuming with {resumed} done" if resumed else ""
    seconds = _seconds_a_frame(request) * (count - resumed)
    on_progress(Progress(f"{plan}, expected to take about {_roughly(seconds)}", notice=True))
    advance(0)
    return advance


def _seconds_a_frame(request: Request) -> float:
    job, (width, height) = request.job, request.recording.tracks["hr"].size
    if job.region:
        width = min(width, job.region.width + REGION_CONTEXT_PX)
        height = min(height, job.region.height + REGION_CONTEXT_PX)
    return width * height / 1e6 * request.method.seconds_per_megapixel[job.fast]


def _roughly(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds / 5) * 5, 5)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
