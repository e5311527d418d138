"""Spatially varying blur as lists of taps: out[p] = sum over k of weight[k] * image[p + offset[k]].

This is the delta-function form of Tai et al., equations 8 and 9, with one list for each block of
the frame. The input is larger than the frame by `margin` on every side, so nothing is assumed
about what lies beyond the border.
"""

from typing import Any

import numpy as np

from hybridcam.deblurring.arrays import Array, Size, pixel_grid, shifted
from hybridcam.deblurring.operators.base import require_shape
from hybridcam.deblurring.operators.cubic import cubic_weight
from hybridcam.deblurring.operators.simd import LANES, broadcast, compiled, inlined, load, load_first, store

BLOCK = LANES
BAND = 4  # columns of a kernel that the adjoint applies together
# Taps lighter than this share of the heaviest are the cubic's faint tails: they cost time and change nothing.
FAINTEST_TAP = 0.004


def block_centres(size: Size) -> Array:
    """Where each block's kernel is taken, shaped (rows, columns, 2)."""
    centres: Array = pixel_grid((-(-size[0] // BLOCK), -(-size[1] // BLOCK))) * BLOCK + (BLOCK - 1) / 2
    return centres


class Blur:
    """The blur of a frame whose pixels each collect light along a path: a PSF for each block of 16x16 pixels.

    Args:
        paths: (samples, rows, columns, 2). The (x, y) offsets in pixels that each of `block_centres(size)` reads.
        size: The frame's (width, height).
        shares: (samples,) or (samples, rows, columns) weights, which can also describe a PSF that is no path.
            Without them the samples count equally. Each PSF adds up to 1.

    Attributes:
        source_size: The (width, height) of `forward`'s input.
        margin: The (x, y) in that input of the frame's first pixel.
    """

    def __init__(self, paths: Array, size: Size, shares: Array | None = None) -> None:
        samples, rows, columns = paths.shape[:3]
        if (rows, columns) != block_centres(size).shape[:2] or not np.isfinite(paths).all():
            raise ValueError("expected a finite path for each block of the frame")
        shares = np.ones(samples) if shares is None else shares
        shares = np.broadcast_to(shares.reshape(samples, -1), (samples, rows * columns))
        self.size = size
        self.margin = tuple(int(np.abs(paths[..., axis]).max()) + 3 for axis in (0, 1))
        self._padded_size = columns * BLOCK, rows * BLOCK
        self.source_size: Size = columns * BLOCK + 2 * self.margin[0], rows * BLOCK + 2 * self.margin[1]
        by_block = np.ascontiguousarray(paths.reshape(samples, -1, 2).swapaxes(0, 1) + self.margin, np.float32)
        bands, span = (2 * self.margin[0]) // BAND + 1, 2 * self.margin[1] + 1
        room = rows * columns * min(16 * samples, bands * span * BAND)  # only what is written takes memory
        bounds, offsets, weights = (
            np.zeros(rows * columns + 1, np.uint64),
            np.empty((room, 2), np.int16),
            np.empty((room, 2), np.float32),
        )
        scratch = np.zeros((bands, span + 1, BAND), np.float32), np.zeros((bands, 2), np.int64)
        _trace(by_block, np.ascontiguousarray(shares.T, np.float32), *scratch, bounds, offsets, weights)
        self._taps = bounds, offsets[: bounds[-1]].copy(), weights[: bounds[-1]].copy()

    def source_points(self) -> Array:
        """Each input pixel's position in the frame's coordinates."""
        return shifted(pixel_grid(self.source_size), -self.margin[0], -self.margin[1])

    def forward(self, image: Array) -> Array:
        require_shape(image, self.source_size)
        out = np.empty((*self._padded_size[::-1], image.shape[2]), np.float32)
        _gather(image, *self._taps, out)
        return np.ascontiguousarray(out[: self.size[1], : self.size[0]])

    def adjoint(self, image: Array) -> Array:
        require_shape(image, self.size)
        width, height = self.source_size
        out = np.zeros((height + 4, width, image.shape[2]), np.float32)  # whole vectors add zeros past the last row
        _scatter(out, *self._taps, image)
        return out[:height]


@compiled
def _trace(
    paths: Array, shares: Array, kernel: Array, reached: Array, bounds: Array, offsets: Array, weights: Array
) -> None:
    """Draw each block's path into `kernel`, and list its taps: the lists' bounds, each tap's (x, y), and its weights.

    A tap stands for its pixel and the one below, which share most of what they read.
    A list is ordered by band and then by row, as `_scatter` needs. `reached` holds the rows touched in each band.
    """
    end = 0
    for block in range(len(paths)):
        first, heaviest, total = end, 0.0, 0.0
        for band in range(len(kernel)):
            reached[band, 0], reached[band, 1] = kernel.shape[1], 0
        for sample in range(shares.shape[1]):
            x, y = paths[block, sample, 0], paths[block, sample, 1]
            for i in range(4):
                band, column = (int(x) + i - 1) // BAND, (int(x) + i - 1) % BAND
                reached[band, 0], reached[band, 1] = (
                    min(reached[band, 0], int(y) - 1),
                    max(reached[band, 1], int(y) + 3),
                )
                for j in range(4):
                    weight = shares[block, sample] * cubic_weight(i, x - int(x)) * cubic_weight(j, y - int(y))
                    kernel[band, int(y) + j - 1, column] += weight
        for band in range(len(kernel)):
            for row in range(reached[band, 0], reached[band, 1]):
                for column in range(BAND):
                    heaviest = max(heaviest, kernel[band, row, column])
        for band in range(len(kernel)):
            for row in range(reached[band, 0], reached[band, 1]):
                for column in range(BAND):
                    if abs(kernel[band, row, column]) > FAINTEST_TAP * heaviest:
                        offsets[end, 0], offsets[end, 1] = band * BAND + column, row
                        weights[end, 0], weights[end, 1] = kernel[band, row, column], kernel[band, row + 1, column]
                        total += weights[end, 0] + weights[end, 1]
                        kernel[band, row + 1, column] = 0
                        end += 1
                    kernel[band, row, column] = 0
        for tap in range(first, end):
            weights[tap, 0] /= total
            weights[tap, 1] /= total
        bounds[block + 1] = end


@inlined
def _four_rows(source: Array, at: int, stride: int, shifts: Array, weights: Array, first: int, last: int) -> Any:
    """Apply taps `first` to `last` at one place, to rows `stride` apart. Four at once hide the additions' latency."""
    a = b = c = d = broadcast(0.0)
    for tap in range(np.uint64(first), np.uint64(last)):
        place, upper, lower = at + shifts[tap], broadcast(weights[tap, 0]), broadcast(weights[tap, 1])
        a, row = a + upper * load(source, place), load(source, place + stride)
        a, b, row = a + lower * row, b + upper * row, load(source, place + 2 * stride)
        b, c, row = b + lower * row, c + upper * row, load(source, place + 3 * stride)
        c, d = c + lower * row, d + upper * row + lower * load(source, place + 4 * stride)
    return a, b, c, d


@compiled
def _gather(source: Array, bounds: Array, offsets: Array, weights: Array, out: Array) -> None:
    _, width, channels = out.shape
    stride, out_stride = source.shape[1] * channels, width * channels
    for block in range(len(bounds) - 1):
        top, left = block // (width // BLOCK) * BLOCK, block % (width // BLOCK) * BLOCK * channels
        taps, shares = offsets[bounds[block] : bounds[block + 1]], weights[bounds[block] : bounds[block + 1]]
        shifts = taps[:, 1] * stride + taps[:, 0] * channels
        for y in range(top, top + BLOCK, 4):
            for x in range(left, left + BLOCK * channels, LANES):
                for row, total in enumerate(_four_rows(source, y * stride + x, stride, shifts, shares, 0, len(taps))):
                    store(out, (y + row) * out_stride + x, total)


@compiled
def _scatter(source: Array, bounds: Array, offsets: Array, weights: Array, values: Array) -> None:
    """Adding each tap straight into `source` is five times slower than reading it.

    So each band of a kernel is applied as a gather from a copy of the block with zeros around it.
    """
    height, width, channels = values.shape
    stride, length, columns = source.shape[1] * channels, BLOCK * channels, -(-width // BLOCK)
    vectors = -(-(BLOCK + BAND - 1) * channels // LANES)
    copy_stride = (vectors + 1) * LANES
    copy, copy_corner = np.zeros((BLOCK + 8) * copy_stride, np.float32), 4 * copy_stride + LANES
    for block in range(len(bounds) - 1):
        top, left = block // columns * BLOCK, block % columns * length
        for y in range(BLOCK):
            for x in range(0, length, LANES):
                count = width * channels - left - x if top + y < height else 0
                lanes = load_first(values, (top + y) * width * channels + left + x, count)
                store(copy, copy_corner + y * copy_stride + x, lanes)
        taps, shares = offsets[bounds[block] : bounds[block + 1]], weights[bounds[block] : bounds[block + 1]]
        shifts = copy_corner - taps[:, 1] * copy_stride - taps[:, 0] % BAND * channels
        first = 0
        while first < len(taps):
            band, y, last = taps[first, 0] // BAND, int(taps[first, 1]), first
            while True:  # down the band, with the taps that reach rows y to y + 3
                while last < len(taps) and taps[last, 0] // BAND == band and taps[last, 1] < y + 4:
                    last += 1
                while first < last and taps[first, 1] + BLOCK < y:
                    first += 1
                if first == last:
                    break
                for x in range(0, vectors * LANES, LANES):
                    at = (top + y + 3) * stride + left + band * BAND * channels + x  # upwards, as the adjoint flips
                    for total in _four_rows(copy, (y + 3) * copy_stride + x, -copy_stride, shifts, shares, first, last):
                        store(source, at, load(source, at) + total)
                        at -= stride
                y += 4
