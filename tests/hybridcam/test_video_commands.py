import json

import av
import cv2
import pytest

import hybridcam
from hybridcam.api.panoramas import panorama
from hybridcam.io.clips.reading import read_clip
from tests.deblur.clips import SIZE, Clip, sliding
from tests.support import light_psnr, read_rgb, run, table_rows


@pytest.fixture(scope="module")
def pan(tmp_path_factory):
    clip, path = Clip(sliding, 5, 0.5), tmp_path_factory.mktemp("pan") / "pan.mp4"
    with av.open(str(path), "w") as out:
        video = out.add_stream("libx264", 25, {"crf": "14"}, width=SIZE[0], height=SIZE[1])
        for pixels in clip.pixels:
            out.mux(video.encode(av.VideoFrame.from_ndarray(pixels, format="rgb24")))
        out.mux(video.encode())
    return clip, path


def test_a_compressed_clip_becomes_a_sharper_clip_with_its_flow(pan, tmp_path):
    clip, path = pan
    result = hybridcam.deblur(path, tmp_path / "sharp.mp4", quality="fast", save=["flow"])
    assert (result.method, result.frames, result.warnings) == ("video", 5, [])
    before, after = (read_clip(each).tracks["hr"].stream().load(2).light for each in (path, result.output))
    assert light_psnr(after, clip.truth(2), 8) > light_psnr(before, clip.truth(2), 8) + 3
    flow = cv2.readOpticalFlow(str(tmp_path / "sharp-flow/000002.flo"))
    assert flow.mean((0, 1)) == pytest.approx(clip.true_motion(2)[:2, 2], abs=0.3)


def test_results_carry_the_presentation_times(pan, tmp_path):
    hybridcam.deblur(pan[1], tmp_path / "out", quality="fast", frames=slice(1, 3))
    assert [float(row["start_us"]) for row in table_rows(tmp_path / "out")] == [40_000, 80_000]


def test_the_panorama_command_reports_what_it_found(pan, tmp_path):
    done = run("panorama", pan[1], "-o", tmp_path / "wide.png", "--quality", "fast", "--json")
    facts = json.loads(done.stdout)
    assert facts["duty_cycle"] == pytest.approx(0.5, abs=0.05)
    assert read_rgb(tmp_path / "wide.png").shape == (facts["height"], facts["width"], 3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.mp4", {}, "one picture"),
        ("a.png", {"projection": "sphere"}, "plane or cylinder"),
        ("a.png", {"frames": slice(2)}, "cannot be aligned"),
    ],
)
def test_a_refused_panorama_leaves_nothing_behind(pan, tmp_path, name, options, message):
    with pytest.raises(hybridcam.HybridcamError, match=message):
        panorama(pan[1], tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
