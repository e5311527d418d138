import numpy as np
import pytest

import hybridcam
from hybridcam.rigs.loading import load_rig
from tests.hybridcam.daemon.running import counts
from tests.support import run

CAMERA_PROCESS = "hybridcam.capture.recorder.worker"


def wait_for_buffer(daemon, seconds):
    daemon.wait_for(lambda status: status["buffered_seconds"] > seconds)


def test_the_instant_of_the_trigger_is_stored(daemon):
    wait_for_buffer(daemon, 0.5)
    summary = daemon.record("marked", 0.2, before_seconds=0.4)
    assert summary["marks"] == [{"time_s": pytest.approx(0.4, abs=0.04), "kind": "trigger"}]


def test_a_recording_can_lie_wholly_before_its_trigger(daemon):
    wait_for_buffer(daemon, 0.5)
    summary = daemon.record("past", 0, before_seconds=0.4)
    assert (summary["seconds"], summary["problems"]) == (pytest.approx(0.4, abs=0.045), [])


def test_an_armed_rig_waits_for_the_button_and_can_be_disarmed(daemon):
    assert daemon.client.start(0.2, name="pressed", wait_for="button")["waiting_for"] == "button"
    with pytest.raises(hybridcam.HybridcamError, match=r"`pressed` has not ended after 0\.2 s"):
        daemon.client.wait("pressed", timeout_s=0.2)
    assert (daemon.client.status()["state"], (daemon.sessions / "pressed").exists()) == ("armed", False)
    assert daemon.http.post("/api/recording").status_code == 409
    assert daemon.http.patch("/api/settings", json={"hr": {"gain_db": 3}}).status_code == 409
    assert daemon.client.trigger()["name"] == "pressed"
    assert [mark["kind"] for mark in daemon.client.wait("pressed")["summary"]["marks"]] == ["trigger"]
    assert daemon.http.post("/api/trigger").status_code == 409
    daemon.client.start(name="never", wait_for="button")
    assert (daemon.client.stop(), daemon.client.status()["state"]) == ({}, "ready")
    assert not (daemon.sessions / "never").exists()


def test_a_rearmed_rig_numbers_its_sessions_past_those_that_exist(daemon):
    (daemon.sessions / "Drop-007").mkdir()
    daemon.client.start(0.08, name="drop", wait_for="button", rearm=True)
    (daemon.sessions / "drop-008").mkdir()  # taken while the rig waits
    names = [daemon.client.wait(daemon.client.trigger()["name"])["name"] for _ in range(2)]
    recording = daemon.client.status()["recording"]
    daemon.client.stop()
    assert (names, recording["name"], recording["triggers"]) == (["drop-008_2", "drop-009"], "drop-010", 2)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"wait_for": "sound"}, "wait_for: Input should be 'button', 'pin' or 'motion'"),
        ({"wait_for": "motion", "rearm": True}, "a length in seconds"),
        ({"seconds": 1, "motion": {"threshold": 5}}, "only for waiting for motion"),
        ({"wait_for": "motion", "motion": {"region": [40, 0, 16, 16]}}, "region"),
        ({"wait_for": "motion", "motion": {"region": [0, 0, 16]}}, "motion.region"),
        ({"wait_for": "motion", "motion": {"threshold": 0}}, "greater than 0"),
    ],
)
def test_an_arming_that_cannot_work_is_refused(daemon, body, cause):
    answer = daemon.http.post("/api/recording", json=body)
    assert (answer.status_code, cause in answer.json()["detail"]) == (422, True), answer.text
    assert daemon.client.status()["state"] == "ready"


def test_the_level_of_motion_is_shown_without_arming(daemon):
    motion = daemon.http.put("/api/motion", json={"region": [8, 8, 16, 16], "threshold": 12}).json()["motion"]
    assert (motion["camera"], motion["region"], motion["threshold"]) == ("lr", [8, 8, 16, 16], 12)
    daemon.wait_for(lambda status: status["motion"]["level"])
    assert daemon.http.delete("/api/motion").json()["motion"] is None


@pytest.mark.long
def test_the_commands_arm_and_trigger(daemon):
    options = ["--wait-for", "motion", "--region", "0,0,16,16", "--threshold", "1e5", "--seconds", 0.2, "--name", "cli"]
    assert run("start", "--url", daemon.url, *options).stdout == "armed: cli waits for motion\n"
    assert run("status", "--url", daemon.url).stdout.startswith("rig: armed: cli waits for motion")
    assert run("trigger", "--url", daemon.url).stdout.startswith("recording cli for 0.2")
    assert counts(daemon.client.wait("cli")["summary"])["hr"][1] == 0


def test_gain_changes_without_reopening_and_is_saved_in_a_rig_file(daemon, tmp_path):
    cameras, before = daemon.children(CAMERA_PROCESS), daemon.client.frame("lr")
    daemon.client.change(lr={"gain_db": -6})
    after = daemon.client.frame("lr")
    assert (after.shape, after.dtype, daemon.client.frame().shape) == ((36, 48, 3), np.uint16, (144, 192))
    assert (after.mean() - 64) / (before.mean() - 64) == pytest.approx(0.5, abs=0.08)
    assert daemon.children(CAMERA_PROCESS) == cameras
    saved, served = load_rig(daemon.client.save_rig(tmp_path / "saved.yaml")), load_rig(daemon.log.parent / "rig.yaml")
    assert saved.cameras.lr == served.cameras.lr.model_copy(update={"gain_db": -6})
    assert (saved.cameras.hr, saved.sync, saved.simulation) == (served.cameras.hr, served.sync, served.simulation)


def test_a_pre_trigger_part_that_a_change_of_settings_emptied_is_reported(daemon):
    assert daemon.client.change(hr={"gain_db": 1})["buffered_seconds"] < 2
    (warning,) = daemon.client.start(0.2, name="short", before_seconds=5)["warnings"]
    summary = daemon.client.wait("short")["summary"]
    assert ("the gain had only just changed" in warning, warning in summary["warnings"]) == (True, True)
    assert daemon.client.status()["last_recording"] == {"name": "short", "problems": [warning]}
