"""Record sessions with a rig's devices.

`record` plays the schedule once, for one session. After `stream` it plays without end, and each session is a
span of it that starts on a whole cycle of exposures. Both kinds are stored alike, and read alike.
"""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.recorder.devices import POLL_INTERVAL_S, Devices
from hybridcam.capture.recorder.messages import Finish, Record, RecordSpan, Stream
from hybridcam.capture.recorder.pre_trigger import PreTriggerBuffer
from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.session.events import Closed, Event, Started, Stopped
from hybridcam.capture.session.manifest import Manifest, create_session
from hybridcam.capture.session.writing import EventWriter
from hybridcam.rigs.calibration import calibration_of
from hybridcam.rigs.model import Rig
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS

LARGEST_RING_BYTES = 2**30  # for each camera
RING_SLACK_S = 1.0  # kept beyond what is offered, since a request takes time to reach the cameras
FINISH_LEAD_S = 0.1  # so that every camera hears of the end before it has stored frames beyond it


@dataclass(frozen=True)
class Status:
    """A recording in progress."""

    seconds: float
    frames: dict[str, int]  # taken in so far
    strained: bool  # frames are not being stored as fast as they come


@dataclass
class Span:
    """The slow frames of the endless schedule that are being recorded."""

    log: EventWriter
    first: int
    end: int | None
    ending: bool = False


