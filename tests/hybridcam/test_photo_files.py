import sys

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps
from PIL.ExifTags import GPS, IFD, Base

from hybridcam import HybridcamError
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.io.images import open_image
from hybridcam.io.photos import read_photos, save_picture
from tests.support import needs_openmp

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def random_pixels(channels, bits=8):
    pixels = np.random.default_rng(channels).integers(0, 2**bits, (24, 40, channels)).astype(f"uint{bits}")
    return pixels[..., 0] if channels == 1 else pixels


def camera_exif(orientation=1, exposure_s=0.25):
    exif = Image.Exif()
    exif.update({Base.Make: "Maker", Base.Orientation: orientation})
    exif[IFD.Exif] = {Base.ExposureTime: exposure_s}
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N"}
    return exif


def write_tiff(path, pixels, **options):
    channels = pixels.size // (24 * 40)
    alpha = ["unassalpha"] if channels in (2, 4) else []
    tifffile.imwrite(path, pixels, photometric="rgb" if channels > 2 else "minisblack", extrasamples=alpha, **options)


def write_dng(path, light):
    mosaic = np.rint(light * 4095).astype(np.uint16)
    tags = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50717, "H", 1, 4095),
    ]
    tags += [(50728, "2I", 3, (1, 1) * 3), (Base.Make, "s", 0, "Maker")]
    tifffile.imwrite(path, mosaic, photometric="cfa", extratags=tags, subfiletype=0)


def pixels_of(path):
    return read_photos([path]).tracks["hr"].pixels(0)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_depth_and_alpha_carry_over(tmp_path, channels, bits, suffix):
    stored, source, result = random_pixels(channels, bits), tmp_path / "größe 写真.tif", tmp_path / f"résultat{suffix}"
    write_tiff(source, stored)
    save_picture(result, pixels_of(source), read_photos([source]), None)
    colour, alpha = open_image(result).read()
    if (channels, bits, suffix) == (2, 16, ".png"):
        colour = colour[..., 0]
    assert colour.dtype == stored.dtype
    assert np.array_equal(colour if alpha is None else np.dstack([colour, alpha]), stored)
    if suffix == ".tif":
        assert np.array_equal(tifffile.imread(result), stored)


