"""Read images at scattered points, for fits that need only a few thousand pixels."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, shifted, size_of
from hybridcam.deblurring.operators import Warp

_DERIVATIVE = np.array([[1, -8, 0, 8, -1]], np.float32) / 12


def with_gradient(plane: Array) -> Array:
    """A (height, width) plane with its x and y derivatives, as three channels."""
    return cv2.merge([plane, cv2.filter2D(plane, -1, _DERIVATIVE), cv2.filter2D(plane, -1, _DERIVATIVE.T)])


def inside(points: Array, size: tuple[int, int]) -> Array:
    """Which points a `Warp` can read from an image of `size`."""
    if not points.size:
        return np.zeros(points.shape[:-1], bool)
    last = np.nextafter(np.array([size[0] - 2, size[1] - 3], np.float32), 0).tolist()
    return np.asarray(cv2.inRange(_in_a_row(points), (1, 1), tuple(last)) > 0).reshape(points.shape[:-1])


def _in_a_row(points: Array) -> Array:
    return np.ascontiguousarray(points, np.float32).reshape(1, -1, 2)


def sample(image: Array, points: Array) -> tuple[Array, Array]:
    """The image's channels at (..., 2) points, and which points lie inside it."""
    values = Warp(points.reshape(1, -1, 2), size_of(image)).forward(image)
    return values.reshape(*points.shape[:-1], image.shape[2]), inside(points, size_of(image))


def sample_clamped(image: Array, points: Array) -> Array:
    """The image's channels at (..., 2) points; those beyond it take the values at its border."""
    width, height = size_of(image)
    if not points.size:
        return np.empty((*points.shape[:-1], image.shape[2]), np.float32)
    clamped = shifted(_in_a_row(points), 1, 1)
    for axis, last in enumerate((width, height)):
        np.clip(clamped[..., axis], 1, last, out=clamped[..., axis])
    padded = as_image(cv2.copyMakeBorder(image, 1, 4, 1, 3, cv2.BORDER_REPLICATE))
    return Warp(clamped, size_of(padded)).forward(padded).reshape(*points.shape[:-1], image.shape[2])


def textured_points(gradient_image: Array, count: int) -> Array:
    """About `count` pixels of a `with_gradient` image: the steepest of each cell of a grid, so that they cover it."""
    steepness = (np.square(gradient_image[..., 1]) + np.square(gradient_image[..., 2]))[2:-2, 2:-2]
    cell = max(round(np.sqrt(steepness.size / count)), 1)
    rows, columns = steepness.shape[0] // cell, steepness.shape[1] // cell
    cells = steepness[: rows * cell, : columns * cell].reshape(rows, cell, columns, cell).swapaxes(1, 2)
    down, across = np.divmod(cells.reshape(rows, columns, cell * cell).argmax(2), cell)
    points = np.dstack([across + np.arange(columns) * cell, down + np.arange(rows)[:, None] * cell])
    return np.asarray(points.reshape(-1, 2) + 2, np.float32)