class Recorder:
    """Holds a rig's devices open for the length of a `with` block. Only one thread may use it."""

    def __init__(self, rig: Rig, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.rig = rig
        self._calibration = calibration_of(rig)
        self.devices = Devices(rig, should_stop)
        self.schedule = self.devices.schedule
        self.ring_s = 0.0  # how far back a span can begin
        self.span: Span | None = None
        self._should_stop = should_stop
        self._period_s = self.schedule.slow_period_ns / 1e9
        self._pre_trigger = PreTriggerBuffer(0)
        self._span_log = ExitStack()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        with self._span_log:
            self.devices.close()

    def record(
        self, folder: Path, slow_frames: int | None, on_status: Callable[[Status], None] = lambda status: None
    ) -> None:
        """Record that many slow frames, or until told to stop.

        If a device fails, the recording ends there, the session is closed, and `CaptureError` says so.
        """
        devices, manifest = self.devices, self._create(folder)
        try:
            with EventWriter(folder) as log:
                for camera in devices.cameras:
                    pulses = None if slow_frames is None else devices.pulses(camera, slow_frames)
                    camera.record(Record(folder.absolute(), manifest, pulses))
                devices.wait_for(lambda camera: camera.armed, "arm", log.add)
                devices.trigger.start(slow_frames)
                self._supervise(log, on_status)
                log.add([Closed()])
            failures = devices.failures
        except OSError as error:
            failures = f"cannot write to the disk: {error.strerror or error}"
        if failures:
            raise CaptureError(f"{failures}; what was recorded until then is in {folder}")

    def stream(self, ring_s: float) -> None:
        """Start the endless schedule, keeping the last `ring_s` if they fit. Call `poll` often from now on."""
        devices, rates = self.devices, self.bytes_per_s()
        kept_s = min(ring_s + RING_SLACK_S, LARGEST_RING_BYTES / max(rates.values()))
        self.ring_s, self._pre_trigger = round(max(kept_s - RING_SLACK_S, 0), 3), PreTriggerBuffer(kept_s)
        for camera in devices.cameras:
            frames = devices.pulses(camera, math.ceil(kept_s / self._period_s))
            camera.send(Stream(devices.streams[camera.name], frames))
        devices.wait_for(lambda camera: camera.armed, "arm", self._remember)
        devices.trigger.start(None)
        while self._pre_trigger.pulse_clock is None:  # the source may be waiting for a start signal
            time.sleep(POLL_INTERVAL_S)
            self.poll()
            if devices.failures or self._should_stop():
                raise CaptureError(devices.failures or "stopped before the first frame")

    def begin(self, folder: Path, slow_frames: int | None, before_s: float = 0, notes: str = "") -> None:
        """Record a span: as much of the last `before_s` as is held, then `slow_frames` more, or until `end`."""
        assert self.span is None
        pressed = max(self._played(), 0)
        before = min(round(min(before_s, self.ring_s) / self._period_s), int(pressed))
        manifest = self._create(folder, before * self._period_s, notes)
        cycle = len(self.schedule.lines["hr"].exposures_ns)
        oldest = self._played() - self.ring_s / self._period_s  # a slow disk may have kept us waiting
        first = cycle * math.ceil(max(pressed - before, oldest) / cycle)
        with ExitStack() as opening:
            log = opening.enter_context(EventWriter(folder))
            log.add(self._pre_trigger.opening_events(first * self.schedule.slow_period_ns))
            self._span_log.push(opening.pop_all())
        self.span = Span(log, first, None if slow_frames is None else first + before + slow_frames)
        for camera in self.devices.cameras:
            end = self.span.end and self.devices.pulses(camera, self.span.end)
            camera.record(RecordSpan(folder.absolute(), manifest, self.devices.pulses(camera, first), end))

    def end(self) -> None:
        """End the span after the slow frame in progress. `span` is None once its session is closed."""
        if (span := self.span) and not span.ending:
            last = max(math.ceil(self._played() + FINISH_LEAD_S / self._period_s), span.first + 1)
            span.end, span.ending = min(last, span.end or last), True
            self._finish(span.end)

    def poll(self) -> list[Event]:
        """Look after the stream, and return what has happened. A device that fails ends the span."""
        events = self.devices.poll()
        if any(isinstance(event, Stopped) for event in events):
            events.append(self.devices.give_up_trigger("the pulses stopped unexpectedly"))
        self._remember(events)
        if span := self.span:
            span.log.add([event for event in events if not isinstance(event, Started | Stopped)])
            if self.devices.failures or (span.end and self._played() + FINISH_LEAD_S / self._period_s >= span.end):
                self.end()
            if span.end and span.ending and not any(camera.writing for camera in self.devices.cameras):
                self.span = None
                with self._span_log:
                    if not self.devices.trigger_failure:  # or nobody knows how many pulses were played
                        span.log.add([Stopped(slow_frames=span.end - span.first)])
                    span.log.add([Closed()])
        return events

    def span_status(self) -> Status | None:
        if self.span is None:
            return None
        played = min(self._played(), self.span.end or math.inf) - self.span.first
        return self._status(max(played, 0) * self._period_s)

    def bytes_per_s(self) -> dict[str, float]:
        """What each camera's pixels take."""
        return {
            name: PIXEL_FORMATS[camera.pixel_format].row_bytes(camera.region.width)
            * camera.region.height
            * (1e9 / self.schedule.lines[name].period_ns)
            for name, camera in self.rig.cameras.by_name().items()
        }

    def _create(self, folder: Path, ago_s: float = 0, notes: str = "") -> Manifest:
        manifest = Manifest(
            started_utc=datetime.now(UTC) - timedelta(seconds=ago_s),
            started_host_ns=host_ns() - round(ago_s * 1e9),
            streams=self.devices.streams,
            schedule=self.schedule,
            rig=self.rig.model_dump(mode="json"),
            calibration=self._calibration,
            notes=notes,
        )
        create_session(folder, manifest)
        return manifest

    def _supervise(self, log: EventWriter, on_status: Callable[[Status], None]) -> None:
        devices, began, playing = self.devices, time.monotonic(), True
        while playing or any(camera.writing for camera in devices.cameras):
            time.sleep(POLL_INTERVAL_S)
            events = devices.poll()
            log.add(events)
            stopped = [event.slow_frames for event in events if isinstance(event, Stopped)]
            if playing and (stopped or devices.trigger_failure):
                playing = False
                self._finish(stopped[-1] if stopped else 0)
            if playing and (self._should_stop() or devices.failures):
                devices.trigger.stop()
            on_status(self._status(time.monotonic() - began))

    def _status(self, seconds: float) -> Status:
        health = {camera.name: camera.health for camera in self.devices.cameras}
        frames = {name: each.stored for name, each in health.items()}
        return Status(seconds, frames, any(each.strained for each in health.values()))

    def _finish(self, slow_frames: int) -> None:
        for camera in self.devices.cameras:
            camera.send(Finish(self.devices.pulses(camera, slow_frames)))

    def _remember(self, events: list[Event]) -> None:
        if pulse_clock := self._pre_trigger.add(events):
            for camera in self.devices.cameras:
                camera.send(pulse_clock)

    def _played(self) -> float:
        """Slow frames since the endless schedule began."""
        assert self._pre_trigger.pulse_clock is not None
        return self._pre_trigger.pulse_clock.now_ns() / self.schedule.slow_period_ns
