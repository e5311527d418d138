"""Objects that pass a still camera with cycling exposure, drawn by the simulator."""

import cv2
import numpy as np

from hybridcam.deblurring.frames import Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.varying.method import deblur_varying
from hybridcam.deblurring.sensor.develop import Coding, develop
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.simulators.rendering import PlanarScene, Plane, View, shift, to_centre
from hybridcam.simulators.textures import parcel, street
from tests.support import psnr

SIZE = 256, 160
PERIOD_S = 1 / 15


def thing(pose, size=(72, 48), seed=1):
    colour, coverage = parcel((2 * size[0], 2 * size[1]), np.random.default_rng(seed))
    return Plane(np.dstack([colour * coverage[..., None], coverage]), pose)


def steady(x, y, vx, vy=0):
    """At (x, y) when the clock reads 0."""
    return lambda t: shift(x + vx * t, y + vy * t)


def centroid(coverage):
    """As x + iy."""
    moments = cv2.moments(coverage.astype(np.float32))
    return complex(moments["m10"], moments["m01"]) / moments["m00"]


def post(x, width):
    texture = np.full((4 * SIZE[1], 2 * width, 4), (0.05, 0.04, 0.03, 1), np.float32)
    return Plane(texture, lambda _: shift(x, SIZE[1] / 2))


def gravel(size):
    """Bright, with strong detail at every scale."""
    rng = np.random.default_rng(5)
    octaves = [cv2.resize(rng.random((size[1] // n, size[0] // n, 3), np.float32), size) for n in (2, 5, 12)]
    return (0.55 + 0.9 * (np.mean(octaves, 0) - 0.5) * 2).clip(0.02, 0.95)


class Passing:
    """The clock reads 0 in the middle of the recording."""

    def __init__(self, *planes, count=9, exposures_ms=(30, 35, 42), backdrop=None, size=SIZE, starts_s=None):
        rng, texels = np.random.default_rng(0), (2 * size[0] + 16, 2 * size[1] + 16)
        behind = Plane(street(texels, rng) if backdrop is None else backdrop(texels), lambda _: to_centre(size))
        self.planes, self.view = planes, View(size, np.eye(3), 0.36)
        self.scene = PlanarScene([behind, *planes], 1)
        self.exposures_s = np.resize(exposures_ms, count) / 1e3
        self.starts_s = (np.arange(count) - count / 2) * PERIOD_S if starts_s is None else starts_s
        self.pixels, self.frames = [], []
        for times in zip(self.starts_s, self.exposures_s, strict=True):
            share = times[1] / self.exposures_s.max()
            light = self.scene.expose(*times, self.view) * share
            self.pixels.append(SRGB.encode(light + rng.normal(size=light.shape) * np.sqrt(light / 1e4 + 1e-6), 8))
            self.frames.append(develop(self.pixels[-1], Coding(SRGB, 8), *times).scaled(1 / share))

    def deblur(self, wanted=None, fast=True, **options):
        job = Job(range(len(self.frames)) if wanted is None else wanted, fast, **options)
        return list(deblur_varying(Stream.of(self.frames), job))

    def truth(self, index):
        return self.scene.at(self.frames[index].middle_s, self.view)

    def coverage(self, index, plane=0):
        blank = [np.full((*self.view.size[::-1], 3), level, np.float32) for level in (0, 1)]
        black, white = (self.planes[plane].draw(self.frames[index].middle_s, self.view, each) for each in blank)
        return 1 - (white - black)[..., 0]

    def gain_db(self, light, index, plane=0):
        """Over the recorded frame, on one object and just around it."""
        near = cv2.dilate(self.coverage(index, plane), np.ones((13, 13))) > 0.5
        truth = SRGB.from_light(self.truth(index))[near]
        return psnr(SRGB.from_light(light)[near], truth) - psnr(SRGB.from_light(self.frames[index].light)[near], truth)
