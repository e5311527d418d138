"""Record sessions with a rig's devices.

`record` plays the schedule once, for one session. After `stream` it plays without end, and each session is a span of
it around a trigger: `begin` is one at once, and `arm` waits for one. Both kinds are stored alike, and read alike.
"""

import math
import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hybridcam.capture.errors import CaptureError, SessionError
from hybridcam.capture.recorder.arming import Arming
from hybridcam.capture.recorder.devices import POLL_INTERVAL_S, Devices
from hybridcam.capture.recorder.messages import Record, RecordSpan, Stream, Watch
from hybridcam.capture.recorder.motion import MotionSettings
from hybridcam.capture.recorder.pre_trigger import PreTriggerBuffer
from hybridcam.capture.recorder.span import Span, describe_shortfall, span_around, span_from
from hybridcam.capture.session.clocks import PulseClock, host_ns
from hybridcam.capture.session.events import Closed, Event, Fault, Marked, Notice, Started, Stopped
from hybridcam.capture.session.manifest import Manifest, create_session
from hybridcam.capture.session.writing import EventWriter
from hybridcam.capture.triggers.source import expect_input, has_input
from hybridcam.rigs.calibration import calibration_of
from hybridcam.rigs.model import Rig
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS

LARGEST_RING_BYTES = 2**30  # for each camera
RING_SLACK_S = 1.0  # kept beyond what is offered: half for an event to be noticed, half for the cameras to be told
FINISH_LEAD_S = 0.1  # so that every camera hears of the end before it has stored frames beyond it
DISK_RESERVE_BYTES = 2**28  # a span ends here, while its files can still be closed
GAIN_DELAY_FRAMES = 2  # slow frames that may still have the old gain


@dataclass(frozen=True)
class Status:
    """A recording in progress."""

    seconds: float
    frames: dict[str, int]  # taken in so far
    strained: bool  # frames are not being stored as fast as they come


