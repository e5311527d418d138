"""The program that each camera's process runs: open the camera, then record or stream when asked.

It ends when the recorder hangs up, also if the recorder was killed, and closes its file first.
"""

import math
import os
import sys
import threading
import time
import traceback
from collections import deque
from contextlib import ExitStack, closing, suppress

from hybridcam.capture.backends import camera_backend
from hybridcam.capture.camera import AdjustableGain, Camera, CameraSetup, RawFrame
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.recorder.allocator import reuse_freed_memory
from hybridcam.capture.recorder.messages import (
    Armed,
    Finish,
    Finished,
    GainAnswer,
    Health,
    Peek,
    Record,
    RecordSpan,
    SetGain,
    Stream,
    Watch,
)
from hybridcam.capture.recorder.motion import MotionDetector, MotionSettings
from hybridcam.capture.recorder.pipe import Failed, Pipe
from hybridcam.capture.recorder.pulse_counter import PulseCounter
from hybridcam.capture.recorder.stream_recording import StreamRecording
from hybridcam.capture.recorder.write_queue import LARGEST_BACKLOG_BYTES, WriteQueue
from hybridcam.capture.session.clocks import RECENT_SAMPLES, SAMPLE_INTERVAL_S, PulseClock, sample_clock
from hybridcam.capture.session.events import ClockSample, Fault, Marked
from hybridcam.capture.session.writing import StreamWriter

GRAB_TIMEOUT_S = 0.02
BATCH_INTERVAL_S = 0.05  # placing frames on the schedule costs as much for one as for many
STRAINED_LAG_NS = 250e6
LONGEST_SHUTDOWN_S = 10.0


def serve(pipe: Pipe, opened: ExitStack) -> None:
    setup = pipe.receive(None)
    if not isinstance(setup, CameraSetup):
        return
    camera = opened.enter_context(closing(_open(setup)))
    pipe.send(camera.info)
    while not pipe.hung_up.is_set():
        request = pipe.receive(None)
        if isinstance(request, Record):
            _record(pipe, setup, camera, request)
        elif isinstance(request, Stream):
            _Streamer(pipe, setup, camera, request).run()


def _open(setup: CameraSetup) -> Camera:
    try:
        camera: Camera = camera_backend(name := setup.settings.backend).load()(setup)
    except ModuleNotFoundError as error:
        remedy = "run `pip install 'hybridcam[genicam]'`" if name == "genicam" else "install it"
        raise CaptureError(f"the backend `{name}` needs the package `{error.name}`: {remedy}") from None
    return camera


def _record(pipe: Pipe, setup: CameraSetup, camera: Camera, request: Record) -> None:
    samples: deque[ClockSample] = deque(maxlen=RECENT_SAMPLES)
    with WriteQueue(StreamWriter(request.folder, setup.name, request.manifest, samples)) as write_queue:
        recording = StreamRecording(write_queue, setup.line)

        def report() -> float:
            if sample := sample_clock(setup.name, camera.read_clock):
                samples.append(sample)
                pipe.send(sample)
            pipe.send(Health(recording.stored, strained=write_queue.behind, on_schedule=recording.on_schedule))
            return time.monotonic()

        camera.arm(request.pulses)
        reported_at = report()
        pipe.send(Armed())
        while not (pipe.hung_up.is_set() or recording.over):
            if frame := camera.grab(GRAB_TIMEOUT_S):
                recording.add(frame)
            while message := pipe.receive(0):
                if isinstance(message, Finish):
                    recording.finish(message.end)
            if time.monotonic() - reported_at > SAMPLE_INTERVAL_S:
                reported_at = report()
        report()
        camera.disarm()
        write_queue.seal()
        while not write_queue.wait_closed(SAMPLE_INTERVAL_S):  # silence would be taken for a camera that hangs
            pipe.send(Health(recording.stored, strained=write_queue.behind, on_schedule=recording.on_schedule))
    _report_finished(pipe, setup.name, recording)


def _report_finished(pipe: Pipe, name: str, recording: StreamRecording) -> None:
    if dropped := recording.write_queue.dropped:
        pipe.send(Fault(source=name, message=f"the disk was too slow, and {dropped} frames were dropped"))
    pipe.send(Finished())


