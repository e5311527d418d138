"""`Frames`, `open_recording` and `deblur_frames`, and the outputs that must agree with them."""

import numpy as np
import pytest

import hybridcam
from hybridcam import Frames, HybridcamError
from tests.hybridcam.footage import noise, read_all, shaken, write_folder
from tests.support import FILES, read_rgb
from tests.test_examples import example

STARTS_S = np.arange(3) * 0.04
IMAGES = shaken(STARTS_S, 0.03, bits=16)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A frame folder `in`, and its result in `out`."""
    folder = tmp_path_factory.mktemp("arrays")
    hybridcam.deblur(write_folder(folder / "in", IMAGES), folder / "out", quality="fast")
    return folder


def test_arrays_deblur_as_their_recording_does(made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected, saved = read_all(made / "out", "sharp")
    sharp = hybridcam.deblur_frames(Frames(IMAGES[..., None] / 65535, STARTS_S, 0.03), quality="fast")
    assert (sharp[0].dtype, sharp[0].shape) == (float, (48, 64, 1))
    assert np.abs(np.asarray(sharp)[..., 0] * 65535 - expected).max() < 0.01
    assert np.abs(expected - IMAGES.astype(int)).mean() > 100
    assert sharp.start_s == pytest.approx(STARTS_S + 0.015) == saved.start_s
    assert (sharp.warnings, list(tmp_path.iterdir())) == ([], [])


@pytest.mark.long
def test_two_raw_streams_deblur_as_their_session_does(tmp_path):
    hybridcam.deblur(FILES / "session-v1", tmp_path / "out", quality="fast")
    with hybridcam.open_recording(FILES / "session-v1") as recording:
        sharp = hybridcam.deblur_frames(recording["hr"], recording["lr"], quality="fast")
    assert np.array_equal(sharp, read_all(tmp_path / "out", "sharp")[0])


@pytest.mark.parametrize("name", ["a.tif", pytest.param("a.mkv", marks=pytest.mark.long)])
def test_a_stack_and_a_lossless_clip_hold_what_the_folder_holds(made, tmp_path, name):
    assert hybridcam.deblur(made / "in", tmp_path / name, quality="fast").frames == 3
    pixels, read = read_all(tmp_path / name)
    assert np.array_equal(pixels, read_all(made / "out", "sharp")[0])
    assert read.start_s == pytest.approx(STARTS_S + 0.015 * (name == "a.tif"))
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.long
def test_twelve_bits_in_sixteen_keep_their_range_or_fill_a_jpegs(made, tmp_path):
    source, expected = write_folder(tmp_path / "in", IMAGES >> 4), read_rgb(made / "out/sharp/000001.png") / 65535
    for name, white in (("a.png", 4095), ("a.jpg", 255)):
        (warning,) = hybridcam.deblur(source, tmp_path / name, frames=1, quality="fast").warnings
        assert "taken to have 12 bits" in warning
        assert np.abs(read_rgb(tmp_path / name) / white - expected).mean() < 0.01


@pytest.mark.long
def test_the_example_prints_a_line_for_each_frame(made):
    done = example("deblur_arrays.py", made / "in")
    assert [line.split(":")[0] for line in done.stdout.splitlines()[1:]] == ["0.015 s", "0.055 s", "0.095 s"], (
        done.stderr
    )


def test_only_the_frames_that_are_asked_for_are_read():
    asked = []

    class Endless:
        def __len__(self):
            return 10**5

        def __getitem__(self, index):
            asked.append(index)
            return np.full((20, 24), index % 256, np.uint8)

    part = Frames(Endless(), np.arange(10**5) / 100, 0.005)[500:900:2]
    assert (len(part), part.start_s[1], part.exposure_s.shape, part[-1][0, 0]) == (200, 5.02, (200,), 898 % 256)
    assert asked == [0, 898]


@pytest.mark.parametrize(
    ("images", "starts_s", "exposure_s", "expected"),
    [
        (IMAGES, [0, 1], 0.5, "3 frames, but 2 values of `start_s`"),
        (IMAGES, [0, 2, 1], 0.5, "must rise"),
        (IMAGES, [0, np.nan, 1], 0.5, "must rise"),
        (IMAGES, STARTS_S, 30, "the unit of both times is the second"),
        (IMAGES, STARTS_S * 1000, 0.03, "40 s apart and exposed for 30 ms, .* wrong unit"),
        (IMAGES, STARTS_S, -1, "not negative"),
        (IMAGES, STARTS_S, 0, "must be more than 0"),
        (IMAGES[0, :3], STARTS_S, 0.03, r"shaped \(64,\)"),
        (noise((3, 3, 20, 24)), STARTS_S, 0.03, r"shaped \(3, 20, 24\)"),
        (IMAGES.astype(int), STARTS_S, 0.03, "hold int64"),
        (IMAGES / 257, STARTS_S, 0.03, "divide them by the value of white"),
        (IMAGES * np.nan, STARTS_S, 0.03, "must be finite"),
        ([*IMAGES[:2], IMAGES[2, 1:]], STARTS_S, 0.03, r"frame 2 is uint16 \(47, 64\)"),
        ([], [], 0.03, "at least one frame"),
    ],
)
def test_arrays_that_do_not_fit_are_refused_with_the_cause(images, starts_s, exposure_s, expected):
    with pytest.raises(HybridcamError, match=expected):
        hybridcam.deblur_frames(Frames(images, starts_s, exposure_s), quality="fast")


def test_running_out_of_memory_is_a_plain_message():
    class Greedy(list):
        def __getitem__(self, index):
            return np.empty(2**60 if index else (20, 24), np.uint8)

    with pytest.raises(HybridcamError, match="not enough memory"):
        hybridcam.deblur_frames(Frames(Greedy([0, 1]), [0, 0.04], 0.03))
