"""What the recorder remembers of a running schedule, so that a session can begin in its recent past."""

from collections import deque

from hybridcam.capture.session.clocks import RECENT_SAMPLES, ClockFit, PulseClock, host_ns
from hybridcam.capture.session.events import TRIGGER_CLOCK, ClockSample, Event, Marked, Started

CLOCK_LEAD_NS = 3e9  # of samples before a session's first frame, so that even a short one has clocks to fit
REMEMBERED_MARKS = 1000


class PreTriggerBuffer:
    """The events of the last `seconds`. The frames are in the cameras' processes."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.pulse_clock: PulseClock | None = None
        self.marks: deque[Marked] = deque(maxlen=REMEMBERED_MARKS)
        self._events: deque[tuple[int, Event]] = deque()
        self._trigger_samples: deque[ClockSample] = deque(maxlen=RECENT_SAMPLES)
        self._started: Started | None = None

    def add(self, events: list[Event]) -> PulseClock | None:
        """Returns the pulse clock if these events have changed it."""
        now_ns, changed = host_ns(), False
        for event in events:
            if isinstance(event, Started):
                self._started, changed = event, True
            elif isinstance(event, Marked):
                self.marks.append(event)
            else:
                self._events.append((now_ns, event))
            if isinstance(event, ClockSample) and event.clock == TRIGGER_CLOCK:
                self._trigger_samples.append(event)
                changed = True
        while self._events and self._events[0][0] < now_ns - self.seconds * 1e9 - CLOCK_LEAD_NS:
            self._events.popleft()
        if not (changed and self._started and self._trigger_samples):
            return None
        self.pulse_clock = PulseClock(ClockFit.from_samples(list(self._trigger_samples), 1e9), self._started.ticks)
        return self.pulse_clock

    def opening_events(self, schedule_ns: float) -> list[Event]:
        """For a session that begins at that point of the schedule, which it will call zero. No marks."""
        assert self.pulse_clock is not None
        since_ns = host_ns() - (self.pulse_clock.now_ns() - schedule_ns)
        return [Started(ticks=self.pulse_clock.started_ticks + round(schedule_ns))] + [
            event
            for heard_ns, event in self._events
            if heard_ns >= since_ns - CLOCK_LEAD_NS * isinstance(event, ClockSample)
        ]
