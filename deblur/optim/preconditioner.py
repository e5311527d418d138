"""An approximate inverse of the solver's Hessian: one division of spectra for each small, overlapping tile.

Within a tile the Hessian is nearly  blurred * |K|**2 + pointwise + weight * Laplacian,  where |K|**2 is the power
spectrum of the PSFs there. The three factors vary from pixel to pixel, so values are first scaled to even them out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, smooth
from hybridcam.deblurring.operators.simd import LANES, broadcast, compiled, load, store
from hybridcam.deblurring.optim.prior import WeightedLaplacian
from hybridcam.deblurring.threads import parallel_map

TILE = 2 * LANES
HALF, OVERLAP = TILE // 2, 8
HOP = TILE - OVERLAP
IMPULSE_PITCH = 96  # far enough apart that the impulses' responses hardly mix
LEAST_POWER = 1e-3  # of a PSF at any frequency: where its zeros lie is not known exactly
SCALE_SIGMA_PX = 1.3
DETAIL_SHARES = 0.05, 1.0  # the range for the share of a flat image's curvature that fine detail has

_RAMP = np.sin(np.pi / 2 * (np.arange(OVERLAP) + 0.5) / OVERLAP)
_WINDOW = np.concatenate([_RAMP, np.ones(TILE - 2 * OVERLAP), _RAMP[::-1]])  # its squares add up to 1 across tiles
# Half-integer frequencies give a real Fourier basis with no special rows for zero and the highest frequency.
_FREQUENCIES = 2 * np.pi * (np.arange(HALF) + 0.5) / TILE
_PHASES = np.outer(_FREQUENCIES, np.arange(TILE))
_TRANSFORM = (np.vstack([np.cos(_PHASES), np.sin(_PHASES)]) * _WINDOW / np.sqrt(HALF)).astype(np.float32)
_LAPLACIAN = np.add.outer(*[4 * np.sin(_FREQUENCIES / 2) ** 2] * 2).astype(np.float32)
_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)


@dataclass(frozen=True)
class DataCurvature:
    """What the observations add to the Hessian. It changes little while a motion is refined, so it can be reused."""

    blurred: Array | None  # (height, width, channels): the Hessian times a flat image; None leaves it to the solver
    pointwise: Array | None  # the same, of observations that tie each value only to itself
    power: Array  # (rows, columns, 2, HALF, HALF): |K|**2 near each impulse, at frequencies (u, v) and (u, -v)

    @property
    def detail_share(self) -> float:
        return float(np.clip(2 * self.power.mean(), *DETAIL_SHARES))


def impulses(shape: tuple[int, ...]) -> Array:
    """An image whose product with the Hessian shows the PSFs' autocorrelation across it."""
    image = np.zeros(shape, np.float32)
    image[np.ix_(_impulse_places(shape[0]), _impulse_places(shape[1]))] = 1
    return image


