"""Align two images by a homography, ignoring whatever moves differently from most of the picture.

This is Lucas-Kanade, coarse to fine, with a gain and an offset. OpenCV's ECC does the same without
robust weights, so one moving object drags it off.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    anchor_points,
    channel_mean,
    enlargement,
    project,
    size_of,
    smooth,
    translation,
)
from hybridcam.deblurring.motion.homography import PARAMETERS, HomographyParameters
from hybridcam.deblurring.operators.sampling import sample, textured_points, with_gradient
from hybridcam.deblurring.optim.robust import cauchy_weights, robust_sigma
from hybridcam.deblurring.threads import parallel_map

COARSEST_SIDE = 24
POINTS = 3000
MOST_STEPS = 12
GOOD_CORRELATION = 0.95
KEY_FRAME_DRIFT = 0.15  # of the frame's width: how far the view may move before frames are aligned to a newer one
SETTLED_PX = 0.005  # at the finest level; a coarser one need only give it a start


class Pyramid:
    """An image made ready to be aligned many times. Of the first of a pair, only a bool `mask`'s pixels count."""

    def __init__(self, image: Array, mask: Array | None = None) -> None:
        self.mask = mask
        # The square root evens out shot noise, and keeps highlights from deciding everything.
        level = np.sqrt(np.maximum(channel_mean(image), 0) + np.float32(0.005))
        self.levels = [with_gradient(smooth(level, 0.6))]
        while min(level.shape) >= 2 * COARSEST_SIDE:
            even = smooth(level, 0.8)[: level.shape[0] // 2 * 2, : level.shape[1] // 2 * 2]
            level = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            self.levels.append(with_gradient(smooth(level, 0.6)))

    def points(self, level: int) -> Array:
        points = textured_points(self.levels[level], POINTS)
        columns, rows = (points.T * 2**level).astype(int)
        return points if self.mask is None else points[self.mask[rows, columns]]


@dataclass(frozen=True)
class Alignment:
    homography: Array  # from the first image's pixels to the second's
    correlation: float  # of the two images once aligned, outliers aside; 0 when they have no texture or do not overlap


def align(first: Pyramid, second: Pyramid, start: Array | None = None, parameters: int = PARAMETERS) -> Alignment:
    """Fit the first `parameters` of the eight `HomographyParameters`: 2 is a shift, 4 a similarity, 6 affine."""
    homography, correlation = np.eye(3) if start is None else start, 0.0
    for level in reversed(range(min(len(first.levels), len(second.levels)))):
        to_full = enlargement(2**level)
        # Tiny images cannot hold a whole homography steady.
        free = min(parameters, 4) if level and min(first.levels[level].shape[:2]) < 2 * COARSEST_SIDE else parameters
        scaled = np.linalg.inv(to_full) @ homography @ to_full
        scaled, correlation = _align_level(
            first.levels[level],
            first.points(level),
            second.levels[level],
            scaled,
            free,
            SETTLED_PX * (20 if level else 1),
        )
        homography = to_full @ scaled @ np.linalg.inv(to_full)
    return Alignment(homography / homography[2, 2], correlation)


def align_afar(first: Pyramid, second: Pyramid, guess: Array | None = None) -> Alignment:
    """As `align`, for images of one size; if the guess leads to a poor match, try the likeliest shifts too."""
    found = align(first, second, guess)
    if found.correlation > GOOD_CORRELATION:
        return found
    shifts = likely_shifts(first.levels[0][..., 0], second.levels[0][..., 0], 3)
    others = [align(first, second, translation(x, y)) for x, y in shifts]
    return max(found, *others, key=lambda alignment: alignment.correlation)


def track(pyramids: list[Pyramid], centre: int) -> list[Array]:
    """Each image's homography to the one at `centre`, for a sequence of one size."""
    before, after = parallel_map(_track_onwards, [pyramids[centre::-1], pyramids[centre:]])
    return before[:0:-1] + after


def _track_onwards(pyramids: list[Pyramid]) -> list[Array]:
    """Each image's homography to the first. Aligning to key frames, not neighbours, keeps errors from adding up."""
    size = size_of(pyramids[0].levels[0])
    poses, key, corners = [np.eye(3)], 0, anchor_points(size)
    for index in range(1, len(pyramids)):
        expected = poses[-1] @ np.linalg.inv(poses[-2]) @ poses[-1] if index > 1 else poses[-1]
        guess = np.linalg.inv(poses[key]) @ expected
        if np.abs(project(guess, corners) - corners).max() > KEY_FRAME_DRIFT * size[0]:
            key = index - 1
            guess = np.linalg.inv(poses[key]) @ expected
        found = align_afar(pyramids[index], pyramids[key], guess)
        poses.append(poses[key] @ found.homography if found.correlation > 0.5 else poses[-1])
    return poses


def likely_shifts(first: Array, second: Array, count: int) -> list[tuple[int, int]]:
    """The highest peaks of the phase correlation of two planes: one for each thing that moves on its own."""
    height, width = first.shape
    window = np.sqrt(np.outer(np.hanning(height), np.hanning(width))).astype(np.float32)
    a, b = (np.fft.rfft2((plane - plane.mean()) * window) for plane in (first, second))
    cross = b * a.conj()
    surface = np.fft.fftshift(np.fft.irfft2(cross / (np.abs(cross) + 1e-12), first.shape))
    surface = smooth(surface, 1.0)
    rows, columns = np.nonzero(surface == cv2.dilate(surface, np.ones((5, 5), np.uint8)))
    highest = np.argsort(-surface[rows, columns])[:count]
    return [(int(columns[peak]) - width // 2, int(rows[peak]) - height // 2) for peak in highest]


def _align_level(
    first: Array, points: Array, second: Array, homography: Array, free: int, settled_px: float
) -> tuple[Array, float]:
    parameterisation = HomographyParameters(size_of(first))
    template = first[points[:, 1].astype(int), points[:, 0].astype(int)]
    slopes = parameterisation.slopes(points, points, template[:, 1:])[:, :free]
    design = np.column_stack([slopes, template[:, 0], np.ones(len(points))]).astype(float)
    weights, correlation = np.ones(len(points)), 0.0
    for _ in range(MOST_STEPS):
        values, inside = sample(second, project(homography, points))
        seen, expected = values[inside, 0], template[inside, 0]
        if len(seen) < max(0.1 * len(points), 20) or min(seen.std(), expected.std()) < 1e-5:
            return homography, 0.0
        matched = (values[:, 0] - seen.mean()) * (expected.std() / seen.std()) + expected.mean()
        residual = matched - template[:, 0]
        # Pearson's correlation, if the residuals were all as small as the typical one.
        correlation = max(1 - 0.5 * float(robust_sigma(residual[inside]) / expected.std()) ** 2, 0.0)
        for _ in range(2):
            weighted = design.T * (weights * inside)
            hessian = weighted @ design
            # Damping holds still the directions that the texture says nothing about.
            hessian[:free, :free] += np.eye(free) * (1e-3 * np.trace(hessian[:2, :2]) + 1e-12)
            step = np.linalg.lstsq(hessian, weighted @ residual)[0]
            weights = cauchy_weights(residual - design @ step, inside)
        homography = homography @ np.linalg.inv(
            parameterisation.homography(np.pad(step[:free], (0, PARAMETERS - free)))
        )
        if np.abs(step[:free]).max() < settled_px:
            break
    return homography, correlation
