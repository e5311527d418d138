"""The board as a trigger source."""

import math
import queue
import threading
import time
from contextlib import ExitStack, closing, suppress
from typing import Any

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.session.clocks import SAMPLE_INTERVAL_S
from hybridcam.capture.session.events import TRIGGER_CLOCK, ClockSample, Event, Fault, Started, Stopped
from hybridcam.capture.triggers.board.connection import Answer, BoardConnection, open_port
from hybridcam.capture.triggers.board.finding import find_board
from hybridcam.capture.triggers.board.planning import plan
from hybridcam.capture.triggers.board.program import TICK_HZ, TICK_NS
from hybridcam.capture.triggers.board.protocol import (
    COUNTER_RANGE,
    LAP_TICKS,
    RUNNING,
    Command,
    Order,
    Reply,
    Result,
    State,
)
from hybridcam.capture.triggers.source import InputEdge
from hybridcam.rigs.model import Rig

LONGEST_SILENCE_S = 5.0  # after which the board takes the host for dead
LONGEST_NOISE_S = 15.0  # that a run outlasts: a board that hears noise waits longer than this
REPORT_INTERVAL_S = 0.025  # so that each edge of the input is collected before the debounce lets in another
UNSTAMPED = "the board's input fell again before its last edge had been collected, so not every edge is marked"
FEWEST_FIRST_SAMPLES, MOST_FIRST_SAMPLES = 4, 32


