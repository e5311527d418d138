"""The programs in `examples/`, run as a user would run them."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hybridcam
from hybridcam.capture.session.reading import Session
from tests.support import FILES, table_rows, write_rig

EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name, *arguments, cwd=None):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=600)


@pytest.mark.long
def test_record_and_deblur_makes_a_report(tmp_path):
    rig = write_rig(tmp_path, {"region": {"width": 128, "height": 96}}, {"region": {"width": 64, "height": 48}})
    done = example("record_and_deblur.py", rig, "run", cwd=tmp_path)
    assert done.stdout.startswith("hr: 3 frames, 0 lost\nlr: 12 frames, 0 lost\n"), done.stderr
    assert (tmp_path / done.stdout.splitlines()[-1].removeprefix("open ")).is_file()
    assert len(table_rows(tmp_path / "run-sharp")) == 3


def test_plan_exposures_beats_equal_ones_at_every_speed():
    _, _, *rows = example("plan_exposures.py").stdout.splitlines()
    table = np.array([row.split() for row in rows], float)
    assert len(table) == 5
    assert (table[:, 1] < table[:, 2]).all()


@pytest.mark.long
def test_reprocess_archive_does_its_work_once_and_names_what_failed(tmp_path):
    for name in ("good", "broken"):
        shutil.copytree(FILES / "session-v1", tmp_path / "archive" / name)
    (tmp_path / "archive/broken/session.json").write_text("{")
    for state in ("done", "unchanged"):
        done = example("reprocess_archive.py", "archive", "results", "--quality", "fast", cwd=tmp_path)
        assert {"broken: failed", f"good: {state}"} <= set(done.stdout.splitlines()), done.stderr
        assert done.returncode == 1


def test_camera_backend_records_once_it_is_registered(tmp_path, monkeypatch):
    registration = tmp_path / "lab-1.dist-info"
    registration.mkdir()
    (registration / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (registration / "entry_points.txt").write_text("[hybridcam.cameras]\nramp = camera_backend:RampCamera\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    settings = {"backend": "ramp", "pixel_format": "Mono8", "black_level": 0}

    rig = write_rig(tmp_path, settings, lr=False, sync={"source": "free"})
    summary = hybridcam.record(rig, tmp_path / "run", frames=5)
    stream = Session(tmp_path / "run").streams["hr"]
    assert (summary.problems, summary.streams["hr"].camera.strip()) == ([], "ramp")
    assert [stream.pixels(index)[9, 10] for index in range(len(stream))] == [11, 12, 13, 14, 15]
    assert np.diff(stream.timeline.starts_ns) == pytest.approx([40e6] * 4, rel=0.01)

    with pytest.raises(hybridcam.HybridcamError, match="takes only `pixel_format: Mono8`"):
        hybridcam.record(write_rig(tmp_path, {"backend": "ramp"}, lr=False), tmp_path / "refused", frames=1)
