"""Finding, configuring and releasing cameras, through the real harvesters."""

import signal
import subprocess
import sys
import time

import pytest

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam import producers
from hybridcam.capture.recorder.checks import timing_problem
from hybridcam.rigs.errors import RigError
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.gentl.model import Model
from hybridcam.simulators.gentl.producer import true_exposure_ns
from tests.cameras import acquire, open_bench, producer_rig, values
from tests.support import FILES

ONE_EXPOSURE = {"exposures_ms": [10.013]}


def test_a_camera_left_automatic_and_cropped_is_set_up_and_read_back(tmp_path):
    settings = {
        "region": {"width": 1000, "height": 700, "x": 16, "y": 10},
        "binning": 2,
        "gain_db": 6,
        "packet_size_bytes": 8999,
        "packet_delay_us": 8,
        "trigger_line": "line2",
    }
    with open_bench(*producer_rig(tmp_path, "simulated", hr=settings)) as (camera, _):
        expected = {
            "Width": 992,
            "Height": 700,
            "OffsetX": 16,
            "OffsetY": 10,
            "BinningHorizontal": 2,
            "Gain": 6,
            "GevSCPSPacketSize": 8996,
            "GevSCPD": 1000,
            "TriggerSource": "Line2",
            "TriggerOverlap": "ReadOut",
            "ExposureAuto": "Off",
            "GainAuto": "Off",
            "GammaEnable": False,
            "AcquisitionFrameRateEnable": False,
        }
        assert {name: camera.info.accepted[name] for name in expected} == expected
        assert camera.info.warnings == ("the camera took 992 for Width, not 1000: it has fixed steps",)


@pytest.mark.parametrize(
    ("feature", "accepted_ns"),
    [
        ("ExposureTime", 10_013_000),
        ("ExposureTimeAbs", 10_013_000),
        ("ExposureTimeRaw", 10_020_000),
        ("AcquisitionExpTime", 10_013_000),
    ],
)
def test_each_name_for_the_exposure_works_and_the_accepted_value_is_stored(tmp_path, feature, accepted_ns):
    model = Model(exposure_feature=feature, chunks=False)
    with open_bench(*producer_rig(tmp_path, model=model, hr=ONE_EXPOSURE)) as bench:
        (frame,) = acquire(bench, 1)
    assert frame.exposure_ns == true_exposure_ns(values(frame)) == accepted_ns


@pytest.mark.parametrize("source", ["software", "simulated"])
def test_a_camera_with_no_exposure_feature_records_one_assumed_exposure(tmp_path, source):
    model = Model(exposure_feature=None, chunks=False, trigger_width="unavailable")
    with open_bench(*producer_rig(tmp_path, source, model, hr=ONE_EXPOSURE)) as bench:
        assert acquire(bench, 1)[0].exposure_source == "assumed"


@pytest.mark.parametrize(
    ("source", "model", "means"),
    [
        ("simulated", Model(), "trigger_width"),
        ("simulated", Model(trigger_width="unavailable"), "sequencer"),
        ("simulated", Model(trigger_width=False, sequencer=None), "live_writes"),
        ("software", Model(sequencer="ace"), "sequencer"),
        ("software", Model(sequencer="ace2"), "sequencer"),
        ("software", Model(sequencer="older", exposure_feature="ExposureTimeAbs"), "sequencer"),
        ("software", Model(sequencer="unavailable"), "software_trigger"),
        ("free", Model(sequencer=None), "live_writes"),
    ],
)
def test_the_best_means_that_the_camera_really_has_is_used(tmp_path, source, model, means):
    slow = {"rate_fps": 10} if means == "live_writes" else {}
    with open_bench(*producer_rig(tmp_path, source, model, hr=slow)) as bench:
        assert bench[0].info.cycling == means
        frames = acquire(bench, 4)
    applied = [true_exposure_ns(values(frame)) for frame in frames]
    assert [frame.exposure_ns for frame in frames] == applied
    if means == "live_writes":  # a busy host may write late
        assert len(set(applied)) > 1
    else:
        assert applied == [10e6, 20e6, 30e6, 10e6]


