"""Frames rendered by the simulator without running a rig, for tests of the core alone."""

import numpy as np

from hybridcam.deblurring.frames import Stream
from hybridcam.deblurring.sensor.develop import Coding, develop
from hybridcam.deblurring.sensor.response import LINEAR
from hybridcam.rigs.loading import load_rig
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from hybridcam.simulators.frames import TINTS
from hybridcam.simulators.scenes import build_scene, view_of
from hybridcam.simulators.sensor import Sensor
from tests.support import light_psnr, write_rig


class Filmed:
    """`count` slow frames of a small rig, changed as for `write_rig`, with their fast frames and the truth."""

    def __init__(self, folder, count, **changes):
        self.rig = load_rig(write_rig(folder, **changes))
        self.scene = build_scene(self.rig)
        self.slow = self._frames("hr", count)
        self.fast = self._frames("lr", count * self.rig.cameras.ratio) if self.rig.cameras.lr else []

    def streams(self):
        return Stream.of(self.slow), Stream.of(self.fast)

    def truth(self, time_s):
        light = self.scene.at(time_s, view_of(self.rig, "hr"))
        return light if self.slow[0].light.shape[2] == 3 else light.mean(2, keepdims=True)

    def psnr(self, sharp):
        return light_psnr(sharp.light, self.truth(sharp.time_s))

    def gain_db(self, sharp):
        return self.psnr(sharp) - light_psnr(self.slow[sharp.source].light, self.truth(sharp.time_s))

    def _frames(self, name, count):
        camera = self.rig.cameras.by_name()[name]
        sensor = Sensor(camera, self.rig.simulation, TINTS[name], np.random.default_rng(len(name) + count))
        stored = PIXEL_FORMATS[camera.pixel_format]
        coding = Coding(LINEAR, stored.bits, True, camera.black_level, stored.mosaic, camera.white_balance)
        frames = []
        for index in range(count):
            times = index / camera.rate_fps, camera.exposures_ms[index % len(camera.exposures_ms)] / 1e3
            pixels = sensor.read_out(sensor.collect(self.scene.expose(*times, view_of(self.rig, name)), times[1]))
            frames.append(develop(pixels, coding, *times).scaled(max(camera.exposures_ms) / 1e3 / times[1]))
        return frames
