"""Tell which pulse each frame belongs to while the frames are still coming."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.session.clocks import ClockFit, Times, host_ns
from hybridcam.capture.session.events import ClockSample
from hybridcam.capture.session.frame_ids import frames_between
from hybridcam.capture.session.manifest import StreamDescription
from hybridcam.capture.session.timeline import common_shifts, triggers_on_host
from hybridcam.rigs.schedule import Line

RECENT_SAMPLES = 40  # about ten seconds of a clock
RECENT_FRAMES = 100
QUIET_NS = 1e9  # beyond two periods without a frame, after which the rate is zero

_FACTS = np.dtype([("ticks", "f8"), ("host_ns", "f8"), ("exposure_ns", "f8")])


@dataclass(frozen=True)
class PulseClock:
    """Where the schedule has got to at any moment near the present."""

    trigger_clock: ClockFit
    started_ticks: int

    def schedule_ns(self, times_ns: Times) -> Times:
        return self.trigger_clock.to_device(times_ns) - self.started_ticks

    def now_ns(self) -> float:
        return float(self.schedule_ns(np.array([host_ns()], float))[0])


class PulseCounter:
    """The timeline's reasoning, over one camera's latest frames only."""

    def __init__(self, stream: StreamDescription, line: Line) -> None:
        self.samples: deque[ClockSample] = deque(maxlen=RECENT_SAMPLES)
        self.lost = 0
        self.lag_ns = 0.0  # the longest that a frame of the last second waited to be collected
        self.sync_error_us: float | None = None
        self.hardware_triggered = stream.device.triggered_by == "line"
        self._stream, self._line = stream, line
        self._recent = np.zeros(0, _FACTS)
        self._last_id: int | None = None
        self._rate_fps = 0.0

    @property
    def rate_fps(self) -> float:
        flowing = len(self._recent) and host_ns() - self._recent["host_ns"][-1] < 2 * self._line.period_ns + QUIET_NS
        return self._rate_fps if flowing else 0.0

    def place(self, frames: Sequence[RawFrame], pulse_clock: PulseClock) -> list[int]:
        """The pulses of the frames that have come since the last call."""
        facts = [(np.nan if frame.ticks is None else frame.ticks, frame.host_ns, frame.exposure_ns) for frame in frames]
        self._recent = np.concatenate([self._recent[-RECENT_FRAMES:], np.array(facts, _FACTS)])
        triggers_ns, margin_ns = triggers_on_host(self._recent, self._stream, list(self.samples))
        phases = (pulse_clock.schedule_ns(triggers_ns) - self._line.offset_ns) / self._line.period_ns
        # What is left of the clocks' errors shifts these frames alike; only a shift beyond that is the camera's.
        shift = common_shifts(phases, len(phases))[0] if self.hardware_triggered else 0.0
        pulses = np.rint(phases - shift)
        scatter_ns = np.sqrt(np.mean((phases - shift - pulses) ** 2)) * self._line.period_ns
        offset_ns = abs(shift) * self._line.period_ns - margin_ns - pulse_clock.trigger_clock.uncertainty_ns

        self._count_losses(frames, phases[-len(frames) - 1 :])
        ready_ns = triggers_ns + self._recent["exposure_ns"] + (self._stream.device.readout_ms or 0) * 1e6
        arrivals_ns = self._recent["host_ns"]
        self.lag_ns = float((arrivals_ns - ready_ns)[arrivals_ns > arrivals_ns[-1] - 1e9].max())
        if self._stream.device.triggered_by != "free":
            self.sync_error_us = float(np.hypot(scatter_ns, max(offset_ns, 0) if self.samples else 0)) / 1e3
        if (span_ns := triggers_ns[-1] - triggers_ns[0]) > 0:
            self._rate_fps = float((len(triggers_ns) - 1) * 1e9 / span_ns)
        return [int(pulse) for pulse in pulses[-len(frames) :]]

    def _count_losses(self, frames: Sequence[RawFrame], phases: Times) -> None:
        """A missed pulse leaves no gap in the ids; but with no hardware trigger, a gap in time may be only lateness."""
        if self.hardware_triggered:
            self.lost += int(np.maximum(np.rint(np.diff(phases)) - 1, 0).sum())
            return
        ids = [each for each in (self._last_id, *(frame.frame_id for frame in frames)) if each is not None]
        self.lost += sum(frames_between(*pair) - 1 for pair in pairwise(ids))
        self._last_id = ids[-1]
