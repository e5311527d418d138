"""Link each frame to the one before it, and notice where that fails: at a cut, or a gap in time."""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, bin_pixels, channel_mean, enlargement, size_of, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.registration import Pyramid, align_afar
from hybridcam.deblurring.threads import parallel_map

ALIGNED_SIDE = 700  # larger frames are binned to at most this, since the motion is refined later
COMPARED_SIDE = 160  # coarse enough that two frames of one scene look alike whatever their blur
LEAST_LIKENESS = 0.75  # the correlation of the detail that the best-matching part of the frame must reach
MATCHING_SHARE = 0.3  # that part; the rest may be moving
LEAST_OVERLAP = 0.3
LONGEST_GAP = 4.5  # frame periods; the path across a longer gap says nothing about the blur at its ends


@dataclass(frozen=True)
class FramePair:
    homography: Array  # from a frame's pixels to the previous frame's
    gain: float  # that brings it to the previous frame's brightness


class Thumbnail:
    """What linking needs of a frame."""

    def __init__(self, frame: Frame) -> None:
        brightness = channel_mean(frame.light)[..., None]
        fine, coarse = (
            min(-(-max(frame.size) // side), min(frame.size) // 16) for side in (ALIGNED_SIDE, COMPARED_SIDE)
        )
        self.pyramid, self.from_pyramid = Pyramid(bin_pixels(brightness, fine)), enlargement(fine)
        self.small, self.from_small = bin_pixels(brightness, coarse)[..., 0], enlargement(coarse)


def link(previous: Thumbnail, current: Thumbnail) -> FramePair | None:
    """None if the two do not show the same scene."""
    found = align_afar(current.pyramid, previous.pyramid).homography
    homography = current.from_pyramid @ found @ np.linalg.inv(current.from_pyramid)
    small = np.linalg.inv(current.from_small) @ homography @ current.from_small
    if not 0.5 < np.linalg.det(small) < 2:
        return None
    size, flags = size_of(current.small), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    earlier = cv2.warpPerspective(previous.small, small, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
    shared = cv2.warpPerspective(np.ones_like(earlier), small, size, flags=flags) > 0.99
    if shared.mean() < LEAST_OVERLAP:
        return None
    before, now = smooth(earlier, 3), smooth(current.small, 3)
    lit = shared & (np.minimum(before, now) > 0.005) & (np.maximum(before, now) < 0.9)
    gain = float(np.median(before[lit] / now[lit])) if lit.any() else 1.0
    return FramePair(homography, gain) if _likeness(earlier, current.small * gain, shared) > LEAST_LIKENESS else None


def _likeness(first: Array, second: Array, shared: Array) -> float:
    roots = [np.sqrt(np.maximum(plane, 0) + np.float32(0.005)) for plane in (first, second)]
    one, other = ((smooth(root, 1.5) - smooth(root, 3.5)) * shared for root in roots)
    energy = smooth(one**2 + other**2, 8.0)
    detailed = shared & (energy > 0.1 * np.median(energy[shared]) + 1e-7)
    correlation = 2 * smooth(one * other, 8.0)[detailed] / energy[detailed]
    return float(np.quantile(correlation, 1 - MATCHING_SHARE)) if detailed.any() else 0.0


@dataclass(frozen=True)
class Shot:
    """Linked frames of one scene."""

    frames: dict[int, Frame]
    links: list[FramePair]  # one fewer

    def part(self, indices: list[int]) -> "Shot":
        """Some consecutive frames of it."""
        first = list(self.frames).index(indices[0])
        return Shot({index: self.frames[index] for index in indices}, self.links[first : first + len(indices) - 1])


def split_into_shots(frames: dict[int, Frame]) -> list[Shot]:
    thumbnails = parallel_map(Thumbnail, frames.values())
    links = [None, *parallel_map(lambda pair: link(*pair), pairwise(thumbnails))]
    shots: list[Shot] = []
    middles_s = [frame.middle_s for frame in frames.values()]
    previous_s, period_s = 0.0, np.median(np.diff(middles_s)) if len(frames) > 1 else 0
    for (index, frame), found in zip(frames.items(), links, strict=True):
        if found is None or frame.middle_s - previous_s > LONGEST_GAP * period_s:
            shots.append(Shot({}, []))
        else:
            shots[-1].links.append(found)
        shots[-1].frames[index], previous_s = frame, frame.middle_s
    return shots


def chain(links: list[FramePair], reference: int) -> tuple[Array, Array]:
    """Each frame's homography and gain to the frame at place `reference`.

    The homographies have determinant 1, so they keep track of which side of the camera a point is on.
    """
    poses = [np.eye(3)]
    for each in links:
        poses.append(poses[-1] @ each.homography / np.cbrt(np.linalg.det(each.homography)))
    gains = np.cumprod([1.0, *(each.gain for each in links)])
    return np.linalg.inv(poses[reference]) @ np.array(poses), gains / gains[reference]
