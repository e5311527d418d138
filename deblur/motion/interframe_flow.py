"""What moves differently from the camera: dense flow between neighbouring frames (Zhang and Yang, section 4.4)."""

from collections.abc import Collection
from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    as_image,
    enlargement,
    pixel_grid,
    size_of,
    smooth,
)
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.flow import FlowMotion, MovingFrame, dense_flow, reversed_flow
from hybridcam.deblurring.motion.paths import path_times
from hybridcam.deblurring.motion.rolling import frame_offsets, through_shutter
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators import Blur, block_centres
from hybridcam.deblurring.operators.sampling import inside, sample_clamped
from hybridcam.deblurring.threads import parallel_map

EVIDENCE_SIGMA_PX = 10.0  # the neighbourhood over which flow has to explain the frames better than none
# Flow can always fit some noise, so it is dropped unless it leaves less than the first share of the squared difference,
# and is kept whole under the second.
EVIDENCE_SHARES = 0.75, 0.45
FAINTEST_DIFFERENCE = 0.003  # of the square root of light: under an 8-bit step
WORSE_MATCH = 2.0, 8.0  # times the other side's mismatch: from the first a match is doubted, and at the second dropped
UNSEEN = 1.0  # the mismatch where a neighbour's view ends
ONE_SIDED = 4.0  # times the mismatch is allowed with one neighbour, since what it hides is not seen in another
UNMATCHED = 0.035  # of the square root of light; noise and good flow leave a few thousandths


@dataclass(frozen=True)
class FollowedFrame(MovingFrame):
    mismatch: Array  # binned: the local mean square that the flow leaves, with the better neighbour

    def unmatched(self) -> Array:
        """A bool plane: what neither neighbour shows anywhere that the flow could find."""
        return np.asarray(cv2.resize(self.mismatch, self.frame.size) > UNMATCHED**2)


@dataclass(frozen=True)
class _Match:
    """From a frame to one neighbour, beyond the camera's motion."""

    offset_s: float
    flow: Array
    mismatch: Array


def blurred_like(image: Array, frame: Frame, motion: Motion) -> Array:
    """The image, of the frame's size, with that frame's blur added."""
    centres = block_centres(frame.size)
    blur = Blur(frame_offsets(motion, frame.shutter, centres, path_times(motion, frame), frame.middle_s), frame.size)
    (left, top), (width, height) = blur.margin, blur.source_size
    sides = top, height - top - frame.size[1], left, width - left - frame.size[0]
    return blur.forward(as_image(cv2.copyMakeBorder(image, *sides, cv2.BORDER_REPLICATE)))


def as_recorded_by(frame: Frame, motion: Motion, points: Array) -> Array:
    """Where the frame shows what lies at `points` at its middle instant. Only a rolling shutter moves them."""
    seen, places = through_shutter(motion, frame.shutter), points
    for _ in range(0 if seen is motion else 2):
        places = places + points - seen.transform_points(places, np.array([frame.middle_s]), frame.middle_s)[0]
    return places


def seen_from(frame: Frame, motion: Motion, other: Frame) -> tuple[Array, Array]:
    """The other frame's light moved into this one's view, and where it covers that."""
    seen = through_shutter(motion, frame.shutter)
    then = seen.transform_points(pixel_grid(frame.size), np.array([frame.middle_s]), other.middle_s)[0]
    positions = as_recorded_by(other, motion, then)
    return sample_clamped(other.light, positions), inside(positions, other.size)


def matched_pair(frame: Frame, other: Frame, motion: Motion) -> tuple[Array, Array, Array]:
    """Both frames in the first one's view, each with the other's blur added, and where they overlap.

    Blurs commute, so the two differ only where the motion is wrong or one frame hides something.
    """
    theirs, overlap = seen_from(frame, motion, other)
    return blurred_like(frame.light, other, motion), blurred_like(theirs, frame, motion), overlap