class Recorder:
    """Holds a rig's devices open for the length of a `with` block. Only one thread may use it."""

    def __init__(self, rig: Rig, should_stop: Callable[[], bool] = lambda: False) -> None:
        self._calibration = calibration_of(rig)
        self.devices = Devices(rig, should_stop)
        self.schedule = self.devices.schedule
        self.ring_s = 0.0  # how far before its trigger a span can begin
        self.span: Span | None = None
        self.arming: Arming | None = None
        self.motion: MotionSettings | None = None
        self._should_stop = should_stop
        self._period_s = self.schedule.slow_period_ns / 1e9
        self._pre_trigger = PreTriggerBuffer(0)
        self._span_log = ExitStack()
        self._usable_from = 0.0  # no span begins before this slow frame
        self._armed_from = 0.0  # no mark before this one is a trigger

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        with self._span_log:
            self.devices.close()

    @property
    def rig(self) -> Rig:
        return self.devices.rig

    @property
    def watched_camera(self) -> str:
        return watched_camera(self.rig)

    @property
    def motion_level(self) -> float | None:
        """The latest peak of the activity level; None if nothing is watched, or the noise is still being learnt."""
        return self.devices.camera(self.watched_camera).health.motion_level if self.motion else None

    @property
    def held_s(self) -> float:
        """How much a recording that was triggered now could keep from before."""
        return min(max(self._played() - self._usable_from, 0) * self._period_s, self.ring_s)

    def record(
        self, folder: Path, slow_frames: int | None, on_status: Callable[[Status], None] = lambda status: None
    ) -> None:
        """Record that many slow frames, or until told to stop.

        If a device fails, the recording ends there, the session is closed, and `CaptureError` says so.
        """
        devices, manifest = self.devices, self._create(folder)
        try:
            with EventWriter(folder, manifest) as log:
                for camera in devices.cameras:
                    pulses = None if slow_frames is None else devices.pulses(camera, slow_frames)
                    camera.record(Record(folder.absolute(), manifest, pulses))
                devices.wait_for(lambda camera: camera.armed, "arm", log.add)
                devices.trigger.start(slow_frames)
                played = self._supervise(log, slow_frames, on_status)
                log.add([self._closed(played, None)])
            failures = devices.failures
        except OSError as error:
            failures = f"cannot write to the disk: {error.strerror or error}"
        if failures:
            raise CaptureError(f"{failures}; what was recorded until then is in {folder}")

    def stream(self, ring_s: float) -> None:
        """Start the endless schedule, keeping the last `ring_s` if they fit. Call `poll` often from now on."""
        devices, rates = self.devices, self.bytes_per_s()
        # A span starts on a whole cycle, at or before what was asked.
        slack_s = RING_SLACK_S + (self._cycle + 1) * self._period_s
        kept_s = min(ring_s + slack_s, LARGEST_RING_BYTES / max(rates.values()))
        self.ring_s, self._pre_trigger = round(max(kept_s - slack_s, 0), 3), PreTriggerBuffer(kept_s)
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

    def slow_frames_after(self, seconds: float | None) -> int | None:
        """A length after the trigger, as `begin` and `arm` take it."""
        return None if seconds is None else self.schedule.slow_frames_in(seconds) if seconds else 0

    def watch(self, settings: MotionSettings | None) -> None:
        """Measure motion and mark where it begins, armed or not; None stops that."""
        name = self.watched_camera
        if settings:
            settings.check(name, self.rig.cameras.by_name()[name])
        elif self.arming and self.arming.wait_for == "motion":
            raise CaptureError("the recorder is waiting for motion: disarm it first")
        self.motion = settings
        self.devices.camera(name).send(Watch(settings))

    def arm(self, arming: Arming) -> None:
        """Have `poll` begin a span at the next such event."""
        self._check_length(arming.slow_frames, arming.before_s)
        if arming.before_s > self.ring_s:
            raise CaptureError(
                f"at most {self.ring_s:g} s can be kept from before the trigger, not {arming.before_s:g}: "
                f"the buffer holds no more, and is limited to {LARGEST_RING_BYTES >> 30} GiB a camera"
            )
        if arming.wait_for == "pin" and not has_input(self.devices.trigger):
            raise CaptureError(
                f"the sync source `{self.rig.sync.source}` has no input to wait for: that needs the sync board, "
                "with the firmware that `hybridcam flash` writes"
            )
        if arming.wait_for == "pin":
            expect_input(self.devices.trigger)
        if arming.wait_for == "motion" and self.motion is None:
            self.watch(MotionSettings())
        self.arming, self._armed_from = arming, self._played()

    def disarm(self) -> None:
        """A span that has begun goes on."""
        self.arming = None

    def fire(self) -> None:
        """Trigger now, whatever is being waited for."""
        if self.span or self.arming is None:
            raise CaptureError("a recording is in progress" if self.span else "the recorder is not armed")
        self._trigger(self.arming, None)

    def begin(self, folder: Path, slow_frames: int | None, before_s: float = 0, notes: str = "") -> None:
        """Record a span: as much of the last `before_s` as is held, then `slow_frames` more, or until `end`."""
        self._check_length(slow_frames, before_s)
        self._begin(Arming("button", lambda: folder, slow_frames, before_s, notes), None)

    def end(self, problem: str | None = None) -> None:
        """End the span after the slow frame in progress. `span` is None once its session is closed.

        With a `problem`, the session says that it was cut short, and why.
        """
        if (span := self.span) and not span.ending:
            last = max(math.ceil(self._played() + FINISH_LEAD_S / self._period_s), span.first + 1)
            span.cut_short = problem if last < (span.end or math.inf) else None
            span.end, span.ending = min(last, span.end or last), True
            self.devices.finish(span.end)

    def poll(self) -> list[Event]:
        """Look after the stream, and return what has happened. A device that fails ends the span."""
        events = self.devices.poll()
        if any(isinstance(event, Stopped) for event in events):
            events.append(self.devices.give_up_trigger("the pulses stopped unexpectedly"))
        # A span's faults are its own, and must not turn up in the next one's pre-trigger part.
        self._remember([event for event in events if not (self.span and isinstance(event, Fault))])
        if self.span:
            return events + self._tend(self.span, events)
        if self.arming and not self.devices.failures and (mark := self._awaited_mark(self.arming)):
            try:
                self._trigger(self.arming, mark)
            except (CaptureError, SessionError, OSError) as error:
                self.arming = None
                events.append(Fault(source="recorder", message=f"the event could not be recorded: {error}"))
        return events

    def set_gain(self, name: str, gain_db: float) -> bool:
        """Change a streaming camera's gain. False if it must be opened again for that."""
        if self.span:
            raise CaptureError("the gain cannot change during a recording")
        if changed := self.devices.set_gain(name, gain_db):
            self._usable_from = math.ceil(self._played()) + GAIN_DELAY_FRAMES  # a session has one gain
        return changed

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

    def _supervise(self, log: EventWriter, slow_frames: int | None, on_status: Callable[[Status], None]) -> int:
        """Returns how many slow frames were played."""
        devices, began, played, stopping = self.devices, time.monotonic(), None, False
        while played is None or any(camera.writing for camera in devices.cameras):
            time.sleep(POLL_INTERVAL_S)
            events = devices.poll()
            events += [Marked(kind="trigger", ticks=event.ticks) for event in events if isinstance(event, Started)]
            stopped = [event.slow_frames for event in events if isinstance(event, Stopped)]
            if stopped and not stopping and stopped[-1] < (slow_frames or math.inf):
                events.append(devices.give_up_trigger("the pulses stopped unexpectedly"))
            log.add(events)
            if played is None and (stopped or devices.trigger_failure):
                played = stopped[-1] if stopped else 0
                devices.finish(played)
            if played is None and (self._should_stop() or devices.failures):
                stopping = True
                devices.trigger.stop()
            on_status(self._status(time.monotonic() - began))
        return played

    def _check_length(self, slow_frames: int | None, before_s: float) -> None:
        if slow_frames == 0 and not before_s > 0:
            raise CaptureError("a recording that ends at its trigger needs some seconds before it")

    def _awaited_mark(self, arming: Arming) -> Marked | None:
        marks = (mark for mark in self._pre_trigger.marks if mark.kind == arming.wait_for)
        return next((mark for mark in marks if self._position(mark) >= self._armed_from), None)

    def _trigger(self, arming: Arming, mark: Marked | None) -> None:
        self._begin(arming, mark)
        self.arming = arming if arming.again else None

    def _begin(self, order: Arming, event: Marked | None) -> None:
        assert self.span is None
        trigger_ticks = event.ticks if event else self._clock.started_ticks + max(round(self._clock.now_ns()), 0)
        mark, folder = Marked(kind="trigger", ticks=trigger_ticks), order.new_folder()
        if _free_bytes(folder) < DISK_RESERVE_BYTES:
            raise CaptureError(f"the disk has less than {DISK_RESERVE_BYTES >> 20} MiB free")
        trigger, before = self._position(mark), self.schedule.slow_frames_in(order.before_s) if order.before_s else 0

        def extent() -> tuple[int, int | None]:
            held = max(self._pre_trigger.seconds - RING_SLACK_S / 2, 0) / self._period_s
            oldest = max(self._played() - held, self._usable_from)
            if event or before:
                return span_around(trigger, before, order.slow_frames, oldest, self._cycle)
            return span_from(trigger, order.slow_frames, oldest, self._cycle)

        manifest = self._create(folder, (self._played() - extent()[0]) * self._period_s, order.notes)
        with ExitStack() as opening:
            log = opening.enter_context(EventWriter(folder, manifest))
            first, end = extent()  # a slow disk may have kept us waiting
            span = Span(folder, log, first, end, (trigger - first) * self._period_s, None)
            if (event or before) and first > math.floor(trigger) + (order.slow_frames == 0) - before:
                span.shortfall = describe_shortfall(order.before_s, span.trigger_s, self._why_no_earlier(first))
            marks = [each for each in self._pre_trigger.marks if each != event and span.covers(self._position(each))]
            log.add([*self._pre_trigger.opening_events(first * self.schedule.slow_period_ns), mark, *marks])
            log.add([Notice(message=span.shortfall)] if span.shortfall else [])
            self._span_log.push(opening.pop_all())
        self.span = span
        for camera in self.devices.cameras:
            pulses = self.devices.pulses(camera, first), end and self.devices.pulses(camera, end)
            camera.record(RecordSpan(folder.absolute(), manifest, *pulses))

    def _why_no_earlier(self, first: int) -> str:
        if first - self._cycle >= self._usable_from:
            return "the earlier frames had left the buffer"
        return "the gain had only just changed" if self._usable_from else "the cameras had only just started"

    def _tend(self, span: Span, events: list[Event]) -> list[Event]:
        """Store the events, and end or close the span when that is due. Returns any fault that ends it."""
        faults: list[Event] = []
        span.log.add([event for event in events if self._belongs(event, span)])
        if self.devices.failures or (span.end and self._played() + FINISH_LEAD_S / self._period_s >= span.end):
            self.end()
        elif not span.ending and _free_bytes(span.folder) < DISK_RESERVE_BYTES:
            faults.append(Fault(source="recorder", message="the disk is nearly full, so the recording ends here"))
            self.end("the disk is nearly full")
        if span.end and span.ending and not any(camera.writing for camera in self.devices.cameras):
            closed = self._closed(span.end - span.first, span.cut_short)
            self.span, self._armed_from, span.cut_short = None, max(self._armed_from, span.end), closed.cut_short
            with self._span_log:
                if not self.devices.trigger_failure:  # or nobody knows how many pulses were played
                    span.log.add([Stopped(slow_frames=span.end - span.first)])
                span.log.add([closed])
        return faults

    def _belongs(self, event: Event, span: Span) -> bool:
        return (
            span.covers(self._position(event)) if isinstance(event, Marked) else type(event) not in (Started, Stopped)
        )

    def _closed(self, slow_frames: int, cut_short: str | None) -> Closed:
        devices = self.devices
        cut_short = f"{' and '.join(devices.failed)} failed" if devices.failed else cut_short
        whole = all(
            camera.final_health.on_schedule and 0 < camera.final_health.stored == devices.pulses(camera, slow_frames)
            for camera in devices.cameras
        )
        return Closed(cut_short=cut_short, whole=whole and not cut_short)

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

    def _status(self, seconds: float) -> Status:
        health = {camera.name: camera.health for camera in self.devices.cameras}
        frames = {name: each.stored for name, each in health.items()}
        return Status(seconds, frames, any(each.strained for each in health.values()))

    def _remember(self, events: list[Event]) -> None:
        if pulse_clock := self._pre_trigger.add(events):
            for camera in self.devices.cameras:
                camera.send(pulse_clock)

    @property
    def _cycle(self) -> int:
        return len(self.schedule.lines["hr"].exposures_ns)

    @property
    def _clock(self) -> PulseClock:
        assert self._pre_trigger.pulse_clock is not None
        return self._pre_trigger.pulse_clock

    def _played(self) -> float:
        """Slow frames since the endless schedule began."""
        return self._clock.now_ns() / self.schedule.slow_period_ns

    def _position(self, mark: Marked) -> float:
        return (mark.ticks - self._clock.started_ticks) / self.schedule.slow_period_ns


def watched_camera(rig: Rig) -> str:
    """The one in which motion is looked for: the fast camera, where there is one."""
    return "lr" if rig.cameras.lr else "hr"


def _free_bytes(folder: Path) -> int:
    return shutil.disk_usage(next(place for place in (folder, *folder.absolute().parents) if place.exists())).free