class BoardSource:
    """While the board plays, a thread of this object's keeps it alive, and samples its clock and its input."""

    wiring: Any = None

    def __init__(self, rig: Rig) -> None:
        self._program, self._wait_for_pin = plan(rig), rig.sync.start == "pin"
        self.schedule = self._program.schedule
        self._news: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._failure: CaptureError | None = None
        self._follower: threading.Thread | None = None
        self._wake = threading.Event()
        self._stopping = self._leaving = False
        self._clock = 0  # the board's, never wrapping
        self._sampled_ns = self._input_edges = 0
        self._input_clock: int | None = None
        self._all_stamped = True
        with ExitStack() as opened:
            self._link = opened.enter_context(closing(self._connect(rig)))
            self._link.ask(Command.STOP)  # an earlier program may have left it playing
            self.has_input = self._link.ask(Command.REPORT).reply.input_edges is not None
            opened.pop_all()

    def start(self, slow_frames: int | None) -> None:
        if slow_frames is not None and not 0 < slow_frames < COUNTER_RANGE:
            raise CaptureError(f"the sync board plays 1 to {COUNTER_RANGE - 1} slow frames, not {slow_frames}")
        self._leave()
        while (reply := self._link.ask(Command.STOP).reply).state in RUNNING:
            time.sleep(0.01)
        self._news, self._failure = queue.SimpleQueue(), None
        self._stopping = self._leaving = False
        self._input_edges, self._input_clock, self._all_stamped = 0, None, True
        self._sample_first_clocks()
        run = reply.run % 255 + 1
        order = Order(self._program, slow_frames or 0, self._wait_for_pin, int(LONGEST_SILENCE_S * TICK_HZ / LAP_TICKS))
        if (result := self._link.ask(Command.START, run, order.pack()).reply.result) != Result.DONE:
            raise CaptureError(f"the sync board refused the schedule ({Result(result).name.lower()})")
        self._follower = threading.Thread(target=self._follow, args=(run, slow_frames), daemon=True)
        self._follower.start()

    def poll(self) -> list[Event]:
        failure, news = self._failure, [self._news.get() for _ in range(self._news.qsize())]
        if failure and not news:
            raise failure
        return news

    def stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            self._wake.set()

    def close(self) -> None:
        playing = self._follower is not None and self._follower.is_alive()
        self._leave()
        if playing and not self._failure:
            with suppress(CaptureError):  # it stops by itself when it hears no more
                self._link.ask(Command.STOP)
        self._link.close()

    def _connect(self, rig: Rig) -> BoardConnection:
        return BoardConnection(open_port(rig.sync.port or find_board()))

    def _leave(self) -> None:
        self._leaving = True
        self._wake.set()
        if self._follower:
            self._follower.join()
        self._wake.clear()

    def _sample_first_clocks(self) -> None:
        """Even a single shot needs one round trip that is well under a period."""
        quickest_ns, enough_ns = math.inf, self._program.fast_period * TICK_NS / 2
        for count in range(1, MOST_FIRST_SAMPLES + 1):
            answer = self._link.ask(Command.STATUS)
            self._note_clock(answer)
            quickest_ns = min(quickest_ns, answer.after_ns - answer.before_ns)
            if count >= FEWEST_FIRST_SAMPLES and quickest_ns < enough_ns:
                return

    def _note_clock(self, answer: Answer, interval_s: float = 0) -> None:
        self._clock += (answer.reply.clock - self._clock) % COUNTER_RANGE
        if answer.after_ns - self._sampled_ns >= interval_s * 1e9:
            self._sampled_ns, ticks = answer.after_ns, round(self._clock * TICK_NS)
            self._news.put(
                ClockSample(clock=TRIGGER_CLOCK, ticks=ticks, before_ns=answer.before_ns, after_ns=answer.after_ns)
            )

    def _unwrapped(self, clock: int) -> int:
        """A reading from shortly before or after the latest."""
        half = COUNTER_RANGE // 2
        return self._clock + (clock - self._clock + half) % COUNTER_RANGE - half

    def _note_input(self, reply: Reply) -> bool:
        """Returns whether there were new edges."""
        if reply.input_edges is None or not (edges := (reply.input_edges - self._input_edges) % 256):
            return False
        if reply.input_clock != self._input_clock:
            self._news.put(InputEdge(ticks=round(self._unwrapped(reply.input_clock) * TICK_NS)))
            edges -= 1
        if edges and self._all_stamped:
            self._all_stamped = False
            self._news.put(Fault(source="sync", message=UNSTAMPED))
        self._input_edges, self._input_clock = reply.input_edges, reply.input_clock
        return True

    def _follow(self, run: int, slow_frames: int | None) -> None:
        time_zero, stop_sent = None, False
        try:
            while not self._leaving:
                stopping = self._stopping
                if stopping and not stop_sent:
                    self._link.ask(Command.STOP, patience_s=LONGEST_NOISE_S)
                    stop_sent = True
                reply = self._check_on(run)
                if time_zero is None and reply.slow_frames:
                    time_zero = self._unwrapped(reply.time_zero)
                    self._news.put(Started(ticks=round(time_zero * TICK_NS)))
                if self._note_input(reply):
                    continue  # the next request acknowledges it, which frees the board to stamp another
                if reply.state not in RUNNING:
                    self._note_end(reply)
                    return
                wait_s = REPORT_INTERVAL_S if self.has_input else SAMPLE_INTERVAL_S
                last = reply.slow_frames if stopping else slow_frames
                if time_zero is not None and last is not None:
                    wait_s = min(wait_s, max(time_zero + self._program.length(last) - self._clock, 0) / TICK_HZ)
                if self._wake.wait(wait_s):
                    self._wake.clear()
        except CaptureError as error:
            self._failure = error
        except Exception as error:  # or the recorder would wait for ever
            self._failure = CaptureError(f"the sync board's port {self._link.name} failed: {error!r}")

    def _check_on(self, run: int) -> Reply:
        command = Command.REPORT if self.has_input else Command.STATUS
        answer = self._link.ask(command, self._input_edges, patience_s=LONGEST_NOISE_S)
        if answer.reply.run != run:
            raise CaptureError(
                "the sync board restarted while it was playing, by its watchdog or by a dip in its supply: "
                "check its power and its reset line"
            )
        if answer.reply.state == State.OVERRUN:
            raise CaptureError("the sync board fell behind its schedule and stopped: lower `rate_fps`")
        self._note_clock(answer, SAMPLE_INTERVAL_S if answer.reply.state in RUNNING else 0)
        return answer.reply

    def _note_end(self, reply: Reply) -> None:
        if reply.state == State.DESERTED:
            message = f"the board stopped, having heard nothing from this computer for {LONGEST_SILENCE_S:g} s"
            self._news.put(Fault(source="sync", message=message))
        self._news.put(Stopped(slow_frames=reply.slow_frames))
