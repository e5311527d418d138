"""Restore one frame from itself and its neighbours, whatever moves in it (Zhang and Yang, section 3.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.interframe_flow import matched_pair, seen_from
from hybridcam.deblurring.operators.crop import Crop
from hybridcam.deblurring.optim.prior import display_slope
from hybridcam.deblurring.optim.solver import Observation, solve
from hybridcam.deblurring.restore.blind import at_its_noise_level, fitting_prior
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.check import blend
from hybridcam.deblurring.sensor.noise import with_more_noise
from hybridcam.deblurring.threads import parallel_map

MISMATCH_SIGMA_PX = 3.0
# The mismatch between two frames counts as noise: all of it in the neighbour, and a share of the least in the frame.
NEIGHBOUR_ERROR, OWN_ERROR = 1.0, 0.3
UNSEEN_MISMATCH = 0.02  # in linear light: what is assumed where a neighbour's view ends
# The result is drawn to the recorded frame, as if that had this much noise on an sRGB-like scale. So where the paths
# are in doubt the frame stays as it was, instead of being smoothed away or made to ring.
LIKELY_CHANGE = 0.2
DOUBT_SIGMA_PX = 4.0
FAINT_CONTRAST = 0.06  # in linear light; three times the unseen mismatch, so that borders are not doubted for it
DOUBTFUL_SHARES = 0.02, 0.15  # of the local variance: from the first, a mismatch fades the result back to the frame
MARGIN_PX = 24


@dataclass(frozen=True)
class MovingFrame:
    frame: Frame
    motion: Motion


def restore(own: MovingFrame, neighbours: Sequence[MovingFrame], fast: bool) -> Array:
    frame = own.frame
    canvas = Canvas.covering(frame.size, [(frame.start_s, frame.end_s)], own.motion, frame.middle_s, MARGIN_PX)
    mismatches = parallel_map(lambda other: _mismatch(own, other), neighbours)

    def observe(place: int) -> Observation:
        if place == len(neighbours):
            seen = canvas.observe(own.motion, frame)
            return _noisier(seen, OWN_ERROR * np.min(mismatches, 0))
        other = neighbours[place]
        mismatch, _ = seen_from(other.frame, other.motion, mismatches[place], frame.middle_s)
        return _noisier(canvas.observe(other.motion, other.frame), NEIGHBOUR_ERROR * np.maximum(mismatch, 0))

    observations = parallel_map(observe, range(len(neighbours) + 1))
    (left, top), (width, height) = np.negative(canvas.origin), frame.size
    view = Crop((left, top), frame.size, canvas.size)
    anchor = np.square(display_slope(frame.light) / np.float32(LIKELY_CHANGE))[..., None]
    recorded = Observation(view, frame.light, as_image(np.broadcast_to(anchor, frame.light.shape)), tolerance=np.inf)
    sides = top, canvas.size[1] - top - height, left, canvas.size[0] - left - width
    start = as_image(cv2.copyMakeBorder(frame.light, *sides, cv2.BORDER_REPLICATE))
    prior = fitting_prior(frame.light, None, frame.measured_share)
    image = solve([*observations, recorded], prior, start, 1, 7)
    if not fast:
        observations = parallel_map(partial(at_its_noise_level, image), observations)
        image = solve([*observations, recorded], prior, image, 2, 7)
    return blend(view.forward(image), frame.light, _doubt(frame, np.min(mismatches, 0)[..., 0]))


def _doubt(frame: Frame, mismatch: Array) -> Array:
    """From 0 to 1. Where no neighbour agrees, for the contrast there, the flow is wrong and the blur unknown."""
    brightness = channel_mean(frame.light)
    variance = smooth(np.square(brightness - smooth(brightness, DOUBT_SIGMA_PX)), DOUBT_SIGMA_PX)
    share = smooth(mismatch, DOUBT_SIGMA_PX) / (variance + np.float32(FAINT_CONTRAST**2))
    doubt: Array = np.clip((share - DOUBTFUL_SHARES[0]) / (DOUBTFUL_SHARES[1] - DOUBTFUL_SHARES[0]), 0, 1)
    return doubt


def _mismatch(own: MovingFrame, other: MovingFrame) -> Array:
    """The variance of their difference, in the own frame's view: high where either hides what the other shows."""
    first, second, overlap = matched_pair(own.frame, own.motion, other.frame, other.motion)
    squares = np.square(first - second)
    return smooth(np.where(overlap[..., None], squares, np.float32(UNSEEN_MISMATCH**2)), MISMATCH_SIGMA_PX)


def _noisier(observation: Observation, variance: Array) -> Observation:
    return replace(observation, precision=with_more_noise(observation.precision, variance))
