"""The motion trigger, on frames that need no real time."""

import numpy as np
import pytest

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.pixels import pack
from hybridcam.capture.recorder.motion import MotionDetector, MotionSettings
from hybridcam.rigs.loading import load_rig
from hybridcam.rigs.model import CameraSettings
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from hybridcam.rigs.schedule import Schedule
from hybridcam.simulators.frames import SimulatedFrames
from hybridcam.simulators.truth import Truth
from tests.support import write_rig

WIDTH, HEIGHT = 64, 48


def onsets(camera, pictures, count, settings=None):
    """The frames that are marked, and the highest level. They come in batches of 50 ms, as in a camera's process."""
    detector, pixel_format = MotionDetector(settings or MotionSettings(), camera), PIXEL_FORMATS[camera.pixel_format]
    size = camera.region.width, camera.region.height, pixel_format.row_bytes(camera.region.width)
    found, batch = [], max(round(camera.rate_fps / 20), 1)
    for start in range(0, count, batch):
        data = [pack(pictures(number), pixel_format) for number in range(start, min(start + batch, count))]
        frames = [RawFrame(each, *size, pixel_format.name, 0, 0, 0, 1, "measured") for each in data]
        found += [start + index for index in detector.onsets(frames)]
    return found, detector.read_peak()


@pytest.mark.parametrize(
    ("events", "fast"),
    [
        (4, {"pixel_format": "BayerRG12p", "exposures_ms": [2]}),
        pytest.param(100, {"exposures_ms": [2], "rolling_shutter_ms": 7, "gain_db": 12}, marks=pytest.mark.long),
    ],
)
def test_under_flicker_every_simulated_event_is_marked_within_two_frames(tmp_path, events, fast):
    scene = {"scene": "event", "still_s": 0.607, "speed_px_per_s": 1400, "flicker": {"depth": 0.5, "mains_hz": 60}}
    rig = load_rig(write_rig(tmp_path, lr=fast, simulation=scene))
    starts_s = np.array(Truth(rig).motion_starts_s(events + 1.0))[:events]
    frames = SimulatedFrames(rig, "lr", Schedule.of(rig).lines["lr"], np.random.default_rng(1))
    found, _ = onsets(rig.cameras.lr, frames.pixels, round(starts_s[-1] * 100) + 50)
    assert len(starts_s) == len(found) == events
    errors = np.array(found) - starts_s * 100
    print(f"marks lie {errors.min():+.2f} to {errors.max():+.2f} fast frames from the motion's start")
    assert np.abs(errors).max() <= 2


class Bench:
    """A still, textured scene under a lamp, and a dark spot that crosses it from frame `enters` on."""

    def __init__(self, rate_fps=100, depth=0.5, hz=120, readout_s=0, lit=1, level=0.4, noise=2, enters=None, row=20):
        self.rng = np.random.default_rng(2)
        self.camera = CameraSettings(
            backend="simulated", region={"width": WIDTH, "height": HEIGHT}, rate_fps=rate_fps, exposures_ms=0.1
        )
        self._scene = level * self.rng.uniform(0.4, 1.4, (HEIGHT // 4, WIDTH // 4)).repeat(4, 0).repeat(4, 1)
        self._depths = depth * (np.arange(WIDTH) < lit * WIDTH)  # the rest is in daylight
        self._rows_s, self._hz = np.linspace(0, readout_s, HEIGHT)[:, None], hz
        self._noise, self._enters, self._row = noise, enters, row

    def __call__(self, number):
        phases = 2 * np.pi * self._hz * (number / self.camera.rate_fps + self._rows_s)
        light = self._scene * (1 + self._depths * np.cos(phases))
        if self._enters is not None and (travelled := number - self._enters + 1) > 0:
            light[self._row : self._row + 5, max(2 * travelled - 5, 0) : 2 * travelled] *= 0.2
        values = self.rng.normal(255 * light, np.sqrt(self._noise**2 + 6 * light))
        values[7, 9] = 255 * (self.rng.random() < 0.01)  # a blinking pixel
        return np.clip(np.rint(values), 0, 255)


LIGHTS = {
    "steady": {"depth": 0},
    "mains": {},
    "fully dark between peaks": {"depth": 1},
    "slow beat": {"hz": 100.3},
    "slow beat and a shadow": {"hz": 100.3, "lit": 0.6},
    "shadow": {"lit": 0.6},
    "rolling bands": {"readout_s": 0.009},
    "highlights that clip": {"level": 0.6},
    "high gain": {"noise": 6},
    "1,000 fps": {"rate_fps": 1000, "hz": 100},
}


@pytest.mark.parametrize("light", LIGHTS)
def test_no_light_sets_it_off_and_a_small_object_does(light):
    bench = Bench(**LIGHTS[light], enters=700)
    found, _ = onsets(bench.camera, bench, 720)
    assert len(found) == 1
    assert 700 <= found[0] <= 702


@pytest.mark.long
@pytest.mark.parametrize("light", LIGHTS)
def test_nothing_is_invented_in_ten_thousand_frames(light):
    bench = Bench(**LIGHTS[light])
    found, peak = onsets(bench.camera, bench, 10_000)
    print(f"{light}: highest level {peak:.1f}")
    assert found == []


@pytest.mark.parametrize(("region", "seen"), [((0, 16, 24, 16), True), ((0, 0, 64, 18), False)])
def test_only_motion_in_the_region_counts(region, seen):
    bench = Bench(enters=100)
    found, _ = onsets(bench.camera, bench, 140, MotionSettings(region))
    assert [100 <= frame <= 102 for frame in found] == [True] * seen
