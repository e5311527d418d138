"""A rig's open devices: the trigger source, and each camera in a process of its own."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from pydantic import ValidationError

from hybridcam.capture.backends import trigger_source
from hybridcam.capture.camera import CameraSetup
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.recorder.camera_process import CameraProcess
from hybridcam.capture.recorder.checks import timing_problem
from hybridcam.capture.recorder.messages import Finish, SetGain
from hybridcam.capture.session.events import Event, Fault, Marked
from hybridcam.capture.session.manifest import Meaning, StreamDescription
from hybridcam.capture.triggers.source import InputEdge, TriggerSource
from hybridcam.rigs.model import CameraSettings, Rig
from hybridcam.rigs.schedule import Schedule

POLL_INTERVAL_S = 0.02
LONGEST_SET_UP_S = 300.0  # a simulated camera renders its scene first


class Devices:
    def __init__(self, rig: Rig, should_stop: Callable[[], bool]) -> None:
        self.rig, self._should_stop = rig, should_stop
        self._unread: list[Event] = []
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

    @property
    def failed(self) -> list[str]:
        """Their names."""
        return ["sync"] * bool(self.trigger_failure) + [camera.name for camera in self.cameras if camera.failure]

    def camera(self, name: str) -> CameraProcess:
        for camera in self.cameras:
            if camera.name == name:
                return camera
        raise CaptureError(f"this rig has no camera `{name}`")

    def poll(self) -> list[Event]:
        try:
            events = [] if self.trigger_failure else self.trigger.poll()
        except CaptureError as error:
            events = [self.give_up_trigger(str(error))]
        unread, self._unread = self._unread, []
        events = [Marked(kind="pin", ticks=event.ticks) if isinstance(event, InputEdge) else event for event in events]
        return unread + events + self._poll_cameras()

    def finish(self, slow_frames: int) -> None:
        """Tell the cameras where the recording ends."""
        for camera in self.cameras:
            camera.send(Finish(self.pulses(camera, slow_frames)))

    def set_gain(self, name: str, gain_db: float) -> bool:
        """False if that streaming camera cannot have it without being opened again."""
        camera, settings = self.camera(name), self.rig.cameras.by_name()[name]
        try:
            settings = CameraSettings.model_validate(dict(settings) | {"gain_db": gain_db})
        except ValidationError as error:
            raise CaptureError(f"{name}: `gain_db`: {error.errors()[0]['msg']}") from None
        camera.gain_answer = None
        camera.send(SetGain(gain_db))
        self.wait_for(lambda each: each is not camera or bool(each.gain_answer), "set its gain", self._unread.extend)
        assert camera.gain_answer is not None
        if camera.gain_answer.info is None:
            return False
        self.rig = self.rig.model_copy(update={"cameras": self.rig.cameras.model_copy(update={name: settings})})
        self.streams = self.streams | {name: self._describe(camera)}
        return True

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
        settings = self.rig.cameras.by_name()[camera.name]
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
