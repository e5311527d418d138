import json

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import hybridcam
from hybridcam.api.planning import plan
from hybridcam.cli import app
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.truth import Truth
from tests.support import psnr, read_rgb, table_rows, write_rig


def command(*arguments):
    return CliRunner().invoke(app, ["plan", *map(str, arguments)], catch_exceptions=False)


def facts(*arguments):
    return json.loads(command(*arguments, "--json").stdout)


def test_the_papers_example_is_also_the_default():
    found = facts(
        *["--frames=3", "--min-ms=30", "--max-ms=50", "--gap-ms=5", "--step-ms=1", "--speed=0.69", "--width=300"]
    )
    assert found["exposures_ms"] == [30, 35, 42]
    assert [found["noise_factor"], found["equal_noise_factor"]] == pytest.approx([9.80, 19.76], abs=0.005)
    assert "30, 35, 42 ms" in command().stdout


@pytest.mark.parametrize("text", ["30,35,42", "30/35/42", "[30, 35, 42]", "30 35 42"])
def test_a_given_sequence_is_judged(text):
    found = facts("--judge", text)
    assert (round(found["noise_factor"], 2), found["warnings"]) == (9.80, [])


def test_near_multiples_get_a_warning():
    assert "40.5 ms is nearly 2 times 20 ms" in command("--judge", "20,33,40.5").stderr
    assert facts("--judge", "1/100,1/50")["exposures_ms"] == [10, 20]


@pytest.mark.parametrize("text", ["0.5:0.9", "0.5-0.9", "0.9..0.5"])
def test_a_range_of_speeds_reports_its_worst(text):
    found = facts("--judge", "30,35,42", "--speed", text)
    assert found["speed_px_per_ms"] == [0.5, 0.9]
    assert found["noise_factor"] >= plan(judge=[30, 35, 42], speed=0.9).noise_factor


def test_a_bracket_is_evenly_spaced_in_thirds_of_a_stop():
    found = plan(thirds=True, min_ms=12.5, max_ms=34, gap_ms=5)
    assert found.shutter_speeds == ["1/80", "1/50", "1/30"]
    assert np.diff(np.log2(found.exposures_ms)) == pytest.approx([2 / 3, 2 / 3], abs=1e-4)
    assert "in steps of 2/3 EV" in command("--thirds", "--min-ms=12.5", "--max-ms=34", "--gap-ms=5").stdout


def test_limits_come_from_a_rig(tmp_path):
    found = plan(rig=write_rig(tmp_path, {"rate_fps": 100, "exposures_ms": [4, 5, 6, 7]}, False), speed=3)
    assert len(found.exposures_ms) == 4
    assert 4 <= min(found.exposures_ms) < max(found.exposures_ms) < 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--frames 6 --gap-ms 5", r"--gap-ms 5\) span 25 ms.*leaves 20"),
        ("--step-ms 15", "--step-ms 15"),
        ("--min-ms 50 --max-ms 30", r"--min-ms \(50\) must be less than --max-ms"),
        ("--rig sim-varying --max-ms 80", "does not fit the rig's 15 fps"),
        ("--rig sim-varying --judge 30,80", "does not fit the rig's 15 fps"),
        ("--frames 9", "--frames must be from 2 to 8"),
        ("--min-ms nan", "--min-ms must be"),
        ("--step-ms 0.001", "over the limit of 500"),
        ("--speed 0", "above 0"),
        ("--speed fast", "give pixels per ms"),
        ("--speed 690", "per millisecond"),
        ("--width 100000", "--width must be"),
        ("--thirds --min-ms 30 --max-ms 35", "no bracket"),
        ("--judge 30,x", "give milliseconds"),
        ("--judge 30,35 --frames 2", "leave out the limits"),
        ("--plot spectra.gif", "must end in"),
        ("--write new.yaml", "add --rig"),
    ],
)
def test_a_conflict_is_named(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hybridcam.HybridcamError, match=message):
        command(*arguments.split())
    assert not any(tmp_path.iterdir())


def test_the_plot_shows_each_curve(tmp_path):
    command("--judge", "30,35,42", "--plot", tmp_path / "spectra.png")
    pixels = np.asarray(Image.open(tmp_path / "spectra.png")).astype(int)[70:380]
    for colour in ((230, 159, 0), (86, 180, 233), (0, 158, 115), (213, 94, 0), (0, 0, 0)):
        assert (np.abs(pixels - colour).max(2) < 40).sum() > 500


def object_psnr(folder, rig):
    truth, scores = Truth(load_rig(rig)), []
    for row in table_rows(folder):
        time_s = float(row["start_us"]) / 1e6
        x = round(160 + 400 * (time_s - 0.3))
        on_object = np.s_[115:173, max(x - 48, 0) : x + 48]
        scores.append(
            psnr(read_rgb(folder / row["file"])[on_object] / 65535, SRGB.from_light(truth.at(time_s))[on_object])
        )
    return np.mean(scores)


@pytest.mark.long
def test_a_planned_sequence_beats_equal_exposures(tmp_path):
    scene = {"scene": "crossing", "speed_px_per_s": 400, "loop_s": 0.6}
    equal, planned = (
        write_rig(tmp_path, {"rate_fps": 15, "exposures_ms": [35]}, False, simulation=scene),
        tmp_path / "new.yaml",
    )
    hybridcam.record(equal, tmp_path / "equal", frames=9)
    found = facts("--rig", equal, "--trial", tmp_path / "equal", "--min-ms=30", "--max-ms=50", "--write", planned)
    assert found["speed_px_per_ms"] == pytest.approx([0.36, 0.44], abs=0.01)
    assert found["width_px"] == pytest.approx(96, abs=8)
    assert list(load_rig(planned).cameras.hr.exposures_ms) == found["exposures_ms"]

    hybridcam.record(planned, tmp_path / "planned", frames=9)
    assert hybridcam.deblur(tmp_path / "planned", tmp_path / "from-planned").method == "varying"
    hybridcam.deblur(tmp_path / "equal", tmp_path / "from-equal", method="varying")
    scores = object_psnr(tmp_path / "from-planned", planned), object_psnr(tmp_path / "from-equal", equal)
    assert scores[0] > scores[1] + 0.25
