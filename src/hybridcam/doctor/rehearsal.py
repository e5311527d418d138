"""Record for a second just as `record` would, and check what came."""

import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

from hybridcam.capture.delivery import link_remedy, silence_causes
from hybridcam.capture.errors import CaptureError, SessionError
from hybridcam.capture.recorder.checks import LESS_DATA
from hybridcam.capture.recorder.recorder import Recorder
from hybridcam.capture.session.brightness import log_light
from hybridcam.capture.session.events import Fault
from hybridcam.capture.session.frame_ids import frames_between
from hybridcam.capture.session.reading import Session, StoredStream
from hybridcam.doctor.findings import Check, outcome
from hybridcam.rigs.model import Rig
from hybridcam.rigs.schedule import Line

REHEARSAL_S, LONGEST_REHEARSAL_S = 1.0, 10.0
EXPOSURE_TOLERANCE, EXPOSURE_TOLERANCE_NS = 0.02, 50_000  # a share of it, and a sensor's own offset on top


def rehearse(rig: Rig, parent: Path | None) -> tuple[list[Check], list[str]]:
    """The checks, and warnings. The session lies in `parent`, or among the temporary files, until it has been read."""
    rig = rig.model_copy(update={"sync": rig.sync.model_copy(update={"start": "host"})})
    with tempfile.TemporaryDirectory(prefix="hybridcam-rehearsal-", dir=parent, ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch, "session")
        try:
            with Recorder(rig) as recorder:
                schedule = recorder.schedule
                two_cycles = min(2 * len(rig.cameras.hr.exposures_ms), schedule.slow_frames_in(LONGEST_REHEARSAL_S))
                recorder.record(folder, max(schedule.slow_frames_in(REHEARSAL_S), two_cycles))
            session = Session(folder)
        except (CaptureError, SessionError, OSError) as error:
            return [Check("rehearsal", False, str(error).split("; what was recorded")[0])], []
    checks = [Check("rehearsal", False, f"{fault.source}: {fault.message}") for fault in session.events.of(Fault)]
    warnings = session.warnings
    for name, stream in session.streams.items():
        checks.append(_check_frames(stream, session.lost(name)))
        if len(stream):
            checks += _check_rate(stream, session, schedule.lines[name]) + _check_exposure(stream, schedule.lines[name])
            if np.isnan(log_light(stream.file.frames, stream.description.meaning.black_level)).all():
                warnings.append(f"{name}: the frames are black: take the lens cap off, or open the aperture")
    return checks, warnings


def _check_frames(stream: StoredStream, lost: int) -> Check:
    """Frames that the link lost leave a gap in the camera's count, and ignored triggers leave none."""
    name, device = f"{stream.name} frames", stream.description.device
    if not len(stream):
        return Check(name, False, f"no frame arrived: {silence_causes(device)}")
    if not lost:
        return Check(name, True, f"all {len(stream)} arrived whole")
    ids = stream.file.frames["frame_id"].tolist()
    if stream.incomplete or any(frames_between(*pair) > 1 for pair in pairwise(ids)):
        cause = f"were lost on the link: {link_remedy(device.link.kind if device.link else None)}"
    else:
        cable = ", and check the trigger cable" if device.triggered_by == "line" else ""
        cause = f"never came, so the camera was probably not ready for them: shorten `exposures_ms`, {LESS_DATA}{cable}"
    return Check(name, False, f"{lost} of {lost + len(stream)} {cause}")


def _check_rate(stream: StoredStream, session: Session, line: Line) -> list[Check]:
    problems = [failure for failure in session.failures if failure.startswith(stream.name)] + stream.timeline.problems
    rate_fps, error_ms = stream.timeline.rate_fps, stream.timeline.sync_error_ns / 1e6
    found = f"{rate_fps:.4g} fps for a scheduled {1e9 / line.period_ns:.4g}, " if rate_fps else ""
    return outcome(f"{stream.name} rate", problems, f"{found}typically {error_ms:.2g} ms from the schedule")


def _check_exposure(stream: StoredStream, line: Line) -> list[Check]:
    had_ns, wanted_ns = np.unique(stream.timeline.exposures_ns), np.array(line.exposures_ns)
    close = np.abs(had_ns[:, None] - wanted_ns) <= EXPOSURE_TOLERANCE * wanted_ns + EXPOSURE_TOLERANCE_NS
    had, wanted = (", ".join(dict.fromkeys(f"{each / 1e6:.3g}" for each in ns)) for ns in (had_ns, wanted_ns))
    device, problem = stream.description.device, None
    if not close.any(axis=1).all():
        remedy = "choose `exposures_ms` that the camera can make"
        if device.cycling == "trigger_width":
            remedy = "the trigger input stretches, cuts or inverts the pulses, so check its wiring or change `cycling`"
        problem = f"frames were exposed for {had} ms, not {wanted}: {remedy}"
    elif len(stream) >= 2 * len(wanted_ns) and not close.any(axis=0).all():
        problem = f"frames were exposed only for {had} ms of {wanted}: choose another `cycling`"
    known = " or ".join(stream.file.exposure_sources).replace("_", " ")
    return outcome(f"{stream.name} exposure", [problem], f"{had} ms ({known})")