def test_a_region_takes_its_part_of_the_alpha(tmp_path):
    stored, box = random_pixels(4), Box(3, 5, 20, 10)
    Image.fromarray(stored).save(tmp_path / "a.png")
    save_picture(tmp_path / "b.png", box.cut(stored[..., :3]), read_photos([tmp_path / "a.png"]), box)
    assert np.array_equal(Image.open(tmp_path / "b.png"), box.cut(stored))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_turned_upright(tmp_path, orientation):
    image = Image.fromarray(random_pixels(3))
    image.save(tmp_path / "a.png", exif=camera_exif(orientation))
    image.save(tmp_path / "a.tif", tiffinfo={274: orientation})
    image.save(tmp_path / "a.jpg", exif=camera_exif(orientation))
    upright, jpeg = (np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / name))) for name in ("a.png", "a.jpg"))
    write_tiff(tmp_path / "deep.tif", random_pixels(3).astype(np.uint16) * 257, extratags=[(274, "H", 1, orientation)])
    deep_grey = Image.fromarray(random_pixels(3)[..., 0].astype(np.uint16) * 257)
    deep_grey.save(tmp_path / "lzw.tif", compression="tiff_lzw", tiffinfo={274: orientation})
    assert np.array_equal(pixels_of(tmp_path / "a.png"), upright)
    assert np.array_equal(pixels_of(tmp_path / "a.tif"), upright)
    assert np.array_equal(pixels_of(tmp_path / "a.jpg"), jpeg)
    assert np.array_equal(pixels_of(tmp_path / "deep.tif") // 257, upright)
    assert np.array_equal(pixels_of(tmp_path / "lzw.tif") // 257, upright[..., 0])


@pytest.mark.parametrize(("suffix", "bits"), [(".jpg", 8), (".png", 8), (".png", 16), (".tif", 8), (".tif", 16)])
def test_profile_and_exif_carry_over(tmp_path, suffix, bits):
    source, result = tmp_path / "a.jpg", tmp_path / f"b{suffix}"
    Image.fromarray(random_pixels(3)).save(source, exif=camera_exif(6), icc_profile=PROFILE)
    save_picture(result, pixels_of(source).astype(f"uint{bits}"), read_photos([source]), None)
    with Image.open(result) as image:
        exif = image.getexif()
        assert (image.size, image.info["icc_profile"]) == ((24, 40), PROFILE)
        assert (exif[Base.Make], exif[Base.Orientation]) == ("Maker", 1)
        assert exif.get_ifd(IFD.Exif)[Base.ExposureTime] == 0.25
        assert exif.get_ifd(IFD.GPSInfo)[GPS.GPSLatitudeRef] == "N"
    assert open_image(result).metadata.exposure_s == 0.25


def test_exposures_come_from_exif_only_if_every_photo_states_one(tmp_path):
    paths = [tmp_path / f"{name}.jpg" for name in "abc"]
    for path, exif in zip(paths, (camera_exif(1, 0.25), camera_exif(1, 0.5), b""), strict=True):
        Image.fromarray(random_pixels(3)).save(path, exif=exif)
    assert list(read_photos(paths[:2]).tracks["hr"].exposures_ns) == [250_000_000, 500_000_000]
    assert np.ptp(read_photos(paths).tracks["hr"].exposures_ns) == 0


def test_photos_of_two_depths_are_read_at_the_greater(tmp_path):
    write_tiff(tmp_path / "a.tif", random_pixels(3))
    write_tiff(tmp_path / "b.tif", random_pixels(3, 16))
    track = read_photos([tmp_path / "a.tif", tmp_path / "b.tif"]).tracks["hr"]
    assert np.array_equal(track.pixels(0), random_pixels(3).astype(int) * 257)


@needs_openmp
def test_camera_raw_keeps_light_linear(tmp_path):
    light = np.tile(np.linspace(0.02, 0.9, 128), (96, 1))
    write_dng(tmp_path / "写真.dng", light)
    pixels = pixels_of(tmp_path / "写真.dng")
    assert pixels.dtype == np.uint16
    assert np.abs(SRGB.to_light(pixels / 65535) - light[..., None])[8:-8, 8:-8].max() < 0.005


def test_camera_raw_without_rawpy_says_what_to_install(tmp_path, monkeypatch):
    write_dng(tmp_path / "a.dng", np.zeros((96, 128)))
    monkeypatch.setitem(sys.modules, "rawpy", None)
    with pytest.raises(HybridcamError, match=r'pip install "\.\[raw\]"'):
        read_photos([tmp_path / "a.dng"])


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif", "a.dng"])
@pytest.mark.parametrize("share", [0, 0.01, 0.6])
def test_a_file_that_is_cut_short_is_named(tmp_path, name, share):
    path = tmp_path / name
    write_dng(path, np.zeros((96, 128))) if name == "a.dng" else cv2.imwrite(str(path), random_pixels(3))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(HybridcamError, match=name):
        pixels_of(path)


def test_photos_that_do_not_go_together_are_refused(tmp_path):
    for name, pixels in {"a": random_pixels(3), "small": random_pixels(3)[:20], "grey": random_pixels(1)}.items():
        Image.fromarray(pixels).save(tmp_path / f"{name}.png")
    tifffile.imwrite(tmp_path / "float.tif", np.zeros((24, 40), np.float32))
    for name, reason in {"small.png": "40x20", "grey.png": "is grey", "float.tif": "8 or 16 bits"}.items():
        with pytest.raises(HybridcamError, match=reason):
            read_photos([tmp_path / "a.png", tmp_path / name])
