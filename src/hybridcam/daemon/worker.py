"""A process that does the daemon's heavy work, below the cameras in priority, and paused while they are behind."""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from hybridcam.capture.recorder.pipe import Failed, HungUp, start_child
from hybridcam.errors import HybridcamError
from hybridcam.progress import OnProgress, Progress, ignore

POLL_INTERVAL_S = 0.05
PAUSED = "paused, so that the recording can catch up"
# At the lowest priority a process gets next to nothing of a busy machine, which will not do while someone waits.
BACKGROUND_NICENESS, INTERACTIVE_NICENESS = 19, 3


@dataclass(frozen=True)
class Task:
    """A call of one of `job_process`'s functions."""

    function: str
    arguments: dict[str, Any]


class Worker:
    def __init__(self, must_yield: Callable[[], bool], interactive: bool) -> None:
        self._must_yield, self._interactive = must_yield, interactive
        self._process, self._pipe = start_child("hybridcam.daemon.job_process", own_session=False)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, task: Task, wanted: Callable[[], bool], on_progress: OnProgress = ignore) -> dict[str, Any] | None:
        """The task's answer; or None, with the process ended, as soon as it is no longer `wanted`."""
        try:
            child, paused = psutil.Process(self._process.pid), False
            _lower_priority(child, self._interactive)
            self._pipe.send(task)
            while wanted():
                if paused != self._must_yield():
                    paused = not paused
                    (child.suspend if paused else child.resume)()
                    on_progress(Progress(PAUSED if paused else "working", notice=True))
                match self._pipe.receive(POLL_INTERVAL_S):
                    case Progress() as progress:
                        on_progress(progress)
                    case dict(answer):
                        child.resume()
                        return answer
                    case Failed(reason):
                        child.resume()
                        raise HybridcamError(reason)
                    case HungUp():
                        raise HybridcamError("the job's process ended unexpectedly, perhaps for want of memory")
        except psutil.Error as error:
            raise HybridcamError(f"the job's process ended unexpectedly: {error}") from None
        self.close()
        return None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.hang_up()


def _lower_priority(child: psutil.Process, interactive: bool) -> None:
    if sys.platform == "win32":
        child.nice(psutil.BELOW_NORMAL_PRIORITY_CLASS if interactive else psutil.IDLE_PRIORITY_CLASS)
        with suppress(OSError):  # Wine has no I/O priorities
            child.ionice(psutil.IOPRIO_LOW if interactive else psutil.IOPRIO_VERYLOW)
    else:
        child.nice(min(psutil.Process().nice() + INTERACTIVE_NICENESS, 19) if interactive else BACKGROUND_NICENESS)
    if sys.platform == "linux" and not interactive:
        with suppress(psutil.AccessDenied, OSError):  # some containers forbid it
            child.ionice(psutil.IOPRIO_CLASS_IDLE)
