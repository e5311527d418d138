"""Keep a rig streaming all day: take requests, report its state, and reopen it after a failure."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.recorder import motion
from hybridcam.capture.recorder.devices import POLL_INTERVAL_S
from hybridcam.capture.recorder.recorder import DISK_RESERVE_BYTES, Recorder
from hybridcam.capture.session.events import Fault
from hybridcam.capture.session.manifest import Meaning
from hybridcam.daemon.archive import Archive
from hybridcam.daemon.models import RecordingStatus, RigStatus
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.recordings import Recordings
from hybridcam.daemon.refusals import ConflictError
from hybridcam.daemon.requests import MotionSettings, RecordingRequest, SettingsRequest
from hybridcam.daemon.rig_status import DISK_FULL, free_bytes, rig_status
from hybridcam.daemon.settings import changed_gains, changed_rig
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.rigs.model import Rig

RECONNECT_INTERVAL_S = 2.0
STATUS_INTERVAL_S = 0.1

Answer = TypeVar("Answer")


class RigController:
    """`run` alone touches the recorder. Other threads read `status`, and submit requests, which it takes in turn."""

    def __init__(self, rig: Rig, archive: Archive, notices: Notices, ring_s: float, stopping: threading.Event) -> None:
        self.rig = rig
        self._archive, self._notices, self._ring_s, self._stopping = archive, notices, ring_s, stopping
        # Not SimpleQueue, whose `get` can miss its timeout when a signal comes, and wait for ever.
        self._requests: queue.Queue[tuple[Callable[[], Any], Future[Any]]] = queue.Queue()
        self._recorder: Recorder | None = None
        self._recordings = Recordings(archive, notices)
        self._motion: motion.MotionSettings | None = None  # kept while the cameras are reopened
        self._devices = ExitStack()
        self._problem: str | None = None
        self._watched: dict[str, bool] = dict.fromkeys(rig.cameras.by_name(), False)
        self._retry_at = 0.0
        self.status: RigStatus
        self._publish()

    def start(self, request: RecordingRequest) -> Future[RecordingStatus]:
        return self._submit(lambda: self._start(request))

    def trigger(self) -> Future[RecordingStatus]:
        return self._submit(self._trigger)

    def stop(self) -> Future[str | None]:
        """The session's name, once it is closed; None if the rig was only armed."""
        return self._submit(self._stop)

    def change(self, request: SettingsRequest) -> Future[None]:
        return self._submit(lambda: self._change(request))

    def watch_motion(self, settings: MotionSettings | None) -> Future[None]:
        return self._submit(lambda: self._watch_motion(settings))

    def latest_frame(self, name: str) -> tuple[RawFrame, Meaning] | None:
        """The camera's last frame that was asked for. This asks for another."""
        self._watched[name] = True
        recorder = self._recorder
        for camera in recorder.devices.cameras if recorder else []:
            if recorder and camera.name == name and camera.glimpse and not camera.failure:
                return camera.glimpse, recorder.devices.streams[name].meaning
        return None

    @property
    def being_recorded(self) -> str | None:
        """The session's name."""
        span = self._recordings.span
        return span.folder.name if span else None

    @property
    def strained(self) -> bool:
        """Whether a recording, or the wait for one, may lose frames for want of processor time or disk speed."""
        recorder = self._recorder
        busy = recorder and (recorder.span or recorder.arming)
        return bool(recorder and busy and any(camera.health.strained for camera in recorder.devices.cameras))

    def run(self) -> None:
        """Until told to stop. A rig that cannot be opened at first is an error: it may be a mistake in its file."""
        with self._devices:
            try:
                self._open()
            except HybridcamError:
                if not self._stopping.is_set():
                    raise
            while not self._stopping.is_set():
                self._serve_request()
                self._supervise()
                if self._recorder is None and time.monotonic() > self._retry_at:
                    self._reconnect()
            if self._recordings.span:
                self._stop()

    def refuse_waiting_requests(self) -> None:
        while not self._requests.empty():
            if (answer := self._requests.get()[1]).set_running_or_notify_cancel():
                answer.set_exception(ConflictError("the daemon is shutting down"))

    def _submit(self, work: Callable[[], Answer]) -> Future[Answer]:
        answer: Future[Answer] = Future()
        self._requests.put((work, answer))
        return answer

    def _serve_request(self) -> None:
        with suppress(queue.Empty):
            work, answer = self._requests.get(timeout=POLL_INTERVAL_S)
            if answer.set_running_or_notify_cancel():
                try:
                    result = user_errors()(work)()
                except Exception as error:
                    self._publish()
                    answer.set_exception(error)
                else:
                    self._publish()
                    answer.set_result(result)

    def _start(self, request: RecordingRequest) -> RecordingStatus:
        recorder = self._idle_recorder()
        if request.before_seconds > recorder.ring_s:
            raise HybridcamError(
                f"`before_seconds` can be at most {recorder.ring_s:g}, which is what the buffer holds: "
                "see --buffer-seconds"
            )
        if free_bytes(self._archive.root) < DISK_RESERVE_BYTES:
            raise ConflictError(DISK_FULL)
        if request.motion:
            self._watch_motion(request.motion)
        self._recordings.start(recorder, request)
        self._motion = recorder.motion
        return self._following(recorder)

    def _trigger(self) -> RecordingStatus:
        recorder, recordings = self._open_recorder(), self._recordings
        if recordings.span or not recordings.armed:
            raise ConflictError(f"{recordings.name} is being recorded" if recordings.span else "the rig is not armed")
        recorder.fire()
        return self._following(recorder)

    def _following(self, recorder: Recorder) -> RecordingStatus:
        self._recordings.follow(recorder, None)
        status = self._recordings.status(recorder)
        assert status is not None
        return status

    def _stop(self) -> str | None:
        name = self._recordings.name
        if not (name or self._recordings.armed):
            raise ConflictError("nothing is being recorded")
        self._recordings.disarm(self._recorder)
        if self._recorder:
            self._recorder.end()
        while self._recordings.span:
            time.sleep(POLL_INTERVAL_S)
            self._supervise()
        return name

    def _watch_motion(self, settings: MotionSettings | None) -> None:
        if settings is None and (armed := self._recordings.armed) and armed.wait_for == "motion":
            raise ConflictError("the rig is waiting for motion: disarm it first")
        wanted = motion.MotionSettings(**settings.model_dump(exclude_none=True)) if settings else None
        if wanted != (recorder := self._open_recorder()).motion:
            recorder.watch(wanted)
        self._motion = wanted

    def _change(self, request: SettingsRequest) -> None:
        """Anything but a gain opens the cameras afresh, so that it gets every check that a rig file's settings do."""
        recorder = self._idle_recorder()
        previous, wanted = self.rig, changed_rig(self.rig, request, self._archive)
        if wanted == previous:
            return
        try:
            gains, self.rig = changed_gains(previous, wanted), wanted
            with user_errors():
                if not (gains and all(recorder.set_gain(name, gain_db) for name, gain_db in gains.items())):
                    self._open()
        except HybridcamError as error:
            self.rig = previous
            if self._recorder is None or self._recorder.rig != previous:
                self._reconnect()
            raise HybridcamError(f"{error}; the earlier settings are kept") from None
        self._notices.add("settings_changed", "the settings were changed")

    def _open_recorder(self) -> Recorder:
        if self._recorder is None:
            raise ConflictError(f"the rig is disconnected: {self._problem}")
        return self._recorder

    def _idle_recorder(self) -> Recorder:
        recorder = self._open_recorder()
        if self._recordings.span:
            raise ConflictError(f"{self._recordings.name} is being recorded: stop it first")
        if self._recordings.armed:
            raise ConflictError("the rig is armed: stop it first")
        return recorder

    @user_errors()
    def _open(self) -> None:
        self._close()
        with ExitStack() as opening:
            recorder = opening.enter_context(Recorder(self.rig, self._stopping.is_set))
            recorder.stream(self._ring_s)
            recorder.watch(self._motion)
            self._recordings.resume(recorder)
            self._devices.push(opening.pop_all())
        self._recorder, self._problem = recorder, None
        self._publish()
        self._notices.add("connected", "the cameras are ready")
        for name, stream in recorder.devices.streams.items():
            for warning in stream.device.warnings:
                self._notices.add("fault", f"{name}: {warning}")

    def _close(self) -> None:
        self._recorder = None
        self._publish()
        with suppress(HybridcamError), user_errors():  # a device that has vanished may fail to close too
            self._devices.close()

    def _reconnect(self) -> None:
        try:
            self._open()
        except HybridcamError as error:
            self._problem, self._retry_at = str(error), time.monotonic() + RECONNECT_INTERVAL_S
            self._publish()

    def _supervise(self) -> None:
        span = self._recordings.span
        if (recorder := self._recorder) and (problem := self._poll(recorder)):
            self._problem, self._retry_at = problem, time.monotonic() + RECONNECT_INTERVAL_S
            self._close()
        if span is not self._recordings.span or time.monotonic() - self._published_at > STATUS_INTERVAL_S:
            self._publish()

    def _poll(self, recorder: Recorder) -> str | None:
        """Why the rig must be opened again, once any session has been closed."""
        try:
            faults = [f"{each.source}: {each.message}" for each in recorder.poll() if isinstance(each, Fault)]
            problem = None if recorder.span else recorder.devices.failures or None
        except OSError as error:
            faults = [problem := f"cannot write to the disk: {error.strerror}"]
        for fault in faults:
            self._notices.add("fault", fault, self._recordings.name)
        self._recordings.follow(recorder, problem, faults[-1] if faults else None)
        for camera in recorder.devices.cameras:
            if self._watched[camera.name]:
                self._watched[camera.name] = False
                camera.peek()
        return problem

    def _publish(self) -> None:
        self.status = rig_status(self.rig, self._recorder, self._recordings, self._problem, self._archive.root)
        self._published_at = time.monotonic()
