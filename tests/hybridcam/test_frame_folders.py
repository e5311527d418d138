import shutil

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hybridcam
from hybridcam.capture.session.reading import Session
from hybridcam.io.frame_folder import read_frame_folder
from hybridcam.io.frame_table import microseconds, read_table
from hybridcam.io.opening import open_recording
from tests.hybridcam.footage import noise, write_folder
from tests.support import folder_bytes, read_rgb, run, table_rows

TABLE = "stream,file,start_us,exposure_us\nhr,a/é 0.png,0,39500.5\nhr,a/é 1.png,40000,39500.5\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in/a").mkdir(parents=True)
    for number in range(2):
        pixels = np.random.default_rng(number).integers(256, size=(24, 32, 3), dtype=np.uint8)
        cv2.imencode(".png", pixels)[1].tofile(tmp_path / f"in/a/é {number}.png")
    (tmp_path / "in/frames.csv").write_text(TABLE, "utf-8")
    return tmp_path / "in"


def test_export_keeps_values_and_import_changes_nothing(recorded, tmp_path):
    assert hybridcam.export_frames(recorded / "session", tmp_path / "a") == []
    assert np.array_equal(
        read_rgb(tmp_path / "a/hr/000002.png")[..., 0], Session(recorded / "session").streams["hr"].pixels(2)
    )
    hybridcam.import_frames(tmp_path / "a", tmp_path / "s")
    hybridcam.export_frames(tmp_path / "s", tmp_path / "b")
    assert folder_bytes(tmp_path / "a") == folder_bytes(tmp_path / "b")


def test_imported_pictures_stay_srgb_pictures(folder, tmp_path):
    hybridcam.import_frames(folder, tmp_path / "s")
    summary = hybridcam.inspect(tmp_path / "s", verify=True)
    assert (summary.complete, summary.problems, summary.streams["hr"].rate_fps) == (True, [], 25)
    hybridcam.export_frames(tmp_path / "s", tmp_path / "out")
    row = table_rows(tmp_path / "out")[1]
    assert (row["start_us"], row["exposure_us"], row["response"], row["pixel_format"]) == (
        "40000",
        "39500.5",
        "srgb",
        "",
    )
    assert np.array_equal(read_rgb(tmp_path / "out" / row["file"]), read_rgb(folder / "a/é 1.png"))


def test_export_of_a_damaged_session_saves_what_is_whole(session_copy, tmp_path):
    data = (session_copy / "lr.mcap").read_bytes()
    (session_copy / "lr.mcap").write_bytes(data[:5000])
    done = run("export", session_copy, "-o", tmp_path / "out")
    assert done.returncode == 0
    assert "warning: lr.mcap was not closed" in done.stderr
    assert [row["stream"] for row in table_rows(tmp_path / "out")] == ["hr"] * 6


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace(",", ";").replace("0.5", "0,5").encode(),
        (
            "Run 7\n,,,\n"
            + TABLE.replace("stream,file,start_us", "Stream , FILE,Start us").replace("hr", "HR")
            + "\n,,,\n"
        ).encode(),
        TABLE.replace("/", "\\").replace("40000", "4.0E+04").encode(),
        "\n".join(TABLE.splitlines()[index] for index in (0, 2, 1)).encode(),
    ],
    ids=["mark", "utf-16", "semicolons", "titles", "windows", "unordered"],
)
def test_a_table_reads_the_same_however_it_was_saved(folder, saved):
    (folder / "frames.csv").write_bytes(saved)
    track = read_frame_folder(folder).tracks["hr"]
    assert (list(track.starts_ns), list(track.exposures_ns)) == ([0, 40_000_000], [39_500_500] * 2)
    assert np.array_equal(track.pixels(1), read_rgb(folder / "a/é 1.png"))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("start_us", "start_ms", "the header lacks `start_us`"),
        ("40000", '"40,000"', r"frames.csv:3: .*thousands"),
        ("40000", "nan", r"frames.csv:3: `start_us` is `nan`"),
        ("40000", "40", r"frames.csv:3: it starts during the exposure of the hr frame on line 2"),
        ("0,39500.5\nhr", "0,0\nhr", "must be more than 0"),
        ("0,39500.5\nhr", "0,39500,5\nhr", "more values than the header"),
        ("é 1", "é 7", r"frames.csv:3: .*é 7.png does not exist"),
        ("hr,a/é 1", "left,a/é 1", "`left` is not an input stream"),
        ("a/é 1.png", "frames.csv", "is not a PNG"),
    ],
)
def test_a_mistake_in_a_table_is_named_and_leaves_nothing_behind(folder, tmp_path, old, new, expected):
    (folder / "frames.csv").write_text(TABLE.replace(old, new), "utf-8")
    with pytest.raises(hybridcam.HybridcamError, match=expected):
        hybridcam.import_frames(folder, tmp_path / "s")
    assert list(tmp_path.iterdir()) == [folder]


