"""The scene that a rig's `simulation` section describes, and how each camera sees it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.rigs.model import Rig
from hybridcam.simulators.exposure import Lighting
from hybridcam.simulators.footage import Footage
from hybridcam.simulators.rendering import TEXELS_PER_PIXEL, PlanarScene, Plane, Pose, Scene, spin, to_centre
from hybridcam.simulators.textures import PARCEL_MARGIN, Image, cover, from_srgb, parcel, read_picture, street
from hybridcam.simulators.view import View, shift

BACKDROP = 1.25  # of the frame's size; beyond that it is mirrored
FOCAL_LENGTH = 1.2  # of the frame's width
BACKDROP_NEARNESS = 0.3
EVENT_PARCEL = 0.3, 0.18  # of the frame's width


@dataclass(frozen=True)
class Staging:
    """What every kind of scene is built from. All motion repeats after `loop_s`."""

    size: tuple[int, int]
    speed: float  # pixels a second
    loop_s: float
    still_s: float
    backdrop: Image
    rng: np.random.Generator

    def phase(self, time_s: float) -> float:
        return 2 * np.pi * time_s / self.loop_s

    @property
    def swing(self) -> float:
        """The amplitude, in pixels, of an oscillation whose greatest speed is `speed`."""
        return self.speed * self.loop_s / (2 * np.pi)

    def parcel(self, width: float, height: float) -> Image:
        """The texture of an object whose sides are these shares of the frame's width."""
        texels = TEXELS_PER_PIXEL * self.size[0]
        colour, coverage = parcel((round(width * texels), round(height * texels)), self.rng)
        return np.dstack([colour * coverage[..., None], coverage])

    def behind(self, move: Pose) -> Plane:
        return Plane(self.backdrop, lambda time_s: to_centre(self.size) @ move(time_s), BACKDROP_NEARNESS)


def _still(stage: Staging) -> list[Plane]:
    return [stage.behind(lambda _: np.eye(3))]


def _shake(stage: Staging) -> list[Plane]:
    """A hand turns the camera about three axes, by the loop's first few harmonics."""
    harmonics, focal = np.arange(1, 5), FOCAL_LENGTH * stage.size[0]
    amplitudes = stage.rng.uniform(0.5, 1, (3, 4)) * harmonics**-1.3
    amplitudes *= stage.swing / focal / np.linalg.norm(amplitudes * harmonics, axis=1, keepdims=True)
    phases, lens = stage.rng.uniform(0, 2 * np.pi, (3, 4)), np.diag([focal, focal, 1])

    def turned(time_s: float) -> Image:
        angles = (amplitudes * np.sin(harmonics * stage.phase(time_s) + phases)).sum(1)
        homography: Image = lens @ cv2.Rodrigues(angles)[0] @ np.linalg.inv(lens)
        return homography

    return [stage.behind(turned)]


def _rotation(stage: Staging) -> list[Plane]:
    angle = stage.swing / (np.hypot(*stage.size) / 2)
    return [stage.behind(lambda time_s: spin(angle * np.sin(stage.phase(time_s))))]


def _zoom(stage: Staging) -> list[Plane]:
    growth = stage.swing / (np.hypot(*stage.size) / 2)
    return [stage.behind(lambda time_s: spin(0, np.exp(growth * np.sin(stage.phase(time_s)))))]


def _objects(stage: Staging) -> list[Plane]:
    """Two parcels circle and sway before a still backdrop."""
    width, height = stage.size

    def circling(x: float, y: float, turn: float) -> Plane:
        def pose(time_s: float) -> Image:
            angle = turn * stage.phase(time_s)
            return shift(x + stage.swing * np.sin(angle), y - stage.swing * np.cos(angle)) @ spin(0.1 * np.sin(angle))

        return Plane(stage.parcel(0.25, 0.17), pose)

    return [*_still(stage), circling(0.27 * width, 0.4 * height, 1), circling(0.73 * width, 0.62 * height, -1)]


def _crossing(stage: Staging) -> list[Plane]:
    """A parcel passes a still backdrop at constant speed, once in each loop, and is in the middle halfway through."""

    def pose(time_s: float) -> Image:
        along = stage.speed * (time_s % stage.loop_s - stage.loop_s / 2)
        return shift(stage.size[0] / 2 + along, 0.6 * stage.size[1])

    return [*_still(stage), Plane(stage.parcel(0.3, 0.18), pose)]


def _event(stage: Staging) -> list[Plane]:
    """Nothing moves for `still_s`. Then a parcel enters at the left edge, crosses and is gone."""
    crossing_s, width = _crossing_s(stage.size[0], stage.speed), EVENT_PARCEL[0] * stage.size[0]

    def since_entry_s(time_s: float) -> float:
        return time_s % stage.loop_s - stage.still_s

    def pose(time_s: float) -> Image:
        # It turns back to the start while it is hidden, well away from any crossing.
        along = stage.speed * (since_entry_s(time_s - stage.still_s / 2) + stage.still_s / 2)
        return shift(along - (0.5 - PARCEL_MARGIN) * width, 0.6 * stage.size[1])

    def shown(from_s: float, to_s: float) -> bool:
        since_s = since_entry_s(from_s)
        since_s -= stage.loop_s if since_s >= crossing_s else 0
        return since_s + (to_s - from_s) > 0

    return [*_still(stage), Plane(stage.parcel(*EVENT_PARCEL), pose, shown=shown)]


