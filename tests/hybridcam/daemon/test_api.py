import io
import json
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import psutil
import pytest

import hybridcam
from hybridcam.capture.session.reading import Session
from hybridcam.io.sessions import read_session
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.scenes import build_scene, view_of
from tests.hybridcam.daemon.running import PATIENCE_S, counts
from tests.support import folder_bytes, run, wait_until


def decoded(answer):
    assert answer.headers["content-type"] == "image/jpeg"
    return cv2.imdecode(np.frombuffer(answer.content, np.uint8), cv2.IMREAD_COLOR)


def test_seconds_times_rate_frames_are_stored_from_time_zero(daemon):
    summary = daemon.record("timed", 0.4, notes="lens at f/4\nsecond line")
    assert (counts(summary), summary["complete"], summary["problems"]) == ({"hr": (10, 0), "lr": (40, 0)}, True, [])
    assert hybridcam.inspect(daemon.sessions / "timed").notes == "lens at f/4\nsecond line"
    hr, lr = Session(daemon.sessions / "timed", verify=True).streams.values()
    assert (list(hr.timeline.pulses), list(lr.timeline.pulses)) == (list(range(10)), list(range(40)))
    assert (len(hr.file.frames), len(lr.file.frames)) == (10, 40)


def test_the_two_streams_of_a_span_show_the_same_instants(daemon):
    """The scene loops, so each frame's place in the loop can be told from its pixels alone."""
    daemon.record("paired", 0.12)
    rig, tracks = load_rig(daemon.log.parent / "rig.yaml"), read_session(daemon.sessions / "paired").tracks
    scene, places = build_scene(rig), {}
    for name, frames_in_loop in (("hr", 8), ("lr", 32)):
        seen, exposure_s = tracks[name].stream().load(0).light, tracks[name].exposures_ns[0] / 1e9
        views = [scene.expose(0.32 * k / frames_in_loop, exposure_s, view_of(rig, name)) for k in range(frames_in_loop)]
        places[name] = np.argmax([np.corrcoef(seen[..., 1].ravel(), view[..., 1].ravel())[0, 1] for view in views])
    assert places["lr"] == 4 * places["hr"]


def test_a_recording_can_begin_before_it_was_asked_for(daemon):
    time.sleep(1)
    asked_ns = hybridcam.host_ns()
    daemon.http.post("/api/recording", json={"seconds": 0.2, "before_seconds": 1, "name": "earlier"})
    answered_ns = hybridcam.host_ns()
    summary = daemon.client.wait("earlier")["summary"]
    assert (counts(summary), summary["problems"]) == ({"hr": (30, 0), "lr": (120, 0)}, [])
    first_ns = Session(daemon.sessions / "earlier").streams["lr"].file.frames["host_ns"][0]
    assert asked_ns - 1.05e9 < first_ns < answered_ns - 0.5e9
    with pytest.raises(hybridcam.HybridcamError, match="`before_seconds` can be at most 5"):
        daemon.client.start(before_seconds=6)


def test_of_clients_starting_at_once_exactly_one_records(daemon):
    together, before = threading.Barrier(4), set(daemon.sessions.iterdir())

    def start(number):
        together.wait()
        return daemon.http.post("/api/recording", json={"name": f"client {number}"})

    with ThreadPoolExecutor(4) as pool:
        answers = sorted(pool.map(start, range(4)), key=lambda answer: answer.status_code)
    winner = answers[0].json()["name"]
    assert [answer.status_code for answer in answers] == [200, 409, 409, 409]
    assert winner in answers[1].json()["detail"]
    assert daemon.http.get(f"/api/sessions/{winner}").status_code == 409
    assert daemon.http.patch("/api/settings", json={"hr": {"gain_db": 3}}).status_code == 409
    summary = daemon.client.stop()["summary"]
    assert (summary["complete"], summary["problems"]) == (True, [])
    assert counts(summary)["lr"][0] == 4 * counts(summary)["hr"][0] > 0
    assert set(daemon.sessions.iterdir()) - before == {daemon.sessions / winner}
    assert daemon.http.delete("/api/recording").status_code == 409


