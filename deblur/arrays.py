"""Array conventions and the small geometry helpers that every module shares.

An image is float32, C-contiguous and shaped (height, width, channels), with the channels in RGB
order. Points are (x, y) in the last axis, and whole numbers are pixel centres.
"""

from functools import reduce
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Size = tuple[int, int]  # width, height
Shape = tuple[int, int, int]  # height, width, channels


def as_image(array: Array) -> Array:
    """Restore the convention after OpenCV, which drops a single channel's axis."""
    return np.ascontiguousarray(array.reshape(*array.shape[:2], -1), np.float32)


def size_of(image: Array) -> Size:
    return image.shape[1], image.shape[0]


def channel_mean(image: Array) -> Array:
    """Brightness as the plain mean of the channels, shaped (height, width)."""
    channels = image.shape[2]
    return cv2.transform(image, np.full((1, channels), 1 / channels)).reshape(image.shape[:2])


def channel_max(image: Array) -> Array:
    """As `image.max(2)`, which is many times slower over so short an axis."""
    largest: Array = reduce(np.maximum, np.moveaxis(image, 2, 0))
    return largest if image.shape[2] > 1 else largest.copy()


def per_pixel(image: Array, factors: Array) -> Array:
    """As `image * factors[..., None]`, in a third of the time."""
    spread = cv2.merge([factors.astype(image.dtype, copy=False)] * image.shape[2]).reshape(image.shape)
    return np.asarray(spread * image)


def smooth(image: Array, sigma: float) -> Array:
    side = 2 * int(3 * sigma + 0.9) + 1  # OpenCV would reach four sigmas
    return cv2.GaussianBlur(image, (side, side), sigma).reshape(image.shape)


def labelled(mask: Array, connectivity: int = 4) -> Array:
    """A plane's connected parts, numbered from 1."""
    return cv2.connectedComponents(mask.astype(np.uint8), connectivity=connectivity)[1]


def bin_pixels(image: Array, factor: int) -> Array:
    """The mean of each `factor` x `factor` block; rows and columns left over are dropped."""
    width, height = image.shape[1] // factor, image.shape[0] // factor
    whole = image[: height * factor, : width * factor]
    return as_image(cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA))


def pixel_grid(size: Size) -> Array:
    """Every pixel's own position, shaped (height, width, 2)."""
    grid = np.empty((size[1], size[0], 2), np.float32)
    grid[..., 0] = np.arange(size[0])
    grid[..., 1] = np.arange(size[1])[:, None]
    return grid


def anchor_points(size: Size) -> Array:
    """The corners, the middles of the sides and the centre, shaped (9, 2)."""
    return np.array([(x * (size[0] - 1), y * (size[1] - 1)) for y in (0, 0.5, 1) for x in (0, 0.5, 1)])


def shifted(points: Array, x: float, y: float) -> Array:
    """As adding (x, y), which numpy does many times slower over so short an axis."""
    points = np.ascontiguousarray(points, np.result_type(points, np.float32))
    return np.asarray(points.view(np.result_type(points, np.complex64)) + complex(x, y)).view(points.dtype)


def translation(x: float, y: float) -> Array:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1.0]])


def enlargement(factor: float) -> Array:
    """The map from an image's pixels to those of the same view sampled `factor` times as finely."""
    return np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2], [0, 0, 1.0]])


def project(homography: Array, points: Array) -> Array:
    """Map points of any leading shape through a 3x3 matrix."""
    flat = np.ascontiguousarray(points, np.result_type(points, np.float32)).reshape(1, -1, 2)
    return cv2.perspectiveTransform(flat, homography).reshape(points.shape)


def carried(homographies: Array, points: Array) -> Array:
    """(..., 2) points through each of the homographies."""
    if points.size > 400:  # for fewer, OpenCV's calls would cost more than their work
        out = np.empty((len(homographies), *points.shape), np.result_type(points, np.float32))
        flat = np.ascontiguousarray(points, out.dtype).reshape(1, -1, 2)
        for homography, own in zip(homographies, out, strict=True):
            cv2.perspectiveTransform(flat, homography, own.reshape(flat.shape))
        return out
    lifted = points.reshape(-1, 2) @ homographies[..., :2].swapaxes(1, 2) + homographies[:, None, :, 2]
    depths = np.where(np.abs(lifted[..., 2:]) > 1e-12, lifted[..., 2:], np.inf)
    return np.asarray(lifted[..., :2] / depths, np.result_type(points, np.float32)).reshape(len(lifted), *points.shape)
