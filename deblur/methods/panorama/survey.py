"""A first pass over the clip, which keeps only a few numbers a frame: where it looks, and how bright it is."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hybridcam.deblurring.arrays import Array, Size, anchor_points, project
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Stream
from hybridcam.deblurring.motion.shots import LONGEST_GAP, FramePair, Thumbnail, chain, link
from hybridcam.deblurring.threads import parallel_map

BATCH = 6
FEWEST_FRAMES = 3
SHORTEST_PAN = 0.15  # of the frame's shorter side


@dataclass(frozen=True)
class Survey:
    """The longest run of frames that can be aligned."""

    size: Size
    indices: list[int]
    poses: Array  # to the frame halfway along the pan
    gains: Array  # to the frames' mean brightness
    travelled_px: Array  # by the frame's centre, since the first frame


def survey(stream: Stream, wanted: range, advance: Callable[[float], None]) -> Survey:
    runs: list[tuple[list[int], list[FramePair]]] = []
    recent: dict[int, Thumbnail] = {}
    size = 0, 0
    for first in range(0, len(wanted), BATCH):
        batch = wanted[first : first + BATCH]
        frames = stream.frames(batch)
        size = next((frame.size for frame in frames.values()), size)
        recent = dict(list(recent.items())[-1:]) | dict(
            zip(frames, parallel_map(Thumbnail, frames.values()), strict=True)
        )
        links = parallel_map(lambda pair: link(*pair), pairwise(recent.values()))
        if recent and not runs:
            runs.append(([next(iter(recent))], []))
        for (previous, index), found in zip(pairwise(recent), links, strict=True):
            if found is None or stream.middles_s[index] - stream.middles_s[previous] > LONGEST_GAP * stream.period_s:
                runs.append(([index], []))
            else:
                runs[-1][0].append(index)
                runs[-1][1].append(found)
        advance(len(batch) / len(wanted))
    indices, longest = max(runs, key=lambda run: len(run[0]), default=([], []))
    if len(indices) < FEWEST_FRAMES:
        raise DeblurError(
            f"the frames cannot be aligned: a panorama needs {FEWEST_FRAMES} in a row that overlap and show detail"
        )
    return _laid_out(size, indices, longest)


def _laid_out(size: Size, indices: list[int], links: list[FramePair]) -> Survey:
    centre = anchor_points(size)[4]
    steps = np.array([(0, 0), *(project(each.homography, centre) - centre for each in links)])
    places = np.cumsum(steps, 0)
    reach = np.ptp(places, axis=0).max()
    if reach < SHORTEST_PAN * min(size):
        raise DeblurError(
            f"the clip does not pan: its view moves by only {reach:.0f} px. To sharpen it, use `hybridcam deblur`"
        )
    halfway = int(np.linalg.norm(places - (places.min(0) + places.max(0)) / 2, axis=1).argmin())
    poses, gains = chain(links, halfway)
    travelled_px = np.cumsum(np.linalg.norm(steps, axis=1))
    return Survey(size, indices, poses, gains / np.exp(np.log(gains).mean()), travelled_px)
