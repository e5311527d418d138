import base64
import json
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest

import hybridcam
from hybridcam.deblurring.arrays import anchor_points, project
from hybridcam.io.calibrations import calibration_in
from hybridcam.io.opening import open_recording
from hybridcam.rigs.calibration import load_calibration
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.scenes import view_of
from tests.support import FILES, folder_bytes, result_psnr, run, table_rows, write_rig

DELAY_US, CROP = 13_000, 10


def rewrite(folder, change):
    """Pass each row of a frame folder and its pixels through `change`."""
    rows = table_rows(folder)
    for row in rows:
        path = str(folder / row["file"])
        cv2.imwrite(path, change(row, cv2.imread(path, cv2.IMREAD_UNCHANGED)))
    (folder / "frames.csv").write_text("\n".join(",".join(cells) for cells in [rows[0], *(r.values() for r in rows)]))


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """`frames` is from a mono fast camera that is mirrored, narrower, not linear, and stamps its frames early."""
    folder = tmp_path_factory.mktemp("bench")
    hybridcam.record(write_rig(folder, lr={"pixel_format": "Mono12"}), folder / "session", frames=16)
    hybridcam.export_frames(folder / "session", folder / "frames")

    def spoil(row, pixels):
        if row["stream"] == "hr":
            return pixels
        row["start_us"] = str(float(row["start_us"]) - DELAY_US)
        return (64 + 4031 * ((pixels[6:-6, CROP:-CROP][:, ::-1] - 64.0).clip(0) / 4031) ** 0.7).astype(np.uint16)

    rewrite(folder / "frames", spoil)
    return folder, hybridcam.calibrate(folder / "frames", folder / "spoiled.json")


@pytest.mark.long
def test_mirror_field_of_view_delay_and_tone_are_found(bench):
    folder, found = bench
    assert (found.mirrored, found.warnings) == (True, [])
    assert found.field_of_view == pytest.approx(0.75 / 0.985, abs=0.01)
    assert found.delay_us == pytest.approx(DELAY_US, abs=400)
    assert (found.geometry_error_px < 0.5, found.colour_error_percent < 2) == (True, True)
    stored = json.loads(found.output.read_text())
    true = np.linalg.inv(view_of(load_rig(folder / "rig.yaml"), "lr").from_slow) @ [
        [-1, 0, 79 - CROP],
        [0, 1, 6],
        [0, 0, 1],
    ]
    corners = anchor_points((60, 48))
    assert np.abs(project(np.array(stored["fast_to_slow"]), corners) - project(true, corners)).max() < 0.6
    recorded, linear = (np.array(stored["tone_curves"][0][key]) for key in ("recorded", "linear"))
    assert np.corrcoef(recorded ** (1 / 0.7), linear)[0, 1] > max(np.corrcoef(recorded, linear)[0, 1], 0.999)


@pytest.mark.long
def test_a_calibration_straightens_a_tone_curve_that_deblur_alone_does_not(bench, tmp_path):
    folder, found = bench
    results = [
        hybridcam.deblur(folder / "frames", tmp_path / name, frames=slice(6, 9), calibration=calibration)
        for name, calibration in (("without", None), ("with", found.output))
    ]
    without, calibrated = (result_psnr(result.output, folder / "rig.yaml") for result in results)
    assert (calibrated > max(without - 0.1, 27), results[1].warnings) == (True, [])


@pytest.mark.long
def test_a_session_carries_its_rigs_calibration_through_export_and_import(bench, tmp_path):
    done = run("calibrate", bench[0] / "session", "-o", tmp_path / "cal.json")
    assert [line.split(":")[0] for line in done.stdout.splitlines()[:3]] == ["geometry", "colour", "delay"]
    stored = json.loads((tmp_path / "cal.json").read_text())
    assert abs(stored["delay_us"]) < 400
    hybridcam.record(
        write_rig(tmp_path, lr={"pixel_format": "Mono12"}, calibration="cal.json"), tmp_path / "s", frames=1
    )
    hybridcam.export_frames(tmp_path / "s", tmp_path / "a")
    hybridcam.import_frames(tmp_path / "a", tmp_path / "t")
    hybridcam.export_frames(tmp_path / "t", tmp_path / "b")
    assert open_recording([tmp_path / "s"]).calibration == open_recording([tmp_path / "b"]).calibration == stored
    assert folder_bytes(tmp_path / "a") == folder_bytes(tmp_path / "b")


