"""How bright the lamps are through time, from the brightness of short exposures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Frame

FLICKER_HZ = 100, 120  # lamps peak twice in each cycle of the mains
STEADY = 0.004  # gains that vary less than this are only their own error
LEAST_EXPLAINED = 0.8  # of the gains' variance about their trend, to be taken as flicker
FEWEST_FRAMES = 8  # from which flicker can be told


@dataclass(frozen=True)
class Lighting:
    """brightness(t) = level(t) * (1 + Re(ripple * exp(2 pi i hz t))), with the level linear between `times_s`."""

    times_s: Array
    levels: Array
    hz: int = 0
    ripple: complex = 0

    def __call__(self, times_s: Array) -> Array:
        wave = abs(self.ripple) * np.cos(2 * np.pi * self.hz * times_s + np.angle(self.ripple))
        return np.asarray(self.level(times_s) * np.maximum(1 + wave, 1e-3))

    def level(self, times_s: Array | float) -> Array:
        """Without the flicker."""
        return np.asarray(np.interp(times_s, self.times_s, self.levels))

    def gains(self, frame: Frame) -> Array:
        """The mean over each row's exposure, shaped (height, 1, 1)."""
        middles_s = frame.middle_s + frame.shutter.delays_s(np.arange(frame.size[1]))
        wave = (self.ripple * np.sinc(self.hz * frame.exposure_s) * np.exp(2j * np.pi * self.hz * middles_s)).real
        during = self.level(np.add.outer(frame.exposure_s * np.linspace(-0.45, 0.45, 10), middles_s)).mean(0)
        return np.asarray(during * np.maximum(1 + wave, 0.05), np.float32)[:, None, None]


def fit_lighting(frames: Sequence[Frame], gains: Array) -> Lighting | None:
    """From each frame's brightness beside the others'; None if the light is steady."""
    times_s, gains = np.array([frame.middle_s for frame in frames]), gains / gains.mean()
    if gains.std() < STEADY:
        return None
    trend = np.vander((times_s - times_s.mean()) / np.ptp(times_s), 3)
    best, least = Lighting(times_s, gains), (1 - LEAST_EXPLAINED) * _left(trend, gains)[1]
    for hz in FLICKER_HZ if len(frames) >= FEWEST_FRAMES else ():
        # What is left of the wave after averaging over an exposure, and over the rows' delays.
        kept = np.array([np.sinc(hz * f.exposure_s) * np.sinc(hz * f.shutter.per_row_s * f.size[1]) for f in frames])
        wave = kept * np.exp(2j * np.pi * hz * times_s)
        terms, left = _left(np.column_stack([wave.real, -wave.imag, trend]), gains)
        ripple = complex(*terms[:2])
        if left < least and abs(ripple) < 1.3 and (ripple * wave).real.std() > STEADY:
            best, least = Lighting(times_s, gains / np.maximum(1 + (ripple * wave).real, 0.05), hz, ripple), left
    steady = best.hz and best.levels.std() < 2 * STEADY
    return replace(best, levels=np.full(len(gains), best.levels.mean())) if steady else best


def _left(design: Array, values: Array) -> tuple[Array, float]:
    """The least-squares terms, and the variance that they leave."""
    terms = np.linalg.lstsq(design, values)[0]
    return terms, float(np.var(values - design @ terms))
