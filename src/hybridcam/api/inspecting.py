"""Say what a session holds."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from hybridcam.capture.session.reading import Session
from hybridcam.errors import user_errors
from hybridcam.rigs.model import MOST_EXPOSURES


@dataclass(frozen=True)
class StreamSummary:
    frames: int
    lost: int
    incomplete: int  # those of the lost that arrived in part
    camera: str
    width: int | None
    height: int | None
    pixel_format: str | None
    rate_fps: float | None
    exposures_ms: list[float]  # each that occurs; of more than 8, the shortest and the longest
    exposure_sources: list[str]
    unverified: list[int]  # the frames whose exposure is not certain, counted from 0
    sync_error_us: float  # root mean square of the timestamps' distance from their trigger pulses
    uncertainty_us: float  # of a frame's start


@dataclass(frozen=True)
class SessionSummary:
    format: int
    complete: bool  # closed cleanly
    verified: bool  # every byte was checked
    started_utc: str
    seconds: float
    rig: str | None
    software: str
    notes: str
    streams: dict[str, StreamSummary]
    problems: list[str]
    warnings: list[str]  # no damage, but the recording is less than it could be


@user_errors()
def inspect(session: str | PathLike[str], *, verify: bool = False) -> SessionSummary:
    """Summarise any session that can be read, damaged or not. `verify` also checks every byte."""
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
    )


def _summarise(session: Session, name: str) -> StreamSummary:
    stream, schedule = session.streams[name], session.manifest.schedule
    first, timeline = stream.file.first, stream.timeline
    if schedule and (stream.description.device.triggered_by != "free" or len(stream) < 2):
        period_ns = schedule.lines[name].period_ns
    elif schedule:
        period_ns = float(np.ptp(timeline.starts_ns) / np.ptp(timeline.pulses))
    else:
        period_ns = float(np.median(np.diff(timeline.starts_ns))) if len(stream) > 1 else 0
    exposures_ms = np.unique(np.round(timeline.exposures_ns / 1e6, 3)).tolist()
    return StreamSummary(
        frames=len(stream),
        lost=session.lost(name),
        incomplete=stream.incomplete,
        camera=f"{stream.description.device.model} {stream.description.device.serial}".strip(),
        width=first.width if first else None,
        height=first.height if first else None,
        pixel_format=first.pixel_format if first else None,
        rate_fps=round(1e9 / period_ns, 4) if period_ns else None,
        exposures_ms=exposures_ms if len(exposures_ms) <= MOST_EXPOSURES else [exposures_ms[0], exposures_ms[-1]],
        exposure_sources=sorted(stream.file.exposure_sources),
        unverified=np.flatnonzero(~stream.verified).tolist(),
        sync_error_us=round(timeline.sync_error_ns / 1e3, 2),
        uncertainty_us=round(timeline.uncertainty_ns / 1e3, 2),
    )
