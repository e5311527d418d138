"""Tell from the blur whether stored values are linear or sRGB, since a file may not say or be wrong.

Blurs commute only on values that are proportional to what was added up. So two frames, each given the other's blur,
agree under the right response, and under the wrong one bright things are wider in one than in the other.
"""

from dataclasses import replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, enlargement, pixel_grid, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.flow import dense_flow
from hybridcam.deblurring.motion.interframe_flow import matched_pair
from hybridcam.deblurring.motion.paths import survey_points
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.sensor.response import LINEAR, SRGB, Response
from hybridcam.deblurring.threads import parallel_map

SIDE = 480  # frames are binned to at most this
PAIRS = 2
LEAST_DIFFERENCE_PX = 3.0  # between the two frames' streaks: equal blurs commute under any response
FLOW_SIGMA_PX = 4.0  # flow any finer could move each edge by itself, and so hide the evidence
QUIET = 0.004  # about one 8-bit step
CONVINCING = 0.6  # on a scale from the stated response, 0, to the other, 1
LEAST_EVIDENCE = 100.0  # pixels' worth
STEP = 1e-3  # for a response's slope


def fitting_response(frames: list[Frame], path: HomographySpline, stated: Response) -> Response | None:
    """The other response, if frames that were developed with `stated` plainly follow it."""
    other = SRGB if stated == LINEAR else LINEAR
    return other if leaning(frames, path, stated, other) > CONVINCING else None


def leaning(frames: list[Frame], path: HomographySpline, stated: Response, other: Response) -> float:
    """About 0 if the frames follow the stated response or cannot tell, and about 1 if they follow the other."""
    size = frames[0].size
    points = survey_points(size)
    ends = np.array([path.transform_points(points, np.array([f.start_s, f.end_s]), f.middle_s) for f in frames])
    differences = np.linalg.norm(np.diff(ends[:, 1] - ends[:, 0], axis=0), axis=-1).mean(1)
    firsts = [first for first in np.argsort(-differences)[:PAIRS] if differences[first] > LEAST_DIFFERENCE_PX]
    binning = max(min(-(-max(size) // SIDE), min(size) // 32), 1)

    def evidence(first: int) -> Array:
        pair = [_green(frame).binned(binning) for frame in frames[first : first + 2]]
        small_path = path.transformed(enlargement(1 / binning), pair[0].size)
        return _evidence(pair, small_path, stated, other)

    agreement, energy = np.sum([np.zeros(2), *parallel_map(evidence, firsts)], 0)
    return float(agreement / (energy + LEAST_EVIDENCE))


def _evidence(pair: list[Frame], path: HomographySpline, stated: Response, other: Response) -> Array:
    """The two sums of a regression of the frames' mismatch on the part of it that the other response would remove."""
    own, theirs, overlap = matched_pair(pair[0], pair[1], path)
    positions = pixel_grid(pair[0].size) + smooth(
        dense_flow(own, np.where(overlap[..., None], theirs, own)), FLOW_SIGMA_PX
    )

    def mismatch(response: Response, first: Array, second: Array) -> Array:
        moved = cv2.remap(second, positions, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
        return response.from_light(first[..., 0]) - response.from_light(moved)

    retried = [replace(frame, light=converted(frame.light, stated, other)) for frame in pair]
    before, after = mismatch(stated, own, theirs), mismatch(other, *matched_pair(retried[0], retried[1], path)[:2])
    weights = overlap / (smooth(before * before + after * after, 3.0) + np.float32(QUIET**2))
    return np.array([np.sum(weights * before * (before - after)), np.sum(weights * (before - after) ** 2)])


def converted(light: Array, stated: Response, other: Response) -> Array:
    """The light that the same stored values mean under the other response."""
    return np.asarray(other.to_light(stated.from_light(light)), np.float32)


def redeveloped(frames: list[Frame], gains: Array, stated: Response, other: Response) -> tuple[list[Frame], Array]:
    """The frames as if developed with the other response, and the gains that then even them out."""

    def convert(frame: Frame, gain: float) -> tuple[Frame, float]:
        recorded = frame.scaled(1 / gain)
        values = stated.from_light(recorded.light).clip(STEP, 1)
        old, new = (response.to_light(values + STEP) - response.to_light(values) for response in (stated, other))
        light = converted(recorded.light, stated, other)
        evened = float(converted(frame.light[::4, ::4], stated, other).mean() / max(light[::4, ::4].mean(), 1e-6))
        precision = np.asarray(recorded.precision * np.square(old / new), np.float32)
        return replace(recorded, light=light, precision=precision).scaled(evened), evened

    found = parallel_map(lambda pair: convert(*pair), zip(frames, gains.tolist(), strict=True))
    return [frame for frame, _ in found], np.array([gain for _, gain in found])


def _green(frame: Frame) -> Frame:
    """One channel, because a mean of several would not keep the response."""
    middle = frame.light.shape[2] // 2
    light, precision, clipped = (
        array[..., middle : middle + 1].copy() for array in (frame.light, frame.precision, frame.clipped)
    )
    return replace(frame, light=light, precision=precision, clipped=clipped)
