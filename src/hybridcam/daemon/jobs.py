"""The kinds of job: what each is asked, where it works, and where its output goes."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from hybridcam.daemon.archive import CALIBRATION_SUFFIX, Archive, numbered
from hybridcam.daemon.job_queue import JobQueue, Work
from hybridcam.daemon.models import Job, JobKind
from hybridcam.daemon.pictures import checked_box
from hybridcam.daemon.refusals import ConflictError, NotFoundError
from hybridcam.daemon.requests import CalibrationRequest, ExportRequest, JobRequest, RangeRequest, TrimRequest
from hybridcam.daemon.viewer import Viewer
from hybridcam.daemon.worker import Task
from hybridcam.errors import HybridcamError
from hybridcam.io.staging import partial_of

SCRATCH_FOLDER = ".scratch"  # on the sessions' disk, so that an output is put in place by renaming it
MOST_EXPORTS_KEPT = 8


class Jobs:
    """Checks each request at once, and queues it. Exports last as long as the `with` block."""

    def __init__(self, archive: Archive, queue: JobQueue) -> None:
        self._archive, self._viewer, self.queue = archive, Viewer(archive), queue
        self._exports: dict[int, Path] = {}

    def __enter__(self) -> "Jobs":
        self._clear_scratch()
        self.queue.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.queue.__exit__()
        self._clear_scratch()

    def deblur_arguments(self, request: JobRequest) -> dict[str, Any]:
        """For `hybridcam.deblur`, apart from the output."""
        frames = self._frames(request)
        checked_box(request.region, self._viewer.track(request.session, "hr").size)
        options = request.model_dump(include={"quality", "region", "upsample"})
        return {"inputs": self._archive.session(request.session), "frames": slice(frames.start, frames.stop), **options}

    def deblur(self, request: JobRequest) -> Job:
        job, arguments = self._job("deblur", request), self.deblur_arguments(request)
        job.quality = request.quality

        @contextmanager
        def prepare() -> Iterator[Work]:
            output = self._archive.new_result(request.session)
            try:
                task = Task("deblur", arguments | {"output": output})
                yield Work(task, lambda: setattr(job, "result", int(output.name)))
            finally:
                shutil.rmtree(partial_of(output), ignore_errors=True)

        return self._add(job, {request.session}, prepare)

    def trim(self, request: TrimRequest) -> Job:
        job, frames = self._job("trim", request), self._frames(request)
        if not request.name.strip():
            raise HybridcamError("give the new session a name")
        self._archive.new_session(request.name)
        from_s, to_s = self._viewer.seconds_of(request.session, frames)
        arguments = {"session": self._archive.session(request.session), "from_s": from_s, "to_s": to_s}

        def publish(made: Path) -> None:
            with self._archive.lock:
                job.output = made.rename(self._archive.new_session(request.name)).name

        return self._add(job, {request.session}, lambda: self._in_scratch(job, arguments, "session", publish))

    def export(self, request: ExportRequest) -> Job:
        job, frames, name = self._job("export", request), self._frames(request), request.session
        stream: str
        part: str
        if request.result is None:
            source, stream, part = self._archive.session(name), request.stream, request.stream
            chosen = self._viewer.frames_during(name, request.stream, frames)
        else:
            source, stream, part = self._archive.result(name, request.result), "sharp", f"deblurred-{request.result}"
            chosen = self._viewer.result_frames_during(name, request.result, frames)
        if not chosen:
            raise HybridcamError(f"{part} has nothing during frames {frames.start} to {frames[-1]}")
        arguments = {"source": source, "stream": stream, "frames": slice(chosen.start, chosen.stop)}

        def publish(made: Path) -> None:
            self._exports[job.id] = made.rename(made.parent.with_suffix(made.suffix))
            job.output = f"{name}-{part}-{frames.start}-{frames[-1]}{made.suffix}"
            for old in list(self._exports)[:-MOST_EXPORTS_KEPT]:
                with suppress(OSError):  # on Windows, while it is being downloaded
                    self._exports.pop(old).unlink()

        return self._add(job, {name}, lambda: self._in_scratch(job, arguments, f"export.{request.format}", publish))

    def exported_file(self, job: Job) -> Path:
        if job.kind == "export" and job.state in ("queued", "running"):
            raise ConflictError(f"job {job.id} is still {job.state}")
        if path := self._exports.get(job.id):
            return path
        raise NotFoundError(f"job {job.id} has no file: only those of the last {MOST_EXPORTS_KEPT} exports are kept")

    def calibrate(self, request: CalibrationRequest) -> Job:
        job = self._job("calibrate", RangeRequest(session=request.session))
        names = {"recording": request.session, **request.model_dump(include={"dark", "flat"}, exclude_none=True)}
        arguments = {key: self._archive.session(name) for key, name in names.items()}

        def publish(made: Path) -> None:
            with self._archive.lock:
                job.output = made.rename(self._archive.free_path(request.session, CALIBRATION_SUFFIX)).name

        return self._add(job, {*names.values()}, lambda: self._in_scratch(job, arguments, "fitted.json", publish))

    def _frames(self, request: RangeRequest) -> range:
        count = len(self._viewer.track(request.session, "hr"))
        last = count - 1 if request.last_frame is None else request.last_frame
        if not request.first_frame <= last < count:
            raise HybridcamError(f"frames {request.first_frame} to {last} are not a range within 0 to {count - 1}")
        return range(request.first_frame, last + 1)

    def _job(self, kind: JobKind, request: RangeRequest) -> Job:
        frames = self._frames(request)
        return Job(id=0, kind=kind, session=request.session, first_frame=frames.start, last_frame=frames[-1])

    def _add(self, job: Job, sessions: set[str], prepare: Callable[[], AbstractContextManager[Work]]) -> Job:
        def prepare_if_unchanged() -> AbstractContextManager[Work]:
            for name, started_utc in starts.items():
                if self._archive.started_utc(name) != started_utc:
                    raise HybridcamError(f"`{name}` was replaced by another session while the job waited")
            return prepare()

        with self._archive.lock:
            starts = {name: self._archive.started_utc(name) for name in sessions}
            return self.queue.add(job, sessions, prepare_if_unchanged)

    @contextmanager
    def _in_scratch(
        self, job: Job, arguments: dict[str, Any], file_name: str, publish: Callable[[Path], None]
    ) -> Iterator[Work]:
        folder = self._archive.own_folder(f"{SCRATCH_FOLDER}/{os.getpid()}") / str(job.id)
        folder.mkdir(parents=True)
        try:
            yield Work(Task(job.kind, arguments | {"output": folder / file_name}), lambda: publish(folder / file_name))
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _clear_scratch(self) -> None:
        """This daemon's and any that a killed one left. Another rig's daemon may share the folder."""
        with suppress(OSError, HybridcamError):
            scratch = self._archive.own_folder(SCRATCH_FOLDER)
            for pid, folder in numbered(scratch).items():
                if pid == os.getpid() or not psutil.pid_exists(pid):
                    shutil.rmtree(folder, ignore_errors=True)
            scratch.rmdir()
