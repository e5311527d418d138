import json

import numpy as np
import pytest

import hybridcam
from hybridcam.deblurring.sensor.response import SRGB
from tests.support import folder_bytes, outside_data, psnr, read_rgb, result_psnr, run, table_rows, write_rig


@pytest.fixture(scope="module")
def result(recorded, tmp_path_factory):
    return hybridcam.deblur(recorded / "session", tmp_path_factory.mktemp("result") / "out", quality="fast")


def test_a_session_gives_16_bit_srgb_at_the_middle_of_each_exposure(result, recorded):
    rows = table_rows(result.output)
    assert (result.method, result.frames, result.warnings) == ("hybrid", 6, [])
    assert {(row["stream"], row["response"]) for row in rows} == {("sharp", "srgb")}
    middles_us = [19_750 + 40_000 * k for k in range(6)]
    assert [float(row["start_us"]) for row in rows] == pytest.approx(middles_us, abs=2.2)  # the board's ticks
    assert read_rgb(result.output / rows[0]["file"]).dtype == np.uint16
    assert result_psnr(result.output, recorded / "rig.yaml") > 23


def test_a_result_is_not_taken_for_an_input(result, tmp_path):
    with pytest.raises(hybridcam.HybridcamError, match="already a result"):
        hybridcam.deblur(result.output, tmp_path / "again")


def test_a_session_and_its_export_give_the_same_result(result, recorded, tmp_path):
    hybridcam.export_frames(recorded / "session", tmp_path / "frames")
    hybridcam.deblur(tmp_path / "frames", tmp_path / "out", quality="fast")
    assert folder_bytes(tmp_path / "out/sharp") == folder_bytes(result.output / "sharp")


