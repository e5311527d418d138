"""A sync board in Python. It answers the same bytes as the firmware, and announces what it plays to the cameras."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.triggers.board.protocol import (
    COUNTER_RANGE,
    DEBOUNCE_TICKS,
    LAP_TICKS,
    NOISY_LAPS,
    ORDER,
    REQUEST,
    RUNNING,
    VERSION,
    Command,
    Order,
    Reply,
    Result,
    State,
    Unframer,
    framed,
)
from hybridcam.capture.triggers.virtual_line import PulseTrain
from hybridcam.simulators.clock import DriftingClock

LOOK_AHEAD_TICKS = 18_432  # 20 ms, as in the firmware; it also lets a camera hear of a change before it takes effect


class SimulatedBoard:
    """It has no thread: whenever it is spoken to, it first works out what has happened since the last time."""

    def __init__(self, clock: DriftingClock, announce: Callable[[PulseTrain], None]) -> None:
        self._clock, self._announce = clock, announce
        self._lock = threading.Lock()
        self._unframer = Unframer()
        self.order: Order | None = None  # the last one accepted
        self._state, self._run, self._time_zero, self._heard = State.RESET, 0, 0, 0
        self._last_byte = 0
        self._total: int | None = 0  # slow frames, once that is decided
        self._ending = State.FINISHED
        self._input_edges = self._input_clock = self._input_busy = 0
        self._falls: Iterator[int] = iter(())
        self._next_fall = math.inf
        self._input_held = False  # the host has not acknowledged `_input_clock`

    def receive(self, data: bytes, time_ns: int) -> bytes:
        """The replies to bytes that have all arrived by that time on the host's clock."""
        with self._lock:
            now = self._clock.ticks_at(time_ns)
            self._catch_up(now)
            self._heard += max(now - self._last_byte, 0) * (NOISY_LAPS - 1) // NOISY_LAPS * self._is_noisy(now)
            self._last_byte = now
            return b"".join(framed(self._answer(message, now).pack()) for message in self._unframer.feed(data))

    def pull_start_pin(self) -> None:
        with self._lock:
            now = self._clock.ticks_at(host_ns())
            self._catch_up(now)
            if self._state == State.WAITING:
                self._begin(now)

    def pulse_input(self) -> int:
        """Pull the pin low for an instant, as a light barrier would. Returns when, by the host's clock."""
        with self._lock:
            now = self._clock.ticks_at(time_ns := host_ns())
            self._catch_up(now)
            if self._state == State.WAITING:
                self._begin(now)
            self._note_fall(now)
            return time_ns

    def drive_input(self, falls: Iterator[int]) -> None:
        """For the rest of this run, the pin falls at those ticks after time zero."""
        with self._lock:
            self._catch_up(now := self._clock.ticks_at(host_ns()))
            self._falls = (fall for fall in falls if self._time_zero + fall > now)
            self._next_fall = self._time_zero + next(self._falls, math.inf)

    def reset(self) -> None:
        with self._lock:
            self._stop(self._clock.ticks_at(host_ns()), State.FINISHED)
            self._state, self._run, self._time_zero = State.RESET, 0, 0

    def _answer(self, message: bytes, now: int) -> Reply:
        version, sequence, command, run = REQUEST.unpack_from(message)
        self._heard = now
        result = self._obey(command, run, message[REQUEST.size :], now) if version == VERSION else Result.WRONG_VERSION
        counters = self._committed(now), self._time_zero, now
        reply = Reply(VERSION, sequence, result, self._state, self._run, *(each % COUNTER_RANGE for each in counters))
        if (command, result) != (Command.REPORT, Result.DONE):
            return reply
        self._input_held &= run != self._input_edges
        return replace(reply, input_edges=self._input_edges, input_clock=self._input_clock)

    def _note_fall(self, now: int) -> None:
        if self._state == State.PLAYING and now - self._input_busy >= DEBOUNCE_TICKS:
            self._input_edges = (self._input_edges + 1) % 256
            if not self._input_held:
                self._input_clock, self._input_held = now % COUNTER_RANGE, True
        self._input_busy = now

    def _is_noisy(self, now: int) -> bool:
        return now - self._last_byte < NOISY_LAPS * LAP_TICKS

    def _obey(self, command: int, run: int, body: bytes, now: int) -> Result:
        if command == Command.START and len(body) == ORDER.size:
            return self._start(run, Order.unpack(body), now)
        if body or command not in (Command.STATUS, Command.STOP, Command.REPORT):
            return Result.UNKNOWN_COMMAND
        if command == Command.STOP:
            self._stop(now, State.FINISHED)
        return Result.DONE

    def _start(self, run: int, order: Order, now: int) -> Result:
        if run in (0, self._run):
            return Result.DONE if run else Result.UNPLAYABLE
        if self._state in RUNNING:
            return Result.BUSY
        self._state, self._run, self._time_zero = State.RESET, 0, 0
        if order.wait_for_pin > 1 or not order.patience_laps or not order.program.is_playable():
            return Result.UNPLAYABLE
        self.order, self._run, self._state = order, run, State.WAITING
        self._total, self._ending = order.slow_frames or None, State.FINISHED
        self._input_edges, self._input_held = 0, False
        if not order.wait_for_pin:
            self._begin(now)
        return Result.DONE

    def _begin(self, now: int) -> None:
        self._state, self._time_zero = State.PLAYING, now + LOOK_AHEAD_TICKS
        self._input_busy, self._next_fall = now, math.inf
        self._tell_cameras()

    def _stop(self, now: int, ending: State) -> None:
        if self._state == State.WAITING:
            self._state, self._total = ending, 0
        elif self._state == State.PLAYING and self._committed(now) != self._total:
            self._total, self._ending = self._committed(now), ending
            self._tell_cameras()

    def _catch_up(self, now: int) -> None:
        if self.order is None:
            return
        while self._state == State.PLAYING and self._next_fall <= now:
            self._note_fall(int(self._next_fall))
            self._next_fall = self._time_zero + next(self._falls, math.inf)
        if now >= (given_up := self._heard + self.order.patience_laps * LAP_TICKS):
            self._stop(given_up, State.DESERTED)
        if (
            self._state == State.PLAYING
            and self._total
            and now >= self._time_zero + self.order.program.length(self._total)
        ):
            self._state = self._ending

    def _committed(self, now: int) -> int:
        """The slow frames that have begun, or are too near to be called off."""
        if self.order is None or self._state in (State.RESET, State.WAITING):
            return 0
        begun = max(now + LOOK_AHEAD_TICKS - self._time_zero, 0) // self.order.program.slow_period + 1
        return begun if self._total is None else min(begun, self._total)

    def _tell_cameras(self) -> None:
        self._announce(PulseTrain(self._clock.time_of(self._time_zero), self._clock.rate, self._total))