def test_any_feature_can_be_set_by_name_in_order(tmp_path):
    steps = [{"ChunkSelector": "ExposureTime", "ChunkEnable": False}, {"TestPattern": "ramp", "GainAuto": False}]
    with open_bench(*producer_rig(tmp_path, hr={"features": steps})) as bench:
        assert bench[0].info.accepted["TestPattern"] == "Ramp"
        assert acquire(bench, 1)[0].exposure_source == "sequencer"


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (Model(), {"serial": "42"}, r"no camera has the serial number 42: found hr \(hybridcam test camera\)"),
        (Model(), {"producer": "nowhere.cti"}, "nowhere.cti does not exist"),
        (Model(), {"producer": str(FILES / "session-v1" / "session.json")}, "session.json does not load"),
        (Model(), {"pixel_format": "BayerGB8"}, "no `pixel_format` BayerGB8: it offers Mono8, Mono10,"),
        (Model(), {"region": {"width": 4096}}, "Width takes a number from 32 to 2048, not 4096"),
        (
            Model(),
            {"exposures_ms": [0.005]},
            "an exposure of 0.005 ms was refused: ExposureTime takes a number from 20",
        ),
        (Model(), {"features": {"GamaEnable": True}}, "no feature GamaEnable: did you mean GammaEnable"),
        (Model(), {"features": {"TestPattern": "Bars"}}, "no TestPattern Bars: it offers Off, Ramp"),
        (Model(), {"features": {"SensorReadoutTime": 5}}, "read-only"),
        (Model(), {"features": {"ExposureAuto": "Continuous"}}, "would make the stored exposures untrue"),
        (Model(), {"cycling": "trigger_width"}, "needs a sync board: use sequencer or software_trigger"),
        (Model(sequencer=None), {"cycling": "sequencer"}, "this camera lacks: use software_trigger"),
        (Model(exposure_feature=None), {}, "no exposure setting, so it cannot cycle"),
        (Model(usb=True), {"packet_size_bytes": 9000}, "only for GigE cameras"),
    ],
)
def test_what_the_camera_cannot_do_is_refused_with_the_remedy(tmp_path, model, settings, message):
    rig_file, producer = producer_rig(tmp_path, model=model, hr=settings)
    with pytest.raises(CaptureError, match=message), open_bench(rig_file, producer):
        pass
    assert (producer.register("hr", "TriggerMode"), producer.register("hr", "HeartbeatNs")) == (0, 0)


def test_two_cameras_need_their_own_serial_numbers(tmp_path):
    rig_file, _ = producer_rig(tmp_path, lr_model=Model(), lr={"serial": "hr"})
    with pytest.raises(RigError, match=r"cameras\.lr\.serial: give each camera its own"):
        load_rig(rig_file)


def test_producers_come_from_the_search_path_and_a_broken_one_hides_nothing(tmp_path, monkeypatch):
    rig_file, producer = producer_rig(tmp_path, hr={"producer": None, "serial": None})
    (producer.path.parent / "broken.cti").write_text("not a library")
    monkeypatch.setenv(producers.SEARCH_PATH, str(producer.path.parent))
    with open_bench(rig_file, producer) as (camera, _):
        assert camera.info.serial == "hr"


def test_a_long_exposure_overlaps_readout_and_no_pulse_is_ignored(tmp_path):
    rig = producer_rig(tmp_path, "simulated", Model(readout_ns=20_000_000), hr={"exposures_ms": [39.5]})
    with open_bench(*rig) as (camera, trigger):
        assert timing_problem("hr", camera.info, trigger.schedule.lines["hr"]) is None
        assert all(acquire((camera, trigger), 4))


def test_a_camera_that_cannot_overlap_would_halve_the_rate_and_is_refused(tmp_path):
    model = Model(readout_ns=20_000_000, overlap=False)
    with open_bench(*producer_rig(tmp_path, "simulated", model, hr={"exposures_ms": [39.5]})) as (camera, trigger):
        assert "miss every other trigger" in timing_problem("hr", camera.info, trigger.schedule.lines["hr"])
        camera.arm(4)
        trigger.start(4)
        first, second = camera.grab(5), camera.grab(5)
        assert (second.ticks - first.ticks) / camera.info.tick_hz == pytest.approx(0.08, rel=0.01)


def test_a_failure_while_streaming_leaves_the_camera_released_and_ctrl_c_alone(tmp_path):
    rig_file, producer = producer_rig(tmp_path)
    handler = signal.getsignal(signal.SIGINT)

    def fail_while_streaming():
        with open_bench(rig_file, producer) as bench:
            acquire(bench, 1)
            assert signal.getsignal(signal.SIGINT) is handler
            assert producer.register("hr", "TriggerMode") == producer.register("hr", "SequencerMode") == 1
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_while_streaming()
    assert [producer.register("hr", name) for name in ("TriggerMode", "SequencerMode", "HeartbeatNs")] == [0, 0, 0]


def test_a_camera_in_use_is_named_and_one_locked_by_a_killed_program_is_waited_for(tmp_path, monkeypatch):
    rig_file, producer = producer_rig(tmp_path, model=Model(lock_lingers_ms=800))
    program = (
        "import sys; from tests.cameras import *\n"
        "with open_bench(sys.argv[1], None) as (camera, _):\n"
        "    camera.arm(None); print(flush=True)\n"
        "    while True: camera.grab(1)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program, rig_file], stdout=subprocess.PIPE, cwd=FILES.parents[1]
    ) as owner:
        try:
            owner.stdout.readline()
            with monkeypatch.context() as patch:
                patch.setattr(producers, "LOCK_WAIT_S", 0)
                with pytest.raises(CaptureError, match="is in use"), open_bench(rig_file, producer):
                    pass
        finally:
            owner.kill()
    last_heard_ns = producer.register("hr", "HeartbeatNs")
    with open_bench(rig_file, producer) as bench:
        assert time.perf_counter_ns() - last_heard_ns > 800e6
        assert [frame.exposure_ns for frame in acquire(bench, 2)] == [10e6, 20e6]
