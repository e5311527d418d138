"""Deblurring jobs: one at a time, in a process of the lowest priority, which is paused while capture is behind."""

import itertools
import shutil
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

import psutil

from hybridcam.capture.recorder.pipe import Failed, HungUp, Pipe, start_child
from hybridcam.daemon.archive import Archive
from hybridcam.daemon.models import Job, JobRequest
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.refusals import ConflictError, NotFoundError
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.staging import partial_of
from hybridcam.progress import Progress

MOST_WAITING = 32
MOST_REMEMBERED = 100
POLL_INTERVAL_S = 0.05
PAUSED = "paused, so that the recording can catch up"


class JobQueue:
    """Runs them for the length of a `with` block."""

    def __init__(self, archive: Archive, notices: Notices, must_yield: Callable[[], bool]) -> None:
        self._archive, self._notices, self._must_yield = archive, notices, must_yield
        self._jobs: dict[int, Job] = {}
        self._ids = itertools.count(1)
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work)

    def __enter__(self) -> "JobQueue":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()

    def add(self, request: JobRequest, frames: int) -> Job:
        """`frames` is how many the session has."""
        last = frames - 1 if request.last_frame is None else request.last_frame
        if not request.first_frame <= last < frames:
            raise HybridcamError(f"frames {request.first_frame} to {last} are not a range within 0 to {frames - 1}")
        if len(self.active()) >= MOST_WAITING:
            raise ConflictError(f"{MOST_WAITING} jobs are waiting already")
        with self._lock:
            job = Job(id=next(self._ids), **request.model_dump() | {"last_frame": last})
            self._jobs[job.id] = job
            for old in list(self._jobs.values())[:-MOST_REMEMBERED]:
                if not _is_active(old):
                    del self._jobs[old.id]
        return job

    def remembered(self) -> list[Job]:
        with self._lock:
            return list(self._jobs.values())

    def active(self) -> list[Job]:
        return list(filter(_is_active, self.remembered()))

    def find(self, number: int) -> Job:
        if job := self._jobs.get(number):
            return job
        raise NotFoundError(f"there is no job {number}")

    def cancel(self, number: int) -> Job:
        job = self.find(number)
        with self._lock:
            if not _is_active(job):
                raise ConflictError(f"job {number} has already ended")
            job.state, job.message = "cancelled", ""
        return job

    def _work(self) -> None:
        while not self._closing.wait(POLL_INTERVAL_S):
            with self._lock:
                job = next(filter(_is_active, self._jobs.values()), None)
                if job is None:
                    continue
                job.state, job.message = "running", "starting"
            try:
                self._run(job)
            except HybridcamError as error:
                job.state, job.message = "failed", str(error)
            outcome = f"{job.state}: {job.message}" if job.state == "failed" else job.state
            self._notices.add("job_ended", f"deblurring {job.session}: {outcome}", job.session)

    @user_errors()
    def _run(self, job: Job) -> None:
        session, output = self._archive.session(job.session), self._archive.new_result(job.session)
        process, pipe = start_child("hybridcam.daemon.job_process", own_session=False)
        try:
            child = psutil.Process(process.pid)
            _lower_priority(child)
            frames = slice(job.first_frame, job.last_frame + 1)
            pipe.send({"inputs": session, "output": output, "frames": frames, "quality": job.quality})
            self._follow(job, pipe, child)
        except psutil.Error as error:
            raise HybridcamError(f"the job's process ended unexpectedly: {error}") from None
        finally:
            process.kill()
            process.wait()
            pipe.hang_up()
            shutil.rmtree(partial_of(output), ignore_errors=True)
        if output.is_dir():  # even if it was cancelled in its last moment
            job.result, job.fraction, job.message, job.state = int(output.name), 1, "", "done"
        else:
            job.state, job.message = "cancelled", ""

    def _follow(self, job: Job, pipe: Pipe, child: psutil.Process) -> None:
        paused = False
        while job.state == "running" and not self._closing.is_set():
            if paused != self._must_yield():
                paused = not paused
                (child.suspend if paused else child.resume)()
                job.message = PAUSED if paused else "deblurring"
            match pipe.receive(POLL_INTERVAL_S):
                case Progress(message, fraction, notice):
                    job.fraction = fraction or job.fraction
                    if notice:
                        job.message = message
                case list(warnings):
                    job.warnings = warnings
                    return
                case Failed(reason):
                    raise HybridcamError(reason)
                case HungUp():
                    raise HybridcamError("the job's process ended unexpectedly, perhaps for want of memory")


def _is_active(job: Job) -> bool:
    return job.state in ("queued", "running")


def _lower_priority(child: psutil.Process) -> None:
    if sys.platform == "win32":
        child.nice(psutil.IDLE_PRIORITY_CLASS)
        child.ionice(psutil.IOPRIO_VERYLOW)
    else:
        child.nice(19)
    if sys.platform == "linux":
        with suppress(psutil.AccessDenied, OSError):  # some containers forbid it
            child.ionice(psutil.IOPRIO_CLASS_IDLE)
