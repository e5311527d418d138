"""Still images of every layout read the same as photos and in a frame folder, and come in the order of their names."""

from pathlib import Path

import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

from hybridcam import HybridcamError
from hybridcam.io.names import in_numeric_order
from tests.hybridcam.footage import noise, read_all, shaken
from tests.hybridcam.test_photo_files import camera_exif, write_dng
from tests.support import needs_openmp

GREY, DEEP, COLOUR = noise((20, 24)), noise((20, 24), 16), noise((20, 24, 3), 16)
PALETTE = noise((3, 256)).astype(np.uint16) * 257
TWELVE_AS_16 = np.rint((DEEP >> 4) * (65535 / 4095))


def tiff(pixels, **options):
    return lambda path: tifffile.imwrite(path, pixels, **options)


def netpbm(header, body):
    return lambda path: path.write_bytes(header + body)


def pillow(image, kind, **options):
    return lambda path: image.save(path, kind, **options)


def listed(folder, name, extra=("", "")):
    (folder / "frames.csv").write_text(f"stream,file,start_us,exposure_us{extra[0]}\nhr,{name},0,100{extra[1]}\n")
    return read_all(folder)[0][0]


LAYOUTS = {
    "planar": (tiff(np.moveaxis(COLOUR, 2, 0), photometric="rgb", planarconfig="separate", compression="lzw"), COLOUR),
    "composite": (tiff(np.moveaxis(COLOUR, 2, 0), imagej=True, metadata={"axes": "CYX", "mode": "composite"}), COLOUR),
    "palette": (tiff(GREY, photometric="palette", colormap=PALETTE), PALETTE.T[GREY] >> 8),
    "grey palette": (tiff(GREY, photometric="palette", colormap=PALETTE[[0, 0, 0]]), PALETTE[0, GREY] >> 8),
    "ImageJ's lookup table": (tiff(GREY, imagej=True, colormap=PALETTE), GREY),
    "white is zero": (tiff(255 - GREY, photometric="miniswhite"), GREY),
    "deep white is zero": (tiff(65535 - DEEP, photometric="miniswhite", byteorder=">"), DEEP),
    "packed 12 bits": (tiff(DEEP >> 4, bitspersample=12), TWELVE_AS_16),
    "one bit": (tiff(GREY > 99, photometric="minisblack"), 255 * (GREY > 99)),
    "turned": (tiff(np.rot90(DEEP), extratags=[(274, "H", 1, 6)], bigtiff=True), DEEP),
    "CMYK": (pillow(Image.fromarray(noise((20, 24, 3))).convert("CMYK"), "TIFF"), noise((20, 24, 3))),
    "turned PNG": (pillow(Image.fromarray(np.rot90(DEEP)), "PNG", exif=camera_exif(6)), DEEP),
    "grey palette PNG": (pillow(Image.fromarray(GREY).convert("P"), "PNG"), GREY),
    "BMP": (pillow(Image.fromarray(GREY), "BMP"), GREY),
    "WebP": (pillow(Image.fromarray(noise((20, 24, 3))), "WEBP", lossless=True), noise((20, 24, 3))),
    "PGM": (netpbm(b"P5\n# saved by a viewer\n24 20\n65535\n", DEEP.astype(">u2").tobytes()), DEEP),
    "12-bit PGM": (netpbm(b"P5 24 20 4095\r\n", (DEEP >> 4).astype(">u2").tobytes()), TWELVE_AS_16),
    "PPM": (netpbm(b"P6 24 20 65535 ", COLOUR.astype(">u2").tobytes()), COLOUR),
    "plain PGM": (netpbm(b"P2 24 20 255\n", " ".join(map(str, GREY.ravel())).encode()), GREY),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_image_is_read_by_its_content(tmp_path, layout):
    write, expected = LAYOUTS[layout]
    write(tmp_path / "a.jpg")
    assert np.array_equal(read_all(tmp_path / "a.jpg")[0][0], expected)
    assert np.array_equal(listed(tmp_path, "a.jpg"), expected)


def test_a_named_pixel_format_takes_the_values_as_they_are_stored(tmp_path):
    LAYOUTS["12-bit PGM"][0](tmp_path / "a.pgm")
    assert np.array_equal(listed(tmp_path, "a.pgm", (",pixel_format", ",Mono12")), DEEP >> 4)
    LAYOUTS["turned"][0](tmp_path / "a.tif")
    assert np.array_equal(listed(tmp_path, "a.tif", (",pixel_format", ",BayerRG16")), np.rot90(DEEP))


@pytest.mark.parametrize("bits", [8, 16])
def test_heic_is_upright_and_has_its_depth_and_exposure(tmp_path, bits):
    upright = np.repeat(shaken([0], 0.01, bits=bits)[0][..., None], 3, 2)
    stored = np.ascontiguousarray(np.rot90(upright))
    heif = pillow_heif.from_bytes("RGB" if bits == 8 else "RGB;16", stored.shape[1::-1], stored.tobytes())
    heif.save(tmp_path / "IMG_1.HEIC", quality=95, exif=camera_exif(6).tobytes())
    pixels = read_all(tmp_path)[0][0]
    assert (pixels.shape, pixels.dtype) == (upright.shape, upright.dtype)
    assert np.abs(pixels - upright.astype(int)).mean() < 0.01 * 2**bits


@needs_openmp
def test_camera_raw_is_developed_in_a_frame_folder_whatever_it_is_called(tmp_path):
    write_dng(tmp_path / "a.tif", np.full((96, 128), 0.214))
    assert listed(tmp_path, "a.tif")[20:-20, 20:-20] / 65535 == pytest.approx(0.5, abs=0.005)
    with pytest.raises(HybridcamError, match="camera raw files are developed to sRGB"):
        listed(tmp_path, "a.tif", (",response", ",linear"))


@pytest.mark.parametrize("kind", ["pgm", "tif", "dng"])
def test_an_image_over_the_limit_is_refused_before_it_is_decoded(tmp_path, kind):
    path = tmp_path / f"a.{kind}"
    if kind == "pgm":
        path.write_bytes(b"P5 40000 40000 255\n")
    else:
        write_dng(path, np.zeros((96, 128))) if kind == "dng" else tifffile.imwrite(path, GREY)
        with tifffile.TiffFile(path, mode="r+") as file:
            for name in ("ImageWidth", "ImageLength"):
                file.pages.first.tags[name].overwrite(40_000)
    with pytest.raises(HybridcamError, match="limit of 150 megapixels"):
        read_all(path)


@pytest.mark.parametrize(
    "names",
    [
        "f1 f2 f10 f100",
        "img_-00010 img_-00002 img_00000 img_00001",
        "Img-000002 Img-000001 Img000000 Img000001",
        "-2 -1 0 1",
        "cam2_-3 cam2_-2 cam2_-1",
        "frame-0 frame-1 frame-2 frame-10",
        "t=-0.5ms t=-0.25ms t=0ms t=0.125ms t=0.25ms t=1ms t=1.5ms",
        "t0,125 t0,25 t0,5",
        "t_0.0 t_5e-05 t_0.0001 t_0.00015",
        "run1.8 run1.9 run1.10 run1.11",
        "shot.9 shot.10",
        "2024-03-09_12-00-59 2024-03-09_12-01-00 2024-03-10_00-00-00",
        "12.9.58 12.9.59 12.10.0",
        "photo photo1 photo2",
    ],
)
def test_frames_come_in_the_order_of_their_numbers(names):
    files = [Path(f"{name}.png") for name in names.split()]
    assert in_numeric_order(files[::-1]) == files
