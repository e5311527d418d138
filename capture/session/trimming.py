"""Copy a part of a session into a new one, and check the copy against the original.

The facts are copied as they arrived, with the clock samples, so the part's timeline is derived like any other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from hybridcam.capture.errors import SessionError
from hybridcam.capture.session.events import ClockSample, Closed, Event, Fault, Marked, Started, Stopped
from hybridcam.capture.session.manifest import Manifest, create_session
from hybridcam.capture.session.reading import Session, StoredStream
from hybridcam.capture.session.writing import EventWriter, StreamWriter
from hybridcam.rigs.schedule import Schedule

TOLERANCE = 0.01  # of a slow period: a time this near a frame's start is taken to mean that start
EVENTS_A_CHUNK = 1000
ASSUMED_RATE_FPS = 1000  # of a single frame


@dataclass(frozen=True)
class Part:
    """Whole slow periods of a session."""

    frames: dict[str, range]  # of each stream's timeline
    start_ns: int  # on the original's timeline; it is the part's time zero
    end_ns: float
    first_pulse: int = 0  # the slow camera's, in the original's schedule
    slow_frames: int | None = None  # how many pulses it spans, where the frames are held to their pulses


def choose_part(session: Session, from_s: float, to_s: float | None) -> Part:
    """The slow frames that start from `from_s` up to but not at `to_s`, each with its fast frames."""
    if not (streams := [stream for stream in session.streams.values() if len(stream)]):
        raise SessionError("the session has no frames")
    first_ns, schedule = min(int(each.timeline.starts_ns[0]) for each in streams), session.manifest.schedule
    last_ns = max(int(each.timeline.starts_ns[-1]) for each in streams)
    slow = min(streams, key=lambda stream: stream.name != "hr").timeline
    periods_ns = [1e9 / (stream.timeline.rate_fps or ASSUMED_RATE_FPS) for stream in streams]
    period_ns, starts_ns = schedule.slow_period_ns if schedule else max(periods_ns), slow.starts_ns.astype(float)
    if on_pulses := schedule and all(each.description.device.triggered_by == "line" for each in streams):
        zero_ns = first_ns - min(int(each.timeline.pulses[0]) * schedule.lines[each.name].period_ns for each in streams)
        starts_ns = zero_ns + period_ns * np.arange(math.floor((last_ns - zero_ns) / period_ns + TOLERANCE) + 1)
    bounds_ns = first_ns + 1e9 * np.array([from_s, math.inf if to_s is None else to_s]) - TOLERANCE * period_ns
    first, end = map(int, np.searchsorted(starts_ns, bounds_ns))

    # A fast frame goes with the slow period in which it starts, give or take the cameras' sync.
    slack_ns = min(*periods_ns, np.diff(starts_ns).min(initial=period_ns)) / 2
    edges_ns = np.r_[-math.inf, starts_ns[1:] - slack_ns, math.inf][[first, end]]
    frames = {
        name: range(*np.searchsorted(each.timeline.starts_ns, edges_ns)) for name, each in session.streams.items()
    }
    if empty := [stream.name for stream in streams if not frames[stream.name]]:
        asked = f"from {from_s:g} s" + ("" if to_s is None else f" to {to_s:g} s")
        raise SessionError(
            f"no frame of {empty[0]} starts {asked}: the session's frames start from 0 to "
            f"{(last_ns - first_ns) / 1e9:.6g} s, a slow one every {period_ns / 1e9:.3g} s"
        )
    if on_pulses:
        return Part(frames, round(first * period_ns), end * period_ns, first, end - first)
    if schedule and first:
        return Part(frames, int(starts_ns[first]), edges_ns[1], int(slow.pulses[first]))
    return Part(frames, 0, edges_ns[1])  # imported frames keep their own times


def write_part(session: Session, part: Part, folder: Path, on_frame: Callable[[], None]) -> None:
    manifest = _manifest_of(session, part)
    create_session(folder, manifest)
    with EventWriter(folder, manifest) as log:
        events = _events_of(session, part)
        for start in range(0, len(events), EVENTS_A_CHUNK):
            log.add(events[start : start + EVENTS_A_CHUNK])
        for name, stream in session.streams.items():
            with StreamWriter(folder, name, manifest) as writer:
                for index in part.frames[name]:
                    if (stored := stream.file.stored_frame(int(stream.timeline.rows[index]))) is None:
                        raise SessionError(
                            f"frame {index} of {name} is damaged: trim a part without it, or `export` what is whole"
                        )
                    # Fewer frames may be too few to put a late write's labels right again.
                    frame = replace(stored.frame, exposure_ns=int(stream.timeline.exposures_ns[index]))
                    writer.add(frame, stored.exposed_utc_ns)
                    on_frame()
        log.add([Closed()])


def verify_part(session: Session, part: Part, folder: Path, on_frame: Callable[[], None]) -> None:
    """Read the copy back: each frame must have the original's bytes, exposure and time."""
    copy = Session(folder)
    for name, original in session.streams.items():
        stream, indexes = copy.streams[name], part.frames[name]
        if not (copy.complete and len(stream) == len(indexes) and _same_times(original, stream, part)):
            raise SessionError(
                f"this part of {name} does not keep its times and exposures without the rest, so it is not saved: "
                "trim a longer part, or use `export`"
            )
        for index, source in enumerate(indexes):
            copied = stream.file.stored_frame(int(stream.timeline.rows[index]))
            wanted = original.file.stored_frame(int(original.timeline.rows[source]))
            if not (copied and wanted and copied.frame.data == wanted.frame.data):
                raise SessionError(f"frame {index} of {name} did not read back as it was written: check the disk")
            on_frame()


