"""Where real cameras' triggers, clocks and exposures stray from the usual, each played by our producer."""

from contextlib import closing

import numpy as np
import pytest

from hybridcam.capture.camera import AdjustableGain, CameraInfo
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam import triggering
from hybridcam.capture.genicam.exposure import Cycle
from hybridcam.capture.triggers.virtual_line import PulseTrain, VirtualTriggerLine
from hybridcam.rigs.schedule import Line
from hybridcam.simulators.gentl.model import Model
from hybridcam.simulators.gentl.producer import true_exposure_ns
from tests.cameras import acquire, open_bench, producer_rig, record_on_producer, values, wrong_labels

CYCLE_NS = [10e6, 20e6, 30e6]


def applied(frames):
    return [true_exposure_ns(values(frame)) for frame in frames]


def test_triggers_that_take_a_millisecond_to_send_keep_the_rate_and_catch_up_after_a_stall(monkeypatch):
    now_ns, arrivals_ns = 0, []

    def send():
        nonlocal now_ns
        now_ns += 500_000 + 8_000_000 * (len(arrivals_ns) == 50)
        arrivals_ns.append(now_ns)
        now_ns += 500_000

    monkeypatch.setattr(triggering, "host_ns", lambda: now_ns)
    line, trigger_line = (
        Line(period_ns=10e6, offset_ns=0, exposures_ns=[9.5e6], per_slow_frame=1),
        VirtualTriggerLine.create(),
    )
    info = CameraInfo(model="", readout_ms=5, overlaps_readout=True)
    with closing(triggering.SoftwareTrigger(trigger_line, line, Cycle((9.5e6,), "commanded"), info, send)) as trigger:
        trigger_line.announce(PulseTrain(0, 1.0, 200))
        while len(arrivals_ns) < 200:
            due_ns = trigger.act()
            now_ns = max(now_ns, due_ns)
    trigger_line.remove()
    late_ns = np.array(arrivals_ns) - 10e6 * np.arange(200)
    assert set(late_ns[20:50]) == set(late_ns[-50:]) == {500_000}
    assert np.diff(arrivals_ns).min() > 9.5e6  # the camera is never still exposing


@pytest.mark.long
def test_a_recording_with_slow_control_writes_keeps_its_rate(monkeypatch, tmp_path):
    rig = producer_rig(tmp_path, model=Model(write_ns=1_000_000), hr={"rate_fps": 100, "exposures_ms": [9.5]})
    starts_ns = record_on_producer(monkeypatch, *rig, 300)[1].streams["hr"].timeline.starts_ns
    assert len(starts_ns) >= 290
    assert np.quantile(np.diff(starts_ns), 0.25) < 10.1e6  # waiting out each write would make every gap 10.5 ms


def test_software_triggers_work_whatever_the_selector_was_left_on(tmp_path):
    model = Model(other_trigger=True, left={"TriggerSelector": 1})
    with open_bench(*producer_rig(tmp_path, model=model)) as bench:
        assert applied(acquire(bench, 3)) == CYCLE_NS


@pytest.mark.parametrize("applies", [False, True], ids=["request lost", "answer lost"])
def test_control_writes_that_time_out_cost_at_most_their_own_trigger(tmp_path, applies):
    model = Model(sequencer=None, chunks=False, timeout_every=5, timed_out_writes_apply=applies)
    with open_bench(*producer_rig(tmp_path, model=model)) as (camera, trigger):
        camera.arm(12)
        trigger.start(12)
        frames = [camera.grab(5), *iter(lambda: camera.grab(0.3), None)]
        assert camera.read_clock() > frames[-1].ticks
    assert len(frames) == 12 if applies else 8 <= len(frames) < 12
    assert [frame.exposure_ns for frame in frames] == applied(frames)


def test_a_sequencer_that_counts_from_one_is_used(tmp_path):
    with open_bench(*producer_rig(tmp_path, model=Model(sequencer="from_one"))) as bench:
        assert (bench[0].info.cycling, applied(acquire(bench, 4))) == ("sequencer", [*CYCLE_NS, 10e6])