@pytest.fixture(scope="module")
def sound(bench):
    return hybridcam.calibrate(bench[0] / "session", bench[0] / "sound.json").output


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "moved"),
    [
        (lambda pixels: pixels, False),
        (lambda pixels: 64 + (pixels.clip(64) - 64) // 2, False),
        (lambda pixels: np.roll(pixels, (2, 3), (0, 1)), True),
        (lambda pixels: pixels[:, ::-1], True),
    ],
    ids=["unchanged", "less gain", "knocked", "mirrored"],
)
def test_a_calibration_that_no_longer_fits_does_no_harm(bench, sound, tmp_path, change, moved):
    hybridcam.export_frames(bench[0] / "session", tmp_path / "frames")
    rewrite(tmp_path / "frames", lambda row, pixels: change(pixels) if row["stream"] == "lr" else pixels)
    options = {"frames": slice(6, 9), "quality": "fast"}
    plain = hybridcam.deblur(tmp_path / "frames", tmp_path / "without", **options)
    result = hybridcam.deblur(tmp_path / "frames", tmp_path / "with", calibration=sound, **options)
    assert any("calibrate again" in warning for warning in result.warnings) == moved
    assert result_psnr(result.output, bench[0] / "rig.yaml") > result_psnr(plain.output, bench[0] / "rig.yaml") - 0.5


@pytest.mark.long
@pytest.mark.parametrize("part", ["delay", "tone curve", "dark frame", "flat frame"])
def test_a_part_that_does_not_suit_is_named_and_does_no_harm(bench, sound, tmp_path, part):
    stored = json.loads(sound.read_text())
    blotches = cv2.resize(np.random.default_rng(0).integers(65535, size=(6, 8), dtype=np.uint16), (80, 60))
    png = base64.b64encode(cv2.imencode(".png", blotches)[1]).decode()
    if part == "delay":
        stored["delay_us"] = 9000
    elif part == "tone curve":
        stored["tone_curves"] = [{"recorded": [0, 0.1, 0.3, 1], "linear": [0, 0.2, 0.35, 0.6]}]
    else:
        low, high = (0, 0.06) if part == "dark frame" else (0.7, 1.3)
        stored["cameras"]["lr"][part[:4]] = {"png": png, "low": low, "high": high}
    (tmp_path / "stale.json").write_text(json.dumps(stored))
    options = {"frames": slice(6, 7), "quality": "fast"}
    plain = hybridcam.deblur(bench[0] / "session", tmp_path / "plain", ignore_calibration=True, **options)
    stale = hybridcam.deblur(bench[0] / "session", tmp_path / "stale", calibration=tmp_path / "stale.json", **options)
    assert [f"calibration's {part}" in warning for warning in stale.warnings] == [True]
    assert result_psnr(stale.output, bench[0] / "rig.yaml") > result_psnr(plain.output, bench[0] / "rig.yaml") - 0.3


@pytest.mark.long
def test_a_lens_and_an_unstated_shutter_are_stored(tmp_path):
    flaws = {"fast_lens": {"distortion": -0.05, "vignetting": 0.3}, "true_rolling_shutter_ms": {"hr": 20}}
    hybridcam.record(write_rig(tmp_path, simulation=flaws), tmp_path / "s", frames=14)
    stored = load_calibration(hybridcam.calibrate(tmp_path / "s", tmp_path / "cal.json").output)
    assert (stored.cameras["hr"].readout_us, stored.delay_us) == pytest.approx((20_000, 0), abs=1000)
    assert sum(stored.distortion[:2]) == pytest.approx(0.05, abs=0.012)
    assert np.exp(sum(stored.vignetting[:2])) == pytest.approx(0.7, abs=0.04)
    result = hybridcam.deblur(
        tmp_path / "s", tmp_path / "out", calibration=tmp_path / "cal.json", frames=7, quality="fast"
    )
    found = json.loads((result.output / "result.json").read_text())
    assert (result.warnings, any("rolls downwards" in line for line in found["rig"])) == ([], True)


