import os
import shutil

import cv2
import numpy as np
import pytest
import tifffile

import hybridcam
from hybridcam.daemon.archive import Archive
from hybridcam.io.sessions import read_session
from tests.hybridcam.daemon.running import PATIENCE_S, counts
from tests.support import folder_bytes, read_rgb, table_rows

REGION = [64, 48, 48, 40]


@pytest.fixture(scope="module")
def original(daemon):
    """A session whose frames 2 and 3 have been deblurred within a region, at the fast camera's rate."""
    daemon.wait_for(lambda status: status["buffered_seconds"] > 1.5)  # by then the clocks are well known
    assert daemon.record("original", 0.24, notes="first take")["problems"] == []
    job = daemon.client.deblur("original", first_frame=2, last_frame=3, quality="preview", region=REGION, upsample=True)
    assert daemon.http.delete("/api/sessions/original").status_code == 409
    assert daemon.client.wait_job(job["id"], timeout_s=5 * PATIENCE_S)["result"] == 1
    return "original"


@pytest.fixture
def copy(daemon, original, request):
    name = request.node.name[5:30]
    for folder in (daemon.sessions, daemon.sessions / "deblurred"):
        shutil.copytree(folder / original, folder / name)
    return name


def result_numbers(daemon, name):
    return [result["number"] for result in daemon.client.wait(name)["results"]]


def decoded(answer):
    return cv2.imdecode(np.frombuffer(answer.content, np.uint8), cv2.IMREAD_COLOR_RGB)


def test_a_reused_name_does_not_show_the_earlier_recordings_result(daemon, copy):
    earlier = folder_bytes(daemon.sessions / "deblurred" / copy)
    shutil.rmtree(daemon.sessions / copy)
    daemon.record(copy, 0.24)
    assert result_numbers(daemon, copy) == []
    for rest in ("frames/2.jpg", "download", "report.html"):
        assert daemon.http.get(f"/api/sessions/{copy}/results/1/{rest}").status_code == 404
    assert Archive(daemon.sessions).new_result(copy).name == "2"
    daemon.http.delete(f"/api/trash/{daemon.client.delete(copy)['id']}").raise_for_status()
    assert folder_bytes(daemon.sessions / "deblurred" / copy) == earlier


def test_a_marked_result_is_described_played_and_downloaded(daemon, original, tmp_path):
    (result,) = daemon.client.wait(original)["results"]
    assert [result[key] for key in ("first_frame", "last_frame", "region", "upsample")] == [2, 3, REGION, True]
    path = f"/api/sessions/{original}/results/1"
    pictures = [decoded(daemon.http.get(f"{path}/frames/2.png?at_ms={ms}")) for ms in (85, 86, 95, 105, 115)]
    assert (pictures[0].shape, len({each.tobytes() for each in pictures})) == ((40, 48, 3), 4)
    assert (
        daemon.http.get(f"{path}/report.html").headers["content-security-policy"].startswith("sandbox allow-scripts;")
    )
    folder = daemon.client.download(original, tmp_path / "sharp", result=1)
    assert (len(table_rows(folder)), list(tmp_path.iterdir())) == (8, [folder])
    assert folder_bytes(folder) == folder_bytes(daemon.sessions / "deblurred" / original / "1")
    with pytest.raises(hybridcam.HybridcamError, match="already exists"):
        daemon.client.download(original, folder)
    with pytest.raises(hybridcam.HybridcamError, match="has no result 2"):
        daemon.client.download(original, tmp_path / "none", result=2)
    assert list(tmp_path.iterdir()) == [folder]
    with pytest.raises(hybridcam.HybridcamError, match="does not lie within the 192x144 frame"):
        daemon.client.deblur(original, region=np.array([100, 0, 100, 10]))


@pytest.mark.long
def test_a_preview_and_an_estimate_come_while_the_cameras_run_and_a_job_waits(daemon, original, tmp_path):
    job = daemon.client.deblur(original)
    seconds = [
        daemon.http.post("/api/estimate", json={"session": original, "quality": quality}).json()["seconds"]
        for quality in ("fast", "best")
    ]
    sharp = decoded(daemon.http.post("/api/preview", json={"session": original, "frame": 2}))
    daemon.http.delete(f"/api/jobs/{job['id']}")
    hybridcam.deblur(daemon.sessions / original, tmp_path / "sharp.png", frames=2, quality="preview")
    assert 0 < seconds[0] < seconds[1]
    assert np.abs(sharp - read_rgb(tmp_path / "sharp.png") / 257).max() <= 1
    assert daemon.http.post("/api/preview", json={"session": original, "frame": 6}).status_code == 422
    daemon.wait_for(lambda status: not status["jobs"])