def test_a_sequencer_that_cannot_be_set_up_gives_way_unless_it_was_asked_for(tmp_path):
    with open_bench(*producer_rig(tmp_path / "auto", model=Model(sequencer="unfit"))) as bench:
        assert (bench[0].info.cycling, applied(acquire(bench, 3))) == ("software_trigger", CYCLE_NS)
        assert "the sequencer could not be set up" in bench[0].info.warnings[0]
    rig = producer_rig(tmp_path / "named", model=Model(sequencer="unfit"), hr={"cycling": "sequencer"})
    with pytest.raises(CaptureError, match="no SequencerTriggerSource FrameStart"), open_bench(*rig):
        pass


def test_a_features_own_unit_is_heeded(tmp_path):
    with open_bench(*producer_rig(tmp_path, model=Model(other_units=True))) as bench:
        frames, info = acquire(bench, 3), bench[0].info
    assert [frame.exposure_ns for frame in frames] == applied(frames) == CYCLE_NS
    assert (frames[0].exposure_source, info.readout_ms, info.link.bytes_per_s) == (
        "measured",
        pytest.approx(0.2),
        125e6,
    )


def test_a_latch_of_32_bits_is_on_the_frames_clock(monkeypatch, tmp_path):
    model = Model(latch="32_bits", tick_hz=10**10)  # so that it wraps during the recording
    summary, session = record_on_producer(monkeypatch, *producer_rig(tmp_path, "simulated", model), 20)
    assert (summary.problems, summary.warnings) == ([], [])
    assert list(session.streams["hr"].timeline.pulses) == list(range(20))
    assert summary.streams["hr"].sync_error_us < 1000


def test_a_second_data_stream_is_left_alone(tmp_path):
    with open_bench(*producer_rig(tmp_path, model=Model(data_streams=2))) as bench:
        assert applied(acquire(bench, 2) + acquire(bench, 3)) == [10e6, 20e6, *CYCLE_NS]


@pytest.mark.parametrize(
    ("means", "source"),
    [
        ("trigger_width", "simulated"),
        pytest.param("sequencer", "free", marks=pytest.mark.long),
        pytest.param("software_trigger", "software", marks=pytest.mark.long),
    ],
)
def test_a_chunk_that_echoes_the_last_write_is_not_taken_for_a_measurement(monkeypatch, tmp_path, means, source):
    model = Model(chunk_echoes=True, write_delay_frames=2, white_ns=5_000_000)
    rig = producer_rig(tmp_path, source, model, hr={"cycling": means, "rate_fps": 100, "exposures_ms": [1, 2, 3]})
    summary, session = record_on_producer(monkeypatch, *rig, 30)
    assert wrong_labels(session.streams["hr"]) == []
    assert "measured" not in summary.streams["hr"].exposure_sources


def test_fetching_does_not_depend_on_the_wall_clock_ticking(tmp_path, monkeypatch):
    """On Windows `time.time()` stands still for 15.6 ms at a time. Here it does so for 1,000 calls."""
    calls = []
    with open_bench(*producer_rig(tmp_path)) as bench:
        monkeypatch.setattr("time.time", lambda: calls.append(None) or len(calls) // 1000 * 0.0156)
        assert applied(acquire(bench, 3)) == CYCLE_NS
    assert len(calls) < 1000


def test_gain_changes_while_the_camera_is_armed_and_a_bad_value_changes_nothing(tmp_path):
    rig = producer_rig(tmp_path, model=Model(white_ns=100_000_000), hr={"exposures_ms": [10]})
    with open_bench(*rig) as (camera, trigger):
        assert isinstance(camera, AdjustableGain)
        camera.arm(None)
        trigger.start(None)
        before = camera.grab(5)
        camera.set_gain(12)
        with pytest.raises(CaptureError, match="Gain takes a number from 0 to 24, not 30"):
            camera.set_gain(30)
        after = [camera.grab(5) for _ in range(2)][-1]
        assert values(after)[1:].mean() / values(before)[1:].mean() == pytest.approx(10 ** (12 / 20), rel=0.05)
        assert camera.info.accepted["Gain"] == camera.info.features["Gain"] == 12


def test_a_gain_that_the_sequencer_would_undo_is_refused(tmp_path):
    with open_bench(*producer_rig(tmp_path)) as (camera, _), pytest.raises(CaptureError, match="opened again"):
        camera.set_gain(6)
