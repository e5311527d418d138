"""Relate a device's clock to the host's."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.session.events import ClockSample

Times = NDArray[np.float64]
Rows = NDArray[np.intp]

SAMPLE_INTERVAL_S = 0.25
RECENT_SAMPLES = 40  # about ten seconds of a clock, which is what is fitted while recording
PIECE_NS = 10e9  # a crystal's rate is steady over this long, though not over an hour of warming up
NEAR_PIECES = 4  # on each side, from which a piece's rate is taken
USUAL_DRIFT = 100e-6  # a cheap crystal's
LARGEST_DRIFT = 5 * USUAL_DRIFT
SHORTEST_UNSEEN_LAP_S = 16.0  # under this, a late frame could pass for a wrap that no series shows by itself


def host_ns() -> int:
    """The host's clock: monotonic, fine-grained on Windows too, and the same in every process."""
    return time.perf_counter_ns()


def sample_clock(clock: str, read: Callable[[], int | None]) -> ClockSample | None:
    before = host_ns()
    ticks = read()
    return None if ticks is None else ClockSample(clock=clock, ticks=ticks, before_ns=before, after_ns=host_ns())


@dataclass(frozen=True)
class ClockFit:
    """Matching instants on a device's clock and the host's, joined by straight lines."""

    device_ns: Times
    host_ns: Times
    uncertainty_ns: float

    @classmethod
    def from_samples(cls, samples: Sequence[ClockSample], tick_hz: float) -> "ClockFit":
        return cls.from_bounds(*sample_table(samples) * [[1e9 / tick_hz], [1], [1]])

    @classmethod
    def from_bounds(cls, device_ns: Times, before_ns: Times, after_ns: Times) -> "ClockFit":
        """Each stretch is pinned between its quickest way out and its quickest way back, seldom of one round trip."""
        pieces = _pieces(device_ns)
        best = _least_of_each(pieces, after_ns - before_ns)
        device, middles, widths = device_ns[best], (before_ns + after_ns)[best] / 2, (after_ns - before_ns)[best]
        knots = []
        for index, piece in enumerate(pieces):
            near = slice(max(index - NEAR_PIECES, 0), index + NEAR_PIECES + 1)
            run_ns = (device_ns[piece] - device[index]) * _rate(device[near], middles[near], widths[near].max())
            earliest, latest = (before_ns[piece] - run_ns).max(), (after_ns[piece] - run_ns).min()
            # Bounds that cross show an error in the rate, so nothing is known better than that.
            knots.append(((earliest + latest) / 2, abs(latest - earliest) / 2))
        host, margins = np.array(knots).T
        kept = _not_outdone(device, margins)
        return cls(device[kept], host[kept], float(margins[kept].max()))

    @classmethod
    def from_arrivals(cls, device_ns: Times, arrival_ns: Times) -> "ClockFit":
        """For a clock that cannot be read: the promptest arrivals, which are still late by the least latency."""
        best = _least_of_each(_pieces(device_ns), arrival_ns - device_ns)
        best = best[_not_outdone(device_ns[best], (arrival_ns - device_ns)[best])]
        lateness = arrival_ns - cls(device_ns[best], arrival_ns[best], 0).to_host(device_ns)
        return cls(device_ns[best], arrival_ns[best], float(np.median(np.abs(lateness))))

    def to_host(self, device_ns: Times) -> Times:
        return self._along(self.device_ns, self.host_ns, device_ns)

    def to_device(self, host_ns: Times) -> Times:
        return self._along(self.host_ns, self.device_ns, host_ns)

    def _along(self, source: Times, target: Times, values: Times) -> Times:
        """Interpolate; beyond the ends, carry on at the mean rate."""
        beyond = values - np.clip(values, source[0], source[-1])
        result: Times = np.interp(values, source, target) + _rate(source, target, self.uncertainty_ns) * beyond
        return result


@dataclass(frozen=True)
class PulseClock:
    """Where the schedule has got to at any moment by the host's clock."""

    trigger_clock: ClockFit
    started_ticks: int

    def schedule_ns(self, times_ns: Times) -> Times:
        return self.trigger_clock.to_device(times_ns) - self.started_ticks

    def now_ns(self) -> float:
        return float(self.schedule_ns(np.array([host_ns()], float))[0])


def sample_table(samples: Sequence[ClockSample]) -> Times:
    """Three rows: the ticks, and the host's times before and after."""
    return np.array([(sample.ticks, sample.before_ns, sample.after_ns) for sample in samples], float).reshape(-1, 3).T


def unwrapped(counts: Sequence[Times], hosts_ns: Sequence[Times], tick_hz: float) -> list[Times]:
    """Series of readings from one counter, which may wrap at a power of two. The host's clock says how often it did."""
    ticks, host = np.concatenate(counts), np.concatenate(hosts_ns)
    lap = 2.0 ** np.ceil(np.log2(max(ticks.max(), 1) + 1))
    if lap / tick_hz < SHORTEST_UNSEEN_LAP_S and not any((np.diff(series) < -lap / 2).any() for series in counts):
        return list(counts)
    order = np.argsort(host, kind="stable")
    laps = np.zeros(len(ticks))
    laps[order[1:]] = np.cumsum(np.rint((np.diff(host[order]) * tick_hz / 1e9 - np.diff(ticks[order])) / lap))
    return np.split(ticks + laps * lap, np.cumsum([len(series) for series in counts])[:-1])


def _pieces(times_ns: Times) -> list[Rows]:
    """Stretches of equal length, without any that are empty."""
    order = np.argsort(times_ns, kind="stable")
    count = min(max(int(np.ptp(times_ns) / PIECE_NS), 3), len(times_ns))
    borders = np.linspace(times_ns[order[0]], times_ns[order[-1]], count + 1)[1:-1]
    return [piece for piece in np.split(order, np.searchsorted(times_ns[order], borders)) if len(piece)]


def _least_of_each(pieces: list[Rows], cost: Times) -> Rows:
    return np.array([piece[cost[piece].argmin()] for piece in pieces])


def _not_outdone(times_ns: Times, errors_ns: Times) -> NDArray[np.bool_]:
    """False for a point, taken while the host was busy, that is worse than another carried there at the worst drift."""
    allowance = (times_ns - times_ns[0]) * LARGEST_DRIFT
    errors_ns = errors_ns - errors_ns.min()
    from_earlier = np.minimum.accumulate(errors_ns - allowance) + allowance
    from_later = np.minimum.accumulate((errors_ns + allowance)[::-1])[::-1] - allowance
    kept: NDArray[np.bool_] = errors_ns <= np.minimum(from_earlier, from_later) + 1
    return kept


def _rate(source: Times, target: Times, error_ns: float) -> float:
    """From the first point to the last; the less that their distance can show, the nearer it is kept to 1."""
    span = source[-1] - source[0]
    weight = span**2 + (error_ns / USUAL_DRIFT) ** 2
    drift = (target[-1] - target[0] - span) * span / weight if weight else 0.0
    return 1 + float(np.clip(drift, -LARGEST_DRIFT, LARGEST_DRIFT))
