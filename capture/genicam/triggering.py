"""What starts each frame: a cable, the host, or the camera itself. Each object lasts from arming to disarming."""

import math
from collections import deque
from collections.abc import Callable

from hybridcam.capture.camera import CameraInfo
from hybridcam.capture.genicam.exposure import Cycle
from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.triggers.virtual_line import Listener, PulseTrain, VirtualTriggerLine
from hybridcam.rigs.schedule import Line

REMEMBERED_TRIGGERS = 1024
FEWEST_SENDS, REMEMBERED_SENDS = 5, 16  # the quickest of fewer may be one that the host was busy for
CATCH_UP = 0.9  # of a period: the least gap after a trigger whose frame has not come
SLACK_NS = 200_000  # for a camera's own delays, and the error of its clock


class HardwareTrigger:
    def __init__(self, start_stream: Callable[[], None]) -> None:
        start_stream()

    def act(self) -> float:
        """Do what is due, and say when by the host's clock something next will be."""
        return math.inf

    def first_frame_ns(self) -> float:
        """When by the host's clock the first frame began, if the host began it."""
        return math.inf

    def wants(self, count: int) -> bool:
        """Whether a frame that follows `count` others belongs to the recording."""
        return True

    def close(self) -> None:
        pass


class _Announced(HardwareTrigger):
    def __init__(self, trigger_line: VirtualTriggerLine, line: Line) -> None:
        self._listener, self._line = Listener(trigger_line), line

    def close(self) -> None:
        self._listener.close()

    def first_frame_ns(self) -> float:
        return train.host_time_ns(self._line.offset_ns) if (train := self._listener.train()) else math.inf

    def _holds(self, train: PulseTrain, pulse: int) -> bool:
        return train.slow_frames is None or pulse < train.slow_frames * self._line.per_slow_frame


class FreeRun(_Announced):
    def __init__(self, trigger_line: VirtualTriggerLine, line: Line, start_stream: Callable[[], None]) -> None:
        super().__init__(trigger_line, line)
        self._start_stream: Callable[[], None] | None = start_stream

    def act(self) -> float:
        if not self._start_stream or not (train := self._listener.train()):
            return math.inf
        if host_ns() >= (due_ns := train.host_time_ns(self._line.offset_ns)):
            self._start_stream()
            self._start_stream = None
        return due_ns

    def wants(self, count: int) -> bool:
        return (train := self._listener.train()) is not None and self._holds(train, count)


class SoftwareTrigger(_Announced):
    """A trigger that the host is late for is sent late, not left out: the frame's timestamp tells the truth."""

    def __init__(
        self, trigger_line: VirtualTriggerLine, line: Line, cycle: Cycle, info: CameraInfo, trigger: Callable[[], None]
    ) -> None:
        super().__init__(trigger_line, line)
        self._cycle, self._info, self._trigger = cycle, info, trigger
        self._pulse, self._prepared = 0, False
        self._exposed_ns = self._ready_ns = 0.0  # when the last frame's exposure is over, and when another may start
        self._ends: deque[tuple[int, float]] = deque(maxlen=REMEMBERED_TRIGGERS)  # the earliest end of each exposure
        self._sends_ns: deque[int] = deque(maxlen=REMEMBERED_SENDS)  # how long each trigger took to send

    def act(self) -> float:
        train = self._listener.train()
        if train is None or not self._holds(train, self._pulse):
            return math.inf
        if not self._prepared and self._info.cycling == "software_trigger":
            if host_ns() < self._exposed_ns:  # on some cameras a write would change the exposure in progress
                return self._exposed_ns
            self._cycle.before_trigger(self._pulse)
            self._prepared = True
        due_ns = max(train.host_time_ns(self._line.trigger_ns(self._pulse)), self._ready_ns)
        if host_ns() >= due_ns:
            self._fire()
        return due_ns

    def position(self, count: int, ended_ns: float) -> int:
        """Where in the cycle a frame lies that follows `count` others, given when its exposure ended.

        An ignored trigger leaves no gap in the ids, so a frame that was written for is matched by time.
        """
        pulse = count
        while self._ends and self._ends[0][1] <= ended_ns + SLACK_NS:
            pulse, _ = self._ends.popleft()
        if not self._ends:
            self._exposed_ns = self._ready_ns = 0
        return pulse if self._info.cycling == "software_trigger" else count

    def _fire(self) -> None:
        shortest_ns, longest_ns = min(self._cycle.exposures_ns), max(self._cycle.exposures_ns)
        began_ns = host_ns()
        self._ends.append((self._pulse, began_ns + shortest_ns))
        self._trigger()
        sent_ns, readout_ns = host_ns(), (self._info.readout_ms or 0) * 1e6
        self._sends_ns.append(sent_ns - began_ns)
        # The longest is allowed for, since a late write or a sequencer may have chosen it.
        busy_ns = longest_ns + (max(readout_ns - shortest_ns, 0) if self._info.overlaps_readout else readout_ns)
        gap_ns = max(
            min(busy_ns + SLACK_NS, (busy_ns + self._line.period_ns) / 2), busy_ns, CATCH_UP * self._line.period_ns
        )
        self._exposed_ns = sent_ns + longest_ns
        # The next trigger will be as long on its way as this one was, so only an unusual delay holds it back.
        self._ready_ns = sent_ns + gap_ns - (min(self._sends_ns) if len(self._sends_ns) >= FEWEST_SENDS else 0)
        self._pulse, self._prepared = self._pulse + 1, False
