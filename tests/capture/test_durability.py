"""What a session survives, and what it says of itself afterwards."""

import json
import os
import random
import shutil
import stat
import struct
import sys
import zlib
from dataclasses import replace

import pytest
from mcap.reader import make_reader
from mcap.stream_reader import StreamReader
from mcap_protobuf.decoder import DecoderFactory

import hybridcam
from hybridcam.capture.errors import SessionError
from hybridcam.capture.session import health
from hybridcam.capture.session.events import Started
from hybridcam.capture.session.health import quick_problems
from hybridcam.capture.session.manifest import create_session, read_manifest, session_id, write_notes
from hybridcam.capture.session.reading import NOT_CLOSED, Session
from hybridcam.capture.session.timeline import pulse_clock_of
from hybridcam.capture.session.writing import EventWriter
from tests.support import FILES, folder_bytes, run, write_rig


@pytest.mark.parametrize("lost", [["session.json"], ["session.json", "lr.mcap"]])
def test_a_lost_manifest_loses_no_frame(session_copy, lost):
    whole = hybridcam.inspect(session_copy)
    for name in lost:
        (session_copy / name).unlink()
    summary = hybridcam.inspect(session_copy)
    assert (summary.streams["hr"], summary.started_utc) == (whole.streams["hr"], whole.started_utc)
    assert "session.json is missing, so its copy in the MCAP files is used" in summary.problems


def test_one_stream_file_is_enough(session_copy):
    for name in ("session.json", "events.mcap", "hr.mcap"):
        (session_copy / name).unlink()
    assert len(Session(session_copy).streams["lr"]) == 24


def test_no_changed_byte_of_the_manifest_is_believed(session_copy):
    path, chance = session_copy / "session.json", random.Random(0)
    data, manifest = path.read_bytes(), read_manifest(session_copy)
    for position in chance.sample(range(data.index(b"software"), len(data)), 100):
        path.write_bytes(data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :])
        assert read_manifest(session_copy) == manifest
    path.write_bytes(data.replace(b'"black_level": 64', b'"black_level": 65', 1))
    assert hybridcam.inspect(session_copy).problems == [
        "session.json is damaged or was edited (in `streams`), so its copy in the MCAP files is used"
    ]


@pytest.mark.parametrize("released", [False, True])
def test_a_changed_exposure_is_never_used(session_copy, tmp_path, released):
    folder = shutil.copytree(FILES / "session-v1", tmp_path / "old") if released else session_copy
    whole, data = hybridcam.inspect(folder).streams["hr"], bytearray((folder / "hr.mcap").read_bytes())
    data[data.rindex(b'"exposure_ns":3') + len(b'"exposure_ns":')] ^= 1
    (folder / "hr.mcap").write_bytes(data)
    summary = hybridcam.inspect(folder)
    assert set(summary.streams["hr"].exposures_ms) <= set(whole.exposures_ms)
    assert summary.streams["hr"].lost > 0
    assert any("hr.mcap is damaged in 1 place" in problem for problem in summary.problems)


