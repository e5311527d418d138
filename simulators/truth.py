"""What a simulated rig was really looking at, for tests and the demo. No solver may use it."""

from collections.abc import Iterator
from itertools import count, takewhile

from hybridcam.rigs.model import Rig
from hybridcam.simulators.scenes import build_scene, loop_of, view_of
from hybridcam.simulators.textures import Image


def event_times_s(rig: Rig) -> Iterator[float]:
    """When, on a session's timeline, each crossing of the scene `event` begins. Other scenes have none."""
    if rig.simulation.scene == "event" and not rig.simulation.footage:
        yield from count(_first_exposure_s(rig) + rig.simulation.still_s, loop_of(rig))


def _first_exposure_s(rig: Rig) -> float:
    return max(camera.trigger_delay_us for camera in rig.cameras.by_name().values()) / 1e6


class Truth:
    def __init__(self, rig: Rig) -> None:
        self._scene, self._view = build_scene(rig), view_of(rig, "hr")
        self._rig = rig
        self._mono = rig.cameras.hr.pixel_format.startswith("Mono")

    def at(self, time_s: float) -> Image:
        """The slow camera's sharp, noiseless view in linear light, at a time on a session's timeline.

        All rows show that instant, whatever the shutter, and the light has its mean brightness.
        """
        light = self._scene.at(time_s - _first_exposure_s(self._rig), self._view)
        return light.mean(2, keepdims=True) if self._mono else light

    def motion_starts_s(self, until_s: float) -> list[float]:
        """Those of `event_times_s` that come before this time."""
        return list(takewhile(lambda time_s: time_s < until_s, event_times_s(self._rig)))
