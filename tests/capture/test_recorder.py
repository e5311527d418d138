import json
import signal
import subprocess

import pytest
from mcap.reader import make_reader
from mcap_protobuf.decoder import DecoderFactory

import hybridcam
from hybridcam.capture.session.reading import Session
from tests.support import HYBRIDCAM, folder_bytes, needs_signals, run, wait_until, write_rig

BOARD_TICK_NS = 1100


def counts(summary):
    return {name: (stream.frames, stream.lost) for name, stream in summary.streams.items()}


def start_recording(tmp_path):
    command = [*HYBRIDCAM, "record", str(write_rig(tmp_path)), "-o", str(tmp_path / "s"), "--json"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    wait_until(lambda: (tmp_path / "s/hr.mcap").exists() and (tmp_path / "s/hr.mcap").stat().st_size > 10**6)
    return process


def test_seconds_times_rate_frames_are_stored_on_the_schedule(tmp_path):
    rig = write_rig(
        tmp_path, {"timestamp_marks": "exposure_end", "trigger_delay_us": 40}, {"timestamp_marks": "trigger"}
    )
    summary = hybridcam.record(rig, tmp_path / "s", seconds=0.4)
    assert (counts(summary), summary.complete, summary.problems) == ({"hr": (10, 0), "lr": (40, 0)}, True, [])
    hr, lr = (stream.timeline for stream in Session(tmp_path / "s").streams.values())
    scheduled_ns = pytest.approx([40_000 + 40_000_000 * k for k in range(10)], abs=BOARD_TICK_NS)
    assert (list(hr.starts_ns), list(lr.starts_ns[::4])) == (scheduled_ns, scheduled_ns)
    assert max(hr.sync_error_ns, lr.sync_error_ns) < 100e3


def test_a_missed_trigger_or_lost_frame_is_counted_and_shifts_nothing(tmp_path):
    faults = [
        {"camera": "hr", "kind": "missed_trigger", "frames": [0, 4]},
        {"camera": "lr", "kind": "lost_frame", "frames": [7, 31]},
    ]
    summary = hybridcam.record(write_rig(tmp_path, simulation={"faults": faults}), tmp_path / "s", frames=8)
    assert counts(summary) == {"hr": (6, 2), "lr": (30, 2)}
    assert "hr: 2 of 8 frames are lost" in summary.problems
    streams = Session(tmp_path / "s").streams
    assert list(streams["hr"].timeline.pulses) == [1, 2, 3, 5, 6, 7]
    assert set(range(32)) - set(streams["lr"].timeline.pulses) == {7, 31}


@pytest.mark.parametrize(("stall_s", "loses"), [(0.2, False), (1.3, True)])
@pytest.mark.long
def test_a_stall_loses_only_what_overflows(tmp_path, stall_s, loses):
    faults = [{"camera": "hr", "kind": "stall", "frames": 2, "seconds": stall_s}]
    summary = hybridcam.record(write_rig(tmp_path, simulation={"faults": faults}), tmp_path / "s", frames=40)
    frames, lost = counts(summary)["hr"]
    assert (frames + lost, lost > 0, counts(summary)["lr"]) == (40, loses, (160, 0))


def test_a_disconnect_ends_the_recording_with_a_whole_session(tmp_path):
    rig = write_rig(tmp_path, simulation={"faults": [{"camera": "lr", "kind": "disconnect", "frames": 10}]})
    with pytest.raises(hybridcam.HybridcamError, match="lr: the camera was disconnected; what was recorded"):
        hybridcam.record(rig, tmp_path / "s", seconds=60)
    summary = hybridcam.inspect(tmp_path / "s", verify=True)
    assert summary.complete
    assert (summary.streams["lr"].frames, summary.streams["hr"].lost) == (10, 0)
    assert sum(counts(summary)["lr"]) == 4 * summary.streams["hr"].frames
    assert "lr: the camera was disconnected" in summary.problems


def test_a_camera_that_cannot_expose_during_readout_is_refused(tmp_path):
    rig = write_rig(tmp_path, {"exposures_ms": [39.95]}, simulation={"overlaps_readout": False})
    with pytest.raises(hybridcam.HybridcamError, match=r"hr cannot expose during readout.*shorten `exposures_ms`"):
        hybridcam.record(rig, tmp_path / "s", frames=1)
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize("command", [("record", "--frames", 1, "-o", "s"), ("doctor",), ("serve", "--port", 0)])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lr": {"backend": "nowhere"}}, "cameras.lr.backend: unknown camera backend `nowhere`: use one of"),
        ({"sync": {"source": "nowhere"}}, "sync.source: unknown sync source `nowhere`: use one of"),
        ({"calibration": "nowhere.json"}, "calibration: the calibration"),
    ],
)
def test_a_name_that_leads_nowhere_is_reported_with_its_line(tmp_path, command, change, message):
    rig = write_rig(tmp_path, **change)
    line = next(number for number, text in enumerate(rig.read_text().splitlines(), 1) if "nowhere" in text)
    failed = run(*command, rig, cwd=tmp_path)
    assert failed.returncode == 1
    assert f"{rig}:{line}: {message}" in failed.stderr
    assert list(tmp_path.iterdir()) == [rig]


def test_part_of_a_frame_is_refused_before_anything_is_made(tmp_path):
    with pytest.raises(hybridcam.HybridcamError, match=r"must be a whole number, not 1\.5"):
        hybridcam.record(write_rig(tmp_path), tmp_path / "s", frames=1.5)
    assert not (tmp_path / "s").exists()


def test_a_session_is_never_overwritten(recorded, session_copy):
    before = folder_bytes(session_copy)
    with pytest.raises(hybridcam.HybridcamError, match="never overwritten"):
        hybridcam.record(recorded / "rig.yaml", session_copy, frames=1)
    assert folder_bytes(session_copy) == before


@needs_signals
def test_ctrl_c_closes_the_session_with_nothing_lost(tmp_path):
    process = start_recording(tmp_path)
    process.send_signal(signal.SIGINT)
    summary = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, summary["complete"], summary["problems"]) == (0, True, [])
    assert summary["streams"]["lr"]["frames"] == 4 * summary["streams"]["hr"]["frames"] > 0


def test_the_stock_reader_opens_every_file(recorded):
    with (recorded / "session/hr.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        images = [message.decoded_message for message in reader.iter_decoded_messages("/hr/image")]
        facts = [json.loads(message.data) for _, _, message in reader.iter_messages("/hr/frame")]
    assert [(image.width, image.encoding, len(image.data)) for image in images] == [(320, "BayerRG12", 153_600)] * 6
    assert [frame["exposure_ns"] for frame in facts] == pytest.approx([39_500_000] * 6, abs=BOARD_TICK_NS)
    with (recorded / "session/events.mcap").open("rb") as file:
        assert {"/clock", "/closed"} <= {channel.topic for _, channel, _ in make_reader(file).iter_messages()}


@pytest.mark.long
def test_sim_hybrid_loses_no_frame_in_a_minute(tmp_path):
    summary = hybridcam.record("sim-hybrid", tmp_path / "s", seconds=60)
    assert counts(summary) == {"hr": (1500, 0), "lr": (6000, 0)}
    for name, stream in summary.streams.items():
        with (tmp_path / f"s/{name}.mcap").open("rb") as file:
            assert make_reader(file).get_summary().statistics.message_count == 2 * stream.frames
        (tmp_path / f"s/{name}.mcap").unlink()
