"""Tell which pulse each frame belongs to while the frames are still coming."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.session.clocks import RECENT_SAMPLES, PulseClock, host_ns
from hybridcam.capture.session.events import ClockSample
from hybridcam.capture.session.frame_ids import frames_between
from hybridcam.capture.session.manifest import StreamDescription
from hybridcam.capture.session.timeline import common_shifts, triggers_on_host
from hybridcam.capture.session.timestamp_marks import with_true_marks
from hybridcam.rigs.schedule import Line

RECENT_FRAMES = 100
FIRST_BATCHES = 10  # in which it is checked what the timestamps mark
QUIET_NS = 1e9  # beyond two periods without a frame, after which the rate is zero

_FACTS = np.dtype([("ticks", "f8"), ("host_ns", "f8"), ("exposure_ns", "f8"), ("count", "f8")])


class PulseCounter:
    """The timeline's reasoning, over one camera's latest frames only."""

    def __init__(self, stream: StreamDescription, line: Line) -> None:
        self.samples: deque[ClockSample] = deque(maxlen=RECENT_SAMPLES)
        self.lost = 0
        self.lag_ns = 0.0  # the longest that a frame of the last second waited to be collected
        self.sync_error_us: float | None = None
        self.hardware_triggered = stream.device.triggered_by == "line"
        self._stream = self._stated = stream
        self._line = line
        self._recent = np.zeros(0, _FACTS)
        self._last_id: int | None = None
        self._count = self._batches = 0
        self._rate_fps = 0.0

    @property
    def rate_fps(self) -> float:
        flowing = len(self._recent) and host_ns() - self._recent["host_ns"][-1] < 2 * self._line.period_ns + QUIET_NS
        return self._rate_fps if flowing else 0.0

    def place(self, frames: Sequence[RawFrame], pulse_clock: PulseClock) -> list[int]:
        """The pulses of the frames that have come since the last call."""
        facts = [(np.nan if f.ticks is None else f.ticks, f.host_ns, f.exposure_ns, self._counted(f)) for f in frames]
        recent = self._recent = np.concatenate([self._recent[-RECENT_FRAMES:], np.array(facts, _FACTS)])
        samples, line, self._batches = list(self.samples), self._line, self._batches + 1
        if self._batches <= FIRST_BATCHES and frames[0].exposure_source != "assumed":
            clock = pulse_clock if self.hardware_triggered else None
            self._stream = with_true_marks(recent, self._stated, samples, line, clock)
        triggers_ns, margin_ns = triggers_on_host(recent, self._stream, samples)
        phases = (pulse_clock.schedule_ns(triggers_ns) - line.offset_ns) / line.period_ns
        # What is left of the clocks' errors shifts these frames alike; only a shift beyond that is the camera's.
        shift = common_shifts(phases, len(phases))[0] if self.hardware_triggered else 0.0
        pulses = np.rint(phases - shift)
        # A missed pulse leaves no gap in the ids; but with no hardware trigger, a gap in time is lateness.
        due = pulses if self.hardware_triggered else pulses[0] + recent["count"] - recent["count"][0]
        self.lost += int(np.maximum(np.diff(due[-len(frames) - 1 :]) - 1, 0).sum())

        scatter_ns = np.sqrt(np.mean((phases - shift - due) ** 2)) * line.period_ns
        offset_ns = abs(shift) * line.period_ns - margin_ns - pulse_clock.trigger_clock.uncertainty_ns
        if self._stream.device.triggered_by != "free":
            self.sync_error_us = float(np.hypot(scatter_ns, max(offset_ns, 0) if samples else 0)) / 1e3
        ready_ns = triggers_ns + recent["exposure_ns"] + (self._stream.device.readout_ms or 0) * 1e6
        arrivals_ns = recent["host_ns"]
        self.lag_ns = float((arrivals_ns - ready_ns)[arrivals_ns > arrivals_ns[-1] - 1e9].max())
        if (span_ns := triggers_ns[-1] - triggers_ns[0]) > 0:
            self._rate_fps = float((len(triggers_ns) - 1) * 1e9 / span_ns)
        placed: list[int] = pulses[-len(frames) :].astype(np.int64).tolist()
        return placed

    def _counted(self, frame: RawFrame) -> int:
        self._count += 0 if self._last_id is None else frames_between(self._last_id, frame.frame_id)
        self._last_id = frame.frame_id
        return self._count