def test_a_name_is_never_used_twice(daemon):
    daemon.record("once")
    before = folder_bytes(daemon.sessions / "once")
    for name in ("once", "ONCE"):
        assert daemon.http.post("/api/recording", json={"name": name}).status_code == 409
    assert folder_bytes(daemon.sessions / "once") == before
    unnamed = set()
    for _ in range(2):
        daemon.http.post("/api/recording")
        unnamed.add(daemon.client.stop()["name"])
    assert len(unnamed) == 2


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"seconds": 0}', "seconds: Input should be greater than 0"),
        ('{"seconds": NaN}', "seconds: Input should be a finite number"),
        ('{"seconds": true}', "seconds: Input should be a valid number"),
        ('{"second": 1}', "second: unknown key"),
        ('{"notes": "\\ud800"}', "notes: "),
        ("[1]", "must be a JSON object"),
        ("{", "must be a JSON object"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(daemon, body, cause):
    answer = daemon.http.post("/api/recording", content=body, headers={"content-type": "application/json"})
    assert (answer.status_code, daemon.client.status()["state"]) == (422, "ready")
    assert cause in answer.json()["detail"]


def test_status_previews_and_events_are_live(daemon):
    cameras = daemon.client.status()["cameras"]
    assert [cameras[name]["measured_fps"] for name in ("hr", "lr")] == pytest.approx([25, 100], rel=0.05)
    daemon.wait_for(lambda status: all(0 < each["sync_error_us"] < 50 for each in status["cameras"].values()))
    assert decoded(daemon.http.get("/api/cameras/hr/preview.jpg")).shape == (144, 192, 3)
    with daemon.http.stream("GET", "/api/cameras/lr/preview.mjpeg") as stream:
        received, pieces = b"", stream.iter_bytes()
        while len(set(received.split(b"--frame")[1:-1])) < 3:
            received += next(pieces)
    with daemon.http.stream("GET", "/api/events") as stream:
        events = (json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:"))
        assert next(events)["state"] == "ready"
        daemon.record("announced")
        notices = (event["kind"] for event in events if event.get("session") == "announced")
        assert [next(notices), next(notices)] == ["recording_started", "recording_ended"]
    assert "/api/recording" in daemon.http.get("/openapi.json").json()["paths"]


def test_a_session_can_be_stepped_through_and_downloaded(daemon):
    daemon.record("für später", 0.2)
    assert daemon.client.sessions()[0]["name"] == "für später"
    path = "/api/sessions/für später"
    timed = daemon.http.get(f"{path}/timeline?first=3&count=9").json()
    assert [[frame["index"] for frame in timed[name]] for name in ("hr", "lr")] == [[3, 4], list(range(12, 20))]
    assert decoded(daemon.http.get(f"{path}/frames/lr/19.jpg")).shape == (36, 48, 3)
    assert [daemon.http.get(f"{path}/frames/hr/{index}.jpg").status_code for index in (4, 5, -1)] == [200, 404, 404]
    with zipfile.ZipFile(io.BytesIO(daemon.http.get(f"{path}/download").content)) as archive:
        unzipped = {name: archive.read(name) for name in archive.namelist()}
    stored = folder_bytes(daemon.sessions / "für später")
    assert unzipped == {f"für später/{file}": data for file, data in stored.items()}


def test_jobs_run_in_turn_at_low_priority_and_can_be_cancelled(daemon):
    daemon.record("long", 2)
    with pytest.raises(hybridcam.HybridcamError, match="not a range within 0 to 49"):
        daemon.client.deblur("long", last_frame=50)
    first, second = daemon.client.deblur("long"), daemon.client.deblur("long")
    wait_until(lambda: list(daemon.sessions.glob("deblurred/long/*")), PATIENCE_S)
    assert [job["state"] for job in daemon.client.status()["jobs"]] == ["running", "queued"]
    (child,) = daemon.children("hybridcam.daemon.job_process")
    assert child.nice() == getattr(psutil, "IDLE_PRIORITY_CLASS", 19)
    assert [daemon.client.cancel(job["id"])["state"] for job in (second, first)] == ["cancelled"] * 2
    wait_until(lambda: not child.is_running() and not list(daemon.sessions.glob("deblurred/long/*")))
    assert daemon.http.delete(f"/api/jobs/{first['id']}").status_code == 409


def test_a_job_whose_process_dies_fails_with_the_cause(daemon):
    daemon.record("doomed", 1)
    job = daemon.client.deblur("doomed")
    wait_until(lambda: daemon.children("hybridcam.daemon.job_process"))
    daemon.children("hybridcam.daemon.job_process")[0].kill()
    wait_until(lambda: daemon.client.job(job["id"])["state"] == "failed")
    assert "ended unexpectedly" in daemon.client.job(job["id"])["message"]


def test_the_commands_start_report_and_stop(daemon):
    assert run("start", "--url", daemon.url, "--name", "by hand").stdout.startswith("recording by hand until")
    assert run("status", "--url", daemon.url).stdout.startswith("rig: recording by hand")
    assert run("stop", "--url", daemon.url).stdout.startswith("saved by hand")
    again = run("stop", "--url", daemon.url)
    assert (again.returncode, again.stderr) == (1, "error: nothing is being recorded\n")


def test_a_second_daemon_on_the_rig_is_refused(daemon, tmp_path):
    second = run("serve", "./rig.yaml", "--port", 0, "--sessions", tmp_path / "s", cwd=daemon.log.parent)
    assert second.returncode == 1
    assert f"already served by process {daemon.process.pid} at {daemon.url}" in second.stderr
    assert daemon.client.status()["state"] == "ready"


@pytest.mark.long
def test_settings_change_between_recordings(daemon):
    with pytest.raises(hybridcam.HybridcamError, match="hr: an exposure of 50 ms does not fit the 40 ms period"):
        daemon.client.change(hr={"exposures_ms": [50]})
    assert daemon.http.get("/api/cameras/hr/measures").json()["clipped_fraction"] < 0.05
    changed = daemon.client.change(hr={"exposures_ms": [20, 25, 30], "gain_db": 24})
    assert (changed["state"], changed["cameras"]["hr"]["gain_db"]) == ("ready", 24)
    for name in ("cycle a", "cycle b"):
        assert daemon.record(name, 0.16)["problems"] == []
        exposures_ns = Session(daemon.sessions / name).streams["hr"].timeline.exposures_ns
        assert list(exposures_ns / 1e6) == pytest.approx([20, 25, 30, 20], abs=0.01)
    assert daemon.http.get("/api/cameras/hr/measures").json()["clipped_fraction"] > 0.3
    daemon.client.change(hr={"exposures_ms": [39.5], "gain_db": 0})
