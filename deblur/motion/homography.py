"""A homography as eight numbers, which can be added, interpolated and fitted."""

import numpy as np

from hybridcam.deblurring.arrays import Array, Size

# A homography is the identity plus a weighted sum of these, in coordinates that run to 1 at the frame's corner:
# two shifts, roll, zoom, two stretches and two tilts.
GENERATORS = np.array(
    [
        [[0, 0, 1], [0, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 0, 0]],
        [[0, -1, 0], [1, 0, 0], [0, 0, 0]],
        [[1, 0, 0], [0, 1, 0], [0, 0, 0]],
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 0], [0, 1, 0]],
    ],
    float,
)
PARAMETERS = len(GENERATORS)
_IDENTITY = np.eye(3).ravel()


class HomographyParameters:
    """Eight numbers for a homography of a frame, each about the pixels by which it moves a corner."""

    def __init__(self, size: Size) -> None:
        self.radius = float(np.hypot(*size)) / 2
        self.centre = (np.array(size) - 1) / 2
        self.to_pixels = np.array([[self.radius, 0, self.centre[0]], [0, self.radius, self.centre[1]], [0, 0, 1]])
        self._to_unit = np.array([[1, 0, -self.centre[0]], [0, 1, -self.centre[1]], [0, 0, self.radius]]) / self.radius
        self._in_pixels = (self.to_pixels @ GENERATORS @ self._to_unit).reshape(PARAMETERS, 9) / self.radius

    def homography(self, parameters: Array) -> Array:
        """(..., 8) to (..., 3, 3)."""
        return np.asarray(parameters @ self._in_pixels + _IDENTITY).reshape(*parameters.shape[:-1], 3, 3)

    def parameters(self, homography: Array) -> Array:
        unit = self._to_unit @ homography @ self.to_pixels
        change = unit / unit[..., 2:, 2:] - np.eye(3)
        found: Array = np.einsum("...ij,kij->...k", change, GENERATORS) / np.square(GENERATORS).sum((1, 2))
        return found * self.radius

    def slopes(self, points: Array, moved: Array, gradient: Array) -> Array:
        """How an image's value at `moved`, where a homography sent `points`, changes with each parameter.

        `gradient` is the image's at `moved`; the result is (..., 8). The perspective divisor is taken
        as 1, which slows a fit a little and does not move its optimum.
        """
        x, y = ((points[..., axis] - np.float32(self.centre[axis])) / np.float32(self.radius) for axis in (0, 1))
        u, v = ((moved[..., axis] - np.float32(self.centre[axis])) / np.float32(self.radius) for axis in (0, 1))
        gx, gy = gradient[..., 0], gradient[..., 1]
        outward = -(gx * u + gy * v)
        columns = gx, gy, gy * x - gx * y, gx * x + gy * y, gx * x - gy * y, gx * y + gy * x, outward * x, outward * y
        return np.stack(columns, -1)
