"""Draw moving textured planes as a camera would integrate them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import cv2
import numpy as np

from hybridcam.simulators.textures import Image

TEXELS_PER_PIXEL = 2
Pose = Callable[[float], Image]  # seconds to the 3x3 map from a plane, in pixels about its centre, to the slow sensor


def shift(x: float, y: float) -> Image:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1.0]])


def spin(angle: float, scale: float = 1.0) -> Image:
    cos, sin = scale * np.cos(angle), scale * np.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1.0]])


def to_centre(size: tuple[int, int]) -> Image:
    return shift((size[0] - 1) / 2, (size[1] - 1) / 2)


@dataclass(frozen=True)
class View:
    """A camera's window on the slow sensor's plane."""

    size: tuple[int, int]
    from_slow: Image  # 3x3, from the slow camera's pixels to this one's
    softness: float  # sigma of lens and pixel together, in this camera's pixels

    @property
    def sigma_in_slow_pixels(self) -> float:
        return self.softness / float(np.sqrt(abs(np.linalg.det(self.from_slow))))


class Scene(Protocol):
    """Times count from the start of the first exposure. Images are linear RGB, where 1 is white."""

    duration_s: float
    loops: bool  # otherwise the last picture stays

    def at(self, time_s: float, view: View) -> Image: ...

    def expose(self, start_s: float, exposure_s: float, view: View) -> Image: ...


@dataclass
class Plane:
    texture: Image  # RGB; or with coverage as a fourth channel, by which the colours are already multiplied
    pose: Pose
    _filtered: dict[float, tuple[Image, Image]] = field(default_factory=dict)

    def draw(self, time_s: float, view: View, behind: Image | None) -> Image:
        texture, from_texels = self._through_lens(view.sigma_in_slow_pixels)
        placing = view.from_slow @ self.pose(time_s) @ from_texels
        if behind is None:
            return cv2.warpPerspective(texture, placing, view.size, borderMode=cv2.BORDER_REFLECT)
        corners = cv2.perspectiveTransform(
            np.array([[(0, 0), (1, 0), (1, 1), (0, 1)]], float) * texture.shape[1::-1], placing
        )[0]
        left, top = np.clip(np.floor(corners.min(0)), 0, view.size).astype(int)
        right, bottom = np.clip(np.ceil(corners.max(0)), 0, view.size).astype(int)
        if right > left and bottom > top:
            drawn = cv2.warpPerspective(texture, shift(-left, -top) @ placing, (right - left, bottom - top))
            behind[top:bottom, left:right] = drawn[..., :3] + (1 - drawn[..., 3:]) * behind[top:bottom, left:right]
        return behind

    def travel(self, start_s: float, exposure_s: float, view: View) -> float:
        """The longest way, in the view's pixels, that a corner goes."""
        reach = np.array(self.texture.shape[1::-1]) / TEXELS_PER_PIXEL / 2
        corners = np.array([[(-1, -1), (1, -1), (1, 1), (-1, 1)]]) * reach
        times_s = np.linspace(start_s, start_s + exposure_s, 17)
        tracks = np.array(
            [cv2.perspectiveTransform(corners, view.from_slow @ self.pose(time_s))[0] for time_s in times_s]
        )
        return float(np.linalg.norm(np.diff(tracks, axis=0), axis=2).sum(0).max())

    def _through_lens(self, sigma: float) -> tuple[Image, Image]:
        """The texture blurred by `sigma` pixels and thinned out to suit, with the map from its texels to the plane."""
        if sigma not in self._filtered:
            step = max(int(sigma * TEXELS_PER_PIXEL), 1)
            thinned = cv2.resize(self.texture, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
            if self.texture.shape[2] == 4:
                thinned = np.pad(thinned, ((4, 4), (4, 4), (0, 0)))
            corner = (np.array(self.texture.shape[1::-1]) - step) / 2 + (4 * step if self.texture.shape[2] == 4 else 0)
            from_texels = spin(0, 1 / TEXELS_PER_PIXEL) @ shift(*-corner) @ spin(0, step)
            # Thinning out and bilinear sampling supply a variance of about a quarter of a texel squared.
            remaining = np.sqrt(max((sigma * TEXELS_PER_PIXEL / step) ** 2 - 0.25, 0.01))
            self._filtered[sigma] = cv2.GaussianBlur(thinned, (0, 0), remaining), from_texels
        return self._filtered[sigma]


@dataclass
class PlanarScene:
    planes: list[Plane]  # back to front; the first fills the view
    duration_s: float
    loops: bool = True

    def at(self, time_s: float, view: View) -> Image:
        image = self.planes[0].draw(time_s, view, None)
        for plane in self.planes[1:]:
            image = plane.draw(time_s, view, image)
        return image

    def expose(self, start_s: float, exposure_s: float, view: View) -> Image:
        travel = max(plane.travel(start_s, exposure_s, view) for plane in self.planes)
        steps = int(travel) + 3 if travel else 1
        total = np.zeros((view.size[1], view.size[0], 3), np.float32)
        for step in range(steps):
            total += self.at(start_s + exposure_s * (step + 0.5) / steps, view)
        return total / np.float32(steps)
