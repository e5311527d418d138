"""The latest things that have happened, for the event stream and the terminal."""

import itertools
import threading
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime

from hybridcam.daemon.models import Notice

MOST_KEPT = 100


class Notices:
    def __init__(self, log: Callable[[str], None]) -> None:
        self._log = log
        self._kept: deque[Notice] = deque(maxlen=MOST_KEPT)
        self._ids = itertools.count(1)
        self._lock = threading.Lock()

    def add(self, kind: str, message: str, session: str | None = None) -> None:
        with self._lock:
            now = datetime.now(UTC)
            self._kept.append(Notice(id=next(self._ids), utc=now, kind=kind, message=message, session=session))
        self._log(message)

    def after(self, seen: int) -> list[Notice]:
        with self._lock:
            return [notice for notice in self._kept if notice.id > seen]
