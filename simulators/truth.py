"""What a simulated rig was really looking at, for tests and the demo. No solver may use it."""

import numpy as np

from hybridcam.rigs.model import Rig
from hybridcam.simulators.scenes import build_scene, view_of
from hybridcam.simulators.textures import Image


class Truth:
    def __init__(self, rig: Rig) -> None:
        self._scene, self._view = build_scene(rig), view_of(rig, "hr")
        self._first_exposure_s = max(camera.trigger_delay_us for camera in rig.cameras.by_name().values()) / 1e6
        self._simulation = rig.simulation
        self._mono = rig.cameras.hr.pixel_format.startswith("Mono")

    def at(self, time_s: float) -> Image:
        """The slow camera's sharp, noiseless view in linear light, at a time on a session's timeline.

        All rows show that instant, whatever the shutter, and the light has its mean brightness.
        """
        light = self._scene.at(time_s - self._first_exposure_s, self._view)
        return light.mean(2, keepdims=True) if self._mono else light

    def motion_starts_s(self, until_s: float) -> list[float]:
        """When, on a session's timeline, each crossing of the scene `event` begins. Other scenes have none."""
        if self._simulation.scene != "event" or self._simulation.footage:
            return []
        first_s = self._first_exposure_s + self._simulation.still_s
        return [float(time_s) for time_s in np.arange(first_s, until_s, self._scene.duration_s)]
