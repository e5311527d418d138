"""The real `record` command, killed or given a failing disk, and sessions that are damaged afterwards."""

import json
import os
import random
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import hybridcam
from hybridcam.capture.recorder.camera_process import LONGEST_SILENCE_S
from hybridcam.capture.session.reading import Session
from tests.support import HYBRIDCAM, folder_bytes, require_tool, run, running_with, wait_until, write_rig

SMALL = {"region": {"width": 128, "height": 96}}, {"region": {"width": 32, "height": 24}}


@pytest.fixture
def start(tmp_path):
    """Starts a recording into `s`. Every process of it has that folder in its environment as MARK."""
    started = []

    def start(*options, cameras=SMALL, **environment):
        command = [*HYBRIDCAM, "record", write_rig(tmp_path, *cameras), "-o", tmp_path / "s", "--json", *options]
        with (tmp_path / "out").open("w") as out, (tmp_path / "err").open("w") as err:
            environment |= {"MARK": str(tmp_path)}
            started.append(subprocess.Popen(command, stdout=out, stderr=err, env=os.environ | environment))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def wait_for_frames(tmp_path):
    wait_until(lambda: (tmp_path / "s/hr.mcap").exists() and (tmp_path / "s/hr.mcap").stat().st_size > 50_000)


def assert_kept_until(folder, end_ns):
    session = Session(folder, verify=True)
    for name, stream in session.streams.items():
        arrivals_ns = stream.file.frames["host_ns"]
        first_ns = min((each.file.frames["host_ns"][0] for each in session.streams.values() if len(each)), default=None)
        if len(stream):
            assert list(stream.timeline.pulses) == list(range(len(stream))), name
            assert arrivals_ns[-1] > end_ns - 1e9, name
            assert stream.pixels(len(stream) - 1) is not None
        else:
            assert (first_ns or session.manifest.started_host_ns) > end_ns - 1e9, name
    return session


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed >= 3)) for seed in range(50)])
def test_kill_9_costs_at_most_a_second_and_leaves_no_process(start, tmp_path, seed):
    recorder, chance = start(), random.Random(seed)
    if seed % 10 == 9:  # while the cameras are opening
        wait_until(lambda: len(psutil.Process(recorder.pid).children()) == 2)
        time.sleep(chance.uniform(0, 0.5))
    else:
        wait_until((tmp_path / "s/session.json").exists)
        time.sleep(chance.uniform(0, 2.2))
    victims = [psutil.Process(recorder.pid), *psutil.Process(recorder.pid).children()]
    victim, killed_ns = victims[seed % 3], hybridcam.host_ns()
    victim.kill()
    status = recorder.wait(30)
    wait_until(lambda: not running_with(tmp_path), 15)
    if victim.pid != recorder.pid:
        assert status == 1
        assert "the camera's process ended unexpectedly" in (tmp_path / "err").read_text()
    if seed % 10 != 9 or (tmp_path / "s/session.json").exists():
        assert not assert_kept_until(tmp_path / "s", killed_ns).complete
        assert hybridcam.inspect(tmp_path / "s").problems


