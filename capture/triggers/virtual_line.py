"""What stands in for trigger cables where a rig has none.

The cameras run in other processes, so the source appends what it is playing to a small file, and
each camera works out its own pulses from the last line.
"""

import json
import os
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path


@dataclass(frozen=True)
class PulseTrain:
    start_ns: int  # on the host's clock
    clock_rate: float  # the source's nanoseconds to one of the host's
    slow_frames: int | None  # None: until further notice

    def host_time_ns(self, schedule_ns: float) -> float:
        return self.start_ns + schedule_ns / self.clock_rate


@dataclass(frozen=True)
class VirtualTriggerLine:
    path: Path

    @classmethod
    def create(cls) -> "VirtualTriggerLine":
        descriptor, name = tempfile.mkstemp(prefix="hybridcam-triggers-")
        os.close(descriptor)
        return cls(Path(name))

    def announce(self, train: PulseTrain) -> None:
        with self.path.open("a") as file:
            file.write(json.dumps(asdict(train)) + "\n")

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)


class Listener:
    """Hears what is announced after it was made; with `joining`, also a train that is already under way."""

    def __init__(self, trigger_line: VirtualTriggerLine, joining: bool = False) -> None:
        self._file = trigger_line.path.open("rb", buffering=0)
        self._file.seek(0, os.SEEK_SET if joining else os.SEEK_END)
        self._unread = b""
        self._train: PulseTrain | None = None

    def train(self) -> PulseTrain | None:
        *lines, self._unread = (self._unread + self._file.read()).split(b"\n")
        if lines:
            self._train = PulseTrain(**json.loads(lines[-1]))
        return self._train

    def close(self) -> None:
        self._file.close()
