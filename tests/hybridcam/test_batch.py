import json
import os
import shutil
import sys
from contextlib import ExitStack
from subprocess import DEVNULL, Popen

import psutil
import pytest

import hybridcam
from hybridcam.capture.session.reading import Session
from hybridcam.pipeline.batching.inputs import find_recordings, place_results
from tests.hybridcam.batch_support import FRAMES, assert_same_frames, start, wait_for_a_window
from tests.support import folder_bytes, make_link, run, running_with, table_rows, wait_until


def batch(inputs, output, **options):
    return hybridcam.batch(inputs, output, **{"quality": "fast", "workers": 2} | options).recordings


def outcomes(entries):
    return [(entry.state, entry.solved) for entry in entries]


def test_one_bad_recording_stops_nothing_and_the_index_links_the_rest(longer, tmp_path, page):
    odd = "<img src=x onerror=alert(1)> #1 100%.png"
    shutil.copytree(longer / "session", tmp_path / "archive/monday" / odd)
    shutil.copytree(longer / "session", tmp_path / "archive/broken")
    for path in (tmp_path / "archive/broken").iterdir():
        path.write_text("junk")
    (tmp_path / "archive/clip.mp4").write_text("no clip")
    done = run("batch", "archive", "missing", "-o", "out", "--quality", "fast", "--json", cwd=tmp_path)
    assert done.returncode == 1
    assert "error: 3 of 4 recordings failed" in done.stderr
    assert [entry["state"] for entry in json.loads(done.stdout)["recordings"]] == ["failed", "failed", "done", "failed"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [odd, "index.html"]
    assert_same_frames(tmp_path / "out" / odd, longer / "sharp")

    page.goto((tmp_path / "out/index.html").as_uri())
    assert "cannot be read as a clip" in page.inner_text("table")
    assert (page.locator(".failed").count(), page.locator("img").count()) == (3, 0)
    page.get_by_role("link", name=odd).click()
    assert page.inner_text("h1") == odd
    assert page.get_by_role("button").count() == 8


@pytest.mark.long
def test_only_what_has_changed_is_redone(longer, tmp_path):
    frames, out = tmp_path / "frames", tmp_path / "out"
    hybridcam.export_frames(longer / "session", frames)
    assert outcomes(batch(frames, out)) == [("done", FRAMES)]
    (out / "frames/sharp/notes.txt").write_text("mine")
    before = folder_bytes(out / "frames")
    assert outcomes(batch(frames, out)) == [("unchanged", 0)]
    assert folder_bytes(out / "frames") == before

    frames = frames.rename(tmp_path / "moved")
    assert [(entry.state, entry.output.name) for entry in batch(frames, out)] == [("unchanged", "frames")]
    os.utime(frames / "hr/000008.png")
    assert outcomes(batch(frames, out)) == [("unchanged", 0)]

    (out / "frames/sharp/000020.png").unlink()
    shutil.copy(frames / "hr/000009.png", frames / "hr/000008.png")
    assert outcomes(batch(frames, out)) == [("done", 12)]
    after = folder_bytes(out / "frames")
    changed = {int(path.stem) for path in before if path.suffix == ".png" and before[path] != after[path]}
    assert 8 in changed
    assert changed <= set(range(6, 12))

    assert outcomes(batch(frames, out, frames=slice(0, 2), upsample=True)) == [("done", 2)]
    listed = {row["file"] for row in table_rows(out / "frames")}
    assert {f"sharp/{path.name}" for path in (out / "frames/sharp").iterdir()} == {*listed, "sharp/notes.txt"}
    assert len(listed) == 8

    whole = folder_bytes(out / "frames")
    (frames / "hr/000001.png").write_bytes((frames / "hr/000001.png").read_bytes()[:200])
    (entry,) = batch(frames, out)
    assert "000001.png is damaged or cut short" in entry.error
    assert folder_bytes(out / "frames") == whole


@pytest.mark.long
def test_no_result_is_lost_to_a_reused_path_or_a_lost_stream_or_replaced_in_silence(longer, recorded, tmp_path):
    card, out, said = shutil.copytree(longer / "session", tmp_path / "card/run"), tmp_path / "out", []
    batch(card, out, frames=0)
    first = folder_bytes(out / "run")
    moved = card.rename(tmp_path / "shelved")
    shutil.copytree(recorded / "session", card)
    assert [(entry.state, entry.output.name) for entry in batch(card, out, frames=0)] == [("done", "card-run")]
    assert folder_bytes(out / "run") == first
    again = [(entry.state, entry.output.name) for entry in batch([card, moved], out, frames=0)]
    assert again == [("unchanged", "card-run"), ("unchanged", "run")]

    batch(card, out, frames=1, on_progress=lambda progress: said.append(progress.message))
    assert "card-run: replacing the earlier result; changed: frames" in said

    second = folder_bytes(out / "card-run")
    (card / "lr.mcap").unlink()
    assert "video method in place of hybrid" in batch(card, out, frames=1)[0].error
    assert folder_bytes(out / "card-run") == second
    assert sorted(path.name for path in out.iterdir()) == ["card-run", "index.html", "run"]


def test_a_frame_folder_without_its_table_fails(tmp_path):
    (tmp_path / "archive/run/hr").mkdir(parents=True)
    (tmp_path / "archive/run/hr/000000.png").touch()
    (entry,) = batch(tmp_path / "archive", tmp_path / "out")
    assert (entry.input.name, "no frames.csv" in entry.error) == ("run", True)


def test_an_interrupted_batch_says_how_to_resume(longer, tmp_path):
    said = []

    def interrupt(progress):
        said.append(progress.message)
        if not progress.notice:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        batch(longer / "session", tmp_path / "out", on_progress=interrupt)
    assert said[-1] == "interrupted: run the same command again to resume"


@pytest.mark.long
def test_damage_that_a_worker_meets_is_reported(longer, tmp_path):
    session = shutil.copytree(longer / "session", tmp_path / "session")
    file = Session(session).streams["hr"].file
    data, chunk = bytearray(file.path.read_bytes()), file.frames["chunk"][8]
    data[file.layout.chunks[chunk].start + 20_000] ^= 1
    file.path.write_bytes(data)
    (entry,) = batch(session, tmp_path / "out")
    assert entry.frames == FRAMES - (file.frames["chunk"] == chunk).sum()
    assert "hr.mcap is damaged in 1 place" in entry.warnings[0]


@pytest.mark.long
def test_a_killed_batch_leaves_no_process_and_resumes(longer, tmp_path):
    options = "-o", tmp_path / "out", "--quality", "fast", "--workers", "1"
    process = start("batch", longer / "session", *options, env=os.environ | {"MARK": str(tmp_path)})
    wait_for_a_window(tmp_path / "out/session")
    process.kill()
    process.communicate()
    wait_until(lambda: not running_with(tmp_path), 10)
    assert not (tmp_path / "out/session").exists()
    assert "Not finished</li>" in (tmp_path / "out/index.html").read_text()
    (entry,) = batch(longer / "session", tmp_path / "out")
    assert 0 < entry.solved < FRAMES
    assert_same_frames(entry.output, longer / "sharp")


@pytest.mark.long
def test_a_killed_local_worker_is_replaced(longer, tmp_path):
    process = start("batch", longer / "session", "-o", tmp_path / "out", "--quality", "fast", "--workers", "1")
    wait_for_a_window(tmp_path / "out/session")
    psutil.Process(process.pid).children()[0].kill()
    assert "1 done, 0 unchanged, 0 failed" in process.communicate()[0]
    assert_same_frames(tmp_path / "out/session", longer / "sharp")


@pytest.fixture
def cluster(tmp_path):
    """The address of a real scheduler, its process and those of two workers."""
    dask, quiet = [sys.executable, "-m", "dask"], {"stdout": DEVNULL, "stderr": DEVNULL, "cwd": tmp_path}
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    file = tmp_path / "scheduler.json"
    with ExitStack() as running:

        def launch(*arguments):
            process = running.enter_context(Popen([*dask, *arguments, *local], **quiet))
            running.callback(process.kill)
            return process

        scheduler = launch("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield address, scheduler, [launch("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_results(longer, tmp_path, cluster):
    from distributed import Client

    address, _, workers = cluster
    other = shutil.copytree(longer / "session", tmp_path / "other")
    with Client(address) as client:
        client.wait_for_workers(2, 60)
        options = "-o", tmp_path / "out", "--quality", "fast", "--scheduler", address
        process = start("batch", longer / "session", other, *options)
        wait_for_a_window(tmp_path / "out/session")
        wait_until(lambda: all(client.processing().values()))
        workers[0].kill()
        assert "2 done, 0 unchanged, 0 failed" in process.communicate(timeout=300)[0]
        assert len(client.nthreads()) == 1
    for name in ("session", "other"):
        assert_same_frames(tmp_path / "out" / name, longer / "sharp")


@pytest.mark.long
def test_losing_the_scheduler_ends_the_batch_with_its_work_kept(longer, tmp_path, cluster):
    address, scheduler, _ = cluster
    process = start("batch", longer / "session", "-o", tmp_path / "out", "--scheduler", address)
    wait_for_a_window(tmp_path / "out/session")
    scheduler.kill()
    assert "error: the Dask scheduler" in process.communicate(timeout=120)[1]
    assert any((tmp_path / "out/session.partial/kept/windows").iterdir())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"quality": "good"}, "use best, fast or preview"),
        ({"method": "magic"}, "unknown method"),
        ({"workers": 0}, "from 1 to"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"workers": None, "scheduler": "pigeon://loft"}, "no Dask scheduler answers at pigeon://loft"),
    ],
)
def test_a_mistake_in_the_options_is_one_error_before_any_work(longer, tmp_path, options, expected):
    with pytest.raises(hybridcam.HybridcamError, match=expected):
        batch(longer / "session", tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_someone_elses_index_is_not_overwritten(longer, tmp_path):
    (tmp_path / "index.html").write_text("our lab")
    with pytest.raises(hybridcam.HybridcamError, match="never overwritten"):
        batch(longer / "session", tmp_path)
    assert (tmp_path / "index.html").read_text() == "our lab"


def test_results_are_no_inputs_and_no_two_share_a_name(longer, tmp_path):
    for name in ("a/run", "b/RUN", "own"):
        (tmp_path / "lab" / name).mkdir(parents=True)
        (tmp_path / "lab" / name / "frames.csv").touch()
    (tmp_path / "lab/b/run.mp4").touch()
    make_link(tmp_path / "lab/b/loop", tmp_path / "lab")
    shutil.copytree(longer / "sharp", tmp_path / "lab/earlier")
    found = find_recordings([tmp_path / "lab", tmp_path / "lab/a/run/frames.csv"], tmp_path / "lab")
    names = [place.name for place in place_results(found, tmp_path / "lab", {}).values()]
    assert names == ["run", "b-RUN", "lab-b-run", "lab-own"]
