"""What moves differently from the camera: dense flow between neighbouring frames (Zhang and Yang, section 4.4)."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    as_image,
    bin_pixels,
    channel_mean,
    enlargement,
    pixel_grid,
    size_of,
    smooth,
)
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.flow import FlowMotion, dense_flow
from hybridcam.deblurring.motion.paths import path_times
from hybridcam.deblurring.operators import Blur, block_centres
from hybridcam.deblurring.operators.sampling import inside, sample_clamped
from hybridcam.deblurring.threads import parallel_map

FLOW_SIDE, FAST_FLOW_SIDE = 640, 430  # larger frames are binned to this: a blurred frame has no finer detail to match
EVIDENCE_SIGMA_PX = 10.0  # the neighbourhood over which flow has to explain the frames better than none
# Flow can always fit some noise, so it is dropped unless it leaves less than the first share of the squared difference,
# and is kept whole under the second.
EVIDENCE_SHARES = 0.75, 0.45
FAINTEST_DIFFERENCE = 0.003  # of the square root of light: under an 8-bit step


def blurred_like(image: Array, frame: Frame, motion: Motion) -> Array:
    """The image, of the frame's size, with that frame's blur added."""
    centres = block_centres(frame.size)
    blur = Blur(motion.transform_points(centres, path_times(motion, frame), frame.middle_s) - centres, frame.size)
    (left, top), (width, height) = blur.margin, blur.source_size
    sides = top, height - top - frame.size[1], left, width - left - frame.size[0]
    return blur.forward(as_image(cv2.copyMakeBorder(image, *sides, cv2.BORDER_REPLICATE)))


def seen_from(frame: Frame, motion: Motion, image: Array, time_s: float) -> tuple[Array, Array]:
    """An image of another instant moved into the frame's view, and where it covers that."""
    positions = motion.transform_points(pixel_grid(frame.size), np.array([frame.middle_s]), time_s)[0]
    return sample_clamped(image, positions), inside(positions, size_of(image))


def matched_pair(frame: Frame, motion: Motion, other: Frame, other_motion: Motion) -> tuple[Array, Array, Array]:
    """Both frames in the first one's view, each with the other's blur added, and where they overlap.

    Blurs commute, so the two differ only where the motion is wrong or one frame hides something.
    """
    theirs, overlap = seen_from(frame, motion, channel_mean(other.light)[..., None], other.middle_s)
    own = blurred_like(channel_mean(frame.light)[..., None], other, other_motion)
    return own, blurred_like(theirs, frame, motion), overlap


def follow(frames: list[Frame], camera: Motion, fast: bool, same_blur: bool) -> list[FlowMotion]:
    """For each frame, the motion of what it shows from the frame before it to the one after.

    With `same_blur` each pair is first given the same camera blur.
    """
    size = frames[0].size
    binning = max(min(-(-max(size) // (FAST_FLOW_SIDE if fast else FLOW_SIDE)), min(size) // 32), 1)

    def towards(pair: tuple[int, int]) -> Array:
        frame, other = frames[pair[0]], frames[pair[1]]
        own = channel_mean(frame.light)[..., None]
        theirs, overlap = seen_from(frame, camera, channel_mean(other.light)[..., None], other.middle_s)
        if same_blur:
            own, theirs = blurred_like(own, other, camera), blurred_like(theirs, frame, camera)
        theirs = np.where(overlap[..., None], theirs, own)
        return binning * _evident_flow(bin_pixels(own, binning), bin_pixels(theirs, binning), binning)

    pairs = [(own, other) for own in range(len(frames)) for other in (own - 1, own + 1) if 0 <= other < len(frames)]
    flows = dict(zip(pairs, parallel_map(towards, pairs), strict=True))
    still, motions = np.zeros_like(flows[0, 1]), []
    for own in range(len(frames)):
        near = range(max(own - 1, 0), min(own + 2, len(frames)))
        fields = np.stack([-flows.get((own, other), still) for other in near])
        times_s = np.array([frames[other].middle_s for other in near])
        motions.append(FlowMotion(camera, times_s, fields, enlargement(1 / binning)))
    return motions


def _evident_flow(first: Array, second: Array, binning: int) -> Array:
    flow = dense_flow(first, second)
    roots = [smooth(np.sqrt(np.maximum(image, 0)), 0.7) for image in (first, second)]
    moved = sample_clamped(roots[1], pixel_grid(size_of(first)) + flow)
    left, before = (
        smooth(np.square(roots[0] - other), EVIDENCE_SIGMA_PX / binning) + np.float32(FAINTEST_DIFFERENCE**2)
        for other in (moved, roots[1])
    )
    evidence = np.clip((left / before - EVIDENCE_SHARES[0]) / (EVIDENCE_SHARES[1] - EVIDENCE_SHARES[0]), 0, 1)
    evident: Array = flow * evidence
    return evident
