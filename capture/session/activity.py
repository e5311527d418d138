"""How much a scene changes from frame to frame, beyond what noise and a change of light explain.

A frame is binned into cells and compared with one a moment earlier. The darker of the two is predicted from the
brighter by a smooth gain, which takes out mains flicker, a rolling shutter's bands and cycling exposures. Each cell
learns how its own light departs from that gain, as it does in a lamp's shadow, and how noisy it is. The activity
level is the second largest residual in standard deviations: one cell alone may hold a blinking pixel.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from hybridcam.capture.session.reading import StoredStream
from hybridcam.capture.session.writing import CHUNK_BYTES
from hybridcam.rigs.pixel_formats import find_pixel_format

Cells = NDArray[np.float32]  # (frames, cells)

SMALLEST_SIDE = 8  # pixels
MOST_CELLS = 64 * 48
BATCH_FRAMES, BATCH_BYTES = 64, 2**24
BASELINE_S, LONGEST_BASELINE_FRAMES = 0.02, 64  # between compared frames, so that slow motion shows at high rates
LEARNING_S, FEWEST_LEARNING_FRAMES, MOST_LEARNING_FRAMES = 0.25, 24, 256
MEMORY_S, SHORTEST_MEMORY_FRAMES = 2.0, 200  # of each cell's statistics
ROW_DEGREE, COLUMN_DEGREE, CELLS_A_DEGREE = 9, 2, 3  # of the gain: a rolling shutter can show over a cycle of flicker
CLIP_LEVEL = 0.95  # of the range
OUTLIER_SIGMAS = 4.0  # residuals are clipped here before they are learnt from
QUIET_LEVEL, ACTIVE_WEIGHT = 6.0, 0.05  # a frame above that level teaches only this much
SHARE_PRIOR_VARIANCE = 0.25  # of a cell's departure from the gain, as a share of the change in light
MAD_TO_SIGMA = 1.4826
MOST_TRACED_FRAMES, MOST_TRACED_BYTES = 20_000, 2**30


class ActivityMeter:
    """Measures consecutive frames of one camera. A still scene gives levels of 3 to 4.

    Args:
        size: The images' width and height, each at least `SMALLEST_SIDE`.
        rate_fps: Of the images that it will be given.
        bits: Of their values.
        black_level: The value of no light.
    """

    def __init__(self, size: tuple[int, int], rate_fps: float, bits: int, black_level: float) -> None:
        width, height = size
        # An even side, so that every cell of a mosaic has the same colours.
        self._side = 2 * min(math.ceil(math.sqrt(width * height / MOST_CELLS) / 2), min(size) // 2)
        self._grid = height // self._side, width // self._side
        self._black_level, self._clip_level = black_level, CLIP_LEVEL * (2**bits - 1) - black_level
        self._least_variance = (1 / self._side) ** 2 / 3  # of rounding, which is all the noise that a dark scene has
        self._lag = min(max(round(BASELINE_S * rate_fps), 1), LONGEST_BASELINE_FRAMES)
        self._learning_frames = min(max(round(LEARNING_S * rate_fps), FEWEST_LEARNING_FRAMES), MOST_LEARNING_FRAMES)
        self._memory_frames = max(MEMORY_S * rate_fps, SHORTEST_MEMORY_FRAMES)
        self._bases = [
            legvander(np.linspace(-1, 1, cells), min(cells // CELLS_A_DEGREE, degree))
            for cells, degree in zip(self._grid, (ROW_DEGREE, COLUMN_DEGREE), strict=True)
        ]
        self._earlier: Cells = np.zeros((0, math.prod(self._grid)), np.float32)
        self._first: list[tuple[Cells, Cells, Cells]] = []
        self._noise: _CellNoise | None = None

    @property
    def ready(self) -> bool:
        """Whether it has learnt the noise."""
        return self._noise is not None

    def measure(self, images: NDArray[Any]) -> NDArray[np.float64]:
        """The level of each of the next images, (frames, height, width) or with a last axis of colours.

        It is NaN until the meter is `ready`.
        """
        starts = range(0, len(images), BATCH_FRAMES)
        return np.concatenate([self._measure(self._bin(images[start : start + BATCH_FRAMES])) for start in starts])

    def rewind(self) -> None:
        """Forget the last images, but not the noise, which is settled now from whatever has been seen."""
        self._earlier = self._earlier[:0]
        if self._noise is None and self._first:
            self._settle()

    def _bin(self, images: NDArray[Any]) -> Cells:
        (rows, columns), side, count = self._grid, self._side, len(images)
        strips = images[:, : rows * side, : columns * side].reshape(count, rows, side, -1).sum(axis=2, dtype=np.float32)
        values = strips.shape[2] // columns
        means = strips.reshape(-1, values) @ np.full(values, 1 / (values * side), np.float32)
        cells: Cells = means.reshape(count, -1) - np.float32(self._black_level)
        return cells

    def _measure(self, cells: Cells) -> NDArray[np.float64]:
        levels, joined = np.full(len(cells), np.nan), np.concatenate([self._earlier, cells])
        self._earlier = joined[-self._lag :]
        if len(joined) <= self._lag:
            return levels
        compared = self._compare(joined[self._lag :], joined[: -self._lag])
        if self._noise:
            levels[-len(compared[0]) :] = self._noise.levels(*compared)
        else:
            self._first.append(compared)
            if sum(len(part[0]) for part in self._first) >= self._learning_frames:
                self._settle()
        return levels

    def _settle(self) -> None:
        residuals, changes, light = (np.concatenate(parts) for parts in zip(*self._first, strict=True))
        self._noise = _CellNoise(residuals, changes, light, self._least_variance, self._memory_frames)
        self._first = []

    def _compare(self, now: Cells, before: Cells) -> tuple[Cells, Cells, Cells]:
        """Each cell's residual and its change in light, and the darker frame's mean. Noise is never amplified."""
        means = now.mean(axis=1, keepdims=True), before.mean(axis=1, keepdims=True)
        rose = means[0] > means[1]
        bright, dark = np.where(rose, now, before), np.where(rose, before, now)
        clipped = bright > self._clip_level
        usable, drops = np.where(clipped, 0, bright).reshape(-1, *self._grid), (bright - dark).reshape(-1, *self._grid)
        # The share of its light that each cell lacks in the darker frame: fitted down the rows, and then across.
        down = _smooth_share(usable, drops, self._bases[0], "fij,fij->fi")[:, :, None]
        across = _smooth_share(usable, drops - down * usable, self._bases[1], "fij,fij->fj")[:, None, :]
        changes = (down + across).reshape(bright.shape) * bright
        residuals = dark - bright + changes
        if clipped.any():  # such a cell may have had any amount more light
            residuals[clipped], changes[clipped] = np.minimum(residuals[clipped], 0), 0
        return residuals, changes, np.maximum(np.minimum(*means), 1)


class _CellNoise:
    """Each cell's residual as a share of its change in light, plus noise: a running Bayesian regression."""

    def __init__(
        self, residuals: Cells, changes: Cells, light: Cells, least_variance: float, memory_frames: float
    ) -> None:
        self._least_variance, self._memory_frames = least_variance, memory_frames
        self._frames, self._light = float(len(residuals)), float(light.mean())
        self._cross, self._power = (residuals * changes).mean(axis=0), (changes * changes).mean(axis=0)
        errors = residuals - changes * self._cross / (self._power + least_variance)
        # Something may already be moving, and it covers each cell for only a part of the time.
        limit = OUTLIER_SIGMAS * MAD_TO_SIGMA * np.median(np.abs(errors), axis=0)
        self._variance = np.minimum(errors * errors, limit * limit).mean(axis=0)

    def levels(self, residuals: Cells, changes: Cells, light: Cells) -> Cells:
        # A cell's own estimate rests on few frames, so it is not believed far under its neighbours'.
        variance = np.maximum(self._variance, max(float(np.median(self._variance)) / 2, self._least_variance))
        share_variance = variance / (self._frames * self._power + variance / SHARE_PRIOR_VARIANCE)
        expected = changes * (self._frames * self._cross * share_variance / variance)
        shot_noise = np.maximum(light / np.float32(self._light), 1)
        powers = changes * changes
        sigmas = np.sqrt(variance * shot_noise + powers * share_variance)
        scores = (residuals - expected) / sigmas
        sizes = np.abs(scores)
        sizes[np.arange(len(sizes)), sizes.argmax(axis=1)] = 0
        levels: Cells = sizes.max(axis=1)

        weights = np.where(levels < QUIET_LEVEL, 1, ACTIVE_WEIGHT).astype(np.float32)
        scores = np.clip(scores, -OUTLIER_SIGMAS, OUTLIER_SIGMAS)
        total = self._frames + float(weights.sum())
        kept, weights = self._frames / total, weights / total
        self._cross = kept * self._cross + weights @ ((expected + scores * sigmas) * changes)
        self._power = kept * self._power + weights @ powers
        self._variance = kept * self._variance + (weights @ (scores * scores)) * variance
        self._light = kept * self._light + float(weights @ light[:, 0])
        self._frames = min(total, self._memory_frames)
        return levels