def _same_times(
    original: StoredStream,
    copy: StoredStream,
    part: Part,
) -> bool:
    indexes = part.frames[original.name]
    was, now = original.timeline, copy.timeline
    errors_ns = np.abs(now.starts_ns + part.start_ns - was.starts_ns[indexes])
    # Pulses are exact. Without them, a clock that cannot be read is fitted to fewer arrivals.
    by_pulse = original.description.device.triggered_by == "line"
    allowed_ns = 2 if by_pulse else 2 + was.uncertainty_ns + now.uncertainty_ns
    return bool((errors_ns <= allowed_ns).all() and (np.abs(now.exposures_ns - was.exposures_ns[indexes]) <= 1).all())


def _manifest_of(session: Session, part: Part) -> Manifest:
    manifest = session.manifest
    # A result knows its session by `started_utc`, so each part gets a start of its own, under 1 ms after its zero.
    later_us = part.start_ns // 1000 + 1 + sum(map(len, part.frames.values())) % 997
    kept = dict(manifest) | {
        "started_utc": manifest.started_utc + timedelta(microseconds=later_us),
        "started_host_ns": manifest.started_host_ns + later_us * 1000,
        "streams": {name: stream.description for name, stream in session.streams.items()},
        "schedule": manifest.schedule and _starting_at(manifest.schedule, part.first_pulse),
    }
    return Manifest(**{key: value for key, value in kept.items() if key != "software"})


def _starting_at(schedule: Schedule, slow_frame: int) -> Schedule:
    """A part may begin anywhere in a cycle of exposures."""
    lines = {}
    for name, line in schedule.lines.items():
        first = slow_frame * line.per_slow_frame
        exposures_ns = tuple(line.exposure_ns(first + step) for step in range(len(line.exposures_ns)))
        lines[name] = line.model_copy(update={"exposures_ns": exposures_ns})
    return schedule.model_copy(update={"lines": lines})


def _events_of(session: Session, part: Part) -> list[Event]:
    if session.manifest.schedule is None:
        return []
    events: list[Event] = list(session.events.of(ClockSample))
    if started := session.events.of(Started):
        events.append(Started(ticks=started[0].ticks + part.start_ns))
        # Time is counted from the trigger, so that stays even if it lies outside the part.
        events += [
            mark
            for mark in session.events.of(Marked)
            if mark.kind == "trigger" or part.start_ns <= mark.ticks - started[0].ticks < part.end_ns
        ]
    for name, stream in session.streams.items():
        if stream.timeline.doubt:  # the part fills its own run, which would seem to settle it
            events.append(Fault(source=name, message=stream.timeline.doubt))
    if part.slow_frames:
        events.append(Stopped(slow_frames=part.slow_frames))
    return events