def test_a_picture_cut_short_stops_an_import_and_leaves_nothing_behind(folder, tmp_path):
    shutil.copy(folder / "a/é 0.png", tmp_path / "whole")
    (folder / "a/é 1.png").write_bytes((tmp_path / "whole").read_bytes()[:500])
    with pytest.raises(hybridcam.HybridcamError, match="damaged or cut short"):
        hybridcam.import_frames(folder, tmp_path / "s")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "whole"]


@settings(derandomize=True, deadline=None)
@given(st.integers(-(2**61), 2**61) | st.integers(0, 10**6))
def test_any_time_is_read_back_exactly(tmp_path_factory, start_ns):
    table = tmp_path_factory.getbasetemp() / "times.csv"
    table.write_text(f"stream;file;start_us;exposure_us\nhr;a.png;{microseconds(start_ns)};1\n")
    assert read_table(table)[0].start_ns == start_ns


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("1709996399990000001", "1709996400030000001"),
        ("1709996399990000.001", "1709996400030000.001"),
        ("1709996399990.000001", "1709996400030.000001"),
        ("1709996399.990000001", "1709996400.030000001"),
        ("2024-03-09T14:59:59.990000001Z", "2024-03-09T16:00:00.030000001+01:00"),
        ("2024-03-09 14:59:59.990000001", '"2024-03-09 15:00:00,030000001"'),
    ],
    ids=["ns", "us", "ms", "s", "ISO", "no zone"],
)
def test_a_start_may_be_unix_time_or_a_date(folder, first, second):
    (folder / "frames.csv").unlink()
    (folder / "Frames.CSV").write_text(TABLE.replace("png,0,", f"png,{first},").replace("40000", second), "utf-8")
    for path in (folder, folder / "Frames.CSV"):
        assert list(open_recording([path]).tracks["hr"].starts_ns) == [1709996399990000001, 1709996400030000001]


@pytest.mark.parametrize(
    ("old", "new"), [("40000", "40000000"), ("39500.5", "39.5"), ("40000", "0.04"), ("39500.5", "39500500")]
)
def test_times_in_the_wrong_unit_are_called_so(folder, tmp_path, old, new):
    (folder / "frames.csv").write_text(TABLE.replace(old, new), "utf-8")
    with pytest.raises(hybridcam.HybridcamError, match=r"unit.* microsecond"):
        hybridcam.deblur(folder, tmp_path / "out")
    assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [("é 1", "gone", "does not exist"), ("40000", "7", "starts during"), ("a/é 1.png", "frames.csv", "is not a PNG")],
)
def test_a_table_is_refused_at_its_first_bad_row(folder, old, new, expected):
    (folder / "frames.csv").write_text(TABLE.replace(old, new) + "hr,a/é 0.png,soon,1\n", "utf-8")
    with pytest.raises(hybridcam.HybridcamError, match=rf"frames.csv:3: .*{expected}"):
        read_frame_folder(folder)


@pytest.mark.parametrize(("cell", "readout_ns"), [("-12500.5", -12_500_500), ("0", 0), ("", None)])
def test_a_readout_travels_through_import_and_export(tmp_path, cell, readout_ns):
    hybridcam.import_frames(write_folder(tmp_path / "in", noise((2, 20, 24)), readout_us=cell), tmp_path / "session")
    for name in ("out", "out.tif"):
        hybridcam.export_frames(tmp_path / "session", tmp_path / name)
    for name in ("in", "session", "out", "out.tif"):
        assert open_recording([tmp_path / name]).tracks["hr"].readout_ns == readout_ns
    assert table_rows(tmp_path / "out")[1].get("readout_us", "") == cell
