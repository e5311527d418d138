"""Where windows are solved: in processes of this machine, or on a Dask cluster."""

import subprocess
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

import psutil

from hybridcam.capture.recorder.pipe import Failed, Pipe, start_child
from hybridcam.deblurring.threads import CORES
from hybridcam.errors import HybridcamError
from hybridcam.pipeline.batching.task import Order, complete_window

WORKER_BYTES = 6 * 2**30  # what the largest frames need
LOCAL_ATTEMPTS = 2
CONNECT_TIMEOUT_S = 10
DIED = "a worker died each time it tried, perhaps for want of memory: use fewer workers"


class Pool(Protocol):
    def workers(self) -> int:
        """How many windows it can solve at once, just now."""

    def submit(self, order: Order, frames: range) -> Future[bool]: ...

    def close(self) -> None: ...


class LocalPool:
    """Each thread minds one process, so that a crash costs only the window that was in it."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers or max(min(CORES, psutil.virtual_memory().available // WORKER_BYTES), 1)
        self._threads = ThreadPoolExecutor(self._workers)
        self._children: dict[int, tuple[subprocess.Popen[bytes], Pipe]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def workers(self) -> int:
        return self._workers

    def submit(self, order: Order, frames: range) -> Future[bool]:
        return self._threads.submit(self._run, order, frames)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for thread in list(self._children):
            self._end_child(thread)
        self._threads.shutdown(cancel_futures=True)

    def _run(self, order: Order, frames: range) -> bool:
        thread = threading.get_ident()
        for _ in range(LOCAL_ATTEMPTS):
            with self._lock:
                if self._closed:
                    break
                if thread not in self._children:
                    self._children[thread] = start_child("hybridcam.pipeline.batching.worker", own_session=False)
                pipe = self._children[thread][1]
            pipe.send((order, frames))
            match pipe.receive(None):
                case bool(solved):
                    return solved
                case Failed(reason):
                    raise HybridcamError(reason)
            self._end_child(thread)
        raise HybridcamError(DIED)

    def _end_child(self, thread: int) -> None:
        if child := self._children.pop(thread, None):
            process, pipe = child
            process.kill()
            process.wait()
            pipe.hang_up()


class ClusterPool:
    """The scheduler gives a dead worker's windows to the others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise HybridcamError('--scheduler needs the `dask` extra: pip install ".[dask]"') from None
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HybridcamError(f"no Dask scheduler answers at {address}: {error}") from None
        self._address, self._executor = address, self._client.get_executor(pure=False)

    def workers(self) -> int:
        try:
            if self._client.status == "running":
                return int(sum(self._client.nthreads().values()))
        except OSError:
            pass
        raise HybridcamError(f"the Dask scheduler at {self._address} has gone: run the batch again to resume")

    def submit(self, order: Order, frames: range) -> Future[bool]:
        future: Future[bool] = self._executor.submit(complete_window, order, frames)
        return future

    def close(self) -> None:
        self._client.close()


def reason_for(error: BaseException) -> str:
    if isinstance(error, HybridcamError):
        return str(error)
    return DIED if type(error).__name__ == "KilledWorker" else f"deblurring failed: {error!r}"
