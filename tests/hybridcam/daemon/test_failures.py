import socket

import cv2
import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

import hybridcam
from tests.hybridcam.daemon.running import PATIENCE_S, counts, serving, small_rig
from tests.support import needs_signals, run, wait_until


def writer_of(daemon, file):
    cameras = daemon.children("hybridcam.capture.recorder.worker")
    return next(child for child in cameras if any(each.path.endswith(file) for each in child.open_files()))


def start_recording(daemon, name):
    daemon.client.start(name=name)
    daemon.wait_for(lambda status: status["recording"]["frames"]["hr"] >= 15)


def test_a_camera_killed_in_mid_recording_is_reported_and_reconnected(daemon):
    start_recording(daemon, "cut")
    writer_of(daemon, "hr.mcap").kill()
    daemon.wait_for(lambda status: status["problem"] == "hr: the camera's process ended unexpectedly")
    summary = hybridcam.inspect(daemon.sessions / "cut", verify=True)
    assert "hr: the camera's process ended unexpectedly" in summary.problems
    assert "ended unexpectedly" in " ".join(daemon.client.sessions()[0]["problems"])
    assert "ended unexpectedly" in " ".join(daemon.client.status()["last_recording"]["problems"])
    slow, fast = summary.streams.values()
    assert (slow.frames > 0, fast.lost, fast.frames) == (True, 0, 4 * (slow.frames + slow.lost))
    daemon.wait_until_ready()
    assert counts(daemon.record("after")) == {"hr": (5, 0), "lr": (20, 0)}


@pytest.mark.long
def test_an_armed_rig_is_armed_again_once_its_camera_is_back(daemon):
    daemon.client.start(0.2, name="night", wait_for="button", rearm=True)
    daemon.children("hybridcam.capture.recorder.worker")[0].kill()
    daemon.wait_for(lambda status: status["state"] == "disconnected")
    daemon.wait_for(lambda status: status["state"] == "armed")
    assert counts(daemon.client.wait(daemon.client.trigger()["name"])["summary"])["hr"][0] >= 5
    daemon.client.stop()


@needs_signals
@pytest.mark.long
def test_sigterm_closes_the_session_despite_a_stalled_reader(tmp_path):
    with serving(small_rig(tmp_path), tmp_path) as daemon:
        start_recording(daemon, "last")
        children = psutil.Process(daemon.process.pid).children()
        (daemon.sessions / "large").mkdir()
        (daemon.sessions / "large/session.json").write_bytes(bytes(2**25))  # more than a connection buffers
        with daemon.http.stream("GET", "/api/sessions/large/download"), daemon.http.stream("GET", "/api/events"):
            daemon.process.terminate()
            assert daemon.process.wait(PATIENCE_S) == 0
    summary = hybridcam.inspect(daemon.sessions / "last", verify=True)
    assert (summary.complete, summary.problems) == (True, [])
    assert not any(child.is_running() for child in children)
    with pytest.raises(hybridcam.HybridcamError, match="no daemon answers"):
        daemon.client.status()


@pytest.mark.long
def test_a_killed_daemon_leaves_a_flagged_session_and_frees_its_rig(console, tmp_path):
    rig = small_rig(tmp_path)
    with serving(rig, tmp_path) as first:
        start_recording(first, "orphan")
        cameras = first.children("hybridcam.capture.recorder.worker")
        first.process.kill()
        wait_until(lambda: all(not each.is_running() or each.status() == psutil.STATUS_ZOMBIE for each in cameras))
    with serving(rig, tmp_path) as second:
        summary = second.client.wait("orphan")["summary"]
        second.record("healthy")
        console.goto(f"{second.url}/#sessions")
        expect(console.locator("#session-list a", has_text="orphan")).to_contain_text("⚠")
        expect(console.locator("#session-list a", has_text="healthy")).not_to_contain_text("⚠")
    assert (summary["complete"], counts(summary)["hr"][0] >= 15, counts(summary)["hr"][1]) == (False, True, 0)


