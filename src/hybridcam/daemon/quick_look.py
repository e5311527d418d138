"""Deblurring that an operator waits for: the preview of one frame, and the estimate of a job's time."""

import threading
import time
from collections.abc import Callable
from typing import Any

from hybridcam.daemon.refusals import ConflictError
from hybridcam.daemon.worker import Task, Worker

LONGEST_WAIT_S = 120.0
IDLE_S = 300.0  # after which the process is ended, to give its memory back


class QuickLook:
    """Its process is kept between requests, since starting one takes longer than a preview does."""

    def __init__(self, must_yield: Callable[[], bool], stopping: threading.Event) -> None:
        self._must_yield, self._stopping = must_yield, stopping
        self._turn = threading.Lock()
        self._worker: Worker | None = None
        self._timer: threading.Timer | None = None

    def run(self, task: Task) -> dict[str, Any]:
        deadline = time.monotonic() + LONGEST_WAIT_S
        with self._turn:
            if self._timer:
                self._timer.cancel()
            if not (self._worker and self._worker.alive):
                self._worker = Worker(self._must_yield, interactive=True)
            try:
                answer = self._worker.run(task, lambda: time.monotonic() < deadline and not self._stopping.is_set())
            finally:
                self._timer = threading.Timer(IDLE_S, self.close)
                self._timer.daemon = True
                self._timer.start()
        if answer is None:
            raise ConflictError(f"there was no answer within {LONGEST_WAIT_S:g} s: the machine is too busy")
        return answer

    def close(self) -> None:
        with self._turn:
            if self._worker:
                self._worker.close()
            self._worker = None
