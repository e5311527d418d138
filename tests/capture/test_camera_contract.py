"""What every camera backend must do. Add a backend by adding it to the `bench` fixture."""

from dataclasses import replace

import numpy as np
import pytest

from hybridcam.capture.session.clocks import host_ns
from hybridcam.simulators.gentl.model import Model
from tests.cameras import acquire, open_bench, producer_rig, values
from tests.support import write_rig

SETTINGS = {"region": {"width": 64, "height": 48}, "exposures_ms": [10, 20, 30], "pixel_format": "Mono12"}


GENICAM = {  # the sync source, and a camera whose best means of cycling is then the one named
    "trigger width": ("simulated", Model()),
    "sequencer": ("simulated", Model(trigger_width=False, chunks=False)),
    "older sequencer, free-running": ("free", Model(sequencer="older", usb=True)),
}


@pytest.fixture(params=["simulated", *GENICAM])
def bench(request, tmp_path):
    if request.param in GENICAM:
        source, model = GENICAM[request.param]
        rig_file, producer = producer_rig(tmp_path, source, replace(model, black_level=64), hr=SETTINGS)
    else:
        rig_file, producer = write_rig(tmp_path, SETTINGS, lr=False, simulation={"scene": "still"}), None
    with open_bench(rig_file, producer) as opened:
        yield opened


def test_there_is_one_frame_for_each_pulse_and_no_other(bench):
    camera, _ = bench
    frames = acquire(bench, 4)
    assert list(np.diff([frame.frame_id for frame in frames])) == [1, 1, 1]
    assert camera.grab(0.1) is None


def test_frames_have_the_size_and_format_asked_for(bench):
    (frame,) = acquire(bench, 1)
    assert (frame.pixel_format, values(frame).shape) == ("Mono12", (48, 64))


def test_each_frame_is_labelled_with_the_exposure_that_its_brightness_shows(bench):
    frames = acquire(bench, 6)
    assert [frame.exposure_ns / 1e6 for frame in frames] == pytest.approx([10, 20, 30] * 2, rel=1e-3)
    per_exposure = [(values(frame)[1:].mean() - 64) / frame.exposure_ns for frame in frames]
    assert per_exposure == pytest.approx([per_exposure[0]] * 6, rel=0.05)


def test_timestamps_are_on_the_clock_that_can_be_read(bench):
    camera, _ = bench
    before, began_ns = camera.read_clock(), host_ns()
    frames = acquire(bench, 3)
    assert before < frames[0].ticks < frames[-1].ticks < camera.read_clock()
    assert np.diff([frame.ticks for frame in frames]) / camera.info.tick_hz == pytest.approx([0.04] * 2, rel=0.01)
    assert began_ns < frames[0].host_ns <= frames[-1].host_ns < host_ns()


def test_a_disarmed_camera_ignores_pulses_and_can_be_armed_again(bench):
    camera, trigger = bench
    acquire(bench, 2)
    camera.disarm()
    trigger.start(1)
    assert camera.grab(0.2) is None
    assert acquire(bench, 1)[0].exposure_ns == pytest.approx(10e6, rel=1e-3)