def activity_trace(stream: StoredStream, points: int = 1000) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Times in seconds on the session's timeline, and the highest level from each until the next.

    Of a stream of over `MOST_TRACED_FRAMES` or `MOST_TRACED_BYTES`, only evenly spaced frames are compared, so a
    brief event between them can be missed. Both arrays are empty if there are too few frames to compare.
    """
    first, timeline, nothing = stream.file.first, stream.timeline, (np.zeros(0), np.zeros(0))
    if first is None or timeline.rate_fps is None or min(first.width, first.height) < SMALLEST_SIDE:
        return nothing
    size, step = stream.file.path.stat().st_size, 1
    if len(stream) > MOST_TRACED_FRAMES or size > MOST_TRACED_BYTES:  # each frame then costs the reading of a chunk
        step = math.ceil(len(stream) / min(points, MOST_TRACED_BYTES / max(CHUNK_BYTES, size / len(stream))))
    bits, black_level = find_pixel_format(first.pixel_format).bits, stream.description.meaning.black_level
    meter = ActivityMeter((first.width, first.height), timeline.rate_fps / step, bits, black_level)
    for _, images in _batches(stream, step):
        meter.measure(images)
        if meter.ready:
            break
    meter.rewind()
    if not meter.ready:
        return nothing
    measured = [(indexes, meter.measure(images)) for indexes, images in _batches(stream, step)]
    indexes, levels = (np.concatenate(parts) for parts in zip(*measured, strict=True))
    indexes, levels = indexes[np.isfinite(levels)], levels[np.isfinite(levels)]
    bins = np.arange(0, len(levels), math.ceil(len(levels) / points))
    return timeline.starts_ns[indexes[bins]] / 1e9, np.maximum.reduceat(levels, bins)


def _batches(stream: StoredStream, step: int) -> Iterator[tuple[list[int], NDArray[Any]]]:
    """Every `step`th frame that is whole, with its index; a few megabytes at a time."""
    whole: dict[int, NDArray[Any]] = {}
    for index in range(0, len(stream), step):
        if (pixels := stream.pixels(index)) is not None:
            whole[index] = pixels
            if len(whole) == BATCH_FRAMES or len(whole) * pixels.nbytes > BATCH_BYTES:
                yield list(whole), np.stack(list(whole.values()))
                whole = {}
    if whole:
        yield list(whole), np.stack(list(whole.values()))


def _smooth_share(whole: Cells, part: Cells, basis: NDArray[Any], along: str) -> Cells:
    """The least-squares fit of `part` as a share of `whole`, a polynomial in the one axis that `along` keeps."""
    weights, products = np.einsum(along, whole, whole), np.einsum(along, whole, part)
    hessians = (basis.T * weights[:, None, :]) @ basis
    hessians += (1e-6 * hessians[:, :1, :1] + 1e-6) * np.eye(basis.shape[1])  # whole rows may be black, or clip
    return np.asarray((basis @ np.linalg.solve(hessians, (products @ basis)[..., None]))[..., 0], np.float32)
