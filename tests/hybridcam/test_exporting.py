"""`export` to a stack, a clip or part of a folder."""

import numpy as np
import pytest
import tifffile

import hybridcam
from hybridcam import HybridcamError
from hybridcam.io.opening import open_recording
from tests.hybridcam.footage import noise, read_all, write_avi, write_folder
from tests.support import FILES, read_rgb, run, table_rows

SESSION = FILES / "session-v1"


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize("stream", ["hr", "lr"])
def test_a_stack_holds_a_streams_values_times_and_meaning(tmp_path, name, stream):
    assert hybridcam.export_frames(SESSION, tmp_path / name, stream=stream) == ["lr: 1 of 8 frames are lost"]
    ours, theirs = open_recording([tmp_path / name]).tracks["hr"], open_recording([SESSION]).tracks[stream]
    assert (ours.pixel_format, ours.meaning) == (theirs.pixel_format, theirs.meaning)
    assert np.array_equal([ours.starts_ns, ours.exposures_ns], [theirs.starts_ns, theirs.exposures_ns])
    assert np.array_equal(read_all(tmp_path / name)[0], read_all(SESSION, stream)[0])


@pytest.mark.parametrize(
    ("shape", "bits", "axes"), [((), 12, "TYX"), ((), 16, "TYX"), ((3,), 8, "TYXS"), ((3,), 16, "TCYX")]
)
@pytest.mark.parametrize("name", ["a.tif", "a.mkv", "a.avi"])
def test_what_is_called_lossless_is(tmp_path, name, shape, bits, axes):
    frames = noise((4, 21, 25, *shape), bits)
    hybridcam.export_frames(write_folder(tmp_path / "in", frames, 2000, 1000), tmp_path / name)
    pixels, read = read_all(tmp_path / name)
    assert np.array_equal(pixels, frames)
    assert np.diff(read.start_s) == pytest.approx([0.002] * 3)
    if name == "a.tif":
        with tifffile.TiffFile(tmp_path / name) as file:
            facts = file.imagej_metadata
            assert (file.series[0].axes, facts["frames"], facts["finterval"]) == (axes, 4, 0.002)


def test_a_range_of_slow_frames_takes_the_fast_ones_of_that_time(tmp_path):
    hybridcam.export_frames(SESSION, tmp_path / "a", frames=1)
    with hybridcam.open_recording(tmp_path / "a") as part, hybridcam.open_recording(SESSION) as whole:
        assert np.array_equal(part["hr"], whole["hr"][1:])
        start_s, fast = whole["hr"].start_s[1], whole["lr"]
        assert list(part["lr"].start_s) == list(fast.start_s[fast.start_s + fast.exposure_s > start_s])
        assert 0 < len(part["lr"]) < len(fast)


def test_a_clips_suffix_makes_a_clip(tmp_path):
    done = run("export", SESSION, "-o", tmp_path / "raw.mp4", "--stream", "lr", "--frames", "1:5", "--fps", "10")
    assert done.returncode == 0, done.stderr
    assert read_all(tmp_path / "raw.mp4")[1].start_s == pytest.approx([0, 0.1, 0.2, 0.3])


def test_twelve_bits_in_sixteen_fill_a_picture_of_eight(tmp_path):
    frames = noise((2, 20, 24), 12)
    (warning,) = hybridcam.export_frames(write_folder(tmp_path / "in", frames), tmp_path / "a.bmp", frames=1)
    assert "taken to have 12 bits" in warning
    assert np.array_equal(read_rgb(tmp_path / "a.bmp")[..., 0], np.rint(frames[1] * (255 / 4095)))


def test_a_clips_frames_go_to_a_folder_with_their_times_and_no_made_up_exposure(tmp_path):
    frames = noise((3, 20, 24))
    hybridcam.export_frames(write_avi(tmp_path / "a.avi", frames, b"Y800", 50), tmp_path / "out")
    assert [(row["start_us"], row["exposure_us"]) for row in table_rows(tmp_path / "out")][1] == ("20000", "unknown")
    assert open_recording([tmp_path / "out"]).kind == "clip"
    with pytest.raises(HybridcamError, match="needs each frame's exposure"):
        hybridcam.import_frames(tmp_path / "out", tmp_path / "session")


def test_a_stack_of_a_damaged_recording_holds_what_is_whole(tmp_path):
    frames = noise((5, 20, 24))
    tifffile.imwrite(tmp_path / "a.tif", frames, compression="zlib", imagej=True, metadata={"axes": "TYX", "fps": 10})
    with tifffile.TiffFile(tmp_path / "a.tif") as file, (tmp_path / "a.tif").open("r+b") as raw:
        raw.seek(file.pages[2].dataoffsets[0])
        raw.write(b"junk")
    assert hybridcam.export_frames(tmp_path / "a.tif", tmp_path / "b.tif") == ["frame 2 of a.tif is damaged"]
    pixels, read = read_all(tmp_path / "b.tif")
    assert np.array_equal(pixels, frames[[0, 1, 3, 4]])
    assert read.start_s == pytest.approx([0, 0.1, 0.3, 0.4])


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("a.tif", {"stream": "left"}, "no stream `left`: it has hr and lr"),
        ("a.tif", {"frames": slice(5, 9)}, "has frames 0 to 1"),
        ("a.tif", {"fps": 10}, "the rate at which a clip plays"),
        ("a.png", {}, "one picture, but there are 2 frames"),
        ("a.cine", {}, "cannot be saved as .cine"),
    ],
)
def test_a_refusal_leaves_nothing_behind(tmp_path, name, options, expected):
    with pytest.raises(HybridcamError, match=expected):
        hybridcam.export_frames(SESSION, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
