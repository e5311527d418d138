"""A slow and a fast camera's clips as one hybrid recording."""

import numpy as np
import pytest
import tifffile

import hybridcam
from hybridcam import HybridcamError
from hybridcam.pipeline.request import Options, Request
from tests.hybridcam.footage import read_all, shaken, write_avi


def clips(folder, offset_s, slow_count=24, fast_zoom=2.0, mirror=1, **scene):
    """The fast camera starts `offset_s` later, and has half the pixels along a side."""
    slow = shaken(np.arange(slow_count) / 25, 0.03, (96, 72), **scene)
    fast = shaken(offset_s + np.arange(4 * slow_count) / 100, 0.01, (48, 36), fast_zoom, **scene)
    return write_avi(folder / "slow.avi", slow, b"Y800", 25), write_avi(
        folder / "fast.avi", fast[..., ::mirror], b"Y800", 100
    )


def joined(slow, fast, **options):
    return Request.of([slow], Options(fast_clip=fast, **{"exposure_ms": 30} | options))


@pytest.mark.parametrize(
    ("offset_s", "rig"),
    [
        (0.313, {}),
        pytest.param(0, {"slow_count": 3}, marks=pytest.mark.long),
        pytest.param(-0.447, {"fast_zoom": 2.6, "mirror": -1}, marks=pytest.mark.long),
        pytest.param(0.12, {"slow_count": 10}, marks=pytest.mark.long),
        pytest.param(2.5, {"slow_count": 130, "still_until_s": 3}, marks=pytest.mark.long),
    ],
)
def test_the_offset_is_found_from_the_frames(tmp_path, offset_s, rig):
    request = joined(*clips(tmp_path, offset_s, **rig))
    slow, fast = request.recording.tracks.values()
    assert (fast.starts_ns[0] - slow.starts_ns[0]) / 1e9 == pytest.approx(offset_s, abs=0.02)
    assert (request.method.name, request.recording.problems()) == ("hybrid", [])


def test_clips_that_show_no_offset_say_so(tmp_path):
    request = joined(*clips(tmp_path, 0.2, 8, still_until_s=9))
    assert "so 0 ms is assumed: give --fast-offset-ms" in request.recording.problems()[0]


def test_what_the_files_do_not_state_is_asked_for(tmp_path):
    slow, fast = clips(tmp_path, 0, 3)
    tifffile.imwrite(tmp_path / "fast.tif", read_all(fast)[0])
    for pair, options, expected in (
        ((slow, fast), {"exposure_ms": None}, "give --exposure-ms"),
        ((slow, fast), {"exposure_ms": 30_000}, "does not fit the 40 ms between the frames"),
        ((fast, slow), {"exposure_ms": 5}, "name the slow clip first"),
        ((slow, tmp_path / "fast.tif"), {}, "give --fast-rate-fps"),
    ):
        with pytest.raises(HybridcamError, match=expected):
            joined(*pair, **options)
    tracks = joined(slow, tmp_path / "fast.tif", fast_rate_fps=100, fast_offset_ms=7).recording.tracks
    assert list(tracks["lr"].starts_ns[:2] - tracks["hr"].starts_ns[0]) == [7_000_000, 17_000_000]


@pytest.mark.long
def test_two_clips_that_start_apart_come_out_sharper(tmp_path):
    slow, fast = clips(tmp_path, -0.21, 16)
    hybridcam.deblur(slow, tmp_path / "a.tif", fast_clip=fast, exposure_ms=30, frames=slice(4, 6), quality="fast")
    sharp, read = read_all(tmp_path / "a.tif")
    assert read.start_s == pytest.approx([0.16, 0.2])
    truth = shaken(read.start_s + 0.015, 0, (96, 72)).astype(float)
    before, after = (np.abs(frames - truth)[:, 8:-8, 8:-8].mean() for frames in (read_all(slow)[0][4:6], sharp))
    assert after < 0.7 * before
