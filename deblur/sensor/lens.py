"""One camera's lens against another's: radial distortion and vignetting."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, anchor_points, as_image, pixel_grid, translation
from hybridcam.deblurring.frames import Frame

TERMS = 4
DIMMEST = 0.05  # of the centre's light


@dataclass(frozen=True)
class Lens:
    """With (x, y) counted from the centre so that r is 1 at the corners of a frame of `size`, a pixel

    - looks at  (x, y) * (1 + d0 r**2 + d1 r**4) + (d2, d3) r**2,  where d is `distortion`;
    - gets  exp(v0 r**2 + v1 r**4 + v2 x + v3 y)  of the light, where v is `vignetting`.

    The last two terms of each allow for an optical axis that misses the centre.
    """

    size: Size
    distortion: Array = field(default_factory=lambda: np.zeros(TERMS))
    vignetting: Array = field(default_factory=lambda: np.zeros(TERMS))

    def distortion_terms(self, points: Array) -> Array:
        """The shift in pixels that each term gives (..., 2) points, shaped (..., 2, TERMS)."""
        unit, squares = self._unit(points)
        terms = unit * squares, unit * squares**2, squares * (1, 0), squares * (0, 1)
        return np.asarray(np.stack(terms, -1) * np.hypot(*self.size) / 2)

    def vignetting_terms(self, points: Array) -> Array:
        unit, squares = self._unit(points)
        return np.concatenate([squares, squares**2, unit], -1)

    def undistorted(self, points: Array) -> Array:
        return np.asarray(points + self.distortion_terms(points) @ self.distortion)

    def transmission(self, points: Array) -> Array:
        return np.asarray(np.maximum(np.exp(self.vignetting_terms(points) @ self.vignetting), DIMMEST))

    @cached_property
    def from_rectified(self) -> Array:
        """The homography from a rectified frame's pixels to undistorted ones. It zooms so that none is left empty."""
        border, centre = np.delete(anchor_points(self.size), 4, 0), anchor_points(self.size)[4]
        zoom = (
            np.linalg.norm(self.undistorted(border) - centre, axis=1) / np.linalg.norm(border - centre, axis=1)
        ).min()
        return np.asarray(translation(*centre) @ np.diag([zoom, zoom, 1]) @ translation(*-centre))

    def rectified(self, frame: Frame, offset: Array) -> Frame:
        """As the other lens would have drawn it. `offset` is the level of each channel that is not light."""
        if self.vignetting.any():
            light = as_image((frame.light - offset) / self._flat + offset)
            frame = replace(frame, light=light, precision=frame.precision * self._flat**2)
        if not self.distortion.any():
            return frame

        def resampled(image: Array, interpolation: int) -> Array:
            return as_image(cv2.remap(image, self._sources, None, interpolation, borderMode=cv2.BORDER_REPLICATE))

        return replace(
            frame,
            light=resampled(frame.light, cv2.INTER_LANCZOS4),
            precision=resampled(frame.precision, cv2.INTER_LINEAR),
            clipped=resampled(frame.clipped.astype(np.float32), cv2.INTER_LINEAR) > 0.05,
        )

    @cached_property
    def _flat(self) -> Array:
        return as_image(self.transmission(pixel_grid(self.size)))

    @cached_property
    def _sources(self) -> Array:
        """Where each rectified pixel lies in the frame."""
        targets = places = pixel_grid(self.size) * self.from_rectified[0, 0] + self.from_rectified[:2, 2]
        for _ in range(12):
            places = places + 0.8 * (targets - self.undistorted(places))
        return np.asarray(places, np.float32)

    def _unit(self, points: Array) -> tuple[Array, Array]:
        unit = (points - (np.array(self.size) - 1) / 2) / (np.hypot(*self.size) / 2)
        return unit, np.square(unit[..., :1]) + np.square(unit[..., 1:])
