"""One camera's part in one recording: which frames it wants, and when it has them all."""

import time

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.recorder.write_queue import WriteQueue
from hybridcam.capture.session.frame_ids import frames_between
from hybridcam.rigs.schedule import Line

LAST_FRAME_TIMEOUT_S = 1.0  # after the last pulse, how long silence means that the missing frames will not come


class StreamRecording:
    def __init__(
        self,
        write_queue: WriteQueue,
        line: Line,
        first: int = 0,
        end: int | None = None,
        hardware_triggered: bool = True,
    ) -> None:
        self.write_queue = write_queue
        self._first, self._end, self._hardware_triggered = first, end, hardware_triggered
        self._last_id: int | None = None
        self._timeout_s = LAST_FRAME_TIMEOUT_S + line.period_ns / 1e9
        self._added = self._next_pulse = 0
        self.on_schedule = hardware_triggered  # of any other camera, only `offer` can tell
        self._finishing = False
        self._heard_at = 0.0

    @property
    def stored(self) -> int:
        return self._added - self.write_queue.dropped

    @property
    def over(self) -> bool:
        if not self._finishing or self._end is None:
            return False
        return self._next_pulse >= self._end or time.monotonic() - self._heard_at > self._timeout_s

    def add(self, frame: RawFrame) -> None:
        """For a camera that was armed for this recording, whose every frame belongs to it."""
        self.write_queue.add(frame)
        self._added += 1
        self._next_pulse, self._heard_at = self._added, time.monotonic()

    def offer(self, pulse: int, frame: RawFrame) -> None:
        """For a streaming camera. One with no hardware trigger strays from the pulses, so its ids are counted."""
        if not self._hardware_triggered and self._last_id is not None:
            counted = self._next_pulse - 1 + frames_between(self._last_id, frame.frame_id)
            self.on_schedule &= pulse == counted
            pulse, self._last_id = counted, frame.frame_id
        elif not self._hardware_triggered and pulse >= self._first:
            self.on_schedule = pulse == self._first
            pulse, self._last_id = self._first, frame.frame_id
        if pulse >= self._first and (self._end is None or pulse < self._end):
            self.add(frame)
        self._next_pulse, self._heard_at = pulse + 1, time.monotonic()

    def finish(self, end: int) -> None:
        self._end, self._finishing, self._heard_at = end, True, time.monotonic()
