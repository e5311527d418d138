"""Read a camera's timestamp clock through its latch."""

from hybridcam.capture.genicam.features import Features
from hybridcam.capture.session.clocks import host_ns

NARROW_LAP = 2**32


class CameraClock:
    """A latch may hold only the low 32 bits of the frames' timestamps. The last frame then supplies the others.

    Args:
        features: The camera's.
        latch: The command that latches the clock and the feature that then holds it; None if there are none.
        tick_hz: The clock's rate.
        slowest_ns: A reading that took longer is not used to place frames.
    """

    def __init__(self, features: Features, latch: tuple[str, str] | None, tick_hz: float, slowest_ns: float) -> None:
        self._features, self._latch, self._tick_hz, self._slowest_ns = features, latch, tick_hz, slowest_ns
        self._narrow = (
            latch is not None and features.get(latch[1]) is not None and features.limits(latch[1])[1] < NARROW_LAP
        )
        self._sampled: tuple[int, int] | None = None  # ticks, and the host's time just after
        self.last_frame: tuple[int, int] | None = None  # its timestamp and its arrival, for the caller to set

    def read(self) -> int | None:
        if self._latch is None or not self._features.writable(self._latch[0]):
            return None
        asked_ns = host_ns()
        self._features.run(self._latch[0])
        latched_ns = host_ns()
        ticks: int | None = self._features.get(self._latch[1]) or None
        if ticks and self._narrow:
            ticks = self._widened(ticks, latched_ns)
        if ticks and latched_ns - asked_ns < self._slowest_ns:
            self._sampled = ticks, latched_ns
        return ticks

    def to_host_ns(self, ticks: int) -> float | None:
        """By the latest reading alone: near enough to tell a frame from its neighbours."""
        return self._sampled and self._sampled[1] + (ticks - self._sampled[0]) * 1e9 / self._tick_hz

    def _widened(self, low_ticks: int, now_ns: int) -> int | None:
        if self.last_frame is None:
            return None
        stamped, arrived_ns = self.last_frame
        about = stamped + round((now_ns - arrived_ns) * self._tick_hz / 1e9)
        ticks = about + (low_ticks - about + NARROW_LAP // 2) % NARROW_LAP - NARROW_LAP // 2
        return None if stamped < NARROW_LAP <= ticks else ticks  # only the next frame can show whether they wrap too
