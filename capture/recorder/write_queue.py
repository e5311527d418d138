"""Keep a slow disk from holding up a camera: frames wait in bounded memory for a writing thread."""

import threading
import time
from collections import deque

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.session.writing import CHUNK_BYTES, FLUSH_INTERVAL_S, StreamWriter

LARGEST_BACKLOG_BYTES = 2**29
BEHIND_FULLNESS, BEHIND_S = 0.25, 2.0


class WriteQueue:
    """Leaving the `with` block writes what is waiting and closes the file, whatever else has gone wrong."""

    def __init__(self, writer: StreamWriter, backlog_bytes: int = LARGEST_BACKLOG_BYTES) -> None:
        self.dropped = 0
        self._limit = backlog_bytes
        self._added_bytes = self._written_bytes = 0  # each is changed by one thread only
        self._waiting: deque[RawFrame | None] = deque()
        self._wake = threading.Event()
        self._busy_since = time.monotonic()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._write, args=(writer,), daemon=True)
        self._thread.start()

    def __enter__(self) -> "WriteQueue":
        return self

    def __exit__(self, *_: object) -> None:
        self.seal()
        self._thread.join()
        self._raise_if_failed()

    @property
    def fullness(self) -> float:
        return (self._added_bytes - self._written_bytes) / self._limit

    @property
    def behind(self) -> bool:
        """Much is waiting, or one write has taken long."""
        return not self.closed and (self.fullness > BEHIND_FULLNESS or time.monotonic() - self._busy_since > BEHIND_S)

    @property
    def closed(self) -> bool:
        return not self._thread.is_alive()

    def wait_closed(self, timeout_s: float) -> bool:
        self._thread.join(timeout_s)
        return self.closed

    def seal(self) -> None:
        """Begin closing the file, without waiting for the disk."""
        self._waiting.append(None)
        self._wake.set()

    def add(self, frame: RawFrame) -> None:
        self._raise_if_failed()
        if self.fullness >= 1:
            self.dropped += 1
        else:
            self._added_bytes += len(frame.data)
            self._waiting.append(frame)
            if self._added_bytes - self._written_bytes >= CHUNK_BYTES:  # a wake for each small frame costs more than it
                self._wake.set()

    def _raise_if_failed(self) -> None:
        if self._error:
            raise CaptureError(f"cannot write to the disk: {getattr(self._error, 'strerror', None) or self._error}")

    def _write(self, writer: StreamWriter) -> None:
        try:
            with writer:
                while True:
                    self._busy_since = time.monotonic()
                    if not self._waiting:
                        writer.flush_if_due()
                        self._wake.wait(FLUSH_INTERVAL_S / 4)
                        self._wake.clear()
                    elif (frame := self._waiting.popleft()) is None:
                        return
                    else:
                        writer.add(frame)
                        self._written_bytes += len(frame.data)
        except Exception as error:
            self._error = error
