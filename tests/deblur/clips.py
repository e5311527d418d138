"""Small clips with known motion, drawn by the simulator's renderer."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np

from hybridcam.deblurring.frames import Shutter, Stream
from hybridcam.deblurring.sensor.develop import Coding, develop
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.simulators.rendering import PlanarScene, Plane, View, shift, spin, to_centre
from hybridcam.simulators.textures import parcel, street

SIZE = 256, 192
PERIOD_S = 0.04
FOCAL = 300.0


@cache
def backdrop(width=760, height=400, seed=0):
    return street((2 * width, 2 * height), np.random.default_rng(seed))


def turn(yaw, pitch=0.0, roll=0.0):
    lens = np.diag([FOCAL, FOCAL, 1])
    return lens @ cv2.Rodrigues(np.array([pitch, yaw, roll], float))[0] @ np.linalg.inv(lens)


def shaking(t):
    return shift(9 * np.sin(31 * t) + 6 * np.sin(17 * t + 1), 8 * np.cos(26 * t)) @ spin(0.02 * np.sin(20 * t))


def sliding(t):
    return shift(-400 * (t - 0.2) + 3 * np.sin(20 * t), 4 * np.sin(15 * t))


def turning(t):
    return turn(-1.3 * (t - 0.2) + 0.01 * np.sin(20 * t), 0.012 * np.sin(15 * t), 0.01 * np.sin(11 * t))


def moved(pose):
    colour, coverage = parcel((130, 100), np.random.default_rng(1))
    return Plane(np.dstack([colour * coverage[..., None], coverage]), lambda t: to_centre(SIZE) @ pose(t))


def read_out(light, rng, response=SRGB):
    return response.encode(light + np.sqrt(np.maximum(light, 0) / 1e4 + 1e-6) * rng.standard_normal(light.shape), 8)


def stream_of(pixels, exposure_s=PERIOD_S, readout_s=None):
    """Frame k's exposure has its middle at k periods."""
    shutter, coding = Shutter.rolling(readout_s or 0, len(pixels[0])), Coding(SRGB, 8)
    frames = [develop(p, coding, k * PERIOD_S - exposure_s / 2, exposure_s) for k, p in enumerate(pixels)]
    return replace(Stream.of([replace(frame, shutter=shutter) for frame in frames]), readout_s=readout_s)


class Clip:
    def __init__(self, pose, count, duty_cycle, objects=(), gains=None, seed=0, readout_s=0.0, response=SRGB):
        self.pose, self.view, rng = pose, View(SIZE, np.eye(3), 0.5), np.random.default_rng(seed)
        self.scene = PlanarScene([Plane(backdrop(seed=seed), lambda t: to_centre(SIZE) @ pose(t)), *objects], 10)
        exposure_s, self.gains = duty_cycle * PERIOD_S, np.ones(count) if gains is None else gains
        starts_s = np.arange(count) * PERIOD_S - exposure_s / 2 - abs(readout_s) / 2
        rolling = replace(self.view, readout_s=readout_s)
        self.pixels = [
            read_out(self.scene.expose(start_s, exposure_s, rolling) * gain, rng, response)
            for start_s, gain in zip(starts_s, self.gains, strict=True)
        ]

    def truth(self, index):
        return self.scene.at(index * PERIOD_S, self.view) * np.float32(self.gains[index])

    def true_motion(self, index):
        """From one frame's pixels to the next one's."""
        pose = self.scene.planes[0].pose
        return pose((index + 1) * PERIOD_S) @ np.linalg.inv(pose(index * PERIOD_S))
