"""What a simulated rig was really looking at, for tests and the demo. No solver may use it."""

from hybridcam.rigs.model import Rig
from hybridcam.simulators.scenes import build_scene, view_of
from hybridcam.simulators.textures import Image


class Truth:
    def __init__(self, rig: Rig) -> None:
        self._scene, self._view = build_scene(rig), view_of(rig, "hr")
        self._first_exposure_s = max(camera.trigger_delay_us for camera in rig.cameras.by_name().values()) / 1e6
        self._mono = rig.cameras.hr.pixel_format.startswith("Mono")

    def at(self, time_s: float) -> Image:
        """The slow camera's sharp, noiseless view in linear light, at a time on a session's timeline."""
        light = self._scene.at(time_s - self._first_exposure_s, self._view)
        return light.mean(2, keepdims=True) if self._mono else light
