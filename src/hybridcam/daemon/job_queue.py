"""Jobs, in two lanes that each run one at a time, so that an hour of deblurring does not hold up a trim."""

import itertools
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass

from hybridcam.daemon.models import Job, JobState
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.refusals import ConflictError, NotFoundError
from hybridcam.daemon.worker import POLL_INTERVAL_S, Task, Worker
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.progress import Progress

MOST_WAITING = 32
MOST_REMEMBERED = 100
_DOING = {"deblur": "deblurring", "trim": "trimming", "export": "exporting", "calibrate": "calibrating from"}


@dataclass(frozen=True)
class Work:
    """What a job does, once its turn has come."""

    task: Task
    publish: Callable[[], None]  # puts what the task made in its place, and names it in the job


@dataclass(frozen=True)
class _Entry:
    job: Job
    sessions: set[str]  # that it reads
    prepare: Callable[[], AbstractContextManager[Work]]


class JobQueue:
    """Runs them for the length of a `with` block."""

    def __init__(self, notices: Notices, must_yield: Callable[[], bool]) -> None:
        self._notices, self._must_yield = notices, must_yield
        self._entries: dict[int, _Entry] = {}
        self._running: dict[int, _Entry] = {}  # also a cancelled one, until its process has ended
        self._ids = itertools.count(1)
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._lanes = [threading.Thread(target=self._work, args=(deblurring,)) for deblurring in (True, False)]

    def __enter__(self) -> "JobQueue":
        for lane in self._lanes:
            lane.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        for lane in self._lanes:
            lane.join()

    def add(self, job: Job, sessions: set[str], prepare: Callable[[], AbstractContextManager[Work]]) -> Job:
        """This gives the job its id."""
        if len(self.active()) >= MOST_WAITING:
            raise ConflictError(f"{MOST_WAITING} jobs are waiting already")
        with self._lock:
            job.id = next(self._ids)
            self._entries[job.id] = _Entry(job, sessions, prepare)
            for old in list(self._entries.values())[:-MOST_REMEMBERED]:
                if not _is_active(old.job):
                    del self._entries[old.job.id]
        return job

    def remembered(self) -> list[Job]:
        with self._lock:
            return [entry.job for entry in self._entries.values()]

    def active(self) -> list[Job]:
        return list(filter(_is_active, self.remembered()))

    def check_unused(self, session: str) -> None:
        with self._lock:
            for id, entry in self._entries.items():
                if session in entry.sessions and (_is_active(entry.job) or id in self._running):
                    raise ConflictError(f"job {id} is using `{session}`: cancel it, or wait until it ends")

    def find(self, id: int) -> Job:
        if entry := self._entries.get(id):
            return entry.job
        raise NotFoundError(f"there is no job {id}")

    def cancel(self, id: int) -> Job:
        job = self.find(id)
        with self._lock:
            if not _is_active(job):
                raise ConflictError(f"job {id} has already ended")
            job.state, job.message = "cancelled", ""
        return job

    def _work(self, deblurring: bool) -> None:
        while not self._closing.wait(POLL_INTERVAL_S):
            with self._lock:
                lane = (each for each in self._entries.values() if (each.job.kind == "deblur") == deblurring)
                if (entry := next((each for each in lane if _is_active(each.job)), None)) is None:
                    continue
                job = entry.job
                job.state, job.message, self._running[job.id] = "running", "starting", entry
            state: JobState
            try:
                state, message = "done" if self._run(entry) else "cancelled", ""
            except HybridcamError as error:
                state, message = "failed", str(error)
            with self._lock:
                del self._running[job.id]
                job.state, job.message = state, message
            outcome = f"{state}: {message}" if message else state
            self._notices.add("job_ended", f"{_DOING[job.kind]} {job.session}: {outcome}", job.session)

    @user_errors()
    def _run(self, entry: _Entry) -> bool:
        job = entry.job

        def show(progress: Progress) -> None:
            job.fraction = progress.fraction or job.fraction
            if job.state == "running" and (progress.notice or job.kind != "deblur"):
                job.message = progress.message

        interactive = job.kind != "deblur" or job.quality == "preview"
        with entry.prepare() as work, closing(Worker(self._must_yield, interactive)) as worker:
            answer = worker.run(work.task, lambda: job.state == "running" and not self._closing.is_set(), show)
            if answer is None:
                return False
            job.warnings, job.calibration, job.fraction = answer["warnings"], answer.get("calibration"), 1
            work.publish()
            return True


def _is_active(job: Job) -> bool:
    return job.state in ("queued", "running")
