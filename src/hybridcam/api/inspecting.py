"""Say what a session holds."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from hybridcam.capture.session.reading import Mark, Session
from hybridcam.errors import user_errors
from hybridcam.rigs.model import MOST_EXPOSURES


@dataclass(frozen=True)
class StreamSummary:
    """One camera's part of a session.

    Attributes:
        frames: How many are stored and placed on the timeline.
        lost: How many the schedule called for that are not there.
        incomplete: Those of the lost that arrived in part.
        camera: Its model and serial number.
        width: In pixels; None if there is no frame.
        height: Likewise.
        pixel_format: GenICam's name for it; None if there is no frame.
        rate_fps: The rate that the frames really had. A single frame has the scheduled one.
        exposures_ms: Each that occurs; of more than 8, the shortest and the longest.
        exposure_sources: How they are known, such as `measured` or `pulse_width`.
        unverified: The frames whose exposure is not certain, counted from 0.
        sync_error_us: The root mean square of the frames' distance from their own trigger pulses.
        uncertainty_us: Of a frame's start.
        scheduled_fps: The rate of the triggers; None for imported frames.
        late_ms: The furthest that a frame started after its scheduled time, or before it if negative. It is 0 with a
            hardware trigger.
    """

    frames: int
    lost: int
    incomplete: int
    camera: str
    width: int | None
    height: int | None
    pixel_format: str | None
    rate_fps: float | None
    exposures_ms: list[float]
    exposure_sources: list[str]
    unverified: list[int]
    sync_error_us: float
    uncertainty_us: float
    scheduled_fps: float | None = None
    late_ms: float = 0


@dataclass(frozen=True)
class SessionSummary:
    """What a session holds, and what is wrong with it.

    Attributes:
        format: The session format's version.
        complete: Every file was closed cleanly. See also `failed`.
        verified: Every byte was checked.
        started_utc: When it began, in ISO 8601.
        seconds: From the first exposure's start to the last one's end.
        rig: The rig's name; None for imported frames.
        software: The version that wrote it.
        notes: The operator's.
        streams: By camera: `hr` is the slow one, and `lr` the fast.
        problems: A message for each failure, fault, loss and damaged file; empty if all is well.
        warnings: What is no damage, but makes the recording less than it could be.
        failed: The recording is empty, cut short or off its schedule. The first of the `problems` says which.
        marks: The trigger and other events, in time order. Each has `time_s` on the session's timeline, and a `kind`.
    """

    format: int
    complete: bool
    verified: bool
    started_utc: str
    seconds: float
    rig: str | None
    software: str
    notes: str
    streams: dict[str, StreamSummary]
    problems: list[str]
    warnings: list[str]
    failed: bool = False
    marks: list[Mark] = field(default_factory=list)


@user_errors()
def inspect(session: str | PathLike[str], *, verify: bool = False) -> SessionSummary:
    """Summarise any session that can be read, damaged or not.

    Args:
        session: The session's folder.
        verify: Whether to check the pixels against their checksums too, which means reading them all.

    Raises:
        HybridcamError: The folder is no session, or has a newer format.
    """
    opened = Session(Path(session), verify)
    timelines = [stream.timeline for stream in opened.streams.values() if len(stream)]
    first_ns = min((int(timeline.starts_ns[0]) for timeline in timelines), default=0)
    last_ns = max((int(timeline.starts_ns[-1] + timeline.exposures_ns[-1]) for timeline in timelines), default=0)
    return SessionSummary(
        format=opened.manifest.format,
        complete=opened.complete,
        verified=verify,
        started_utc=opened.manifest.started_utc.isoformat(timespec="seconds"),
        seconds=(last_ns - first_ns) / 1e9,
        rig=(opened.manifest.rig or {}).get("name"),
        software=opened.manifest.software,
        notes=opened.manifest.notes,
        streams={name: _summarise(opened, name) for name in opened.streams},
        problems=opened.problems,
        warnings=opened.warnings,
        failed=bool(opened.failures),
        marks=opened.marks,
    )


def _summarise(session: Session, name: str) -> StreamSummary:
    stream, schedule = session.streams[name], session.manifest.schedule
    first, timeline = stream.file.first, stream.timeline
    scheduled_fps = round(1e9 / schedule.lines[name].period_ns, 4) if schedule else None
    exposures_ms = np.unique(np.round(timeline.exposures_ns / 1e6, 3)).tolist()
    return StreamSummary(
        frames=len(stream),
        lost=session.lost(name),
        incomplete=stream.incomplete,
        camera=f"{stream.description.device.model} {stream.description.device.serial}".strip(),
        width=first.width if first else None,
        height=first.height if first else None,
        pixel_format=first.pixel_format if first else None,
        rate_fps=round(timeline.rate_fps, 4) if timeline.rate_fps else scheduled_fps if len(stream) else None,
        exposures_ms=exposures_ms if len(exposures_ms) <= MOST_EXPOSURES else [exposures_ms[0], exposures_ms[-1]],
        exposure_sources=sorted(stream.file.exposure_sources),
        unverified=np.flatnonzero(~stream.verified).tolist(),
        sync_error_us=round(timeline.sync_error_ns / 1e3, 2),
        uncertainty_us=round(timeline.uncertainty_ns / 1e3, 2),
        scheduled_fps=scheduled_fps,
        late_ms=round(timeline.late_ns / 1e6, 3),
    )