def follow(
    frames: list[Frame], places: Collection[int], camera: HomographySpline, side: int, same_blur: bool
) -> dict[int, FollowedFrame]:
    """The frames at those places, each with the motion of what it shows, from the frame before it to the one after.

    Flow is found on frames that are binned to at most `side`: a blurred frame has no finer detail to match. With
    `same_blur` each pair is first given the same camera blur.
    """
    if not places:
        return {}
    size = frames[0].size
    binning = max(min(-(-max(size) // side), min(size) // 32), 1)
    small = parallel_map(lambda frame: frame.binned(binning).grey(), frames)
    small_camera = camera.transformed(enlargement(1 / binning), small[0].size)

    def towards(pair: tuple[int, int]) -> _Match:
        frame, other = small[pair[0]], small[pair[1]]
        if same_blur:
            own, theirs, overlap = matched_pair(frame, other, small_camera)
        else:
            own, (theirs, overlap) = frame.light, seen_from(frame, small_camera, other)
        flow, mismatch = _evident_flow(own, np.where(overlap[..., None], theirs, own), binning)
        return _Match(other.middle_s - frame.middle_s, flow, np.where(overlap, mismatch, np.float32(UNSEEN)))

    def moving(place: int) -> FollowedFrame:
        found = [matches[place, other] for other in (place - 1, place + 1) if (place, other) in matches]
        offsets_s, fields = _trajectories(*found)
        frame = frames[place]
        motion = FlowMotion(camera, frame.middle_s + offsets_s, binning * fields, enlargement(1 / binning))
        least = np.min([match.mismatch for match in found], 0)
        return FollowedFrame(
            frame, motion, np.where(least < UNSEEN, least, 0) / np.float32(1 if len(found) == 2 else ONE_SIDED)
        )

    pairs = [(own, other) for own in places for other in (own - 1, own + 1) if 0 <= other < len(frames)]
    matches = dict(zip(pairs, parallel_map(towards, pairs), strict=True))
    return dict(zip(places, parallel_map(moving, places), strict=True))


def _trajectories(first: _Match, second: _Match | None = None) -> tuple[Array, Array]:
    """Times from the frame's middle and `FlowMotion.fields`, along a parabola through each pixel's two matches.

    What one neighbour hides the other usually shows, so a much worse match gives way to the other's mirror image.
    """
    second = second or _Match(-first.offset_s, -first.flow, first.mismatch)
    before, after = sorted((first, second), key=lambda match: match.offset_s)
    odds = np.log(before.mismatch / after.mismatch)[..., None]
    low, high = np.log(WORSE_MATCH).tolist()
    backward, forward = (match.flow / np.float32(match.offset_s) for match in (before, after))
    difference = forward - backward
    backward += np.clip((odds - low) / (high - low), 0, 1) * difference
    forward -= np.clip((-odds - low) / (high - low), 0, 1) * difference

    offsets_s = np.array([before.offset_s / 2, before.offset_s / 4, 0, after.offset_s / 4, after.offset_s / 2])
    shares = (offsets_s - before.offset_s) / (after.offset_s - before.offset_s)
    fields = [
        reversed_flow((backward + np.float32(share) * (forward - backward)) * np.float32(offset_s))
        for offset_s, share in zip(offsets_s, shares, strict=True)
    ]
    return np.array([before.offset_s, *offsets_s, after.offset_s]), np.stack([-before.flow, *fields, -after.flow])


def _evident_flow(first: Array, second: Array, binning: int) -> tuple[Array, Array]:
    """The flow where it explains more than none does, and the local mean square of what it leaves."""
    flow = dense_flow(first, second)
    roots = [smooth(np.sqrt(np.maximum(image[..., 0], 0)), 0.7) for image in (first, second)]
    moved = cv2.remap(roots[1], pixel_grid(size_of(first)) + flow, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
    left, before = (
        smooth(np.square(roots[0] - other), EVIDENCE_SIGMA_PX / binning) + np.float32(FAINTEST_DIFFERENCE**2)
        for other in (moved, roots[1])
    )
    evidence = np.clip((left / before - EVIDENCE_SHARES[0]) / (EVIDENCE_SHARES[1] - EVIDENCE_SHARES[0]), 0, 1)
    return flow * evidence[..., None], left
