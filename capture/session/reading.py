"""Open a session, whole or not, and put its frames on the common timeline."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.camera import EXPOSURE_ASSUMED
from hybridcam.capture.delivery import silence_causes
from hybridcam.capture.session.brightness import light_warnings
from hybridcam.capture.session.events import EVENTS_FILE, Closed, Fault, Marked, Notice, Started, Stopped
from hybridcam.capture.session.facts import stream_file
from hybridcam.capture.session.files import EventFile, StreamFile
from hybridcam.capture.session.host_timeline import host_timeline
from hybridcam.capture.session.labels import check_labels
from hybridcam.capture.session.manifest import StreamDescription, StreamName, recover_manifest
from hybridcam.capture.session.timeline import Timeline, given_timeline, pulse_clock_of, samples_of, triggered_timeline
from hybridcam.capture.session.timestamp_marks import with_true_marks
from hybridcam.rigs.schedule import Line

FREE_RATE_ERROR = 0.01  # a free-running camera that falls this far short of the schedule has lost nothing
LISTED_FRAMES = 10
LATEST_ON_SCHEDULE_NS = 50e6  # or a period, if that is longer: a busy host is late by this much, and catches up
FEWEST_FOR_RATE = 8  # frames: among fewer, a few losses look like a lower rate
OFF_SCHEDULE_CAUSES = {
    "software": "the host could not send the triggers in time, so lower `rate_fps` or use the sync board",
    "free": "the camera did not keep its rate, so lower `rate_fps` or shorten `exposures_ms`",
    "line": "the camera ignored triggers or its frames were lost, so lower `rate_fps` or shorten `exposures_ms`",
}
NOT_CLOSED = "the recording was cut short and never closed: the recorder was killed, lost power or could not write"


@dataclass(frozen=True)
class Mark:
    """An instant of a recording.

    Attributes:
        time_s: On the session's timeline, as the frames' starts are.
        kind: `trigger` for the event that began the recording; `motion` or `pin` for another that fell within it.
    """

    time_s: float
    kind: str


@dataclass(frozen=True)
class StoredStream:
    name: str
    description: StreamDescription
    file: StreamFile
    timeline: Timeline
    verified: NDArray[np.bool_]  # for each of the timeline's frames, whether its exposure is certain

    def __len__(self) -> int:
        return len(self.timeline.rows)

    @property
    def incomplete(self) -> int:
        return int(self.file.frames["incomplete_before"].sum())

    def pixels(self, index: int) -> NDArray[Any] | None:
        """The values of the timeline's frame `index`, or None if they turn out to be damaged."""
        return self.file.pixels(int(self.timeline.rows[index]))