@pytest.fixture(scope="module")
def faulty_disk(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the faulty disk is a library that Linux preloads")
    library, source = tmp_path_factory.mktemp("disk") / "disk.so", Path(__file__).with_name("faulty_disk.c")
    subprocess.run([require_tool("cc", "gcc"), "-shared", "-fPIC", source, "-o", library], check=True)
    return library


@pytest.fixture
def disk(faulty_disk, tmp_path):
    switches = {"DISK_FULL": str(tmp_path / "full"), "DISK_STALLED": str(tmp_path / "stalled")}
    return {"LD_PRELOAD": str(faulty_disk), "DISK_FILES": ".mcap", **switches}


@pytest.mark.parametrize("files", [".mcap", "hr.mcap", "events.mcap"])
@pytest.mark.long
def test_a_full_disk_stops_the_recording_and_says_so(start, disk, tmp_path, files):
    recorder = start(**disk | {"DISK_FILES": files})
    wait_for_frames(tmp_path)
    time.sleep(1.2)
    full_ns = hybridcam.host_ns()
    (tmp_path / "full").touch()
    assert recorder.wait(30) == 1
    said = (tmp_path / "err").read_text()
    assert "cannot write to the disk: No space left on device" in said
    assert "what was recorded until then is in" in said
    assert "Traceback" not in said
    assert not running_with(tmp_path)
    assert not assert_kept_until(tmp_path / "s", full_ns).complete


def record_through_a_stall(recorder, tmp_path, stall_s):
    wait_for_frames(tmp_path)
    (tmp_path / "stalled").touch()
    time.sleep(stall_s)
    wait_until(lambda: "the disk is not keeping up" in (tmp_path / "err").read_text())
    (tmp_path / "stalled").unlink()
    assert recorder.wait(120) == 0
    return json.loads((tmp_path / "out").read_text())


@pytest.mark.parametrize(
    ("seconds", "stall_s"), [(3, 0), pytest.param(7, 8 + LONGEST_SILENCE_S, marks=pytest.mark.long)]
)
@pytest.mark.long
def test_a_stalled_disk_is_reported_at_once_and_waited_for(start, disk, tmp_path, seconds, stall_s):
    """The longer stall outlasts the board's patience with the host, and the recorder's with a camera."""
    summary = record_through_a_stall(start("--seconds", str(seconds), **disk), tmp_path, stall_s)
    assert (summary["complete"], summary["problems"]) == (True, [])
    assert [stream["frames"] for stream in summary["streams"].values()] == [25 * seconds, 100 * seconds]


@pytest.mark.long
def test_what_a_stalled_disk_leaves_no_room_for_is_counted(start, disk, tmp_path):
    large = {"region": {"width": 1024, "height": 768}}, {}
    summary = record_through_a_stall(start("--seconds", "8", cameras=large, **disk), tmp_path, 6.5)
    slow = summary["streams"]["hr"]
    assert (summary["complete"], slow["frames"] + slow["lost"]) == (True, 200)
    assert slow["lost"] > 0
    assert any("the disk was too slow" in problem for problem in summary["problems"])
    (tmp_path / "s/hr.mcap").unlink()


@pytest.mark.parametrize("damage", ["flip", "cut"])
def test_verify_names_the_damage_and_only_that_chunk_is_lost(session_copy, damage):
    file = Session(session_copy).streams["hr"].file
    place = 0 if damage == "flip" else len(file.layout.chunks) - 1
    data, at = bytearray(file.path.read_bytes()), file.layout.chunks[place].start + file.layout.chunks[place].size // 2
    data[at] ^= 1
    file.path.write_bytes(data if damage == "flip" else data[:at])
    done = run("inspect", session_copy, "--verify", "--json")
    summary, lost = json.loads(done.stdout), int((file.frames["chunk"] == place).sum())
    assert done.returncode == 0
    assert [(each["frames"], each["lost"]) for each in summary["streams"].values()] == [(6 - lost, lost), (24, 0)]
    assert {"flip": "hr.mcap is damaged in 1 place", "cut": "hr.mcap was not closed"}[damage] in summary["problems"][0]


@pytest.mark.parametrize("command", ["inspect", "export", "deblur", "calibrate", "batch"])
def test_every_command_refuses_a_newer_format(session_copy, tmp_path, command):
    (session_copy / "session.json").write_text('{"format": 2, "streams": "unlike ours"}')
    done = run(command, session_copy, *([] if command == "inspect" else ["-o", tmp_path / "out"]))
    assert done.returncode == 1
    assert "has session format 2, and this hybridcam reads up to 1: upgrade hybridcam" in done.stderr


@pytest.mark.parametrize("target", ["copy", "copy/hr.mcap", "copy/new"])
def test_no_command_writes_over_or_into_a_recording(recorded, session_copy, tmp_path, target):
    hybridcam.export_frames(session_copy, tmp_path / "frames")
    before, output = folder_bytes(session_copy), tmp_path / target
    for write in (
        lambda: hybridcam.record(recorded / "rig.yaml", output, frames=1),
        lambda: hybridcam.export_frames(recorded / "session", output),
        lambda: hybridcam.import_frames(tmp_path / "frames", output),
        lambda: hybridcam.deblur(recorded / "session", output),
        lambda: hybridcam.batch(recorded / "session", output),
        lambda: hybridcam.calibrate(recorded / "session", output),
    ):
        with pytest.raises(hybridcam.HybridcamError, match=r"never overwritten|never changed|is a file"):
            write()
    assert folder_bytes(session_copy) == before