def _crossing_s(frame_width: int, speed: float) -> float:
    return (1 + EVENT_PARCEL[0]) * frame_width / speed


def _depth(stage: Staging) -> list[Plane]:
    """The camera circles sideways, so that near things move further than far ones."""

    def at_depth(texture: Image, nearness: float, x: float, y: float) -> Plane:
        def pose(time_s: float) -> Image:
            across, down = nearness * stage.swing * np.sin(stage.phase(time_s) + np.array([0, 1.2])) * (1, 0.5)
            return shift(x * stage.size[0] + across, y * stage.size[1] + down)

        return Plane(texture, pose, nearness)

    middle, near = stage.parcel(0.25, 0.17), stage.parcel(0.36, 0.24)
    far = at_depth(stage.backdrop, BACKDROP_NEARNESS, 0.5, 0.5)
    return [far, at_depth(middle, 0.65, 0.27, 0.35), at_depth(near, 1, 0.66, 0.68)]


def _turning(stage: Staging) -> list[Plane]:
    """A large parcel swings about an upright axis behind it, out of the image's plane."""
    focal, radius = FOCAL_LENGTH * stage.size[0], 0.25 * stage.size[0]

    def pose(time_s: float) -> Image:
        angle = min(stage.swing / radius, 1) * np.sin(stage.phase(time_s))
        sin, cos = np.sin(angle), np.cos(angle)
        placed = np.array([[cos, 0, radius * sin], [0, 1, 0], [sin / focal, 0, 1 + radius * (1 - cos) / focal]])
        return np.asarray(to_centre(stage.size) @ placed)

    return [*_still(stage), Plane(stage.parcel(0.45, 0.32), pose)]


_SCENES: dict[str, Callable[[Staging], list[Plane]]] = {
    "still": _still,
    "shake": _shake,
    "rotation": _rotation,
    "zoom": _zoom,
    "objects": _objects,
    "crossing": _crossing,
    "depth": _depth,
    "turning": _turning,
    "event": _event,
}


def build_scene(rig: Rig) -> Scene:
    settings, size = rig.simulation, _size(rig, "hr")
    depth, flicker_hz = settings.flicker.depth, 2 * settings.flicker.mains_hz
    if settings.footage:
        return Footage(settings.footage, settings.footage_fps, size, Lighting(depth, flicker_hz))
    loop_s, rng = loop_of(rig), np.random.default_rng(settings.seed)
    texels = round(BACKDROP * TEXELS_PER_PIXEL * size[0]), round(BACKDROP * TEXELS_PER_PIXEL * size[1])
    backdrop = cover(from_srgb(read_picture(settings.photo)), texels) if settings.photo else street(texels, rng)
    planes = _SCENES[settings.scene](Staging(size, settings.speed_px_per_s, loop_s, settings.still_s, backdrop, rng))
    lighting = Lighting(depth, max(round(flicker_hz * loop_s), 1) / loop_s)  # it has to repeat with the motion
    return PlanarScene(planes, loop_s, lighting=lighting, fixed_backdrop=settings.scene in ("still", "event"))


def loop_of(rig: Rig) -> float:
    """The seconds after which a drawn scene repeats: whole cycles of the slow camera's exposures."""
    settings, slow = rig.simulation, rig.cameras.hr
    cycle_s = len(slow.exposures_ms) / slow.rate_fps
    if settings.scene == "event":
        needed_s = settings.still_s + _crossing_s(slow.region.width, settings.speed_px_per_s)
        return math.ceil(needed_s / cycle_s) * cycle_s
    return max(round(settings.loop_s / cycle_s), 1) * cycle_s


def view_of(rig: Rig, camera: str) -> View:
    """The fast camera is mounted a little askew, as a real one behind a beamsplitter would be."""
    settings, slow, size = rig.simulation, _size(rig, "hr"), _size(rig, camera)
    true_ms = getattr(settings.true_rolling_shutter_ms, camera)
    readout_s = ((rig.cameras.by_name()[camera].rolling_shutter_ms or 0) if true_ms is None else true_ms) / 1e3
    if camera == "hr":
        return View(size, np.eye(3), 0.36, readout_s=readout_s)
    askew = shift(0.006 * slow[0], -0.004 * slow[0]) @ spin(-0.008, 0.985)
    from_slow = to_centre(size) @ spin(0, size[0] / slow[0]) @ askew @ np.linalg.inv(to_centre(slow))
    return View(size, from_slow, 0.45, settings.fast_lens, settings.fast_clock, readout_s, settings.disparity_px)


def _size(rig: Rig, camera: str) -> tuple[int, int]:
    region = rig.cameras.by_name()[camera].region
    return region.width, region.height
