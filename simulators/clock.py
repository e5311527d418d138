"""A device's own crystal."""

import numpy as np

from hybridcam.capture.session.clocks import host_ns

LARGEST_DRIFT = 80e-6


class DriftingClock:
    """Runs a little fast or slow, from an arbitrary count."""

    def __init__(self, tick_hz: float, rng: np.random.Generator) -> None:
        self.rate = 1 + rng.uniform(-LARGEST_DRIFT, LARGEST_DRIFT)
        self._ticks_per_ns = self.rate * tick_hz / 1e9
        self._zero_ns = host_ns() - int(rng.uniform(1, 3600) * 1e9)

    def ticks_at(self, time_ns: float) -> int:
        return round((time_ns - self._zero_ns) * self._ticks_per_ns)

    def ticks(self) -> int:
        return self.ticks_at(host_ns())

    def time_of(self, ticks: int) -> int:
        return self._zero_ns + round(ticks / self._ticks_per_ns)