class Session:
    """Nothing here writes to the folder. With `verify`, every byte is checked and damaged frames are left out."""

    def __init__(self, folder: Path, verify: bool = False) -> None:
        self.manifest, self._manifest_problems = recover_manifest(folder)
        self.events = EventFile(folder / EVENTS_FILE)
        self.streams: dict[str, StoredStream] = {}
        for name, description in self.manifest.streams.items():
            file = StreamFile(folder / stream_file(name), verify)
            if self.manifest.schedule is None:
                timeline, verified = given_timeline(file.frames), np.ones(len(file.frames), bool)
            else:
                line = self.manifest.schedule.lines[name]
                description = self._with_true_marks(name, file, description, line)
                timeline, verified = self._place(name, file, description, line)
            self.streams[name] = StoredStream(name, description, file, timeline, verified)

    @property
    def complete(self) -> bool:
        files = [self.events, *(stream.file for stream in self.streams.values())]
        return bool(self.events.of(Closed)) and all(file.layout.finished for file in files)

    def lost(self, name: str) -> int:
        """How many frames the schedule called for that are not here. After a crash, up to the last one that is."""
        stream, stopped = self.streams[name], self.events.of(Stopped)
        if not len(stream):
            known = 0
        elif self.manifest.schedule is None:
            known = int(stream.file.frames["sequence"].max()) + 1
        else:
            known = int(stream.timeline.pulses[-1]) + 1
        if stopped and self.manifest.schedule:
            played = stopped[-1].slow_frames * self.manifest.schedule.lines[name].per_slow_frame
            if stream.description.device.triggered_by != "free" or not 0 < known >= played * (1 - FREE_RATE_ERROR) - 1:
                known = max(known, played)
        return known - len(stream)

    @property
    def marks(self) -> list[Mark]:
        """In time order."""
        if not (started := self.events.of(Started)):
            return []
        marked = sorted(self.events.of(Marked), key=lambda mark: mark.ticks)
        return [Mark((mark.ticks - started[0].ticks) / 1e9, mark.kind) for mark in marked]

    @property
    def failures(self) -> list[str]:
        """Why this is not the recording that was asked for: it is cut short, empty or off its schedule."""
        closed = self.events.of(Closed)
        found = [f"the recording was cut short: {each.cut_short}" for each in closed if each.cut_short]
        if not closed and self.events.path.is_file() and not self.events.layout.finished:
            found.append(NOT_CLOSED)
        for name, stream in self.streams.items():
            if not len(stream):
                found.append(f"{name}: the recording has no frames" + self._why_empty(stream))
            elif self._off_schedule(stream):
                found.append(f"{name} is off its schedule: {self._lateness(stream)}")
        return found

    @property
    def problems(self) -> list[str]:
        """The failures, and then every other fault, loss and damage."""
        found = self.failures + [f"{fault.source}: {fault.message}" for fault in self.events.of(Fault)]
        found += self._manifest_problems + self.events.problems
        for name, stream in self.streams.items():
            found += stream.file.problems + stream.timeline.problems
            if lost := self.lost(name):
                found.append(f"{name}: {lost} of {lost + len(stream)} frames are lost" + _incomplete(stream))
        return found

    @property
    def doubts(self) -> list[str]:
        """About exposures, which whoever uses the frames must hear of."""
        return [f"{name}: {_doubt(stream)}" for name, stream in self.streams.items() if not stream.verified.all()]

    @property
    def warnings(self) -> list[str]:
        """What is no damage, but makes the recording less than it could be."""
        found = [notice.message for notice in self.events.of(Notice)] + self.doubts
        for name, stream in self.streams.items():
            device, frames = stream.description.device, stream.file.frames[stream.timeline.rows]
            frames["exposure_ns"] = stream.timeline.exposures_ns
            notes = [
                *device.warnings,
                *light_warnings(frames, stream.timeline.starts_ns, stream.description.meaning.black_level),
            ]
            if stream.description != (stated := self.manifest.streams[cast(StreamName, name)]):
                notes.append(
                    f"the timestamps mark `{stream.description.timestamp_marks}`, not `{stated.timestamp_marks}`: "
                    "that is allowed for, but set `timestamp_marks` so in the rig file"
                )
            if (
                device.triggered_by == "software"
                and self._periods_late(stream) > 0.5
                and not self._off_schedule(stream)
            ):
                notes.append(self._lateness(stream))
            found += [f"{name}: {note}" for note in notes]
        unheld = [stream for stream in self.streams.values() if stream.description.device.triggered_by != "line"]
        if len(unheld) > 1:
            apart_ms = np.linalg.norm([stream.timeline.uncertainty_ns for stream in unheld]) / 1e6
            found.append(
                f"with no sync board, the two cameras' exposures begin together only to about {apart_ms:.2g} ms"
            )
        return list(dict.fromkeys(found))  # a device's warning may also be a doubt

    def _line(self, stream: StoredStream) -> Line | None:
        return self.manifest.schedule.lines[stream.name] if self.manifest.schedule else None

    def _periods_late(self, stream: StoredStream) -> float:
        return abs(stream.timeline.late_ns) / line.period_ns if (line := self._line(stream)) else 0

    def _off_schedule(self, stream: StoredStream) -> bool:
        if not ((line := self._line(stream)) and (rate_fps := stream.timeline.rate_fps)):
            return False
        wrong_rate = abs(rate_fps * line.period_ns / 1e9 - 1) > FREE_RATE_ERROR
        late = self._periods_late(stream) > 1 and abs(stream.timeline.late_ns) > LATEST_ON_SCHEDULE_NS
        # A free camera starts when it can, and a hardware trigger is never late.
        by_trigger = {
            "software": late,
            "free": late and wrong_rate,
            "line": wrong_rate and len(stream) > FEWEST_FOR_RATE,
        }
        return by_trigger[stream.description.device.triggered_by]

    def _lateness(self, stream: StoredStream) -> str:
        line, timeline, triggered_by = self._line(stream), stream.timeline, stream.description.device.triggered_by
        assert line is not None
        rate = f"frames came at {timeline.rate_fps or 0:.4g} fps for a scheduled {1e9 / line.period_ns:.4g}"
        late = f", up to {abs(timeline.late_ns) / 1e6:.1f} ms {'late' if timeline.late_ns > 0 else 'early'}"
        return f"{rate}{late if timeline.late_ns else ''}: {OFF_SCHEDULE_CAUSES[triggered_by]}"

    def _why_empty(self, stream: StoredStream) -> str:
        """Nothing, where another problem gives the cause."""
        closed = self.events.of(Closed)
        explained = not closed or closed[-1].cut_short or stream.file.problems or len(stream.file.frames)
        if not explained and any(stopped.slow_frames == 0 for stopped in self.events.of(Stopped)):
            return ": it was stopped before the first pulse"
        return "" if explained else f": {silence_causes(stream.description.device)}"

    def _with_true_marks(self, name: str, file: StreamFile, stream: StreamDescription, line: Line) -> StreamDescription:
        if "assumed" in file.exposure_sources:
            return stream
        clock = pulse_clock_of(self.events) if stream.device.triggered_by == "line" else None
        return with_true_marks(file.frames, stream, samples_of(name, self.events), line, clock)

    def _place(
        self, name: str, file: StreamFile, stream: StreamDescription, line: Line
    ) -> tuple[Timeline, NDArray[np.bool_]]:
        """Exposures are settled first, since a timestamp may mark an exposure's end."""
        cycle_ns, black_level = stream.device.exposures_ns or line.exposures_ns, stream.meaning.black_level
        frames = file.frames.copy()
        labels = check_labels(frames, cycle_ns, black_level)
        frames["exposure_ns"] = labels.exposures_ns
        if stream.device.triggered_by != "line":
            return host_timeline(name, frames, stream, line, self.events), labels.verified
        timeline = triggered_timeline(name, frames, stream, line, self.events)
        placed = frames[timeline.rows]
        if not (by_width := placed["source"] == "pulse_width").any():
            return timeline, labels.verified[timeline.rows]
        # Only now is it known which pulse each frame had, and that is a better claim than the camera's count.
        placed["exposure_ns"][by_width] = [line.exposure_ns(pulse) for pulse in timeline.pulses[by_width]]
        labels = check_labels(placed, cycle_ns, black_level)
        return replace(timeline, exposures_ns=np.rint(labels.exposures_ns).astype(np.int64)), labels.verified


def _incomplete(stream: StoredStream) -> str:
    return f", of which {stream.incomplete} arrived incomplete: see `hybridcam doctor RIG`" if stream.incomplete else ""


def _doubt(stream: StoredStream) -> str:
    if "assumed" in stream.file.exposure_sources:
        return EXPOSURE_ASSUMED
    unverified = np.flatnonzero(~stream.verified)
    listed = ", ".join(map(str, unverified[:LISTED_FRAMES])) + (", ..." if len(unverified) > LISTED_FRAMES else "")
    return (
        f"the exposure of {len(unverified)} of {len(stream)} frames could not be verified from their brightness, "
        f"and may be wrong (frames {listed})"
    )
