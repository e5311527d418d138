import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import Base

import hybridcam
from hybridcam.deblurring.sensor.response import SRGB
from tests.deblur.shaken import Shaken
from tests.support import outside_data, read_rgb, run


@pytest.fixture(scope="module")
def shaken():
    return Shaken(colour=True)


@pytest.fixture
def paths(tmp_path, shaken):
    """Two JPEGs that are stored on their side."""
    exif = Image.Exif()
    exif.update({Base.Orientation: 6, Base.Model: "Pocket"})
    paths = [tmp_path / f"café {number}.jpg" for number in (0, 1)]
    for number, path in enumerate(paths):
        Image.fromarray(np.rot90(shaken.pixels(number))).save(path, quality=97, subsampling=0, exif=exif)
    return paths


def test_two_jpegs_give_a_picture_with_kernels_weights_and_a_report(tmp_path, paths, shaken):
    done = run("deblur", *paths, "-o", tmp_path / "sharp.png", "--save", "kernels,weights", "--report")
    assert done.returncode == 0, done.stderr
    before, after = (shaken.psnr(SRGB.to_light(p / 255)) for p in (shaken.pixels(0), read_rgb(tmp_path / "sharp.png")))
    assert after > before + 6
    assert Image.open(tmp_path / "sharp.png").getexif()[Base.Model] == "Pocket"
    report = (tmp_path / "sharp-report.html").read_text(encoding="utf-8")
    for name in ("kernels-1", "kernels-2", "weights-1", "weights-2"):
        assert read_rgb(tmp_path / f"sharp-{name}.png").any()
        assert name in report


def test_a_region_is_a_preview(tmp_path, paths):
    hybridcam.deblur(paths, tmp_path / "part.tif", quality="fast", region=(40, 30, 80, 50))
    assert Image.open(tmp_path / "part.tif").size == (80, 50)


def test_one_photo_is_told_what_is_needed(tmp_path, paths):
    with pytest.raises(hybridcam.HybridcamError, match="two or more shaken photos"):
        hybridcam.deblur(paths[0], tmp_path / "sharp.png")
    assert sorted(tmp_path.iterdir()) == paths


@pytest.mark.long
def test_real_photos_of_different_scenes_are_refused(tmp_path):
    photos = [outside_data(f"kohler/scene{number}/shake1.png") for number in (1, 2)]
    with pytest.raises(hybridcam.HybridcamError, match="different scenes"):
        hybridcam.deblur(photos, tmp_path / "sharp.png")
