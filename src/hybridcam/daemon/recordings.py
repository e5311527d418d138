"""What the operator has asked to be recorded: the arming, the names of its sessions, and how each one ended."""

import re
from pathlib import Path

from hybridcam.capture.errors import SessionError
from hybridcam.capture.recorder.arming import Arming
from hybridcam.capture.recorder.recorder import Recorder
from hybridcam.capture.recorder.span import Span
from hybridcam.capture.session.health import quick_problems
from hybridcam.daemon.archive import Archive, check_name, timestamp
from hybridcam.daemon.models import RecordingOutcome, RecordingStatus
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.requests import RecordingRequest

AWAITED = {"button": "the button", "pin": "the board's input", "motion": "motion"}


class Recordings:
    """It outlives a recorder, so that a rig left armed overnight is armed again after it has been disconnected."""

    def __init__(self, archive: Archive, notices: Notices) -> None:
        self._archive, self._notices = archive, notices
        self.armed: RecordingRequest | None = None
        self.span: Span | None = None
        self.last: RecordingOutcome | None = None
        self._stem = self._next_name = ""
        self._triggers = 0
        self._lost_before: dict[str, int] = {}

    @property
    def name(self) -> str | None:
        """Of the session that is being recorded."""
        return self.span.folder.name if self.span else None

    def start(self, recorder: Recorder, request: RecordingRequest) -> None:
        with self._archive.lock:
            if request.rearm:
                self._stem = (request.name or "").strip() or timestamp()
                check_name(self._stem)
                name = self._next_in_series()
                check_name(name)
            else:
                name = self._archive.new_session(request.name).name
            if request.wait_for:
                self._arm(recorder, request)
                self.armed, self._next_name = request, name
                self._notices.add("armed", f"armed, and waiting for {AWAITED[request.wait_for]}")
            else:
                slow_frames = recorder.slow_frames_after(request.seconds)
                recorder.begin(self._archive.root / name, slow_frames, request.before_seconds, request.notes)
        self.last, self._triggers = None, 0

    def resume(self, recorder: Recorder) -> None:
        """With the rig opened again."""
        if self.armed:
            self._arm(recorder, self.armed)

    def disarm(self, recorder: Recorder | None, problem: str | None = None) -> None:
        if recorder:
            recorder.disarm()
        if self.armed:
            self.armed = None
            self._notices.add("disarmed", f"disarmed: {problem}" if problem else "disarmed")
            if problem:
                self.last = RecordingOutcome(name=None, problems=[f"the rig was disarmed: {problem}"])

    def follow(self, recorder: Recorder, failure: str | None, fault: str | None = None) -> None:
        """After each poll. `failure` is why the rig must be opened again, and `fault` the last that the poll gave."""
        if self.span and (recorder.span is not self.span or failure):
            self._conclude(self.span, failure)
        if recorder.span and not self.span and not failure:
            self.span, self._triggers = recorder.span, self._triggers + 1
            self._lost_before = {camera.name: camera.health.lost for camera in recorder.devices.cameras}
            self._notices.add("recording_started", f"recording {self.name}", self.name)
            if self.armed and self.armed.rearm:
                self._next_name = self._next_in_series()
            else:
                self.armed = None
        if self.armed and recorder.arming is None and not failure:
            self.disarm(recorder, fault or "a session could not be begun")

    def status(self, recorder: Recorder | None) -> RecordingStatus | None:
        armed = self.armed
        series = {"rearm": bool(armed and armed.rearm), "triggers": self._triggers}
        if recorder and (span := self.span) and (progress := recorder.span_status()):
            planned_s = span.end and round((span.end - span.first) * recorder.schedule.slow_period_ns / 1e9, 3)
            return RecordingStatus(
                name=span.folder.name,
                seconds=round(progress.seconds, 3),
                planned_seconds=planned_s,
                frames=progress.frames,
                lost={each.name: each.health.lost - self._lost_before[each.name] for each in recorder.devices.cameras},
                warnings=[span.shortfall] if span.shortfall else [],
                **series,
            )
        if armed is None:
            return None
        nothing = {camera.name: 0 for camera in recorder.devices.cameras} if recorder else {}
        return RecordingStatus(
            name=self._next_name,
            seconds=0,
            planned_seconds=None if armed.seconds is None else armed.before_seconds + armed.seconds,
            frames=nothing,
            lost=nothing,
            waiting_for=armed.wait_for,
            **series,
        )

    def _arm(self, recorder: Recorder, request: RecordingRequest) -> None:
        assert request.wait_for
        slow_frames, before_s = recorder.slow_frames_after(request.seconds), request.before_seconds
        recorder.arm(Arming(request.wait_for, self._new_folder, slow_frames, before_s, request.notes, request.rearm))

    def _new_folder(self) -> Path:
        """A name that was taken in the meantime is no reason to miss the event."""
        try:
            return self._archive.free_path(self._next_name)
        except OSError as error:
            raise SessionError(f"the sessions folder cannot be read: {error.strerror}") from None

    def _next_in_series(self) -> str:
        pattern = re.compile(rf"{re.escape(self._stem.casefold())}-([0-9]{{3,9}})")
        used = (int(match[1]) for name in self._archive.taken_names() if (match := pattern.fullmatch(name)))
        return f"{self._stem}-{max(used, default=0) + 1:03d}"

    def _conclude(self, span: Span, failure: str | None) -> None:
        name, cause, self.span = span.folder.name, span.cut_short or failure, None
        problems = quick_problems(span.folder)
        if cause and not any(cause in problem for problem in problems):  # the disk may not have taken the news
            problems = [cause, *problems]
        outcome = RecordingOutcome(name=name, problems=problems + ([span.shortfall] if span.shortfall else []))
        if outcome.problems or not (self.last and self.last.problems):  # a bad one stays in view through a series
            self.last = outcome
        saved = f"saved {name}, but {outcome.problems[0]}" if outcome.problems else f"saved {name}"
        self._notices.add("recording_ended", f"{name} was cut short: {cause}" if cause else saved, name)
