"""The pictures that a simulated camera delivers. One loop of its scene is rendered ahead, and then repeated."""

import math
from dataclasses import replace

import numpy as np

from hybridcam.capture.errors import CaptureError
from hybridcam.rigs.model import Rig
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from hybridcam.rigs.schedule import Line
from hybridcam.rigs.simulation import ClockError
from hybridcam.simulators.exposure import Exposure
from hybridcam.simulators.scenes import build_scene, view_of
from hybridcam.simulators.sensor import Sensor
from hybridcam.simulators.textures import Image

TINTS = {"hr": (1.0, 1.0, 1.0), "lr": (0.86, 0.95, 0.78)}
LARGEST_LOOP_BYTES = 2**32
DRIFT_STEPS = 8  # a drifting camera meets each loop at another phase, so it blends renderings this much closer in time


class SimulatedFrames:
    """What the camera `name` stores at each pulse of `line`. It needs no clock, so tests can run it at full speed."""

    def __init__(self, rig: Rig, name: str, line: Line, rng: np.random.Generator) -> None:
        settings = rig.cameras.by_name()[name]
        self._scene, self._view, self._line = build_scene(rig), view_of(rig, name), line
        self.sensor = Sensor(settings, rig.simulation, TINTS[name], rng)
        self._frame_bytes = math.prod(self._view.size) * PIXEL_FORMATS[settings.pixel_format].channels * 4
        self._without_drift = replace(self._view, clock=ClockError(offset_ms=self._view.clock.offset_ms))
        steps = DRIFT_STEPS if self._view.clock.drift_ppm else 1
        self._step_s = line.period_ns / 1e9 / steps
        self._steps_per_pulse = steps * (1 + self._view.clock.drift_ppm / 1e6)
        # One loop; or all the footage, and then a cycle of exposures of its last picture.
        in_scene = math.ceil(self._scene.duration_s / self._step_s - 1e-3)
        self._repeated = in_scene if self._scene.loops else len(line.exposures_ns)
        self._distinct = in_scene if self._scene.loops else in_scene + self._repeated
        self._same_as: dict[int, int] = {}
        self._first_still: dict[float, int] = {}  # by exposure
        self._rendered: dict[int, Image] = {}

    def render_ahead(self, pulses: int | None) -> None:
        """So that `pixels` keeps up with that many pulses, or with any number."""
        count = self._distinct
        if pulses is not None:
            count = min(count, math.ceil((pulses - 1) * self._steps_per_pulse) + 1)
        needed: set[int] = set()
        for step in range(count):
            needed.add(self._rendering_for(step))
            if len(needed) * self._frame_bytes > LARGEST_LOOP_BYTES:
                raise CaptureError(
                    f"the scene needs over {LARGEST_LOOP_BYTES >> 30} GiB once rendered: "
                    "shorten `loop_s`, the crossing or the footage"
                )
        for step in sorted(needed):
            self._electrons(step)

    def pixels(self, pulse: int) -> Image:
        """The frame's stored values, with fresh noise: (rows, columns), or with a third axis for RGB."""
        step, share = divmod(pulse * self._steps_per_pulse, 1)
        electrons = self._electrons(int(step))
        if share:
            electrons = (1 - share) * electrons + share * self._electrons(int(step) + 1)
        if self._scene.lighting.depth:
            times_s = pulse * self._line.period_ns / 1e9, self._line.exposure_ns(pulse) / 1e9
            gains = Exposure(*times_s, self._view, self._scene.lighting).gains()
            electrons = electrons * (gains if electrons.ndim == 3 else gains[..., 0])
        return self.sensor.read_out(electrons)

    def _exposure(self, step: int) -> Exposure:
        duration_s = self._line.exposure_ns(step) / 1e9
        return Exposure(step * self._step_s, duration_s, self._without_drift, self._scene.lighting)

    def _rendering_for(self, step: int) -> int:
        """The earliest step that looks the same, but for the light's brightness."""
        if step >= self._distinct:
            step = self._distinct - self._repeated + (step - self._distinct) % self._repeated
        if step not in self._same_as:
            exposure = self._exposure(step)
            empty = self._scene.is_empty(exposure.begin_s, exposure.end_s)
            self._same_as[step] = self._first_still.setdefault(exposure.duration_s, step) if empty else step
        return self._same_as[step]

    def _electrons(self, step: int) -> Image:
        """At the light's mean brightness."""
        step = self._rendering_for(step)
        if step not in self._rendered:
            exposure = self._exposure(step)
            light = self._scene.expose(step * self._step_s, exposure.duration_s, self._without_drift)
            self._rendered[step] = self.sensor.collect(light / exposure.gains(), exposure.duration_s)
        return self._rendered[step]
