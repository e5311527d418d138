"""Resampling: out[p] = mean over s of image(positions[s, p]), by cubic interpolation.

One set of positions is a plain warp. Several make a blur with its own path for every pixel, which
suits short paths; `Blur` is far cheaper for long ones.
"""

from functools import cache

import numpy as np

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.deblurring.operators.base import require_shape
from hybridcam.deblurring.operators.cubic import COEFFICIENTS, cubic_weight
from hybridcam.deblurring.operators.simd import LANES, broadcast, compiled, inlined, load, store
from hybridcam.deblurring.operators.warp_runs import Runs


class Warp:
    """Up to four channels. A position whose 4x4 neighbourhood leaves the source, or takes in its last row, gives zero.

    Args:
        positions: (height, width, 2) or (samples, height, width, 2): the source's (x, y) that each output pixel reads.
        source_size: The source's (width, height).
    """

    def __init__(self, positions: Array, source_size: Size) -> None:
        self.size: Size = positions.shape[-2], positions.shape[-3]
        self.source_size = source_size
        self._positions = np.ascontiguousarray(positions, np.float32).reshape(-1, self.size[0] * self.size[1], 2)
        self._runs = Runs.of(self._positions[0], source_size) if len(self._positions) == 1 else None
        if self._runs:
            self._positions = self._positions[:0].copy()

    def forward(self, image: Array) -> Array:
        require_shape(image, self.source_size)
        channels, tables = image.shape[2], _lane_tables(image.shape[2])
        if self._runs:
            return self._runs.gather(image, self.size[0] * self.size[1]).reshape(*self.size[::-1], channels)
        out = np.empty((self.size[1], self.size[0], channels), np.float32)
        _gather(image, self._positions, tables, out.reshape(-1, channels))
        return out

    def adjoint(self, image: Array) -> Array:
        require_shape(image, self.size)
        channels, tables = image.shape[2], _lane_tables(image.shape[2])
        out = np.zeros((self.source_size[1], self.source_size[0], channels), np.float32)
        if self._runs:
            self._runs.scatter(out, image)
        else:
            _scatter(out, self._positions, tables, image.reshape(-1, channels))
        return out


@cache
def _lane_tables(channels: int) -> Array:
    """A row of four interleaved pixels fits one vector: the cubic's coefficients by lane, then each channel's lanes."""
    if not 1 <= channels <= 4:
        raise ValueError(f"a warp takes 1 to 4 channels, not {channels}")
    rows = np.vstack([np.repeat(COEFFICIENTS, channels, 1), np.tile(np.eye(channels), 4)])
    return np.pad(rows, ((0, 0), (0, LANES - 4 * channels))).astype(np.float32)


@inlined
def _footprint(source: Array, x: float, y: float, tables: Array) -> tuple[int, object, float]:
    """The flat index of the neighbourhood's corner (-1 if outside), the weights along a row, and y's fraction."""
    height, width, channels = source.shape
    if not (1 <= x < width - 2 and 1 <= y < height - 3):
        return -1, broadcast(0.0), np.float32(0)  # type: ignore[return-value]
    column, row = int(x), int(y)
    corner = ((row - 1) * width + column - 1) * channels
    if corner + 3 * width * channels + LANES > source.size:  # the spare lanes would pass the array's end
        corner = -1
    f = broadcast(x - np.float32(column))
    across = ((load(tables, 3 * LANES) * f + load(tables, 2 * LANES)) * f + load(tables, LANES)) * f + load(tables, 0)
    return corner, across, y - np.float32(row)  # type: ignore[return-value]


@compiled
def _gather(source: Array, positions: Array, tables: Array, out: Array) -> None:
    channels = source.shape[2]
    stride, share = source.shape[1] * channels, np.float32(1 / len(positions))
    lanes = np.empty(LANES, np.float32)
    for pixel in range(len(out)):
        total = broadcast(0.0)
        for sample in range(len(positions)):
            corner, across, down = _footprint(source, positions[sample, pixel, 0], positions[sample, pixel, 1], tables)
            if corner >= 0:
                column = broadcast(0.0)
                for row in range(4):
                    column = column + broadcast(cubic_weight(row, down)) * load(source, corner + row * stride)
                total = total + column * across
        store(lanes, 0, total * broadcast(share))
        for c in range(channels):
            out[pixel, c] = lanes[c] + lanes[c + channels] + lanes[c + 2 * channels] + lanes[c + 3 * channels]


@compiled
def _scatter(source: Array, positions: Array, tables: Array, values: Array) -> None:
    channels = source.shape[2]
    stride, share = source.shape[1] * channels, np.float32(1 / len(positions))
    # Neighbouring pixels write overlapping lanes, and each would wait for the last: take every eighth in turn.
    for run in range(0, len(values), 256):
        for phase in range(8):
            for pixel in range(run + phase, min(run + 256, len(values)), 8):
                value = broadcast(0.0)
                for c in range(channels):
                    value = value + broadcast(values[pixel, c] * share) * load(tables, (4 + c) * LANES)
                for sample in range(len(positions)):
                    x, y = positions[sample, pixel, 0], positions[sample, pixel, 1]
                    corner, across, down = _footprint(source, x, y, tables)
                    if corner >= 0:
                        spread = value * across
                        for row in range(4):
                            at = corner + row * stride
                            store(source, at, load(source, at) + broadcast(cubic_weight(row, down)) * spread)
