"""Keep a rig streaming all day: take requests, report its state, and reopen it after a failure."""

import queue
import shutil
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.recorder.camera_process import CameraProcess
from hybridcam.capture.recorder.devices import POLL_INTERVAL_S
from hybridcam.capture.recorder.messages import Health
from hybridcam.capture.recorder.recorder import Recorder
from hybridcam.capture.session.events import Fault
from hybridcam.capture.session.manifest import Meaning
from hybridcam.daemon.archive import Archive
from hybridcam.daemon.models import CameraStatus, RecordingRequest, RecordingStatus, RigStatus, SettingsRequest
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.refusals import ConflictError
from hybridcam.daemon.settings import changed_rig
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.rigs.model import CameraSettings, Rig

RECONNECT_INTERVAL_S = 2.0
STATUS_INTERVAL_S = 0.1
DISK_RESERVE_BYTES = 2**28  # recording ends here, while its files can still be closed

Answer = TypeVar("Answer")


class RigController:
    """`run` alone touches the recorder. Other threads read `status`, and submit requests, which it takes in turn."""

    def __init__(self, rig: Rig, archive: Archive, notices: Notices, ring_s: float, stopping: threading.Event) -> None:
        self.rig = rig
        self._archive, self._notices, self._ring_s, self._stopping = archive, notices, ring_s, stopping
        # Not SimpleQueue, whose `get` can miss its timeout when a signal comes, and wait for ever.
        self._requests: queue.Queue[tuple[Callable[[], Any], Future[Any]]] = queue.Queue()
        self._recorder: Recorder | None = None
        self._devices = ExitStack()
        self._problem: str | None = None
        self._name: str | None = None  # of the session being recorded
        self._lost_before: dict[str, int] = {}
        self._watched: dict[str, bool] = dict.fromkeys(rig.cameras.by_name(), False)
        self._retry_at = self._published_at = 0.0
        self.status = self._rig_status()

    def start(self, request: RecordingRequest) -> Future[RecordingStatus]:
        return self._submit(lambda: self._start(request))

    def stop(self) -> Future[str]:
        """The session's name, once it is closed."""
        return self._submit(self._stop)

    def change(self, request: SettingsRequest) -> Future[None]:
        return self._submit(lambda: self._change(request))

    def latest_frame(self, name: str) -> tuple[RawFrame, Meaning] | None:
        """The camera's last frame that was asked for. This asks for another."""
        self._watched[name] = True
        recorder = self._recorder
        for camera in recorder.devices.cameras if recorder else []:
            if recorder and camera.name == name and camera.glimpse and not camera.failure:
                return camera.glimpse, recorder.devices.streams[name].meaning
        return None

    @property
    def strained(self) -> bool:
        """Whether a recording is at risk of losing frames for want of processor time or disk speed."""
        recorder = self._recorder
        return bool(recorder and recorder.span and any(camera.health.strained for camera in recorder.devices.cameras))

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
            if self._name:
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
                    answer.set_result(user_errors()(work)())
                except Exception as error:
                    answer.set_exception(error)

    def _start(self, request: RecordingRequest) -> RecordingStatus:
        recorder = self._idle_recorder()
        if request.before_seconds > recorder.ring_s:
            raise HybridcamError(
                f"`before_seconds` can be at most {recorder.ring_s:g}, which is what the buffer holds: "
                "see --buffer-seconds"
            )
        folder = self._archive.new_session(request.name)
        if self._free_bytes() < DISK_RESERVE_BYTES:
            raise ConflictError(f"the disk has less than {DISK_RESERVE_BYTES >> 20} MiB free")
        slow_frames = None if request.seconds is None else recorder.schedule.slow_frames_in(request.seconds)
        self._lost_before = {camera.name: camera.health.lost for camera in recorder.devices.cameras}
        recorder.begin(folder, slow_frames, request.before_seconds, request.notes)
        self._name = folder.name
        self._publish()
        self._notices.add("recording_started", f"recording {folder.name}", folder.name)
        assert self.status.recording is not None
        return self.status.recording

    def _stop(self) -> str:
        if not (self._recorder and (name := self._name)):
            raise ConflictError("nothing is being recorded")
        self._recorder.end()
        while self._name:
            time.sleep(POLL_INTERVAL_S)
            self._supervise()
        return name

    def _change(self, request: SettingsRequest) -> None:
        """The cameras are opened afresh, so that new settings get every check that a rig file's do."""
        self._idle_recorder()
        previous, wanted = self.rig, changed_rig(self.rig, request)
        if wanted == previous:
            return
        self.rig = wanted
        try:
            self._open()
        except HybridcamError as error:
            self.rig = previous
            self._reconnect()
            raise HybridcamError(f"{error}; the earlier settings are kept") from None
        self._notices.add("settings_changed", "the settings were changed")

    def _idle_recorder(self) -> Recorder:
        if self._recorder is None:
            raise ConflictError(f"the rig is disconnected: {self._problem}")
        if self._name:
            raise ConflictError(f"{self._name} is being recorded: stop it first")
        return self._recorder

    @user_errors()
    def _open(self) -> None:
        self._close()
        with ExitStack() as opening:
            recorder = opening.enter_context(Recorder(self.rig, self._stopping.is_set))
            recorder.stream(self._ring_s)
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
        if recorder := self._recorder:
            problem = self._poll(recorder)
            if (name := self._name) and (recorder.span is None or problem):
                self._name, self._problem = None, problem
                self._publish()
                self._notices.add("recording_ended", f"{name} was cut short" if problem else f"saved {name}", name)
            if problem:
                self._problem, self._retry_at = problem, time.monotonic() + RECONNECT_INTERVAL_S
                self._close()
        if time.monotonic() - self._published_at > STATUS_INTERVAL_S:
            self._publish()

    def _poll(self, recorder: Recorder) -> str | None:
        """Why the rig must be opened again, once any session has been closed."""
        try:
            events = recorder.poll()
        except OSError as error:
            self._notices.add("fault", problem := f"cannot write to the disk: {error.strerror}", self._name)
            return problem
        for fault in (event for event in events if isinstance(event, Fault)):
            self._notices.add("fault", f"{fault.source}: {fault.message}", self._name)
        if recorder.span and not recorder.span.ending and self.status.disk_free_bytes < DISK_RESERVE_BYTES:
            self._notices.add("fault", "the disk is nearly full, so the recording ends here", self._name)
            recorder.end()
        for camera in recorder.devices.cameras:
            if self._watched[camera.name]:
                self._watched[camera.name] = False
                camera.peek()
        return None if recorder.span else recorder.devices.failures or None

    def _publish(self) -> None:
        self.status, self._published_at = self._rig_status(), time.monotonic()

    def _rig_status(self) -> RigStatus:
        recorder, free_bytes = self._recorder, self._free_bytes()
        open_cameras = {camera.name: camera for camera in recorder.devices.cameras} if recorder else {}
        recording = self._recording_status(recorder, self._name) if recorder and self._name else None
        usable_bytes = max(free_bytes - DISK_RESERVE_BYTES, 0)
        return RigStatus(
            rig=self.rig.name,
            state="recording" if recording else "disconnected" if self._problem else "ready" if recorder else "opening",
            problem=self._problem,
            cameras={
                name: _camera_status(settings, open_cameras.get(name))
                for name, settings in self.rig.cameras.by_name().items()
            },
            recording=recording,
            buffer_seconds=recorder.ring_s if recorder else 0,
            disk_free_bytes=free_bytes,
            disk_seconds_left=round(usable_bytes / sum(recorder.bytes_per_s().values())) if recorder else None,
        )

    def _recording_status(self, recorder: Recorder, name: str) -> RecordingStatus | None:
        span, progress = recorder.span, recorder.span_status()
        if not (span and progress):
            return None
        return RecordingStatus(
            name=name,
            seconds=round(progress.seconds, 3),
            planned_seconds=span.end and round((span.end - span.first) * recorder.schedule.slow_period_ns / 1e9, 3),
            frames=progress.frames,
            lost={each.name: each.health.lost - self._lost_before[each.name] for each in recorder.devices.cameras},
        )

    def _free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self._archive.root).free
        except OSError:  # the disk has been taken away
            return 0


def _camera_status(settings: CameraSettings, camera: CameraProcess | None) -> CameraStatus:
    info = camera.info if camera and not camera.failure else None
    health = camera.health if camera and info else Health()
    return CameraStatus(
        connected=info is not None,
        model=info.model if info else None,
        width=settings.region.width,
        height=settings.region.height,
        pixel_format=settings.pixel_format,
        rate_fps=settings.rate_fps,
        exposures_ms=list(settings.exposures_ms),
        gain_db=settings.gain_db,
        measured_fps=round(health.rate_fps, 3),
        lost=health.lost,
        sync_error_us=health.sync_error_us and round(health.sync_error_us, 1),
    )
