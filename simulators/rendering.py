"""Draw moving textured planes as a camera would integrate them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import cv2
import numpy as np

from hybridcam.simulators.exposure import Exposure, Lighting
from hybridcam.simulators.textures import Image
from hybridcam.simulators.view import Box, View, shift

TEXELS_PER_PIXEL = 2
FRINGE_PX = 4  # how far an object's soft edge can reach beyond its corners
Pose = Callable[[float], Image]  # seconds to the 3x3 map from a plane, in pixels about its centre, to the slow sensor


def spin(angle: float, scale: float = 1.0) -> Image:
    cos, sin = scale * np.cos(angle), scale * np.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1.0]])


def to_centre(size: tuple[int, int]) -> Image:
    return shift((size[0] - 1) / 2, (size[1] - 1) / 2)


class Scene(Protocol):
    """Times count from the start of the first exposure. Images are linear RGB, where 1 is white."""

    duration_s: float
    loops: bool  # otherwise the last picture stays
    lighting: Lighting

    def at(self, time_s: float, view: View) -> Image:
        """The whole scene at one true instant, at the light's mean brightness."""

    def expose(self, start_s: float, exposure_s: float, view: View) -> Image:
        """The mean of what each row sees while it is open. `start_s` is the earliest row's, by the view's clock."""

    def is_empty(self, from_s: float, to_s: float) -> bool:
        """Whether there is only a backdrop between these times, and one that never moves."""


@dataclass
class Plane:
    texture: Image  # RGB; or with coverage as a fourth channel, by which the colours are already multiplied
    pose: Pose
    nearness: float = 1  # the nearest plane's distance over this one's
    shown: Callable[[float, float], bool] = lambda from_s, to_s: True  # at any moment between two times
    _filtered: dict[float, tuple[Image, Image]] = field(default_factory=dict)

    def draw(self, time_s: float, view: View, behind: Image | None, box: Box | None = None) -> Image:
        """Over `behind`, or as the backdrop. Both that and the result cover `box`, by default the whole view."""
        box = box or view.whole
        texture, from_texels = self._through_lens(view.sigma_in_slow_pixels)
        placing = self._placing(time_s, view) @ from_texels
        if behind is None:
            return view.sample(texture, placing, box, cv2.BORDER_REFLECT)
        corners = np.array([[(0, 0), (1, 0), (1, 1), (0, 1)]], float) * texture.shape[1::-1]
        left, top, right, bottom = part = view.bounds(cv2.perspectiveTransform(corners, placing)[0], 0, box)
        if right > left and bottom > top and self.shown(time_s, time_s):
            drawn = view.sample(texture, placing, part, cv2.BORDER_CONSTANT)
            covered = behind[top - box[1] : bottom - box[1], left - box[0] : right - box[0]]
            covered *= cv2.cvtColor(1 - drawn[..., 3], cv2.COLOR_GRAY2RGB)  # numpy is slow along a short last axis
            covered += cv2.cvtColor(drawn, cv2.COLOR_RGBA2RGB)
        return behind

    def tracks(self, from_s: float, to_s: float, view: View) -> Image:
        """Where its corners are meanwhile, in the view's pixels: (times, 4, 2)."""
        reach = np.array(self.texture.shape[1::-1]) / TEXELS_PER_PIXEL / 2
        corners = np.array([[(-1, -1), (1, -1), (1, 1), (-1, 1)]]) * reach
        times_s = np.linspace(from_s, to_s, 17)
        return np.array([cv2.perspectiveTransform(corners, self._placing(time_s, view))[0] for time_s in times_s])

    def _placing(self, time_s: float, view: View) -> Image:
        return np.asarray(view.from_slow @ shift(-view.disparity_px * self.nearness, 0) @ self.pose(time_s))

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
    lighting: Lighting = field(default_factory=Lighting)
    fixed_backdrop: bool = False

    def at(self, time_s: float, view: View) -> Image:
        return view.vignetted(self._draw(time_s, view, view.whole))

    def expose(self, start_s: float, exposure_s: float, view: View) -> Image:
        exposure = Exposure(start_s, exposure_s, view, self.lighting)
        span_s = exposure.begin_s, exposure.end_s
        tracks = np.array([plane.tracks(*span_s, view) for plane in self.planes if plane.shown(*span_s)])
        strides = np.linalg.norm(np.diff(tracks, axis=1), axis=3)
        travels = strides.sum(1).max(1)
        if travels[0]:
            total, box = np.zeros((view.size[1], view.size[0], 3), np.float32), view.whole
        else:
            total = self._draw(exposure.begin_s, view, view.whole) * exposure.gains()
            if not travels.any():
                return view.vignetted(total)
            box = view.bounds(tracks[travels > 0].reshape(-1, 2), strides.max() + FRINGE_PX, view.whole)
        self._integrate(total, exposure, float(travels.max()), view, box)
        return view.vignetted(total)

    def is_empty(self, from_s: float, to_s: float) -> bool:
        return self.fixed_backdrop and not any(plane.shown(from_s, to_s) for plane in self.planes[1:])

    def _integrate(self, total: Image, exposure: Exposure, travel_px: float, view: View, box: Box) -> None:
        """Fill `box` of `total` from instants under a pixel apart. Each is drawn only on the rows that are open."""
        left, top, right, bottom = box
        span_s = exposure.end_s - exposure.begin_s
        step_s = exposure.duration_s / (int(travel_px * exposure.duration_s / span_s) + 3)
        step_s = max(step_s, min(abs(view.readout_s) / view.size[1], span_s / (travel_px + 3)))
        total[top:bottom, left:right] = 0
        for step in range(math.ceil(span_s / step_s - 1e-6)):
            from_s = exposure.begin_s + step * step_s
            weights = exposure.weights(from_s, from_s + step_s)
            rows = top + np.flatnonzero(weights[top:bottom])
            if len(rows) and right > left:
                band = slice(rows[0], rows[-1] + 1)
                instant = self._draw(from_s + step_s / 2, view, (left, band.start, right, band.stop))
                instant *= weights[band]
                total[band, left:right] += instant

    def _draw(self, time_s: float, view: View, box: Box) -> Image:
        image = self.planes[0].draw(time_s, view, None, box)
        for plane in self.planes[1:]:
            image = plane.draw(time_s, view, image, box)
        return image