def psf_power(response: Array) -> Array:
    """`DataCurvature.power`, from the Hessian times `impulses`."""
    plane, lags = np.pad(channel_mean(response), IMPULSE_PITCH), np.arange(1 - TILE, TILE)
    rows, columns = (_impulse_places(side) + IMPULSE_PITCH for side in response.shape[:2])

    def around(offsets: Array) -> Array:
        return np.asarray(plane[(rows[:, None] + offsets)[:, None, :, None], (columns[:, None] + offsets)[:, None]])

    # Where little was observed, the PSFs are taken to be like the others.
    near, totals = around(lags), around(np.arange(IMPULSE_PITCH) - IMPULSE_PITCH // 2).sum((2, 3), keepdims=True)
    near = (near + 0.05 * near.mean((0, 1))) / (np.maximum(totals, 0) + 0.05 * np.abs(totals).mean() + 1e-20)
    taper = np.correlate(_WINDOW, _WINDOW, "full") / HOP  # a tile's window smooths the spectrum by this much
    cosines, sines = ((wave(np.outer(_FREQUENCIES, lags)) * taper).astype(np.float32) for wave in (np.cos, np.sin))
    even, odd = cosines @ near @ cosines.T, sines @ near @ sines.T
    return np.asarray(np.stack([even - odd, even + odd], 2).clip(0, 1) + LEAST_POWER, np.float32)


def _impulse_places(side: int) -> Array:
    count = max(round(side / IMPULSE_PITCH), 1)
    return ((np.arange(count) + 0.5) * side / count).astype(int)


class TilePreconditioner:
    """Symmetric and positive definite. `blocks` holds the prior's Laplacian for each run of channels."""

    def __init__(self, data: DataCurvature, blocks: Sequence[tuple[slice, WeightedLaplacian]]) -> None:
        assert data.blurred is not None
        self._power, count = data.power, data.blurred.shape[2]
        self._basis = np.eye(count, dtype=np.float32)  # in which the prior does not tie the channels together
        self._planes: list[tuple[Array, Array]] = []
        # Shot noise gives the data much the same gains as the prior has, so both are scaled away.
        gains = [laplacian.gains for _, laplacian in blocks]
        self._inverse_gains = 1 / (gains[0] if len(gains) == 1 else cv2.merge(gains))
        squares = np.square(self._inverse_gains)
        data = DataCurvature(
            data.blurred * squares, None if data.pointwise is None else data.pointwise * squares, data.power
        )
        for channels, laplacian in blocks:
            scales, factors = _balanced(data, channels, laplacian)
            self._planes.append((scales, factors))
            if len(self._basis[channels]) == 3:
                self._basis[channels, channels] = _OPPONENT
                self._planes += [(scales, factors * np.array([1, 1, laplacian.colour_cost], np.float32))] * 2

    def apply(self, image: Array) -> Array:
        image = image * self._inverse_gains

        def divide(channel: int) -> Array:
            plane = cv2.transform(image, self._basis[channel : channel + 1]).reshape(image.shape[:2])
            out = np.zeros_like(plane)
            _divide_tiles(plane, *self._planes[channel], self._power, _TRANSFORM, _TRANSFORM.T.copy(), _LAPLACIAN, out)
            return out

        divided = as_image(cv2.transform(cv2.merge(parallel_map(divide, range(image.shape[2]))), self._basis.T.copy()))
        divided *= self._inverse_gains
        return divided


def _tile_count(side: int) -> int:
    return -(-(side + OVERLAP) // HOP)


def _balanced(data: DataCurvature, channels: slice, laplacian: WeightedLaplacian) -> tuple[Array, Array]:
    """Each pixel's scale, and each tile's mean of the Hessian's three factors once they are scaled."""
    assert data.blurred is not None
    blurred = np.maximum(channel_mean(as_image(data.blurred[..., channels])), 0)
    pointwise = 0 * blurred if data.pointwise is None else channel_mean(as_image(data.pointwise[..., channels]))
    # A scale that jumps from pixel to pixel would turn smooth residuals into detail, which the division then amplifies.
    weights = smooth(laplacian.weights, SCALE_SIGMA_PX)
    square = 1 / (np.float32(data.detail_share) * blurred + pointwise + 2 * weights + np.float32(1e-6))
    (height, width), before = blurred.shape, OVERLAP // 2
    rows, columns = _tile_count(height), _tile_count(width)

    def tile_means(term: Array) -> Array:
        sides = before, rows * HOP - height - before, before, columns * HOP - width - before
        padded = cv2.copyMakeBorder(term * square, *sides, cv2.BORDER_REFLECT)
        return np.asarray(cv2.resize(padded, (columns, rows), interpolation=cv2.INTER_AREA))

    return np.sqrt(square), np.dstack([tile_means(term) for term in (blurred, pointwise, laplacian.weights)])


@compiled
def _multiply(left: Array, right: Array, out: Array) -> None:
    for row in range(0, TILE, 4):
        for column in range(0, TILE, LANES):
            a = b = c = d = broadcast(0.0)
            for k in range(TILE):
                lanes = load(right, k * TILE + column)
                a, b = a + broadcast(left[row, k]) * lanes, b + broadcast(left[row + 1, k]) * lanes
                c, d = c + broadcast(left[row + 2, k]) * lanes, d + broadcast(left[row + 3, k]) * lanes
            store(out, row * TILE + column, a)
            store(out, row * TILE + column + TILE, b)
            store(out, row * TILE + column + 2 * TILE, c)
            store(out, row * TILE + column + 3 * TILE, d)


@compiled
def _divide_tiles(
    plane: Array, scales: Array, factors: Array, power: Array, forth: Array, back: Array, laplacian: Array, out: Array
) -> None:
    height, width = plane.shape
    tile, spare, half = np.empty_like(forth), np.empty_like(forth), np.float32(0.5)
    for row in range(factors.shape[0]):
        for column in range(factors.shape[1]):
            top, left = row * HOP - OVERLAP, column * HOP - OVERLAP
            start, stop = max(left, 0), min(left + TILE, width)
            tile.fill(0)
            for y in range(max(top, 0), min(top + TILE, height)):
                values, scale, line = plane[y, start:stop], scales[y, start:stop], tile[y - top, start - left :]
                for x in range(len(values)):
                    line[x] = values[x] * scale[x]
            near = power[min((top + HALF) * len(power) // height, len(power) - 1)]
            psf = near[min((left + HALF) * len(near) // width, len(near) - 1)]
            blurred, pointwise, weight = factors[row, column, 0], factors[row, column, 1], factors[row, column, 2]
            _multiply(forth, tile, spare)
            _multiply(spare, back, tile)
            for v in range(HALF):
                for u in range(HALF):
                    rest = pointwise + weight * laplacian[v, u] + np.float32(1e-6)
                    rising, falling = half / (blurred * psf[0, v, u] + rest), half / (blurred * psf[1, v, u] + rest)
                    same, cross = rising + falling, falling - rising
                    cc, cs, sc, ss = tile[v, u], tile[v, u + HALF], tile[v + HALF, u], tile[v + HALF, u + HALF]
                    tile[v, u], tile[v + HALF, u + HALF] = same * cc + cross * ss, same * ss + cross * cc
                    tile[v, u + HALF], tile[v + HALF, u] = same * cs - cross * sc, same * sc - cross * cs
            _multiply(back, tile, spare)
            _multiply(spare, forth, tile)
            for y in range(max(top, 0), min(top + TILE, height)):
                values, scale, line = out[y, start:stop], scales[y, start:stop], tile[y - top, start - left :]
                for x in range(len(values)):
                    values[x] += line[x] * scale[x]