class _Streamer:
    """Collects frames without a pause, while recordings come and go."""

    def __init__(self, pipe: Pipe, setup: CameraSetup, camera: Camera, request: Stream) -> None:
        self._pipe, self._setup, self._camera = pipe, setup, camera
        self._counter = PulseCounter(request.description, setup.line)
        self._pulse_clock: PulseClock | None = None
        self._arrived: deque[RawFrame] = deque(maxlen=request.ring_frames)
        self._ring: deque[tuple[int, RawFrame]] = deque(maxlen=request.ring_frames)
        self._recording: StreamRecording | None = None
        self._detector: MotionDetector | None = None
        self._file = ExitStack()
        self._sealed = self._peeking = False
        self._dropped = 0  # by earlier recordings
        self._placed_at = self._reported_at = 0.0

    def run(self) -> None:
        self._camera.arm(None)
        self._report()
        self._pipe.send(Armed())
        with self._file:
            try:
                while not self._pipe.hung_up.is_set():
                    self._step()
            finally:
                self._place()
        self._camera.disarm()

    def _step(self) -> None:
        if frame := self._camera.grab(GRAB_TIMEOUT_S):
            self._arrived.append(frame)
            if self._peeking and not (self._recording and self._strained):
                self._pipe.send(frame)
                self._peeking = False
        while message := self._pipe.receive(0):
            self._handle(message)
        if time.monotonic() - self._placed_at > BATCH_INTERVAL_S:
            self._place()
            self._close_if_over()
        if time.monotonic() - self._reported_at > SAMPLE_INTERVAL_S:
            self._report()

    def _handle(self, message: object) -> None:
        match message:
            case PulseClock():
                self._pulse_clock = message
            case Peek():
                self._peeking = True
            case RecordSpan():
                self._begin(message)
            case Finish(end) if self._recording:
                self._recording.finish(end)
            case Watch(settings):
                self._watch(settings)
            case SetGain(gain_db):
                self._pipe.send(self._set_gain(gain_db))

    def _begin(self, span: RecordSpan) -> None:
        # The ring's frames are in memory already, so they take none of the backlog's room.
        room = LARGEST_BACKLOG_BYTES + sum(len(frame.data) for pulse, frame in self._ring if pulse >= span.first)
        writer = StreamWriter(span.folder, self._setup.name, span.manifest, self._counter.samples)
        write_queue = self._file.enter_context(WriteQueue(writer, room))
        hardware_triggered, self._sealed = self._counter.hardware_triggered, False
        self._recording = StreamRecording(write_queue, self._setup.line, span.first, span.end, hardware_triggered)
        for pulse, frame in self._ring:
            self._recording.offer(pulse, frame)

    def _watch(self, settings: MotionSettings | None) -> None:
        if settings and self._detector and self._detector.settings.region == settings.region:
            self._detector.settings = settings  # it need not learn the noise again
        else:
            self._detector = MotionDetector(settings, self._setup.settings) if settings else None

    def _set_gain(self, gain_db: float) -> GainAnswer:
        if not isinstance(self._camera, AdjustableGain):
            return GainAnswer()
        try:
            self._camera.set_gain(gain_db)
        except CaptureError:  # a sequencer may hold the gain; if it is the value, opening again will say so
            return GainAnswer()
        if self._detector:  # the noise has changed
            self._detector = MotionDetector(self._detector.settings, self._setup.settings)
        return GainAnswer(self._camera.info)

    def _place(self) -> None:
        self._placed_at = time.monotonic()
        if not (self._arrived and self._pulse_clock):
            return
        frames = list(self._arrived)
        self._arrived.clear()
        pulses = self._counter.place(frames, self._pulse_clock)
        for index in self._detector.onsets(frames) if self._detector else ():
            start_ns = self._setup.line.trigger_ns(pulses[index]) + self._setup.settings.trigger_delay_us * 1e3
            self._pipe.send(Marked(kind="motion", ticks=self._pulse_clock.started_ticks + math.ceil(start_ns)))
        for pulse, frame in zip(pulses, frames, strict=True):
            self._ring.append((pulse, frame))
            if self._recording and not self._sealed:
                self._recording.offer(pulse, frame)

    def _close_if_over(self) -> None:
        if self._recording and not self._sealed and self._recording.over:
            self._recording.write_queue.seal()
            self._sealed = True
        if self._recording and self._recording.write_queue.closed:
            self._file.close()
            self._report()
            _report_finished(self._pipe, self._setup.name, self._recording)
            self._dropped += self._recording.write_queue.dropped
            self._recording = None

    @property
    def _strained(self) -> bool:
        disk_behind = self._recording is not None and self._recording.write_queue.behind
        return disk_behind or self._counter.lag_ns > STRAINED_LAG_NS

    def _report(self) -> None:
        counter, recording = self._counter, self._recording
        if sample := sample_clock(self._setup.name, self._camera.read_clock):
            counter.samples.append(sample)
            self._pipe.send(sample)
        lost = counter.lost + self._dropped + (recording.write_queue.dropped if recording else 0)
        self._pipe.send(
            Health(
                stored=recording.stored if recording else 0,
                lost=lost,
                rate_fps=counter.rate_fps,
                sync_error_us=counter.sync_error_us,
                strained=self._strained,
                on_schedule=recording is not None and recording.on_schedule,
                motion_level=self._detector.read_peak() if self._detector else None,
            )
        )
        self._reported_at = time.monotonic()


def _end_if_stuck(pipe: Pipe) -> None:
    pipe.hung_up.wait()
    time.sleep(LONGEST_SHUTDOWN_S)
    os._exit(1)


def main() -> None:
    reuse_freed_memory()
    pipe = Pipe.to_parent()
    threading.Thread(target=_end_if_stuck, args=(pipe,), daemon=True).start()
    # A camera that has vanished may be slow to close, or fail to, so the cause is sent first.
    with suppress(CaptureError), ExitStack() as opened:
        try:
            serve(pipe, opened)
        except (CaptureError, OSError) as error:
            pipe.send(Failed(str(error)))
        except Exception as error:
            traceback.print_exc()
            pipe.send(Failed(f"the camera's backend failed: {error!r}"))
        pipe.hang_up(wait=True)
    sys.stderr.flush()


if __name__ == "__main__":
    main()
