"""When each row of a sensor is open, and how bright the light is meanwhile."""

from dataclasses import dataclass

import numpy as np

from hybridcam.simulators.textures import Image
from hybridcam.simulators.view import View


@dataclass(frozen=True)
class Lighting:
    """A brightness of `1 + depth * sin(2π * flicker_hz * t)`."""

    depth: float = 0
    flicker_hz: float = 100

    def integral(self, time_s: Image) -> Image:
        angular = 2 * np.pi * self.flicker_hz
        return np.asarray(time_s - self.depth * np.cos(angular * time_s) / angular)


class Exposure:
    """One frame's. `start_s` is the earliest row's by the camera's clock; all other times are true ones."""

    def __init__(self, start_s: float, duration_s: float, view: View, lighting: Lighting) -> None:
        self.duration_s, self._lighting = duration_s, lighting
        self.begin_s = view.true_time_s(start_s)
        self.end_s = self.begin_s + abs(view.readout_s) + duration_s
        self._opens_s = self.begin_s + view.row_delays_s()

    def weights(self, from_s: float, to_s: float) -> Image:
        """The light that each row gets between these times, as a share of a steadily lit exposure: (rows, 1, 1)."""
        limits_s = np.clip([[from_s], [to_s]], self._opens_s, self._opens_s + self.duration_s)
        before, after = self._lighting.integral(limits_s)
        return np.asarray((after - before) / self.duration_s, np.float32)[:, None, None]

    def gains(self) -> Image:
        """How much brighter each row is than in steady light."""
        return self.weights(self.begin_s, self.end_s)
