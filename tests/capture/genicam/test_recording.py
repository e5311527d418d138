"""Whole recordings from GenTL producers."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import hybridcam
from hybridcam.capture.session.events import Started
from hybridcam.capture.session.reading import Session
from hybridcam.simulators.gentl.model import Model
from tests.cameras import producer_rig, record_on_producer, wrong_labels
from tests.support import folder_bytes, run, table_rows, wait_until, write_rig

MEANS = {"trigger_width": "simulated", "sequencer": "simulated", "software_trigger": "software", "live_writes": "free"}
TROUBLED = Model(lost_ppm=10_000, write_delay_frames=4, white_ns=3_000_000, short_ids=True, next_frame_id=65_400)
QUICK = {"rate_fps": 150, "exposures_ms": [1.5, 1.75, 2.1]}  # the ratios of 30, 35 and 42 ms


def labelled(monkeypatch, folder, means, model, frames):
    rig = producer_rig(folder, MEANS[means], model, hr=QUICK | {"cycling": means})
    summary, session = record_on_producer(monkeypatch, *rig, frames)
    stream = session.streams["hr"]
    print(f"{means}: {len(stream)} frames, {len(wrong_labels(stream))} wrong, {stream.verified.mean():.1%} verified")
    assert len(stream) + summary.streams["hr"].lost == pytest.approx(frames, abs=2)
    assert len(stream) > 0.9 * frames
    assert len(np.unique(stream.timeline.exposures_ns)) == 3
    return stream


@pytest.mark.long
@pytest.mark.parametrize("means", MEANS)
@pytest.mark.parametrize(("chunks", "varies"), [(True, True), (False, True), (False, False)])
def test_no_label_is_wrong_in_a_thousand_frames_with_losses_and_late_writes(
    monkeypatch, tmp_path, means, chunks, varies
):
    stream = labelled(monkeypatch, tmp_path, means, replace(TROUBLED, chunks=chunks, write_delay_varies=varies), 1000)
    assert wrong_labels(stream) == []
    assert stream.verified.mean() >= (1 if chunks and means in ("trigger_width", "sequencer") else 0.95)


@pytest.mark.parametrize("means", MEANS)
def test_labels_are_right_without_chunks_though_the_first_frame_is_lost(monkeypatch, tmp_path, means):
    stream = labelled(monkeypatch, tmp_path, means, replace(TROUBLED, chunks=False, lose_frame=0), 90)
    assert wrong_labels(stream) == []
    assert stream.verified.mean() >= 0.95


def test_exposures_that_end_evenly_and_are_stamped_at_their_end_get_their_true_starts(monkeypatch, tmp_path):
    model = Model(sequencer=None, chunks=False, write_delay_frames=2, periodic_end=True, stamps_exposure_end=True)
    rig = producer_rig(tmp_path, "free", model, hr={"timestamp_marks": "exposure_end"})
    stream = record_on_producer(monkeypatch, *rig, 20)[1].streams["hr"]
    timeline = stream.timeline
    assert wrong_labels(stream) == []
    assert np.diff(timeline.starts_ns + timeline.exposures_ns) == pytest.approx([40e6] * 19, rel=0.01)


@pytest.mark.long
def test_cameras_with_unlike_drifting_clocks_stay_in_step_across_a_lost_frame(monkeypatch, tmp_path):
    fast = Model(tick_hz=1_000_000, drift_ppm=-900, latch="older", stamps_exposure_end=True, lose_frame=5, usb=True)
    rig = producer_rig(tmp_path, "simulated", Model(drift_ppm=900), fast, lr={"timestamp_marks": "exposure_end"})
    summary, session = record_on_producer(monkeypatch, *rig, 40)
    assert summary.problems == ["lr: 1 of 160 frames are lost"]
    assert summary.warnings == []
    assert list(session.streams["lr"].timeline.pulses) == [pulse for pulse in range(160) if pulse != 5]
    assert all(stream.sync_error_us < 300 for stream in summary.streams.values())  # unfitted drift would give 800


@pytest.mark.parametrize("means", ["trigger_width", "sequencer"])
def test_a_pause_in_one_cameras_pulses_shifts_neither_times_nor_labels(monkeypatch, tmp_path, means):
    rig = producer_rig(tmp_path, "simulated", Model(chunks=False), hr={"cycling": means})
    stream = record_on_producer(monkeypatch, *rig, 15, missed=range(4, 8))[1].streams["hr"]
    assert list(stream.timeline.pulses) == [0, 1, 2, 3, *range(8, 15)]
    assert wrong_labels(stream) == []


@pytest.mark.parametrize("source", ["software", "free"])
def test_two_cameras_record_with_no_board_and_say_how_well(monkeypatch, tmp_path, source):
    summary, session = record_on_producer(monkeypatch, *producer_rig(tmp_path, source, lr_model=Model(latch=None)), 10)
    assert [(stream.frames, stream.lost) for stream in summary.streams.values()] == [(10, 0), (40, 0)]
    assert summary.problems == []
    assert "with no sync board" in summary.warnings[-1]
    assert summary.streams["lr"].uncertainty_us >= 1000
    for stream in session.streams.values():  # no frame starts before the schedule does, or after it arrived
        began_ns = session.events.of(Started)[0].ticks
        assert stream.timeline.starts_ns[0] > -1e6
        assert np.all(began_ns + stream.timeline.starts_ns < stream.file.frames["host_ns"])


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        (Model(white_ns=4_000_000, flicker_percent=30), "the light may flicker"),  # dim enough not to clip at any phase
        (Model(white_ns=1_500_000), "clip at the longest exposure, 2.1 ms"),
    ],
)
def test_bad_light_is_warned_of(monkeypatch, tmp_path, model, warning):
    summary, _ = record_on_producer(monkeypatch, *producer_rig(tmp_path, "simulated", model, hr=QUICK), 30)
    assert any(warning in found for found in summary.warnings)


def test_a_packed_session_exports_as_its_unpacked_format(monkeypatch, tmp_path):
    for name in ("BayerRG12", "BayerRG12p"):
        settings = {"pixel_format": name, "features": {"TestPattern": "Ramp"}}
        record_on_producer(monkeypatch, *producer_rig(tmp_path / name, "simulated", hr=settings), 2)
        hybridcam.export_frames(tmp_path / name / "session", tmp_path / name / "frames")
    assert folder_bytes(tmp_path / "BayerRG12p/frames") == folder_bytes(tmp_path / "BayerRG12/frames")
    assert table_rows(tmp_path / "BayerRG12p/frames")[0]["pixel_format"] == "BayerRG12"


def test_unplugging_gives_a_message_within_3_s_and_a_whole_session(tmp_path):
    rig_file, producer = producer_rig(tmp_path, lr_model=Model())
    with ThreadPoolExecutor() as pool:
        recording = pool.submit(hybridcam.record, rig_file, tmp_path / "session", seconds=60)
        wait_until(lambda: producer.register("hr", "next_frame_id") > 10 or recording.done())
        producer.unplug("hr")
        unplugged_at = time.monotonic()
        with pytest.raises(hybridcam.HybridcamError, match="hr: the camera was disconnected"):
            recording.result()
        print(f"reported after {(waited_s := time.monotonic() - unplugged_at):.2f} s")
    assert waited_s < 3
    summary = hybridcam.inspect(tmp_path / "session", verify=True)
    assert summary.complete
    assert summary.streams["hr"].frames >= 8
    assert wrong_labels(Session(tmp_path / "session").streams["hr"]) == []
    assert (producer.register("lr", "TriggerMode"), producer.register("lr", "HeartbeatNs")) == (0, 0)


def third_party(tmp_path_factory, version, name):
    """The producers that came with two releases of the genicam package. They are not ours to distribute."""
    folder = tmp_path_factory.mktemp("genicam")
    command = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder, f"genicam=={version}"]
    if subprocess.run(command, capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"cannot install genicam {version}")
    return folder / "genicam" / name


@pytest.mark.long
@pytest.mark.parametrize(
    ("version", "name", "source", "serials"),
    [
        ("1.5.0", "TLSimu.cti", "software", ("SN_InterfaceA_0", "SN_InterfaceB_0")),
        ("1.5.0", "TLSimu.cti", "free", ("SN_InterfaceA_0", "SN_InterfaceB_0")),
        ("1.6.0", "viky.cti", "free", (0, 2)),
    ],
)
def test_record_works_on_third_party_producers(tmp_path, tmp_path_factory, version, name, source, serials):
    shared = {"backend": "genicam", "producer": str(third_party(tmp_path_factory, version, name))}
    shared |= {"pixel_format": "Mono8", "black_level": 0, "exposures_ms": 10}
    hr = shared | {"serial": serials[0], "rate_fps": 10}
    lr = shared | {"serial": serials[1], "rate_fps": 20, "region": {"width": 128, "height": 100}}
    result = run(
        "record",
        write_rig(tmp_path, hr, lr, sync={"source": source}),
        "--frames",
        10,
        "-o",
        tmp_path / "session",
        "--json",
    )
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["complete"]) == (summary["failed"], True), result.stderr
    assert [problem for problem in summary["problems"] if "off its schedule" not in problem] == []
    assert summary["failed"] or (name, source) != ("TLSimu.cti", "free")  # it has no rate setting, and runs flat out
    assert [(stream["frames"], stream["width"]) for stream in summary["streams"].values()] == [(10, 320), (20, 128)]
    assert [warning[:2] for warning in summary["warnings"] if "only assumed" in warning] == ["hr", "lr"]
    assert np.ptp(Session(tmp_path / "session").streams["hr"].pixels(9)) > 0