def test_one_frame_and_a_region_as_a_picture(recorded, tmp_path):
    options = "--frames", "2", "--region", "40,30,100,80", "--quality", "fast", "--json"
    done = run("deblur", recorded / "session", "-o", tmp_path / "ü.png", *options)
    assert "method: hybrid; 1 frame, expected to take about" in done.stderr
    assert json.loads(done.stdout)["frames"] == 1
    assert read_rgb(tmp_path / "ü.png").shape == (80, 100, 3)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--frames", "9:"], "has frames 0 to 5"),
        (["--frames", "1-3"], "START:STOP"),
        (["--region", "300,0,50,50"], "does not lie within the 320x240 frame"),
        (["--response", "log"], "unknown response `log`"),
        (["--quality", "good"], "use best, fast or preview"),
        (["--method", "magic"], "unknown method `magic`"),
        (["--save", "flow"], "cannot save `flow`: it offers mattes"),
        (["--direction", "90"], "the hybrid method does not take --direction"),
        (["--calibration", "copy/session.json"], "is not a calibration"),
        (["-o", "one.gif"], "cannot be saved as .gif"),
        (["-o", "one.png"], "choose one with --frames"),
        (["-o", "copy/out"], "inside the session"),
        (["-o", "copy"], "never overwritten"),
    ],
)
def test_a_bad_request_gets_one_plain_message(session_copy, tmp_path, options, expected):
    done = run("deblur", "copy", "-o", "out", *options, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("error: ")
    assert expected in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert list(tmp_path.iterdir()) == [session_copy]


@pytest.mark.parametrize("options", [{"region": "0,0,64,64"}, {"region": (0, 0, 64)}, {"frames": "1"}])
def test_arguments_of_the_wrong_kind_are_named(recorded, tmp_path, options):
    with pytest.raises(hybridcam.HybridcamError, match=f"{next(iter(options))}.* must be"):
        hybridcam.deblur(recorded / "session", tmp_path / "out", **options)


def test_slow_exposures_in_the_wrong_unit_are_refused(recorded, tmp_path):
    hybridcam.export_frames(recorded / "session", tmp_path / "in")
    table, exposure_us = tmp_path / "in/frames.csv", table_rows(tmp_path / "in")[0]["exposure_us"]
    table.write_text(table.read_text().replace(f",{exposure_us},", ",39.5,"))
    with pytest.raises(hybridcam.HybridcamError, match="the times' unit"):
        hybridcam.deblur(tmp_path / "in", tmp_path / "out")


@pytest.mark.long
def test_upsampled_frames_and_mattes_are_saved(recorded, tmp_path):
    options = "--frames", "2", "--upsample", "--save", "mattes", "--quality", "fast"
    assert run("deblur", recorded / "session", "-o", tmp_path / "out", *options).returncode == 0
    starts_us = [float(row["start_us"]) for row in table_rows(tmp_path / "out")]
    assert starts_us == pytest.approx([4_750 + 10_000 * k for k in range(8, 12)], abs=2.2)
    assert sorted(path.name for path in (tmp_path / "out/mattes").iterdir()) == [f"{k:06}.png" for k in range(8, 12)]


def test_the_report_works_in_a_browser_and_keeps_names_as_text(page, session_copy, tmp_path):
    named = session_copy.rename(tmp_path / "<img src=x onerror=alert(1)>")
    report = hybridcam.deblur(named, tmp_path / "out", quality="fast", frames=slice(0, 2)).report
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    assert page.inner_text("h1") == named.name
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert (page.locator(".lane.hr i").count(), page.locator(".lane.lr i").count()) == (2, 8)

    page.get_by_role("button", name="1").click()
    figure = page.locator("figure:visible")
    assert "Frame 1 at 59.75 ms" in figure.inner_text()
    assert figure.locator("img.before").evaluate("image => image.naturalWidth") == 320
    figure.get_by_role("slider").fill("20")
    assert "80%" in figure.locator("img.before").evaluate("image => getComputedStyle(image).clipPath")
    assert not figure.locator("svg").is_visible()
    page.get_by_label("Show blur kernels").check()
    assert figure.locator("polyline").first.is_visible()


@pytest.mark.long
def test_the_demo_reports_its_gain(tmp_path):
    facts = json.loads(run("demo", "--rig", write_rig(tmp_path), "--json", cwd=tmp_path).stdout)
    assert facts["psnr_after_db"] > facts["psnr_before_db"] + 4
    assert (tmp_path / "demo-output/result/report.html").is_file()


def test_every_public_name_exists():
    assert all(getattr(hybridcam, name).__doc__ for name in hybridcam.__all__)


@pytest.mark.long
def test_bayer_comes_within_2_db_of_rgb(tmp_path):
    scores = {}
    for name in ("BayerRG12", "RGB12"):
        slow = {"region": {"width": 1024, "height": 768}, "pixel_format": name}
        simulation = {"speed_px_per_s": 600, "photo": str(outside_data("photos/0-stream.jpg"))}
        rig = write_rig(tmp_path, slow, {"region": {"width": 128, "height": 96}}, name, simulation=simulation)
        hybridcam.record(rig, tmp_path / name, frames=3)
        scores[name] = result_psnr(hybridcam.deblur(tmp_path / name, tmp_path / f"{name}-out").output, rig)
    print(scores)
    assert scores["BayerRG12"] > scores["RGB12"] - 2


@pytest.mark.long
def test_real_footage_gains_3_db(tmp_path):
    footage = outside_data("high-speed/street")
    slow = {"region": {"width": 1280, "height": 720}, "rate_fps": 48, "exposures_ms": [20.8]}
    fast = {"region": {"width": 320, "height": 180}, "rate_fps": 240, "exposures_ms": [4.15]}
    rig = write_rig(tmp_path, slow, fast, simulation={"footage": str(footage), "footage_fps": 240})
    hybridcam.record(rig, tmp_path / "s", frames=3)
    output = hybridcam.deblur(tmp_path / "s", tmp_path / "out").output
    hybridcam.export_frames(tmp_path / "s", tmp_path / "raw")
    gains = []
    for index, row in enumerate(table_rows(output)):
        truth = read_rgb(footage / f"{5 * index + 2:02}.png") / 255
        before = psnr(SRGB.from_light((read_rgb(tmp_path / f"raw/hr/{index:06}.png") - 64.0) / 4031), truth)
        after = psnr(read_rgb(output / row["file"]) / 65535, truth)
        print(f"frame {index}: {before:.1f} -> {after:.1f} dB")
        gains.append(after - before)
    assert min(gains) > 3