@pytest.mark.long
def test_streams_too_far_apart_in_time_give_no_calibration(bench, tmp_path):
    def stamp_early(row, pixels):
        row["start_us"] = str(float(row["start_us"]) - 150_000 * (row["stream"] == "lr"))
        return pixels

    hybridcam.export_frames(bench[0] / "session", tmp_path / "frames")
    rewrite(tmp_path / "frames", stamp_early)
    with pytest.raises(hybridcam.HybridcamError, match="100 ms"):
        hybridcam.calibrate(tmp_path / "frames", tmp_path / "cal.json")
    assert [path.name for path in tmp_path.iterdir()] == ["frames"]


def test_a_calibration_for_other_cameras_is_refused(bench, tmp_path):
    folder, found = bench
    with pytest.raises(hybridcam.HybridcamError, match="made for an lr camera of 60x48 in mono"):
        hybridcam.record(write_rig(tmp_path, calibration=str(found.output)), tmp_path / "s", frames=1)
    with pytest.raises(hybridcam.HybridcamError, match="made for an lr camera of 60x48 in mono"):
        hybridcam.deblur(folder / "session", tmp_path / "out", calibration=found.output)


@pytest.mark.long
def test_dark_and_flat_frames_are_taken_out(bench, tmp_path):
    hybridcam.export_frames(bench[0] / "session", tmp_path / "clean")

    def through_sensor(name, light_of):
        def change(_, pixels):
            across = np.linspace(-1, 1, pixels.shape[1]).reshape(1, -1, *[1] * (pixels.ndim - 2))
            return np.rint(64 + 30 * (1 + across) + light_of(pixels - 64.0) * (1 - 0.4 * across**2)).astype(np.uint16)

        rewrite(shutil.copytree(tmp_path / "clean", tmp_path / name), change)
        return tmp_path / name

    dark, flat = through_sensor("dark", np.zeros_like), through_sensor("flat", lambda light: 0 * light + 2000)
    scene = through_sensor("scene", lambda light: light)
    hybridcam.calibrate(scene, scene / "calibration.json", dark=dark, flat=flat)
    recording = open_recording([scene])
    corrected = calibration_in(recording).slow.of_stream(recording.tracks["hr"].stream()).load(3).light
    clean = open_recording([tmp_path / "clean"]).tracks["hr"].stream().load(3).light
    assert np.abs(corrected - clean * corrected.mean() / clean.mean()).mean() < 1e-3
    with pytest.raises(hybridcam.HybridcamError, match="cap the lens"):
        hybridcam.calibrate(scene, tmp_path / "wrong.json", dark=flat)
    with pytest.raises(hybridcam.HybridcamError, match="frames show a scene"):
        hybridcam.calibrate(scene, tmp_path / "wrong.json", flat=scene)


@pytest.mark.long
def test_a_still_scene_gives_geometry_and_warns_about_the_delay(tmp_path):
    hybridcam.record(write_rig(tmp_path, simulation={"scene": "still"}), tmp_path / "s", frames=12)
    found = hybridcam.calibrate(tmp_path / "s", tmp_path / "cal.json")
    assert (found.delay_us, found.delay_error_us, found.geometry_error_px < 0.2) == (0, None, True)
    assert "delay cannot be told" in found.warnings[0]


def test_a_version_1_calibration_still_opens(bench):
    stored = load_calibration(FILES / "calibration-v1.json").model_dump()
    found = calibration_in(replace(open_recording([bench[0] / "session"]), calibration=stored))
    registration, slow, fast = found.rig.registration, found.slow, found.fast
    assert project(registration.to_slow, np.array([40.0, 30.0])) == pytest.approx([159.59, 122.87], abs=0.01)
    assert registration.colour[0] == pytest.approx([0.2876, 0.3214, 0.2570], abs=1e-4)
    assert (slow.dark[0, -1, 0], slow.flat[0, 160, 0]) == pytest.approx((0.0149, 1.1550), abs=1e-4)
    assert (fast.flat.shape, fast.delay_s) == ((60, 80, 1), pytest.approx(-40.8e-6))