def test_opening_a_session_reads_no_pixels(session_copy):
    file = Session(session_copy).streams["hr"].file
    data, chunk = bytearray(file.path.read_bytes()), file.layout.chunks[-1]
    data[chunk.start + chunk.size // 2] ^= 1
    file.path.write_bytes(data)
    assert hybridcam.inspect(session_copy).problems == []
    assert hybridcam.inspect(session_copy, verify=True).streams["hr"].lost > 0


@pytest.mark.skipif(sys.platform != "linux", reason="Windows cannot sync a folder, and macOS has a call of its own")
def test_a_new_sessions_names_are_synced(recorded, tmp_path, monkeypatch):
    synced, fsync, folder = [], os.fsync, tmp_path / "day" / "run"

    def note(descriptor):
        if stat.S_ISDIR((status := os.fstat(descriptor)).st_mode):
            synced.append((status.st_ino, sorted(entry.name for entry in os.scandir(descriptor))))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", note)
    create_session(folder, read_manifest(recorded / "session"))
    with EventWriter(folder):
        pass
    for place, names in ((tmp_path, ["day"]), (folder.parent, ["run"]), (folder, ["events.mcap", "session.json"])):
        assert (place.stat().st_ino, names) in synced


def test_a_viewer_shows_each_image_when_it_was_exposed(recorded):
    session = Session(recorded / "session")
    clock, zero = pulse_clock_of(session.events).trigger_clock, session.events.of(Started)[0].ticks
    for name, stream in session.streams.items():
        exposed_ns = [session.manifest.utc_ns(round(at)) for at in clock.to_host(zero + stream.timeline.starts_ns)]
        with (recorded / f"session/{name}.mcap").open("rb") as file:
            found = list(
                make_reader(file, decoder_factories=[DecoderFactory()]).iter_decoded_messages(f"/{name}/image")
            )
        assert [each.decoded_message.timestamp.ToNanoseconds() for each in found] == [e.message.log_time for e in found]
        errors_ns = [each.message.log_time - at for each, at in zip(found, exposed_ns, strict=True)]
        assert max(map(abs, errors_ns)) < 2e6


@pytest.mark.parametrize("name", ["hr.mcap", "lr.mcap", "events.mcap"])
def test_the_files_indexes_and_checksums_are_as_the_standard_has_them(recorded, name):
    data = (path := recorded / "session" / name).read_bytes()
    with path.open("rb") as file:
        summary = make_reader(file).get_summary()
        file.seek(0)
        records = [type(record).__name__ for record in StreamReader(file, validate_crcs=True).records]
    summary_start, _, crc = struct.unpack("<QQI", data[-28:-8])
    assert zlib.crc32(data[summary_start:-12]) == crc
    assert records.count("Message") == summary.statistics.message_count > 0
    for chunk in summary.chunk_indexes:
        start = chunk.chunk_start_offset + chunk.chunk_length - chunk.uncompressed_size
        for channel, at in chunk.message_index_offsets.items():
            for time_ns, offset in struct.iter_unpack(
                "<QQ", data[at + 15 :][: struct.unpack_from("<I", data, at + 11)[0]]
            ):
                assert struct.unpack_from("<B8xH4xQ", data, start + offset) == (5, channel, time_ns)


def test_edited_notes_change_nothing_that_was_recorded(session_copy):
    before, whole, identity = (
        folder_bytes(session_copy),
        hybridcam.inspect(session_copy),
        session_id(read_manifest(session_copy)),
    )
    for notes in ('first\r\n<b>"é"</b> 🎥\n', ""):
        write_notes(session_copy, notes)
        assert hybridcam.inspect(session_copy) == replace(whole, notes=notes)
    assert session_id(read_manifest(session_copy)) == identity
    assert {path: data for path, data in folder_bytes(session_copy).items() if path.name != "notes.txt"} == before
    for notes, message in (("x" * 2**21, "limit of 1 MiB"), ("\ud800", "not valid Unicode")):
        with pytest.raises(SessionError, match=message):
            write_notes(session_copy, notes)
    with pytest.raises(SessionError, match="not a session"):
        write_notes(session_copy.parent, "stray")


def test_a_list_learns_that_a_session_is_whole_without_opening_it(session_copy, monkeypatch):
    monkeypatch.delattr(health, "Session")
    assert quick_problems(session_copy) == []


def test_a_list_learns_what_is_wrong(session_copy):
    assert quick_problems(FILES / "session-v1") == ["lr: 1 of 8 frames are lost"]
    assert quick_problems(session_copy) == []
    (session_copy / "lr.mcap").unlink()
    assert "lr.mcap is missing" in quick_problems(session_copy)
    os.truncate(session_copy / "events.mcap", (session_copy / "events.mcap").stat().st_size // 2)
    assert quick_problems(session_copy) == [NOT_CLOSED]
    summary = hybridcam.inspect(session_copy)
    assert (summary.failed, summary.problems[0]) == (True, NOT_CLOSED)


def test_a_format_number_that_only_the_manifest_has_is_refused_with_the_way_out(session_copy):
    manifest = json.loads((session_copy / "session.json").read_text())
    (session_copy / "session.json").write_text(json.dumps(manifest | {"format": 3}))
    with pytest.raises(SessionError, match=r"upgrade hybridcam; or, .* delete its session\.json"):
        Session(session_copy)


@pytest.mark.long
def test_sessions_need_no_camera_library_and_cameras_say_which_they_lack(session_copy, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules.update(genicam=None, harvesters=None)\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    deblurred = run(
        "deblur", session_copy, "--quality", "fast", "--frames", 0, "--region", "0,0,96,96", "-o", tmp_path / "out"
    )
    assert deblurred.returncode == 0, deblurred.stderr
    rig = write_rig(tmp_path, {"backend": "genicam"}, False, sync={"source": "free"})
    assert "pip install 'hybridcam[genicam]'" in run("record", rig, "--frames", 1, "-o", tmp_path / "s").stderr
