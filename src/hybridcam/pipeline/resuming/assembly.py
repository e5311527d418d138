"""Turn a request's windows into a whole result."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_folder import frame_file, writing_table
from hybridcam.io.images import read_image
from hybridcam.io.recording import Recording, Track, plain_format
from hybridcam.io.stacks.tiff_writing import write_stack
from hybridcam.io.staging import link_file
from hybridcam.io.tracks import TRACKS_FILE, write_tracks
from hybridcam.pipeline.report.page import REPORT_FILE, Report
from hybridcam.pipeline.results import beside
from hybridcam.pipeline.resuming.provenance import RESULT_FILE, Made, Provenance, as_json, content_of
from hybridcam.pipeline.resuming.windows import STREAM, SavedFrame, WindowRecord, Windows, files_in, record_file

if TYPE_CHECKING:
    from hybridcam.io.clips.encoding import ClipWriter


def assemble_folder(windows: Windows, report: Report) -> Made:
    """Every window must be complete. Their folder becomes the result, less what other settings left in it."""
    frames, needed = [], set()
    for window in windows.ranges:
        record = _taken_in(windows, window, report)
        frames += record.frames
        needed |= {record_file(window), *record.file_sizes}
    for name in set(files_in(windows.folder)) - (needed if frames else set()):
        (windows.folder / name).unlink(missing_ok=True)
    for folder in list(windows.folder.iterdir()):
        if not any(folder.iterdir()):
            folder.rmdir()
    report.require_frames()
    _save_tracks(windows, windows.folder / TRACKS_FILE)
    result = _as_track(windows, frames)
    with writing_table(windows.folder, ("response",)) as table:
        for frame, time_ns in zip(frames, result.starts_ns, strict=True):
            table.add(STREAM, frame.number, int(time_ns), 0, result)
    return describe(windows.provenance, windows.request.recording, report, windows.folder.joinpath)


def assemble_stack(windows: Windows, complete: Callable[[range], None], report: Report, path: Path) -> None:
    frames = list(_completed(windows, complete, report, path))
    report.require_frames()
    untimed = windows.request.recording.kind in ("photos", "sequence")
    write_stack(
        path, Recording(path.name, {STREAM: _as_track(windows, frames)}, kind="sequence" if untimed else "clip"), STREAM
    )


def assemble_clip(
    windows: Windows, complete: Callable[[range], None], report: Report, path: Path, writer: "ClipWriter"
) -> None:
    """Each window is completed as the encoder comes to it, so a clip that cannot be written is noticed early."""
    from hybridcam.io.clips.encoding import ClipFrame

    def frames() -> Iterator[ClipFrame]:
        for frame in _completed(windows, complete, report, path):
            values = np.atleast_3d(_pixels(windows, frame)) / np.float32(2**windows.bits - 1)
            yield ClipFrame(windows.curve.to_light(values), frame.time_s, frame.source)

    writer.write(path, frames())
    report.require_frames()


def describe(provenance: Provenance, recording: Recording, report: Report, place: Callable[[str], Path]) -> Made:
    """Write the report and `result.json`."""
    made = Made(
        **provenance.model_dump(),
        made_utc=datetime.now(UTC),
        frames=report.findings.frames,
        rig=report.findings.rig,
        misfit=report.findings.misfits,
        warnings=report.warnings(),
        content=content_of(recording),
    )
    report.save(place(REPORT_FILE))
    place(RESULT_FILE).write_bytes(as_json(made, indent=2))
    return made


def _completed(windows: Windows, complete: Callable[[range], None], report: Report, path: Path) -> Iterator[SavedFrame]:
    """The frames of a result that is one file. Their by-products are put beside it."""
    for window in windows.ranges:
        complete(window)
        record = _taken_in(windows, window, report)
        for name in record.file_sizes:
            if (folder := Path(name).parent.name) != STREAM:
                link_file(windows.folder / name, beside(path, folder) / Path(name).name)
        yield from record.frames
    _save_tracks(windows, beside(path, TRACKS_FILE))


def _save_tracks(windows: Windows, path: Path) -> None:
    if "tracks" in windows.request.job.save:
        records = filter(None, map(windows.record, windows.ranges))
        write_tracks(path, (frame.tracks for record in records for frame in record.frames))


def _pixels(windows: Windows, frame: SavedFrame) -> Array:
    return read_image(windows.folder / frame_file(STREAM, frame.number))


def _as_track(windows: Windows, frames: list[SavedFrame]) -> Track:
    slow, region = windows.request.recording.tracks["hr"], windows.request.job.region
    times_ns = np.array([round(frame.time_s * 1e9) for frame in frames], np.int64)
    return Track(
        times_ns,
        np.zeros_like(times_ns),
        (region.width, region.height) if region else slow.size,
        plain_format(slow.channels == 1, windows.bits),
        Meaning(raw=False, response=str(windows.curve)),
        lambda index: _pixels(windows, frames[index]),
    )


def _taken_in(windows: Windows, window: range, report: Report) -> WindowRecord:
    record = windows.record(window)
    if record is None:
        raise HybridcamError(f"frames {window.start} to {window[-1]} have gone from {windows.folder}: run it again")
    report.extend(record.findings)
    for stream, index in record.unreadable:  # another process may have met the damage; this one must report it
        windows.request.recording.tracks[stream].pixels(index)
    return record
