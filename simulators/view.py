"""How a simulated camera sees the scene: its mount, lens, shutter and clock."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from hybridcam.rigs.simulation import ClockError, Lens
from hybridcam.simulators.textures import Image

Box = tuple[int, int, int, int]  # left, top, right, bottom


def shift(x: float, y: float) -> Image:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1.0]])


@dataclass(frozen=True)
class View:
    """A camera's window on the slow sensor's plane."""

    size: tuple[int, int]
    from_slow: Image  # 3x3, from the slow camera's pixels to this one's, before the lens distorts them
    softness: float  # sigma of lens and pixel together, in this camera's pixels
    lens: Lens = field(default_factory=Lens)
    clock: ClockError = field(default_factory=ClockError)
    readout_s: float = 0  # from the top row's start to the bottom one's
    disparity_px: float = 0  # of a plane whose nearness is 1, in the slow camera's pixels

    @property
    def sigma_in_slow_pixels(self) -> float:
        return self.softness / float(np.sqrt(abs(np.linalg.det(self.from_slow))))

    @property
    def whole(self) -> Box:
        return 0, 0, *self.size

    def true_time_s(self, stamped_s: float) -> float:
        return stamped_s * (1 + self.clock.drift_ppm / 1e6) + self.clock.offset_ms / 1e3

    def row_delays_s(self) -> Image:
        """How long after the earliest row each one starts."""
        return np.linspace(0, self.readout_s, self.size[1]) - min(self.readout_s, 0)

    def sample(self, picture: Image, placing: Image, box: Box, border: int) -> Image:
        """What the pixels in `box` see of a picture that `placing` maps onto the undistorted sensor."""
        left, top, right, bottom = box
        if not self.lens.distortion:
            size = right - left, bottom - top
            return cv2.warpPerspective(picture, shift(-left, -top) @ placing, size, borderMode=border)
        points = cv2.perspectiveTransform(self._undistorted[top:bottom, left:right], np.linalg.inv(placing))
        return cv2.remap(picture, points[..., 0], points[..., 1], cv2.INTER_LINEAR, borderMode=border)

    def bounds(self, points: Image, margin: float, within: Box) -> Box:
        """A part of `within` that holds all it sees of these undistorted points. It may be empty."""
        if self.lens.distortion:
            return within
        left, top = np.clip(np.floor(points.min(0) - margin), within[:2], within[2:]).astype(int)
        right, bottom = np.clip(np.ceil(points.max(0) + margin), within[:2], within[2:]).astype(int)
        return left, top, right, bottom

    def vignetted(self, light: Image) -> Image:
        return light * (1 - self.lens.vignetting * self._radii_squared) if self.lens.vignetting else light

    @cached_property
    def _from_centre(self) -> Image:
        return np.dstack(np.meshgrid(*(np.arange(side, dtype=np.float32) - (side - 1) / 2 for side in self.size)))

    @cached_property
    def _radii_squared(self) -> Image:
        """1 at the corners."""
        squares: Image = np.square(self._from_centre).sum(2, keepdims=True)
        return np.asarray(squares / squares[0, 0])

    @cached_property
    def _undistorted(self) -> Image:
        """Where each pixel's ray would land without distortion, by the division model."""
        centre = -self._from_centre[0, 0]
        return np.asarray(centre + self._from_centre / (1 + self.lens.distortion * self._radii_squared))
