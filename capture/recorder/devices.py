"""A rig's open devices: the trigger source, and each camera in a process of its own."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from hybridcam.capture.backends import trigger_source
from hybridcam.capture.camera import CameraSetup
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.recorder.camera_process import CameraProcess
from hybridcam.capture.recorder.checks import timing_problem
from hybridcam.capture.session.events import Event, Fault
from hybridcam.capture.session.manifest import Meaning, StreamDescription
from hybridcam.capture.triggers.source import TriggerSource
from hybridcam.rigs.model import Rig
from hybridcam.rigs.schedule import Schedule

POLL_INTERVAL_S = 0.02
LONGEST_SET_UP_S = 300.0  # a simulated camera renders its scene first


class Devices:
    def __init__(self, rig: Rig, should_stop: Callable[[], bool]) -> None:
        self._rig, self._should_stop = rig, should_stop
        self.trigger_failure: str | None = None
        with ExitStack() as opened:
            self.trigger: TriggerSource = opened.enter_context(closing(trigger_source(rig.sync.source).load()(rig)))
            self.schedule: Schedule = self.trigger.schedule
            setups = [CameraSetup(name, rig, line, self.trigger.wiring) for name, line in self.schedule.lines.items()]
            self.cameras = [opened.enter_context(closing(CameraProcess(setup))) for setup in setups]
            self.wait_for(lambda camera: camera.info is not None, "open", lambda events: None)
            self.streams = {camera.name: self._describe(camera) for camera in self.cameras}
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    @property
    def failures(self) -> str:
        """Each device that has failed, and why; empty while all is well."""
        causes = {"sync": self.trigger_failure} | {camera.name: camera.failure for camera in self.cameras}
        return "; ".join(f"{name}: {cause}" for name, cause in causes.items() if cause)

    def poll(self) -> list[Event]:
        try:
            events = [] if self.trigger_failure else self.trigger.poll()
        except CaptureError as error:
            events = [self.give_up_trigger(str(error))]
        return events + self._poll_cameras()

    def give_up_trigger(self, reason: str) -> Fault:
        self.trigger_failure = reason
        return Fault(source="sync", message=reason)

    def wait_for(self, ready: Callable[[CameraProcess], bool], step: str, store: Callable[[list[Event]], None]) -> None:
        deadline = time.monotonic() + LONGEST_SET_UP_S
        while waiting := [camera.name for camera in self.cameras if not ready(camera)]:
            time.sleep(POLL_INTERVAL_S)
            store(self._poll_cameras())
            if self.failures:
                raise CaptureError(self.failures)
            if self._should_stop():
                raise CaptureError("stopped before the first frame")
            if time.monotonic() > deadline:
                raise CaptureError(f"{' and '.join(waiting)} did not {step} within {LONGEST_SET_UP_S:g} s")

    def pulses(self, camera: CameraProcess, slow_frames: int) -> int:
        return slow_frames * self.schedule.lines[camera.name].per_slow_frame

    def _poll_cameras(self) -> list[Event]:
        return [event for camera in self.cameras for event in camera.poll()]

    def _describe(self, camera: CameraProcess) -> StreamDescription:
        assert camera.info is not None
        if problem := timing_problem(camera.name, camera.info, self.schedule.lines[camera.name]):
            raise CaptureError(problem)
        settings = self._rig.cameras.by_name()[camera.name]
        stated_ms = settings.rolling_shutter_ms
        return StreamDescription(
            device=camera.info,
            meaning=Meaning(
                raw=True, response="linear", black_level=settings.black_level, white_balance=settings.white_balance
            ),
            timestamp_marks=settings.timestamp_marks,
            trigger_delay_us=settings.trigger_delay_us,
            rolling_shutter_ms=camera.info.rolling_shutter_ms if stated_ms is None else stated_ms,
        )
