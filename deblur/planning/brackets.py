"""What a stills camera's bracketing offers: shutter speeds in thirds of a stop, evenly spaced."""

import numpy as np

from hybridcam.deblurring.arrays import Array

LONGEST_THIRD = 15  # 32 s, marked as 30
# What cameras print for 2**(n/3) seconds, from n = 15 down.
_MARKS = (
    "30 25 20 15 13 10 8 6 5 4 3.2 2.5 2 1.6 1.3 1 0.8 0.6 0.5 0.4 0.3 1/4 1/5 1/6 1/8 1/10 1/13 1/15 1/20 1/25 1/30 "
    "1/40 1/50 1/60 1/80 1/100 1/125 1/160 1/200 1/250 1/320 1/400 1/500 1/640 1/800 1/1000 1/1250 1/1600 1/2000 "
    "1/2500 1/3200 1/4000 1/5000 1/6400 1/8000"
)
MARKS = _MARKS.split()
WIDEST_STEP = 9  # thirds
SLACK = 1.01  # a marked speed is rounded: 1/80 s is really 12.4 ms


def brackets(count: int, shortest_ms: float, longest_ms: float, gap_ms: float) -> Array:
    """Every bracket within the limits, in milliseconds, shaped (brackets, count)."""
    values = 1000 * 2 ** ((LONGEST_THIRD - np.arange(len(MARKS))[::-1]) / 3)
    values = values[(values * SLACK >= shortest_ms) & (values <= longest_ms * SLACK)]
    runs = (values[first::step][:count] for first in range(len(values)) for step in range(1, WIDEST_STEP + 1))
    return np.array([run for run in runs if len(run) == count and run[1] - run[0] >= gap_ms]).reshape(-1, count)


def thirds_of(exposure_ms: float) -> int:
    return round(3 * float(np.log2(exposure_ms / 1000)))


def mark_of(exposure_ms: float) -> str:
    return MARKS[LONGEST_THIRD - thirds_of(exposure_ms)]
