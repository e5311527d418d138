"""Response curves: how stored values relate to light."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array

GAMMA_RANGE = (0.1, 10.0)
_SRGB_STEPS = 2**16 - 1  # of light; one is at most a twentieth of an 8-bit step


@dataclass(frozen=True)
class Response:
    """light = value ** gamma, both from 0 to 1; a gamma of None is the sRGB curve."""

    gamma: float | None

    @classmethod
    def parse(cls, text: str) -> "Response":
        name = text.strip().lower()
        if name in ("linear", "srgb"):
            return LINEAR if name == "linear" else SRGB
        try:
            gamma = float(name)
        except ValueError:
            gamma = float("nan")
        if not GAMMA_RANGE[0] <= gamma <= GAMMA_RANGE[1]:
            raise ValueError(f"unknown response `{text}`: give linear, srgb or a gamma from 0.1 to 10, such as 2.2")
        return cls(gamma)

    def __str__(self) -> str:
        return "srgb" if self.gamma is None else "linear" if self.gamma == 1 else str(self.gamma)

    def to_light(self, values: Array) -> Array:
        """Values under zero are noise around the black level; they stay negative so that its mean is right."""
        positive = np.maximum(values, 0)
        if self.gamma is None:
            return np.where(values <= 0.04045, values / 12.92, ((positive + 0.055) / 1.055) ** 2.4)
        return values if self.gamma == 1 else positive**self.gamma

    def from_light(self, light: Array) -> Array:
        light = np.asarray(np.clip(light, 0, 1.0))
        if self.gamma == 1:
            return light
        # Several times quicker than a power.
        values = np.asarray(np.exp(np.log(np.maximum(light, 1e-30)) * (1 / (self.gamma or 2.4))))
        if self.gamma is None:
            values *= 1.055
            values -= 0.055
            np.multiply(light, 12.92, out=values, where=light <= 0.0031308)
        return values

    def encode(self, light: Array, bits: int) -> Array:
        """Whole numbers of 8 or 16 bits."""
        if bits == 8 and self.gamma is None and light.ndim == 3 and light.size > _SRGB_STEPS:
            steps = np.clip(light, 0, 1) * np.float32(_SRGB_STEPS) + np.float32(0.5)
            return cv2.LUT(steps.astype(np.uint16), _srgb_table()).reshape(light.shape)
        pixels = self.from_light(light)
        pixels *= 2**bits - 1
        return np.rint(pixels, out=pixels).astype(np.uint8 if bits == 8 else np.uint16)


LINEAR = Response(1.0)
SRGB = Response(None)


@cache
def _srgb_table() -> Array:
    return SRGB.encode(np.arange(_SRGB_STEPS + 1) / _SRGB_STEPS, 8)
