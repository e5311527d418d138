"""A batch tells its recordings by their content, also those whose results release 0.1 made."""

import html
import json
import os
import shutil
import sys

import numpy as np
import pytest
import tifffile

import hybridcam
from hybridcam.pipeline.batching.index import results_in
from hybridcam.pipeline.batching.inputs import find_recordings, place_results
from hybridcam.pipeline.resuming.provenance import software
from tests.hybridcam.footage import noise, read_all, shaken, write_avi, write_cine, write_photron
from tests.support import FILES, folder_bytes, read_rgb


@pytest.fixture
def released(tmp_path):
    """`archive/run`, and the batch `results` that release 0.1 made of it."""
    shutil.copytree(FILES / "batch-v1", tmp_path, dirs_exist_ok=True)
    described = tmp_path / "results/run/result.json"
    described.write_text(json.dumps(json.loads(described.read_text()) | {"inputs": [str(tmp_path / "archive/run")]}))
    return tmp_path


def batch(folder, *names, **options):
    inputs = [folder / name for name in names]
    return hybridcam.batch(inputs, folder / "results", quality="fast", workers=1, **options).recordings


def place_of(path, results):
    return place_results([path], results, results_in(results))[path].name


def test_a_released_result_opens_whole(released):
    pixels, read = read_all(released / "results/run", "sharp")
    assert np.array_equal(pixels[1], read_rgb(released / "results/run/sharp/000001.png")[..., 0])
    assert read.start_s == pytest.approx([0.015, 0.055])
    assert results_in(released / "results")["run"].settings["method"] == "video"


def test_a_released_result_keeps_its_folder_from_another_recording_at_its_path(released):
    run = released / "archive/run"
    assert place_of(run, released / "results") == "run"
    shutil.copy(run / "0.png", run / "1.png")
    assert place_of(run, released / "results") == "archive-run"


def test_the_index_keeps_earlier_failures_and_marks_another_versions_results(released):
    before = folder_bytes(released / "results/run")
    name = "&lt;b.mp4" if sys.platform == "win32" else "<b>.mp4"  # Windows has no < in a name
    (released / name).write_text("no clip")
    batch(released, name)
    batch(released, "gone")
    page = (released / "results/index.html").read_text()
    assert page.count('<li class="failed">') == 2
    assert f"{html.escape(name)} cannot be read" in page
    assert "<b>" not in page
    assert "Made by another version: hybridcam 0.1.0, solver 42b53140ceb7" in page
    assert folder_bytes(released / "results/run") == before


@pytest.mark.long
def test_a_released_result_is_replaced_whole_and_not_in_silence(released):
    result, said = released / "results/run", []
    (result / "notes.txt").write_text("mine")
    (entry,) = batch(released, "archive", frames=1, on_progress=lambda progress: said.append(progress.message))
    assert (entry.output, entry.state, entry.solved) == (result, "done", 1)
    assert "run: replacing the earlier result; changed: frames, software" in said
    assert results_in(released / "results")["run"].software == software()
    assert [path.name for path in (result / "sharp").iterdir()] == ["000001.png"]
    assert (result / "notes.txt").read_text() == "mine"


@pytest.mark.long
def test_a_clip_is_known_by_its_frames(tmp_path):
    clip, results = tmp_path / "card/a.avi", tmp_path / "results"
    clip.parent.mkdir()
    clip.write_text("still copying")
    assert batch(tmp_path, "card")[0].state == "failed"
    write_avi(clip, shaken([0, 0.04], 0.03), b"Y800", 25)
    assert batch(tmp_path, "card")[0].output.name == "a"
    assert 'class="failed"' not in (results / "index.html").read_text()

    copy, stat = shutil.copy(clip, tmp_path / "shelved.avi"), clip.stat()
    write_avi(clip, shaken([1, 1.04], 0.03), b"Y800", 25)
    os.utime(clip, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert place_of(clip, results) == "card-a"
    assert [(entry.output.name, entry.state) for entry in batch(tmp_path, copy.name)] == [("a", "unchanged")]


def test_stacks_and_clips_are_found_whatever_they_are_called(tmp_path):
    frames = noise((2, 20, 24))
    write_avi(tmp_path / "a.dat", frames, b"Y800", 25)
    write_cine(tmp_path / "b", frames, 8)
    header = write_photron(tmp_path / "c.mraw", frames, 8, 8)
    tifffile.imwrite(tmp_path / "d.tif", frames)
    tifffile.imwrite(tmp_path / "still.tif", frames[0])
    (tmp_path / "script.ts").write_text("let x = 1")
    assert [path.name for path in find_recordings([tmp_path, header], tmp_path / "out")] == [
        "a.dat",
        "b",
        "c.mraw",
        "d.tif",
    ]
