"""Lay out a chart of when each stream was exposing."""

from dataclasses import dataclass

import numpy as np

from hybridcam.io.recording import Recording

MOST_SLOW_FRAMES = 12


@dataclass(frozen=True)
class TimingChart:
    """Positions and widths are percentages of the chart's width."""

    bars: dict[str, list[tuple[float, float, str]]]  # for each stream: left, width, description
    ticks: list[tuple[float, str]]
    abridged: bool


def timing_chart(recording: Recording, wanted: range) -> TimingChart:
    shown, slow = wanted[:MOST_SLOW_FRAMES], recording.tracks["hr"]
    first_ms = float(slow.starts_ns[shown[0]]) / 1e6
    last_ms = float(slow.starts_ns[shown[-1]] + slow.exposures_ns[shown[-1]]) / 1e6
    scale, bars = 100 / (last_ms - first_ms), {}
    for name, track in recording.tracks.items():
        starts_ms, exposures_ms = track.starts_ns / 1e6, track.exposures_ns / 1e6
        bars[name] = [
            (
                (starts_ms[i] - first_ms) * scale,
                exposures_ms[i] * scale,
                f"{name} {i}: {exposures_ms[i]:g} ms from {starts_ms[i]:.3f} ms",
            )
            for i in np.flatnonzero((starts_ms + exposures_ms > first_ms) & (starts_ms < last_ms))
        ]
    step = _round_step((last_ms - first_ms) / 8)
    times_ms = np.arange(np.ceil(first_ms / step - 0.01), last_ms / step - 0.3) * step
    ticks = [(max(time_ms - first_ms, 0) * scale, f"{time_ms + 0:.10g} ms") for time_ms in times_ms]
    return TimingChart(bars, ticks, len(shown) < len(wanted))


def _round_step(least: float) -> float:
    decade = 10 ** np.floor(np.log10(least))
    return next(float(factor * decade) for factor in (1, 2, 5, 10) if factor * decade >= least)
