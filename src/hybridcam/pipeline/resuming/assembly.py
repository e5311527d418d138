"""Turn a request's windows into a whole result."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.frames import SharpFrame
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_folder import frame_file, writing_frame_folder
from hybridcam.io.images import read_image
from hybridcam.io.staging import link_file
from hybridcam.pipeline.report.page import REPORT_FILE, Report
from hybridcam.pipeline.results import beside
from hybridcam.pipeline.resuming.provenance import RESULT_FILE, Made, Provenance, as_json
from hybridcam.pipeline.resuming.windows import STREAM, WindowRecord, Windows, files_in, record_file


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
    meaning = Meaning(raw=False, response=str(windows.curve))
    with writing_frame_folder(windows.folder, sensor_columns=False) as writer:
        for frame in frames:
            writer.add_row(STREAM, frame.number, (round(frame.time_s * 1e9), 0), meaning)
    return describe(windows.provenance, report, windows.folder.joinpath)


def assemble_clip(windows: Windows, complete: Callable[[range], None], report: Report, path: Path) -> None:
    """Each window is completed as the encoder comes to it, so a clip that cannot be written is noticed early."""
    from hybridcam.io.clips import write_clip

    def results() -> Iterator[SharpFrame]:
        for window in windows.ranges:
            complete(window)
            record = _taken_in(windows, window, report)
            for name in record.file_sizes:
                if (folder := Path(name).parent.name) != STREAM:
                    link_file(windows.folder / name, beside(path, folder) / Path(name).name)
            for frame in record.frames:
                pixels = np.atleast_3d(read_image(windows.folder / frame_file(STREAM, frame.number)))
                light = windows.curve.to_light(pixels / np.float32(2**windows.bits - 1))
                yield SharpFrame(light, frame.time_s, frame.source, np.empty((0, 0, 2)))

    write_clip(path, results(), windows.request.recording, windows.request.response)
    report.require_frames()


def describe(provenance: Provenance, report: Report, place: Callable[[str], Path]) -> Made:
    """Write the report and `result.json`."""
    made = Made(
        **provenance.model_dump(), made_utc=datetime.now(UTC), frames=report.findings.frames, warnings=report.warnings()
    )
    report.save(place(REPORT_FILE))
    place(RESULT_FILE).write_bytes(as_json(made, indent=2))
    return made


def _taken_in(windows: Windows, window: range, report: Report) -> WindowRecord:
    record = windows.record(window)
    if record is None:
        raise HybridcamError(f"frames {window.start} to {window[-1]} have gone from {windows.folder}: run it again")
    report.extend(record.findings)
    for stream, index in record.unreadable:  # another process may have met the damage; this one must report it
        windows.request.recording.tracks[stream].pixels(index)
    return record
