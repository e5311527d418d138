"""The priors' compiled loops, on differences to the next pixel across and down. Images have one channel or three.

Each value's differences are scaled by its gain. Colour then counts `colour_cost` times as much as brightness.
"""

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.operators.simd import compiled, inlined


@inlined
def _differences(image: Array, gain: Array, y: int, channels: int, dx: Array, dy: Array) -> None:
    """Of one row. The arrays' rows are flat."""
    row, ahead, below = image[y], image[y, channels:], image[min(y + 1, len(image) - 1)]
    for i in range(len(ahead)):
        dx[i] = gain[i] * (ahead[i] - row[i])
    for i in range(len(row)):
        dy[i] = gain[i] * (below[i] - row[i])


@compiled
def difference_products(image: Array, gains: Array, colour_cost: float) -> Array:
    """xx, xy and yy, as means over the channels: (3, height, width)."""
    height, width, channels = image.shape
    length = width * channels
    flat, flat_gains = image.reshape(height, length), gains.reshape(height, length)
    out, dx, dy = np.empty((3, height, width), np.float32), np.zeros(length, np.float32), np.zeros(length, np.float32)
    own, common = colour_cost / np.float32(3), (colour_cost - np.float32(1)) / np.float32(9)
    for y in range(height):
        _differences(flat, flat_gains[y], y, channels, dx, dy)
        for k in range(3):
            a, b, line = dx if k < 2 else dy, dy if k else dx, out[k, y]
            for x in range(width if channels == 1 else 0):
                line[x] = a[x] * b[x]
            for x in range(width if channels == 3 else 0):
                i = 3 * x
                sums = (a[i] + a[i + 1] + a[i + 2]) * (b[i] + b[i + 1] + b[i + 2])
                line[x] = own * (a[i] * b[i] + a[i + 1] * b[i + 1] + a[i + 2] * b[i + 2]) - common * sums
    return out


@compiled
def add_divergence(image: Array, gains: Array, xx: Array, xy: Array, yy: Array, colour_cost: float, out: Array) -> None:
    """Add the gradient of half the sum of  difference' @ [[xx, xy], [xy, yy]] @ difference  to `out`."""
    height, width, channels = image.shape
    length = width * channels
    flat, flat_gains = image.reshape(height, length), gains.reshape(height, length)
    dx, dy, rightward = np.zeros(length, np.float32), np.zeros(length, np.float32), np.zeros(length + 3, np.float32)
    downward, from_above = np.zeros(length, np.float32), np.zeros(length, np.float32)
    flat_out, flux = out.reshape(height, length), rightward[channels:]
    rebate = (colour_cost - np.float32(1)) / np.float32(3)
    for y in range(height):
        downward, from_above = from_above, downward
        gain, total, a, b, c = flat_gains[y], flat_out[y], xx[y], xy[y], yy[y]
        _differences(flat, gain, y, channels, dx, dy)
        for x in range(width if channels == 1 else 0):
            flux[x], downward[x] = a[x] * dx[x] + b[x] * dy[x], b[x] * dx[x] + c[x] * dy[x]
        for x in range(width if channels == 3 else 0):
            i = 3 * x
            common_x, common_y = rebate * (dx[i] + dx[i + 1] + dx[i + 2]), rebate * (dy[i] + dy[i + 1] + dy[i + 2])
            for k in range(3):
                across, down = colour_cost * dx[i + k] - common_x, colour_cost * dy[i + k] - common_y
                flux[i + k], downward[i + k] = a[x] * across + b[x] * down, b[x] * across + c[x] * down
        has_next_row = np.float32(y < height - 1)
        for i in range(length):
            flux[i] *= gain[i] * np.float32(i < length - channels)
            downward[i] *= gain[i] * has_next_row
        for i in range(length):
            total[i] += rightward[i] - flux[i] + from_above[i] - downward[i]
