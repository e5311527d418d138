"""A smooth warp as runs: stretches of output pixels that read a stretch of the source, at evenly changing fractions.

A run is interpolated down the columns and then along itself (Catmull and Smith, 1980), a whole vector at a time. That
is about four times quicker than taking each pixel's own 4x4 neighbourhood.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.deblurring.operators.simd import LANES, broadcast, compiled, inlined, load, load_first, store

LONGEST, SHORTEST_MEAN = 64, 7  # pixels
STRAIGHT_PX = 0.002  # how far a position may lie from its run's line
OVERHANG_PX = 0.02  # of a fraction beyond 0 to 1, so that rounding does not break up a whole-pixel shift
LINE = 4 * (LONGEST + 3) + 2 * LANES  # values, with room for whole vectors


@dataclass(frozen=True)
class Runs:
    """In the order of the output's pixels, all of which they cover."""

    places: Array  # (count, 2): the length, and the index of the first source pixel read, or -1 outside the source
    fractions: Array  # (count, 4): in x and y at the first pixel, and their steps

    @classmethod
    def of(cls, positions: Array, source_size: Size) -> "Runs | None":
        """None unless the (count, 2) positions are smooth enough to gain by it."""
        room = len(positions) // SHORTEST_MEAN
        if room < LONGEST or source_size[0] < 2 * LANES:
            return None
        places, fractions = np.empty((room, 2), np.int32), np.empty((room, 4), np.float32)
        count = _find(positions, *source_size, places, fractions)
        return cls(places[:count].copy(), fractions[:count].copy()) if count else None

    def gather(self, source: Array, pixels: int) -> Array:
        channels = source.shape[2]
        out = np.empty(pixels * channels + LANES, np.float32)
        _gather(source, self.places, self.fractions, _pixel_numbers(channels), np.empty(LINE, np.float32), out)
        return out[:-LANES]

    def scatter(self, source: Array, values: Array) -> None:
        lines = np.zeros((4, LANES + LINE), np.float32)
        _scatter(source, self.places, self.fractions, _pixel_numbers(source.shape[2]), lines, values)


@cache
def _pixel_numbers(channels: int) -> Array:
    return (np.arange(LINE) // channels).astype(np.float32)


@compiled
def _find(positions: Array, width: int, height: int, places: Array, fractions: Array) -> int:
    """Returns their number, or 0 as soon as they prove too many."""
    start = count = 0
    while start < len(positions):
        if count >= min(len(places), len(places) // 8 + start // SHORTEST_MEAN):
            return 0
        x, y, length = positions[start, 0], positions[start, 1], 1
        inside = 1 <= x < width - 2 and 1 <= y < height - 3
        column, row = (int(x), int(y)) if inside else (0, 0)
        most = min(LONGEST, len(positions) - start, width - 3 - column)
        top, bottom = max(row - OVERHANG_PX, 1), min(row + 1 + OVERHANG_PX, height - 3)
        while length < most:
            u, v = positions[start + length, 0], positions[start + length, 1]
            if inside:
                if not (abs(u - (column + length + 0.5)) < 0.5 + OVERHANG_PX and top <= v < bottom):
                    break
            elif 1 <= u < width - 2 and 1 <= v < height - 3:
                break
            length += 1
        across = down = np.float32(0)
        while inside and length > 1:
            last, worst = start + length - 1, np.float32(0)
            across, down = (positions[last, 0] - x) / (length - 1), (positions[last, 1] - y) / (length - 1)
            for i in range(1, length - 1):
                u, v = positions[start + i, 0] - x - i * across, positions[start + i, 1] - y - i * down
                worst = max(worst, abs(u), abs(v))
            if worst < STRAIGHT_PX and abs(down) < 2 / SHORTEST_MEAN:
                break
            length, across, down = length // 2, np.float32(0), np.float32(0)
        places[count, 0], places[count, 1] = length, (row - 1) * width + column - 1 if inside else -1
        fractions[count, 0], fractions[count, 1] = x - column, y - row
        fractions[count, 2], fractions[count, 3] = across - 1 if length > 1 else 0, down
        start, count = start + length, count + 1
    return count


@inlined
def _weights(start: float, step: float, numbers: Array, index: int) -> Any:
    """`cubic_weight` of the four samples, for a vector of fractions."""
    f = broadcast(start) + broadcast(step) * load(numbers, index)
    rest = broadcast(1.0) - f
    both = broadcast(-0.5) * f * rest
    first, last = both * rest, both * f
    return first, rest + last - first - first, f + first - last - last, last


@inlined
def _down_columns(fractions: Array, run: int) -> tuple[float, float]:
    """The fraction in y at which the run's line crosses its first source column, and its step to the next."""
    step = fractions[run, 3] / (np.float32(1) + fractions[run, 2])
    return fractions[run, 1] - step * (np.float32(1) + fractions[run, 0]), step


@compiled
def _gather(source: Array, places: Array, fractions: Array, numbers: Array, line: Array, out: Array) -> None:
    channels, done = source.shape[2], 0
    stride = source.shape[1] * channels
    for run in range(len(places)):
        length, corner = places[run, 0] * channels, places[run, 1] * channels
        start, step = _down_columns(fractions, run)
        for i in range(0, length + 3 * channels if corner >= 0 else 0, LANES):
            a, b, c, d = _weights(start, step, numbers, i)
            at = corner + i
            upper = a * load(source, at) + b * load(source, at + stride)
            store(line, i, upper + c * load(source, at + 2 * stride) + d * load(source, at + 3 * stride))
        for i in range(0, length, LANES):
            a, b, c, d = _weights(fractions[run, 0], fractions[run, 2], numbers, i)
            left = a * load(line, i) + b * load(line, i + channels)
            whole = left + c * load(line, i + 2 * channels) + d * load(line, i + 3 * channels)
            store(out, done + i, whole if corner >= 0 else broadcast(0.0))  # the next run overwrites any spare lanes
        done += length


@compiled
def _scatter(source: Array, places: Array, fractions: Array, numbers: Array, lines: Array, values: Array) -> None:
    channels, done = source.shape[2], 0
    stride, pitch = source.shape[1] * channels, lines.shape[1]
    for run in range(len(places)):
        length, corner = places[run, 0] * channels, places[run, 1] * channels
        reach = length + 3 * channels if corner >= 0 else 0
        for i in range(0, reach, LANES):
            a, b, c, d = _weights(fractions[run, 0], fractions[run, 2], numbers, i)
            value = load_first(values, done + i, length - i)
            store(lines, LANES + i, a * value)
            store(lines, LANES + i + pitch, b * value)
            store(lines, LANES + i + 2 * pitch, c * value)
            store(lines, LANES + i + 3 * pitch, d * value)
        start, step = _down_columns(fractions, run)
        for i in range(0, reach, LANES):
            at, shift = LANES + i, pitch - channels
            value = (
                load(lines, at) + load(lines, at + shift) + load(lines, at + 2 * shift) + load(lines, at + 3 * shift)
            )
            at = corner + i
            for weight in _weights(start, step, numbers, i):
                store(source, at, load(source, at) + weight * value)
                at += stride
        done += length
