"""The varying method on bracketed photos."""

import numpy as np
import pytest
from PIL import ExifTags, Image

import hybridcam
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.methods.varying.method import surveyed
from hybridcam.deblurring.methods.varying.tones import matched_tones
from hybridcam.deblurring.methods.varying.tracking import Hints, find_tracks
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.io.opening import open_recording
from hybridcam.pipeline.methods import choose_method
from tests.deblur.passing import Passing, steady, thing
from tests.support import read_rgb

EXPOSURES_MS = 20, 12.5, 33.3


def bracket(*planes, starts_s=(-0.16, 0, 0.13)):
    return Passing(*planes, count=3, exposures_ms=EXPOSURES_MS, starts_s=np.array(starts_s))


def save(folder, pixels, exposures_ms=EXPOSURES_MS):
    paths = [folder / f"{k}.png" for k in range(len(pixels))]
    for path, each, exposure_ms in zip(paths, pixels, exposures_ms, strict=True):
        exif = Image.Exif()
        exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ExposureTime] = exposure_ms / 1000
        Image.fromarray(each).save(path, exif=exif.tobytes())
    return paths


def test_an_object_that_overlaps_itself_is_sharpened_with_no_times_and_no_help(tmp_path):
    passing = bracket(thing(steady(128, 80, 450, -45), (110, 60)), starts_s=(-0.08, 0, 0.06))
    result = hybridcam.deblur(save(tmp_path, passing.pixels), tmp_path / "sharp.png")
    assert result.method == "varying"
    assert passing.gain_db(SRGB.to_light(read_rgb(tmp_path / "sharp.png") / 255), 0) > 5


@pytest.mark.long
def test_a_box_and_a_direction_pick_the_object(tmp_path):
    large, small = thing(steady(128, 45, -250), (90, 56), seed=2), thing(steady(128, 120, 500))
    passing = bracket(large, small)
    paths = save(tmp_path, passing.pixels)
    hybridcam.deblur(paths, tmp_path / "sharp.png", box=(5, 90, 100, 60), direction=10)
    light = SRGB.to_light(read_rgb(tmp_path / "sharp.png") / 255)
    assert passing.gain_db(light, 0, 1) > 3
    assert passing.gain_db(light, 0, 0) > 1  # the slow one has little blur, and hides its own background
    for hints, step in ((Hints(), -38), (Hints(Box(5, 90, 100, 60), 10), 78)):
        (track,) = find_tracks(*surveyed(passing.frames), None, hints)
        assert track.shifts[1] - track.shifts[0] == pytest.approx([step, 0], abs=3)


@pytest.mark.long
def test_a_cameras_tone_curve_is_not_taken_for_motion(tmp_path):
    passing = bracket(thing(steady(128, 80, 500)))
    values = np.linspace(0, 1, 256)
    curve = np.rint(255 * (values - 0.04 * np.sin(2 * np.pi * values))).astype(np.uint8)
    result = hybridcam.deblur(save(tmp_path, [curve[each] for each in passing.pixels]), tmp_path / "sharp.png")
    assert result.method == "varying"
    shown = SRGB.to_light(read_rgb(tmp_path / "sharp.png") / 255) * EXPOSURES_MS[0] / max(EXPOSURES_MS)
    light = SRGB.to_light(np.interp(255 * SRGB.from_light(shown), curve, values)) * max(EXPOSURES_MS) / EXPOSURES_MS[0]
    assert passing.gain_db(light, 0) > 2


def test_a_bright_object_does_not_bend_the_tones():
    frames = bracket(thing(steady(128, 45, -250), (90, 56), seed=2), thing(steady(128, 120, 500))).frames
    for frame, matched in zip(frames, matched_tones(frames), strict=True):
        np.testing.assert_allclose(matched.light, frame.light, rtol=0.03)


def test_shaken_photos_go_to_the_dual_method(tmp_path):
    moved = [np.roll(each, (2 * k, 3 * k), (0, 1)) for k, each in enumerate(bracket().pixels)]
    assert choose_method(open_recording(save(tmp_path, moved)), None).name == "dual"


def test_photos_of_one_exposure_are_refused(tmp_path):
    with pytest.raises(hybridcam.HybridcamError, match="differing exposures"):
        hybridcam.deblur(save(tmp_path, bracket().pixels, [20] * 3), tmp_path / "sharp.png", method="varying")
