"""Solve a region, or a frame too large for memory, as overlapping tiles, and join the results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.deblurring.frames import Box, ObjectTrack, SharpFrame

MARGIN_PX = 128  # of context around a tile, for the blur that reaches into it
FADE_PX = 32  # on each side of a seam
LARGEST_TILE = 1500 * 1500


@dataclass(frozen=True)
class Tile:
    core: Box  # the part of the frame that it answers for
    context: Box  # the part that is solved

    def shares(self, region: Box) -> tuple[Box, Array]:
        """The part of the frame that it contributes to, and its weights there. All tiles' add up to 1."""
        core = self.core.within(region)
        faded = core.grown(FADE_PX, (region.width, region.height))
        down = _ramp(faded.y, faded.height, core.y, core.height, region.height)
        across = _ramp(faded.x, faded.width, core.x, core.width, region.width)
        return replace(faded, x=faded.x + region.x, y=faded.y + region.y), np.outer(down, across)


def tiles_of(region: Box, size: Size, largest: int = LARGEST_TILE, margin: int = MARGIN_PX) -> list[Tile]:
    columns = rows = 1
    while region.width * region.height > largest * columns * rows:
        columns, rows = (columns + 1, rows) if region.width / columns > region.height / rows else (columns, rows + 1)
    xs = [region.x + region.width * column // columns for column in range(columns + 1)]
    ys = [region.y + region.height * row // rows for row in range(rows + 1)]
    cores = [Box(x, y, right - x, bottom - y) for y, bottom in pairwise(ys) for x, right in pairwise(xs)]
    return [Tile(core, core.grown(margin, size)) for core in cores]


def joined(results: Sequence[SharpFrame], tiles: Sequence[Tile], region: Box) -> SharpFrame:
    """One result for the region, from each tile's result for its context."""
    names = dict.fromkeys(name for sharp in results for name in sharp.extras)
    paths = [
        np.add(sharp.paths, (t.context.x, t.context.y))
        for sharp, t in zip(results, tiles, strict=True)
        if sharp.paths.size
    ]
    return replace(
        results[0],
        light=_blended([sharp.light for sharp in results], tiles, region),
        paths=np.concatenate(paths) if paths else results[0].paths,
        tracks=[
            moved
            for sharp, tile in zip(results, tiles, strict=True)
            for track in sharp.tracks
            if _answers_for(tile.core, moved := track.shifted(tile.context.x, tile.context.y), region)
        ],
        misfit=max((sharp.misfit for sharp in results if sharp.misfit is not None), default=None),
        notes=list(dict.fromkeys(note for sharp in results for note in sharp.notes)),
        extras={name: _blended([sharp.extras.get(name) for sharp in results], tiles, region) for name in names},
    )


def _answers_for(core: Box, track: ObjectTrack, region: Box) -> bool:
    """Each object belongs to the one tile in which it starts, or nearest to which."""
    x, y = np.clip(
        track.samples[0][1:3], (region.x, region.y), (region.x + region.width - 1, region.y + region.height - 1)
    )
    return bool(core.x <= x < core.x + core.width and core.y <= y < core.y + core.height)


def _blended(images: Sequence[Array | None], tiles: Sequence[Tile], region: Box) -> Array:
    """A missing image counts as zeros."""
    present = [(image, tile) for image, tile in zip(images, tiles, strict=True) if image is not None]
    if len(tiles) == 1:
        return region.within(tiles[0].context).cut(present[0][0])
    total = np.zeros((region.height, region.width, *present[0][0].shape[2:]), np.float32)
    for image, tile in present:
        box, shares = tile.shares(region)
        part = box.within(tile.context).cut(image)
        box.within(region).cut(total)[:] += shares.reshape(shares.shape + (1,) * (part.ndim - 2)) * part
    return total


def _ramp(start: int, length: int, core_start: int, core_length: int, whole: int) -> Array:
    """Weights along one axis that add up to 1 with the next tile's."""
    places, weights = np.arange(start, start + length, dtype=np.float32) + 0.5, np.ones(length, np.float32)
    if core_start > 0:
        weights *= (0.5 + (places - core_start) / (2 * FADE_PX)).clip(0, 1)
    if core_start + core_length < whole:
        weights *= (0.5 + (core_start + core_length - places) / (2 * FADE_PX)).clip(0, 1)
    return weights
