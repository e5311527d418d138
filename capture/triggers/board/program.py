"""A schedule in the chip's ticks, and the limits that `firmware/schedule.c` puts on it."""

from collections.abc import Container
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from hybridcam.rigs.model import LARGEST_RATIO, MOST_EXPOSURES
from hybridcam.rigs.schedule import Line, Schedule

TICK_HZ = 11_059_200 // 12
TICK_NS = 1e9 / TICK_HZ
CLOSEST_EDGES = 9
LONGEST_PERIOD = 2**27

# The chip's work for a pulse of each line, and what it saves when the two cameras' pulses start together.
FAST_PULSE_TICKS, SLOW_PULSE_TICKS, STROBE_PULSE_TICKS, SHARED_START_TICKS = 520, 580, 950, 180

Edge = tuple[str, int | None]  # a line, and which of its widths ends there; None for its pulses' start


@dataclass(frozen=True)
class Program:
    """A line whose width is 0 stays idle."""

    ratio: int
    fast_period: int
    slow_widths: tuple[int, ...]
    slow_delay: int = 0
    fast_delay: int = 0
    fast_width: int = 0
    strobe_delay: int = 0
    strobe_width: int = 0

    @classmethod
    def rounding(cls, schedule: Schedule) -> Self:
        """The fast period is rounded, and every edge's time stretches with it: edges that coincided still do."""
        slow, fast = schedule.lines["hr"], schedule.lines.get("lr")
        period_ns = (fast or slow).period_ns
        period = max(round(period_ns / TICK_NS), 1)

        def ticks(time_ns: float) -> int:
            return int(time_ns * period / period_ns + 0.5 + 1e-6)

        def delay(line: Line | None) -> int:
            return ticks(line.offset_ns) if line else 0

        def widths(line: Line | None) -> list[int]:
            return [max(ticks(line.offset_ns + width) - delay(line), 1) for width in line.exposures_ns] if line else [0]

        return cls(
            ratio=(fast or slow).per_slow_frame,
            fast_period=period,
            slow_widths=tuple(widths(slow)),
            slow_delay=delay(slow),
            fast_delay=delay(fast),
            fast_width=widths(fast)[0],
            strobe_delay=delay(schedule.strobe),
            strobe_width=widths(schedule.strobe)[0],
        )

    @property
    def slow_period(self) -> int:
        return self.ratio * self.fast_period

    @property
    def schedule(self) -> Schedule:
        lines = {
            name: Line(
                period_ns=self.slow_period // count * TICK_NS,
                offset_ns=delay * TICK_NS,
                exposures_ns=tuple(width * TICK_NS for width in widths),
                per_slow_frame=count,
            )
            for name, (count, delay, widths) in self._lines().items()
        }
        strobe = lines.pop("strobe", None)
        return Schedule(lines=lines, strobe=strobe)

    @property
    def work(self) -> int:
        """The ticks that the chip needs to work out one slow frame."""
        saved = SHARED_START_TICKS if self.fast_delay == self.slow_delay else 0
        fast = self.ratio * FAST_PULSE_TICKS - saved if self.fast_width else 0
        return fast + SLOW_PULSE_TICKS + (STROBE_PULSE_TICKS if self.strobe_width else 0)

    def length(self, slow_frames: int) -> int:
        """From time zero until the board has finished that many."""
        return slow_frames * self.slow_period + max(delay for _, delay, _ in self._lines().values())

    def is_playable(self) -> bool:
        return (
            1 <= self.ratio <= LARGEST_RATIO
            and 1 <= len(self.slow_widths) <= MOST_EXPOSURES
            and self.work <= self.slow_period < LONGEST_PERIOD
            and self.fast_width < self.fast_period
            and min(self.slow_widths) > 0
            and self.fits_period()
            and not self.clashes()
        )

    def fits_period(self) -> bool:
        times = (*self.slow_widths, self.slow_delay, self.fast_delay, self.strobe_delay, self.strobe_width)
        return max(times) < self.slow_period

    def clashes(self, only: Container[Edge] | None = None) -> bool:
        """Whether an edge follows another too soon. A cycle of exposures and two frames more show every gap."""
        times = set()
        for name, (count, delay, widths) in self._lines().items():
            for pulse in range((len(self.slow_widths) + 2) * count):
                start, index = delay + pulse * (self.slow_period // count), pulse % len(widths)
                edges = {(name, None): start, (name, index): start + widths[index]}
                times |= {time for edge, time in edges.items() if only is None or edge in only}
        return any(later - earlier < CLOSEST_EDGES for earlier, later in pairwise(sorted(times)))

    def _lines(self) -> dict[str, tuple[int, int, tuple[int, ...]]]:
        """Of each line in use: its pulses to a slow frame, its delay and its widths."""
        lines = {
            "hr": (1, self.slow_delay, self.slow_widths),
            "lr": (self.ratio, self.fast_delay, (self.fast_width,)),
            "strobe": (1, self.strobe_delay, (self.strobe_width,)),
        }
        return {name: line for name, line in lines.items() if line[2] != (0,)}