@pytest.mark.long
def test_losses_show_while_recording_and_agree_with_the_session(tmp_path):
    faults = [{"camera": "lr", "kind": "missed_trigger", "probability": 0.1}]
    with serving(small_rig(tmp_path, faults=faults), tmp_path) as daemon:
        daemon.client.start(name="lossy")
        daemon.wait_for(lambda status: status["recording"]["lost"]["lr"] >= 20)
        live = daemon.client.status()["recording"]["lost"]
        (slow, slow_lost), (fast, fast_lost) = counts(daemon.client.stop()["summary"]).values()
    assert (live["hr"], slow_lost, fast + fast_lost) == (0, 0, 4 * slow)
    assert live["lr"] - 8 <= fast_lost < 0.25 * fast


@pytest.mark.long
def test_settings_that_a_camera_refuses_are_undone(tmp_path):
    with serving(small_rig(tmp_path, {"exposures_ms": [30]}, overlaps_readout=False), tmp_path) as daemon:
        with pytest.raises(hybridcam.HybridcamError, match=r"cannot expose during readout.*earlier settings are kept"):
            daemon.client.change(hr={"exposures_ms": [39.98]})
        assert daemon.record("unchanged")["streams"]["hr"]["exposures_ms"] == pytest.approx([30], abs=0.01)


@pytest.mark.long
def test_a_camera_that_stays_away_is_tried_until_it_returns(tmp_path):
    """A simulated camera whose footage is missing cannot be opened."""
    footage = tmp_path / "footage"
    footage.mkdir()
    cv2.imwrite(str(footage / "0.png"), np.random.default_rng(0).integers(0, 255, (144, 192, 3), np.uint8))
    with serving(small_rig(tmp_path, lr=False, footage=str(footage), footage_fps=25), tmp_path) as daemon:
        footage.rename(tmp_path / "away")
        daemon.children("hybridcam.capture.recorder.worker")[0].kill()
        daemon.wait_for(lambda status: "does not exist" in (status["problem"] or ""))
        status = daemon.client.status()
        assert (status["state"], status["cameras"]["hr"]["connected"]) == ("disconnected", False)
        with pytest.raises(hybridcam.HybridcamError, match="the rig is disconnected: hr: the footage"):
            daemon.client.start()
        assert daemon.http.get("/api/cameras/hr/preview.jpg").status_code == 409
        (tmp_path / "away").rename(footage)
        daemon.wait_until_ready()
        assert counts(daemon.record("back")) == {"hr": (5, 0)}


@pytest.mark.long
def test_a_rig_or_port_that_cannot_be_opened_is_one_plain_error(tmp_path):
    rig = small_rig(tmp_path, {"exposures_ms": [39.95]}, overlaps_readout=False)
    failed = run("serve", rig, "--port", 0, cwd=tmp_path)
    assert failed.returncode == 1
    assert failed.stderr.splitlines()[-1].startswith("error: hr cannot expose during readout")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        failed = run("serve", rig, "--port", taken.getsockname()[1], cwd=tmp_path)
    assert (failed.returncode, failed.stderr.startswith("error: cannot listen on 127.0.0.1 port")) == (1, True)


@pytest.mark.long
def test_a_job_is_paused_while_a_recording_is_behind(tmp_path):
    faults = [{"camera": "hr", "kind": "stall", "probability": 0.04, "seconds": 0.7}]
    with serving(small_rig(tmp_path, faults=faults), tmp_path) as daemon:
        daemon.record("work", 3)
        daemon.client.deblur("work")
        daemon.client.start()
        wait_until(lambda: daemon.children("hybridcam.daemon.job_process"))
        (job,) = daemon.children("hybridcam.daemon.job_process")
        wait_until(lambda: job.status() == psutil.STATUS_STOPPED)
        daemon.client.stop()
        wait_until(lambda: job.status() != psutil.STATUS_STOPPED)
        assert daemon.client.job(1)["state"] == "running"
