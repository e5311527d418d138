"""The paths that points draw during an exposure, which are a frame's PSFs."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, pixel_grid
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.motion.base import Motion, path_length, sample_times
from hybridcam.deblurring.motion.rolling import through_shutter
from hybridcam.deblurring.operators.blur import BLOCK, block_centres

SAMPLES_PER_PIXEL = 1.5  # along a blur path; under 1 a fast stretch would break up into dots
LONGEST_PATH_PX = 512


def path_times(motion: Motion, frame: Frame, samples_per_pixel: float = SAMPLES_PER_PIXEL) -> Array:
    """Enough instants of a frame's exposure to trace its longest path."""
    seen = through_shutter(motion, frame.shutter)
    length = min(path_length(seen, survey_points(frame.size, 17), frame.start_s, frame.exposure_s), LONGEST_PATH_PX)
    return sample_times(frame.start_s, frame.exposure_s, int(length * samples_per_pixel) + 2)


def survey_points(size: Size, columns: int = 9) -> Array:
    """A coarse grid over a frame, shaped (points, 2)."""
    counts = columns, max(round(columns * size[1] / size[0]), 1)
    return ((pixel_grid(counts) + 0.5) * np.divide(size, counts) - 0.5).reshape(-1, 2)


def blur_paths(motion: Motion, frame: Frame) -> Array:
    """The streaks that points on a coarse grid draw during the exposure, shaped (points, samples, 2)."""
    points = survey_points(frame.size)
    times_s = np.linspace(frame.start_s, frame.end_s, 25)
    return np.stack([motion.transform_points(points, np.array([frame.middle_s]), float(t))[0] for t in times_s], 1)


def blur_lengths(motion: Motion, frame: Frame) -> Array:
    """In pixels, shaped (height, width): the longest path near each pixel, traced on a coarse grid."""
    paths = motion.transform_points(
        block_centres(frame.size), np.linspace(frame.start_s, frame.end_s, 5), frame.middle_s
    )
    lengths = cv2.dilate(np.linalg.norm(np.diff(paths, axis=0), axis=-1).sum(0), np.ones((3, 3), np.uint8))
    return cv2.resize(lengths, None, fx=BLOCK, fy=BLOCK)[: frame.size[1], : frame.size[0]]
