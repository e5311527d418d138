"""The recorder's handle on one camera's process."""

import subprocess
import time
from collections.abc import Iterator
from dataclasses import replace

from hybridcam.capture.camera import CameraInfo, CameraSetup, RawFrame
from hybridcam.capture.recorder.messages import Armed, Finished, GainAnswer, Health, Peek, Record, RecordSpan
from hybridcam.capture.recorder.pipe import Failed, HungUp, start_child
from hybridcam.capture.session.events import Event, Fault

WORKER = "hybridcam.capture.recorder.worker"
EXIT_WAIT_S = 5.0
FAILED_EXIT_WAIT_S = 1.0  # its file is finished before it reports a failure
LONGEST_SILENCE_S = 10.0  # from an armed camera's process, which reports four times a second


class CameraProcess:
    """Starts the process, and keeps track of what it has said."""

    def __init__(self, setup: CameraSetup) -> None:
        self.name = setup.name
        self.info: CameraInfo | None = None
        self.armed = self.writing = False
        self.health = self.final_health = Health()  # now, and when its last recording was finished
        self.glimpse: RawFrame | None = None  # the answer to the last `peek`
        self.gain_answer: GainAnswer | None = None
        self.failure: str | None = None
        self._streaming = self._peeking = False
        self._exit_wait_s = 0.2  # one that is still opening has nothing to save
        self._heard_at = time.monotonic()
        # BLAS's threads spin between calls, on cores that the other camera and the disk need.
        self._process, self._pipe = start_child(WORKER, own_session=True, OPENBLAS_NUM_THREADS="1")
        self.send(setup)

    def send(self, message: object) -> None:
        self._pipe.send(message)

    def record(self, request: Record | RecordSpan) -> None:
        self.writing, self._streaming = True, isinstance(request, RecordSpan)
        self.health, self.final_health = replace(self.health, stored=0), Health()
        self.send(request)

    def peek(self) -> None:
        if not self._peeking:
            self._peeking = True
            self.send(Peek())

    def poll(self) -> Iterator[Event]:
        """Take in waiting messages, and yield those that belong in the session."""
        while (message := self._pipe.receive(0)) is not None:
            self._heard_at = time.monotonic()
            match message:
                case Event():
                    yield message
                case CameraInfo():
                    self.info, self._exit_wait_s = message, EXIT_WAIT_S
                case Armed():
                    self.armed = True
                case Finished():
                    self.armed, self.writing, self.final_health = self._streaming, False, self.health
                case Health():
                    self.health = message
                case GainAnswer():
                    self.gain_answer, self.info = message, message.info or self.info
                case RawFrame():
                    self.glimpse, self._peeking = message, False
                case Failed(reason):
                    self._exit_wait_s = FAILED_EXIT_WAIT_S
                    yield self._give_up(reason)
                case HungUp() if self.failure is None:
                    yield self._give_up("the camera's process ended unexpectedly")
        if self.armed and time.monotonic() - self._heard_at > LONGEST_SILENCE_S:
            yield self._give_up(f"the camera has not responded for {LONGEST_SILENCE_S:g} s")

    def close(self) -> None:
        self._pipe.hang_up()
        try:
            self._process.wait(self._exit_wait_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _give_up(self, reason: str) -> Fault:
        self.failure, self.armed, self.writing = reason, False, False
        self._pipe.hang_up()
        return Fault(source=self.name, message=reason)