def test_renaming_takes_the_results_along_and_overwrites_nothing(daemon, original, copy):
    with pytest.raises(hybridcam.HybridcamError, match="`ORIGINAL` already exists"):
        daemon.client.edit(copy, name="ORIGINAL", notes="lost")
    (daemon.sessions / "deblurred/renamed/1").mkdir(parents=True)  # of a session that is gone
    shutil.copy(daemon.sessions / "deblurred/original/1/frames.csv", daemon.sessions / "deblurred/renamed/1")
    os.utime(daemon.sessions / "deblurred/renamed/1", (0, 0))
    assert daemon.client.edit(copy, name="renamed")["notes"] == "first take"
    assert result_numbers(daemon, "renamed") == [2]
    entry = daemon.client.edit("renamed", name="Renamed", notes="<b>second</b>\ntake")
    assert (entry["name"], hybridcam.inspect(daemon.sessions / "Renamed").notes) == ("Renamed", "<b>second</b>\ntake")
    assert len(result_numbers(daemon, "Renamed")) == 1


def test_a_rename_that_fails_halfway_is_undone(daemon, copy):
    (daemon.sessions / "deblurred/blocked").write_text("a file where the results would go")
    assert daemon.http.patch(f"/api/sessions/{copy}", json={"name": "blocked"}).status_code == 422
    assert (result_numbers(daemon, copy), (daemon.sessions / "blocked").exists()) == ([1], False)


def test_a_deleted_session_comes_back_whole_until_it_is_erased(daemon, copy):
    stored = folder_bytes(daemon.sessions / copy), folder_bytes(daemon.sessions / "deblurred" / copy)
    deleted = daemon.client.delete(copy)
    assert copy not in [entry["name"] for entry in daemon.client.sessions()]
    assert daemon.http.get("/api/trash").json() == [deleted]
    daemon.record(copy)
    with pytest.raises(hybridcam.HybridcamError, match="already exists"):
        daemon.client.restore(deleted["id"])
    with pytest.raises(hybridcam.HybridcamError, match="such as an `id`"):
        daemon.client.restore(copy)
    daemon.client.restore(deleted["id"], name="back")
    assert (folder_bytes(daemon.sessions / "back"), folder_bytes(daemon.sessions / "deblurred/back")) == stored
    again = daemon.client.delete("back")["id"]
    assert [daemon.http.delete(f"/api/trash/{id}").status_code for id in (deleted["id"], again)] == [404, 200]
    assert [path for path in (daemon.sessions / ".trash").iterdir() if path.is_dir()] == []


def test_a_trimmed_session_holds_the_marked_frames(daemon, original):
    trimmed = daemon.client.trim(original, "part", first_frame=1, last_frame=3)
    assert (counts(trimmed["summary"]), trimmed["results"]) == ({"hr": (3, 0), "lr": (12, 0)}, [])
    whole, part = (read_session(daemon.sessions / name).tracks for name in (original, "part"))
    assert np.array_equal(part["hr"].pixels(0), whole["hr"].pixels(1))
    assert np.array_equal(part["lr"].pixels(11), whole["lr"].pixels(15))
    with pytest.raises(hybridcam.HybridcamError, match="`part` already exists"):
        daemon.client.trim(original, "part")


@pytest.mark.long
def test_a_marked_range_is_exported_as_a_stack_or_a_clip(daemon, original, tmp_path):
    assert daemon.client.export(original, tmp_path / "fast.tif", first_frame=1, last_frame=2, stream="lr") == []
    fast = read_session(daemon.sessions / original).tracks["lr"]
    stack = np.stack([page.asarray() for page in tifffile.TiffFile(tmp_path / "fast.tif").pages])
    assert np.array_equal(np.sort(stack, None), np.sort([fast.pixels(index) for index in range(4, 12)], None))
    daemon.client.export(original, tmp_path / "sharp.mp4", first_frame=3, result=1)
    assert cv2.VideoCapture(str(tmp_path / "sharp.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == 4
    with pytest.raises(hybridcam.HybridcamError, match="has nothing during frames 0 to 1"):
        daemon.client.export(original, tmp_path / "none.mp4", last_frame=1, result=1)


def test_a_job_that_fails_raises_when_it_is_waited_for(daemon, original):
    with pytest.raises(hybridcam.HybridcamError, match=r"job \d+ failed: the dark hr frames are at"):
        daemon.client.calibrate(original, dark=original)
    assert daemon.http.get("/api/calibrations").json() == []


def test_a_live_picture_can_be_had_pixel_for_pixel(daemon):
    assert decoded(daemon.http.get("/api/cameras/hr/preview.png?region=10,20,31,17")).shape == (17, 31, 3)
    for region in ("190,0,3,3", "0,0,0,5", "1,2,3"):
        assert daemon.http.get(f"/api/cameras/hr/preview.png?region={region}").status_code == 422
