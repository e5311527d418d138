"""From light to a sensor's numbers: colour filters, noise, hot pixels, gain, black level and rounding."""

import numpy as np

from hybridcam.rigs.model import CameraSettings
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from hybridcam.rigs.simulation import Simulation
from hybridcam.simulators.textures import Image

SPARE_NOISE = 2**20


class Sensor:
    """Its longest exposure of white just fills it at 0 dB. But for `tint`, the rig's white balance suits it."""

    def __init__(
        self, camera: CameraSettings, simulation: Simulation, tint: tuple[float, float, float], rng: np.random.Generator
    ) -> None:
        self._format, self._rng = PIXEL_FORMATS[camera.pixel_format], rng
        self._black, self._top = np.float32(camera.black_level), 2**self._format.bits - 1
        self._sensitivity = np.divide(tint, camera.white_balance).astype(np.float32)
        self._longest_s = max(camera.exposures_ms) / 1e3
        self._full_well = simulation.full_well_electrons
        self._read_variance = np.float32(simulation.read_noise_electrons**2)
        self.set_gain(camera.gain_db)
        values = camera.region.width * camera.region.height * self._format.channels
        self._hot = rng.integers(values, size=round(values * simulation.hot_pixel_fraction))
        self._hot_electrons = rng.uniform(0.3, 1, len(self._hot)) * self._full_well
        # Drawing normal numbers for every frame would not keep up, so each takes a random stretch of these.
        self._noise = rng.standard_normal(values + SPARE_NOISE, np.float32)

    def set_gain(self, gain_db: float) -> None:
        self._gain = np.float32((self._top - float(self._black)) / self._full_well * 10 ** (gain_db / 20))

    def collect(self, light: Image, exposure_s: float) -> Image:
        """The mean number of electrons that the light frees in each of the frame's values."""
        colours = np.maximum(light, 0) * self._sensitivity
        if self._format.mosaic:
            seen = np.empty(light.shape[:2], np.float32)
            for site, colour in enumerate(self._format.mosaic):
                seen[site // 2 :: 2, site % 2 :: 2] = colours[site // 2 :: 2, site % 2 :: 2, "RGB".index(colour)]
        else:
            seen = colours if self._format.channels == 3 else colours.mean(2)
        return seen * np.float32(self._full_well * exposure_s / self._longest_s)

    def read_out(self, electrons: Image) -> Image:
        start = self._rng.integers(SPARE_NOISE)
        values: Image = np.sqrt(electrons + self._read_variance)
        values *= self._noise[start : start + electrons.size].reshape(electrons.shape)
        values += electrons
        dark_noise = np.sqrt(self._hot_electrons) * self._noise[start + 1 : start + 1 + len(self._hot)]
        values.flat[self._hot] += self._hot_electrons + dark_noise
        values *= self._gain
        values += self._black + np.float32(0.5)
        return np.clip(values, 0, self._top, out=values).astype(np.uint8 if self._format.bits == 8 else np.uint16)
