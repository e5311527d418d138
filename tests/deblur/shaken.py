"""Shaken photos with a known answer, drawn at twice their resolution with none of the solver's operators."""

import cv2
import numpy as np

from hybridcam.deblurring.sensor.develop import Coding, develop
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.simulators.textures import street
from tests.support import light_psnr

BEYOND = 80  # the scene's margin around the frame


class Shaken:
    def __init__(self, size=(224, 176), seed=0, colour=False, zoom=2):
        """At a `zoom` of 1 the scene is mostly thin lines, which are the hardest to find a kernel from."""
        self.size = size
        width, height = (2 * (side + 2 * BEYOND) for side in size)
        scene = street((zoom * width, zoom * height), np.random.default_rng(seed))
        scene = scene[(zoom - 1) * height * 3 // 4 :][:height, :width]
        self.scene = cv2.GaussianBlur(scene if colour else scene.mean(2), (0, 0), 0.8)

    def view(self, x=0.0, y=0.0, degrees=0.0, scene=None):
        scene = self.scene if scene is None else scene
        pose = cv2.getRotationMatrix2D((scene.shape[1] / 2, scene.shape[0] / 2), degrees, 1)
        pose[:, 2] += 2 * (np.array([x, y]) - BEYOND)
        fine = cv2.warpAffine(scene, pose, (2 * self.size[0], 2 * self.size[1]), borderMode=cv2.BORDER_REFLECT)
        return cv2.resize(fine, self.size, interpolation=cv2.INTER_AREA).reshape(*self.size[::-1], -1)

    def pixels(self, number, length=15, roll=0.0, moved=(0, 0, 0), noise=0.003, gain=1.0, scene=None):
        """The 8-bit photo along curve `number`, which spans `length` px and `roll` degrees. Noise is of sRGB values."""
        time = np.linspace(-0.5, 0.5, 2 * length + 2)
        path = (time + 0.22j * np.sin((5 + number) * time + 2 * number)) * np.exp(1.2j * number + 0.3j) * length
        poses = np.column_stack([path.real, path.imag, roll * time])
        light = np.mean([self.view(*pose, scene=scene) for pose in poses - poses.mean(0) + moved], 0)
        values = SRGB.from_light(light * gain) + np.random.default_rng(number).normal(0, noise, light.shape)
        return np.rint(255 * values.clip(0, 1)).astype(np.uint8)

    def photo(self, number, **settings):
        return develop(self.pixels(number, **settings), Coding(SRGB, 8), number, 0.1)

    def psnr(self, light, scene=None):
        """Where along its blur the result lies is unknowable, so it may be half a pixel off."""
        offsets = (-0.5, -0.25, 0, 0.25, 0.5)
        return max(light_psnr(light, self.view(x, y, scene=scene), border=12) for x in offsets for y in offsets)
