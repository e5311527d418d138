"""How long the shutter was open, from the frequencies that the motion has erased.

Fitting a sharp image and an exposure in turn favours no blur at all, and leaves a wrong exposure only slowly. Here
the sharp image is integrated out instead. A tile's power spectrum is the scene's times the kernel's, plus noise. The
scene's is taken as a function of frequency times a function of direction, which a motion blur's is not, and as the
same in neighbouring frames. Each candidate exposure is judged by Whittle's likelihood of the spectra.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.base import Motion, sample_times
from hybridcam.deblurring.threads import parallel_map

TILE = 64
TILES = 36
SHORTEST_STEP_PX = 2.0
LONGEST_STEP_PX = 40  # from frame to frame; faster motion is binned, so that a streak fits well inside a tile
DUTY_CYCLES = np.linspace(0, 1, 21)
RINGS, SECTORS = 12, 12
HIGHEST_FREQUENCY = 0.4  # cycles a pixel; beyond it aliasing and compression decide the spectrum
KERNEL_FLOOR = 0.03  # of its power: a path is never known well enough for its zeros to be exact
CAUTION = 1.7  # the cost of a whole period: too short an exposure does no harm, and too long a one rings
OUTLIER_COST = 15.0  # a tile that dislikes a candidate by more than this may be showing two motions


@dataclass(frozen=True)
class _Tile:
    """One piece of the scene in three frames."""

    power: Array  # (3, TILE, TILE // 2 + 1)
    noise: Array  # (3,)
    paths: Array  # (3, samples, 2): across one whole frame period


def estimate_exposure(frames: list[Frame], motions: Sequence[Motion], period_s: float) -> float:
    """In seconds, at most `period_s`; 0 if the frames are too small or too still to tell. Each has its motion."""
    tiles = _choose_tiles(frames, motions, period_s)
    if not tiles:
        return 0.0
    costs = np.array(parallel_map(_tile_costs, tiles))
    total = np.log1p((costs - costs.min(1, keepdims=True)) / OUTLIER_COST).sum(0)
    return float(DUTY_CYCLES[(total + CAUTION * DUTY_CYCLES).argmin()]) * period_s


def _choose_tiles(frames: list[Frame], motions: Sequence[Motion], period_s: float) -> list[_Tile]:
    """Those that move the most and have the most detail to lose."""
    size, candidates = frames[0].size, []
    planes = [channel_mean(frame.light) for frame in frames]
    spacing = max(TILE // 2, int(np.sqrt(size[0] * size[1] * len(frames) / (14 * TILES))))
    grid = np.stack(np.meshgrid(*(np.arange(TILE // 2, side - TILE // 2 + 1, spacing) for side in size)), -1)
    points = grid.reshape(-1, 2).astype(np.float32)
    for middle in range(1, max(len(frames) - 1, 2)) if len(points) else ():
        places = range(middle - 1, min(middle + 2, len(frames)))
        instant = np.array([frames[middle].middle_s])
        centres = np.stack(
            [motions[middle].transform_points(points, instant, frames[place].middle_s)[0] for place in places]
        )
        paths = np.stack(
            [_paths(motions[p], c, frames[p].middle_s, period_s) for p, c in zip(places, centres, strict=True)]
        )
        lengths = np.linalg.norm(np.diff(paths, axis=1), axis=-1).sum(1).max(0)
        for point in np.flatnonzero(lengths > SHORTEST_STEP_PX):
            binning = int(np.clip(np.ceil(lengths[point] / LONGEST_STEP_PX), 1, max(min(size) // (2 * TILE), 1)))
            corners = np.rint(centres[:, point]).astype(int) - TILE * binning // 2
            if corners.min() >= 0 and (corners + TILE * binning <= size).all():
                (x, y), side = corners[1], TILE * binning
                contrast = np.sqrt(np.maximum(planes[middle][y : y + side : 4, x : x + side : 4], 0))
                detail = np.abs(cv2.Laplacian(contrast, -1)).mean()
                candidates.append((detail * min(lengths[point], 16) ** 2, places, corners, binning, paths[:, :, point]))
    candidates.sort(key=lambda candidate: -candidate[0])
    return [
        _cut_tile([planes[p] for p in places], [frames[p].precision for p in places], corners, binning, paths)
        for _, places, corners, binning, paths in candidates[: 2 * TILES : 2]
    ]


def _paths(motion: Motion, points: Array, middle_s: float, period_s: float) -> Array:
    return motion.transform_points(points, middle_s + period_s * np.linspace(-0.5, 0.5, 9), middle_s) - points


def _cut_tile(planes: list[Array], precisions: list[Array], corners: Array, binning: int, paths: Array) -> _Tile:
    window = np.outer(*[np.sin(np.pi * (np.arange(TILE) + 0.5) / TILE) ** 2] * 2)
    powers, noises = [], []
    for plane, precision, (x, y) in zip(planes, precisions, corners, strict=True):
        area = slice(y, y + TILE * binning), slice(x, x + TILE * binning)
        tile = cv2.resize(plane[area], (TILE, TILE), interpolation=cv2.INTER_AREA)
        spectrum = np.fft.rfft2((tile - np.average(tile, weights=window)) * window)
        powers.append(np.abs(spectrum) ** 2 / np.square(window).sum())
        noises.append(np.mean(1 / np.maximum(precision[area].sum(2), 1)) / binning**2)
    return _Tile(np.array(powers, np.float32), np.array(noises, np.float32), paths / binning)


def _kernel_powers(paths: Array) -> Array:
    """For each duty cycle and frame, as the tile's window smears it."""
    offsets = sample_times(-0.5, 1, LONGEST_STEP_PX) * DUTY_CYCLES[:, None]
    knots = np.linspace(-0.5, 0.5, paths.shape[1])
    x, y = (np.stack([np.interp(offsets, knots, path[:, axis]) for path in paths], 1) for axis in (0, 1))
    down, across = (
        np.float32(2 * np.pi) * np.arange(low, TILE // 2 + 2, dtype=np.float32) / TILE for low in (-1 - TILE // 2, -1)
    )
    rows, columns = y.astype(np.float32)[..., None, :] * down[:-1, None], x.astype(np.float32)[..., None] * across
    power = np.abs((np.cos(rows) + 1j * np.sin(rows)) @ (np.cos(columns) + 1j * np.sin(columns))) ** 2
    power = power[..., :-2, :] + 4 * power[..., 1:-1, :] + power[..., 2:, :]
    power = power[..., :-2] + 4 * power[..., 1:-1] + power[..., 2:]
    powers: Array = np.fft.ifftshift(power, -2) / np.float32(36 * LONGEST_STEP_PX**2) + np.float32(KERNEL_FLOOR)
    return powers


def _tile_costs(tile: _Tile) -> Array:
    """The negative log likelihood of each duty cycle, with the scene's spectrum and the noise fitted to it."""
    across, down = np.meshgrid(np.fft.rfftfreq(TILE), np.fft.fftfreq(TILE))
    frequency = np.hypot(across, down)
    used = (frequency > 2 / TILE) & (frequency < HIGHEST_FREQUENCY)
    used &= np.indices(used.shape).sum(0) % 2 == 0  # the window makes adjacent frequencies say much the same
    rings = (np.sqrt(frequency[used] / HIGHEST_FREQUENCY) * RINGS).astype(int)
    sectors = np.rint(np.arctan2(down, across)[used] / np.pi * SECTORS).astype(int) % SECTORS
    groups = np.eye(RINGS, dtype=np.float32)[rings], np.eye(SECTORS, dtype=np.float32)[sectors]

    power, noise = tile.power[:, used], np.tile(tile.noise[:, None], (len(DUTY_CYCLES), 1, 1))
    falling = (frequency[used] ** -2.5).astype(np.float32)
    signal = _kernel_powers(tile.paths)[..., used] * falling * np.mean(power / falling)
    for members in groups * 4:
        expected = signal + noise
        share = signal / expected
        change = ((share * power / expected @ members).sum(1) + 1e-3) / ((share @ members).sum(1) + 1e-3)
        signal *= (change @ members.T)[:, None]
        # Sharpening and compression add to the noise that was measured, so its level is fitted too.
        share = noise / expected
        noise *= (np.einsum("dfk,dfk->d", share, power / expected) / np.einsum("dfk->d", share))[:, None, None]
    expected = signal + noise
    costs: Array = (np.log(expected) + power / expected).sum((1, 2), dtype=float)
    return costs
