"""Programs written against 0.1 keep working, and what it stored opens whole. That release wrote the samples."""

import dataclasses
import json
import shutil

import numpy as np
import pytest

import hybridcam
from hybridcam.capture.session.reading import Session
from hybridcam.cli import app
from hybridcam.rigs.calibration import load_calibration
from hybridcam.rigs.loading import load_rig, shipped_rigs
from tests import interface
from tests.hybridcam.daemon.running import serving, small_rig
from tests.support import FILES

RELEASED = (FILES / "interface-0.1.txt").read_text().splitlines()
RIGS = json.loads((FILES / "rigs-v1/as-read.json").read_text())


def broken(kind, lines):
    promised = {line for line in RELEASED if line.startswith(f"{kind} ")}
    assert promised
    return sorted(promised - set(lines))


def as_then(now, then):
    """`now` without the keys that have been added since `then`."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_then(value, then[key]) for key, value in now.items() if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(as_then, now, then))
    return now


def test_released_names_take_their_arguments():
    assert broken("python", interface.python_lines()) == []


def test_released_commands_take_their_flags():
    assert broken("command", interface.command_lines(app)) == []


def test_released_plugins_load_from_their_groups():
    assert broken("plugin", interface.plugin_lines()) == []


def test_released_routes_take_and_give_their_fields(tmp_path):
    with serving(small_rig(tmp_path, scene="still"), tmp_path) as daemon:
        assert broken("route", interface.route_lines(daemon.http.get("/openapi.json").json())) == []


@pytest.mark.parametrize("name", RIGS)
def test_a_released_rig_file_means_what_it_did(name):
    assert as_then(load_rig(FILES / f"rigs-v1/{name}.yaml").model_dump(mode="json"), RIGS[name]) == RIGS[name]
    assert name in shipped_rigs() or name == "every-key"


def test_a_released_session_has_the_summary_that_it_had():
    then = json.loads((FILES / "session-v1-summary.json").read_text())
    assert as_then(dataclasses.asdict(hybridcam.inspect(FILES / "session-v1", verify=True)), then) == then


def test_a_released_frame_folder_holds_the_session_that_it_came_from(tmp_path):
    hybridcam.import_frames(FILES / "frames-v1", tmp_path / "again")
    session, again = Session(FILES / "session-v1"), Session(tmp_path / "again")
    assert {name: len(stream) for name, stream in again.streams.items()} == {"hr": 2, "lr": 7}
    for name, stream in session.streams.items():
        read = again.streams[name]
        assert read.description.meaning == stream.description.meaning
        assert np.array_equal(read.timeline.starts_ns, stream.timeline.starts_ns)
        assert np.array_equal(read.timeline.exposures_ns, stream.timeline.exposures_ns)
        assert all(np.array_equal(read.pixels(index), stream.pixels(index)) for index in range(len(stream)))


def test_a_released_calibration_is_read_whole_and_travels_with_its_frames(tmp_path):
    then = json.loads((FILES / "calibration-v1.json").read_text())
    del then["version"]
    shutil.copytree(FILES / "frames-v1", tmp_path / "frames")
    shutil.copy(FILES / "calibration-v1.json", tmp_path / "frames/calibration.json")
    hybridcam.import_frames(tmp_path / "frames", tmp_path / "session")
    hybridcam.export_frames(tmp_path / "session", tmp_path / "out")
    for path in (FILES / "calibration-v1.json", tmp_path / "out/calibration.json"):
        assert as_then(load_calibration(path).model_dump(mode="json"), then) == then
