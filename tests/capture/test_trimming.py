import json

import numpy as np
import pytest

import hybridcam
from hybridcam.api.trimming import trim
from hybridcam.capture.session import writing
from hybridcam.capture.session.manifest import session_id, write_notes
from hybridcam.capture.session.reading import Session
from hybridcam.simulators.gentl.model import Model
from tests.cameras import producer_rig, record_on_producer, wrong_labels
from tests.support import FILES, folder_bytes, run


def assert_is_part(part, whole, frames, within_ns=2):
    """`frames` gives each stream's indexes in the whole. Returns how much earlier the part's times are."""
    part, whole = Session(part, verify=True), Session(whole)
    shift_ns = whole.streams["hr"].timeline.starts_ns[frames["hr"][0]] - part.streams["hr"].timeline.starts_ns[0]
    for name, indexes in frames.items():
        new, old = part.streams[name], whole.streams[name]
        assert list(new.timeline.starts_ns + shift_ns) == pytest.approx(old.timeline.starts_ns[indexes], abs=within_ns)
        assert list(new.timeline.exposures_ns) == list(old.timeline.exposures_ns[indexes])
        assert all(np.array_equal(new.pixels(k), old.pixels(index)) for k, index in enumerate(indexes))
    return shift_ns


def test_the_command_keeps_whole_slow_periods_with_notes_and_the_trigger(session_copy, tmp_path):
    write_notes(session_copy, "a drop")
    before = folder_bytes(session_copy)
    done = run("trim", session_copy, "--from-s", 0.08, "--to-s", 0.2, "-o", tmp_path / "part", "--json")
    summary = json.loads(done.stdout)
    shift_ns = assert_is_part(tmp_path / "part", session_copy, {"hr": range(2, 5), "lr": range(8, 20)})
    assert (summary["complete"], summary["problems"], summary["notes"]) == (True, [], "a drop")
    assert summary["marks"] == [{"time_s": pytest.approx(-shift_ns / 1e9), "kind": "trigger"}]
    assert folder_bytes(session_copy) == before


def test_every_part_is_a_recording_of_its_own_and_can_be_trimmed_again(session_copy, tmp_path):
    trim(session_copy, tmp_path / "all")
    trim(session_copy, tmp_path / "start", to_s=0.1)
    trim(tmp_path / "start", tmp_path / "one", from_s=0.07, to_s=99)
    assert_is_part(tmp_path / "all", session_copy, {"hr": range(6), "lr": range(24)})
    assert_is_part(tmp_path / "one", session_copy, {"hr": range(2, 3), "lr": range(8, 12)})
    assert len({session_id(Session(tmp_path / name).manifest) for name in ("copy", "all", "start", "one")}) == 4


def test_a_released_session_is_trimmed_with_its_loss(tmp_path):
    assert trim(FILES / "session-v1", tmp_path / "first", to_s=0.04).problems == ["lr: 1 of 4 frames are lost"]
    assert trim(FILES / "session-v1", tmp_path / "second", from_s=0.04).problems == []
    assert_is_part(tmp_path / "second", FILES / "session-v1", {"hr": range(1, 2), "lr": range(3, 7)})


def test_imported_frames_keep_their_times(recorded, tmp_path):
    hybridcam.export_frames(recorded / "session", tmp_path / "frames")
    hybridcam.import_frames(tmp_path / "frames", tmp_path / "whole")
    assert trim(tmp_path / "whole", tmp_path / "part", from_s=0.04, to_s=0.12).problems == []
    assert assert_is_part(tmp_path / "part", tmp_path / "whole", {"hr": range(1, 3), "lr": range(4, 12)}) == 0


@pytest.mark.parametrize("source", ["simulated", "software", "free"])
def test_a_part_may_begin_anywhere_in_a_cycle_of_exposures(monkeypatch, tmp_path, source):
    model = Model(chunks=False, sequencer=None, write_delay_frames=2, write_ns=6_000_000 * (source == "software"))
    whole = record_on_producer(monkeypatch, *producer_rig(tmp_path, source, model), 16)[1].streams["hr"].timeline
    from_s, to_s = (whole.starts_ns[[7, 11]] - whole.starts_ns[0]) / 1e9
    assert trim(tmp_path / "session", tmp_path / "part", from_s=from_s, to_s=to_s).streams["hr"].lost == 0
    assert_is_part(tmp_path / "part", tmp_path / "session", {"hr": range(7, 11)})
    assert wrong_labels(Session(tmp_path / "part").streams["hr"]) == []


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"from_s": -1}, "0 or more seconds"),
        ({"from_s": float("nan")}, "0 or more seconds"),
        ({"from_s": 0.1, "to_s": 0.1}, "must end after it begins"),
        ({"from_s": 5}, r"no frame of hr starts from 5 s: the session's frames start from 0 to 0\.23"),
        ({"from_s": 0.05, "to_s": 0.06}, r"no frame of hr starts from 0\.05 s to 0\.06 s"),
    ],
)
def test_a_range_with_no_frame_is_refused(session_copy, tmp_path, limits, message):
    with pytest.raises(hybridcam.HybridcamError, match=message):
        trim(session_copy, tmp_path / "part", **limits)
    assert list(tmp_path.iterdir()) == [session_copy]


def test_a_damaged_frame_is_never_copied(session_copy, tmp_path):
    file = Session(session_copy).streams["hr"].file
    data, chunk = bytearray(file.path.read_bytes()), file.layout.chunks[0]
    data[chunk.start + chunk.size // 2] ^= 1
    file.path.write_bytes(data)
    with pytest.raises(hybridcam.HybridcamError, match="frame 0 of hr is damaged"):
        trim(session_copy, tmp_path / "part")
    assert list(tmp_path.iterdir()) == [session_copy]


def test_a_copy_that_does_not_read_back_is_not_published(session_copy, tmp_path, monkeypatch):
    write = writing.McapFile._write
    monkeypatch.setattr(
        writing.McapFile, "_write", lambda self, data: write(self, data[::-1] if len(data) == 153_600 else data)
    )
    with pytest.raises(hybridcam.HybridcamError, match="did not read back as it was written"):
        trim(session_copy, tmp_path / "part")
    assert list(tmp_path.iterdir()) == [session_copy]
