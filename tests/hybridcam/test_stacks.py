"""TIFF stacks and high-speed cameras' files: the values and times that were saved are the ones that are read."""

import struct

import numpy as np
import pytest
import tifffile

import hybridcam
from hybridcam import HybridcamError
from tests.hybridcam.footage import noise, read_all, shaken, write_cine, write_photron, write_seq
from tests.support import outside_data

GREY, DEEP, COLOUR = noise((6, 20, 24)), noise((6, 20, 24), 16), noise((6, 20, 24, 3), 16)
TWELVE, UNEVEN_US = noise((4, 20, 24), 12), [0, 2500, 5003, 10_000]


@pytest.mark.parametrize(
    ("frames", "options"),
    [
        (GREY, {}),
        (GREY, {"metadata": None}),
        (DEEP, {"bigtiff": True, "byteorder": ">"}),
        (DEEP, {"compression": "lzw", "predictor": True, "metadata": None}),
        (DEEP, {"tile": (16, 16), "compression": "zlib"}),
        (DEEP, {"imagej": True, "metadata": {"axes": "TYX"}}),
        (DEEP, {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "ZYX"}}),
        (COLOUR, {"photometric": "rgb", "ome": True, "metadata": {"axes": "TYXS"}}),
    ],
)
def test_every_page_is_a_frame_whatever_the_file_is_called(tmp_path, frames, options):
    tifffile.imwrite(tmp_path / "run.dat", frames, **options)
    pixels, read = read_all(tmp_path / "run.dat")
    assert pixels.dtype == frames.dtype
    assert np.array_equal(pixels, frames)
    assert np.isnan(read.exposure_s).all()
    assert read.warnings == []


@pytest.mark.parametrize("metadata", [None, {}])
def test_appended_pages_keep_their_order_and_thumbnails_are_left_out(tmp_path, metadata):
    for number, frame in enumerate(GREY):
        options = {"append": True, "metadata": metadata}
        tifffile.imwrite(tmp_path / "a.tif", frame, compression="zlib" if number % 2 else None, **options)
        tifffile.imwrite(tmp_path / "a.tif", frame[::4, ::4], subfiletype=1, **options)
    assert np.array_equal(read_all(tmp_path / "a.tif")[0], GREY)


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("TCYX", {"imagej": True}),
        ("TCYX", {"ome": True, "photometric": "minisblack"}),
        ("CTYX", {"ome": True, "photometric": "minisblack"}),
        ("TSYX", {"photometric": "rgb", "planarconfig": "separate"}),
    ],
)
def test_colours_that_are_stored_apart_are_joined(tmp_path, axes, options):
    stored = np.moveaxis(COLOUR, 3, 0 if axes[0] == "C" else 1)
    tifffile.imwrite(tmp_path / "a.tif", stored, metadata={"axes": axes}, **options)
    assert np.array_equal(read_all(tmp_path / "a.tif")[0], COLOUR)


@pytest.mark.parametrize(
    ("kind", "facts", "starts_ms", "exposure_ms"),
    [
        ("imagej", {"finterval": 0.002}, [0, 2, 4, 6], np.nan),
        ("imagej", {"finterval": 250, "tunit": "\\u00B5s"}, [0, 0.25, 0.5, 0.75], np.nan),
        ("imagej", {"fps": 500}, [0, 2, 4, 6], np.nan),
        ("ome", {"TimeIncrement": 3, "TimeIncrementUnit": "ms"}, [0, 3, 6, 9], np.nan),
        ("ome", {"Plane": {"DeltaT": [0.1, 0.2, 0.4, 0.5], "ExposureTime": [0.05] * 4}}, [100, 200, 400, 500], 50),
    ],
)
def test_a_stack_has_the_times_that_it_states(tmp_path, kind, facts, starts_ms, exposure_ms):
    tifffile.imwrite(tmp_path / "a.tif", TWELVE, metadata={"axes": "TYX"} | facts, **{kind: True})
    read = read_all(tmp_path / "a.tif")[1]
    assert read.start_s * 1000 == pytest.approx(starts_ms)
    assert read.exposure_s * 1000 == pytest.approx([exposure_ms] * 4, nan_ok=True)


@pytest.mark.parametrize(
    ("shape", "axes", "expected"),
    [((3, 2, 20, 24), "TCYX", "has 2 channels"), ((2, 5, 20, 24), "TZYX", "2 along T and 5 along Z")],
)
def test_a_hyperstack_that_is_not_one_series_is_refused(tmp_path, shape, axes, expected):
    tifffile.imwrite(tmp_path / "a.tif", noise(shape), imagej=True, metadata={"axes": axes})
    with pytest.raises(HybridcamError, match=expected):
        read_all(tmp_path / "a.tif")


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_frames_that_a_script_saved_as_channels_are_frames(tmp_path, kind):
    tifffile.imwrite(tmp_path / "a.tif", DEEP, **{kind: True})
    pixels, read = read_all(tmp_path / "a.tif")
    assert np.array_equal(pixels, DEEP)
    assert read.warnings == ["the 6 channels of a.tif are taken for its frames"]


def test_a_stack_is_never_taken_for_its_first_page(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY)
    with pytest.raises(HybridcamError, match="a stack of 6 frames"):
        read_all(tmp_path)
    with pytest.raises(HybridcamError, match="must be the only input"):
        read_all([tmp_path / "a.tif"] * 2)
    for frame in (GREY[0], GREY[1], DEEP[2]):
        tifffile.imwrite(tmp_path / "b.tif", frame, append=True)
    with pytest.raises(HybridcamError, match=r"page 2 .* another size or depth"):
        read_all(tmp_path / "b.tif")


@pytest.mark.parametrize(
    ("frames", "bits", "options", "named", "shift"),
    [
        (GREY, 8, {}, "Mono8", 0),
        (TWELVE, 12, {}, "Mono12", 0),
        (TWELVE, 12, {"packing": 1024}, "Mono12", 0),
        (DEEP >> 2, 14, {}, "Mono16", 2),
        (TWELVE, 12, {"mosaic": 3}, "BayerGB12", 0),
        (COLOUR, 16, {}, None, 0),
    ],
)
def test_a_cine_is_read_upright_with_its_depth(tmp_path, frames, bits, options, named, shift):
    pixels, read = read_all(write_cine(tmp_path / "run.bin", frames, bits, black=16, **options))
    assert np.array_equal(pixels, frames << shift)
    assert (read.pixel_format, read.black_level) == (named, 16 << shift if named else 0)
    assert read.start_s * 1e6 == pytest.approx(500 * (np.arange(len(frames)) - 2))
    assert read.exposure_s == pytest.approx(70e-6)


def test_a_cine_has_each_frames_own_time_from_the_trigger(tmp_path):
    read = read_all(write_cine(tmp_path / "a.cine", TWELVE, 12, times_us=[-700, -200, 300, 1300]))[1]
    assert read.start_s * 1e6 == pytest.approx([-700, -200, 300, 1300], abs=0.002)
    assert read.exposure_s == pytest.approx(50e-6)


def test_a_timestamp_that_is_days_off_is_replaced(tmp_path):
    read = read_all(write_cine(tmp_path / "a.cine", TWELVE, 12, times_us=[0, 500, 1010, 10**13]))[1]
    assert read.start_s * 1e6 == pytest.approx([0, 500, 1010, 1510], abs=0.002)
    assert "frame 3 of a.cine has a timestamp that is days off" in read.warnings[0]


def test_a_cines_ten_packed_bits_become_linear(tmp_path):
    codes = np.resize(np.array([16, 64, 80, 1013, 1014, 1], np.uint16), (2, 20, 24))
    pixels, read = read_all(write_cine(tmp_path / "a.cine", codes, 10, packing=256, black=64))
    assert pixels[1, 0, :6] == pytest.approx([19, 64, 79, 4056, 4064, 5], abs=1)  # from the maker's table
    assert (read.pixel_format, read.black_level) == ("Mono12", 64)


def test_a_cine_is_turned_as_its_viewer_shows_it_and_its_mosaic_with_it(tmp_path):
    pixels, read = read_all(write_cine(tmp_path / "a.cine", TWELVE, 12, mosaic=4, flips=(1, 0)))
    assert np.array_equal(pixels, TWELVE[..., ::-1])
    assert read.pixel_format == "BayerGR12"
    assert np.array_equal(
        read_all(write_cine(tmp_path / "b.cine", TWELVE, 12, rotation=90))[0], np.rot90(TWELVE, 1, (1, 2))
    )


@pytest.mark.parametrize("xml", [False, True])
@pytest.mark.parametrize(
    ("frames", "stored_bits", "used_bits", "side", "named"),
    [
        (GREY, 8, 8, "Lower", "Mono8"),
        (TWELVE, 12, 12, "Lower", "Mono12"),
        (TWELVE >> 2, 10, 10, "Lower", "Mono10"),
        (TWELVE, 16, 12, "Lower", "Mono12"),
        (TWELVE << 4, 16, 12, "Higher", "Mono16"),
        (noise((3, 20, 24, 3)), 8, 8, "Lower", None),
    ],
)
def test_a_photron_recording_is_read_from_either_file(tmp_path, frames, stored_bits, used_bits, side, named, xml):
    header = write_photron(tmp_path / "run.1.mraw", frames, stored_bits, used_bits, side, xml, step=2)
    for path in (header, tmp_path / "run.1.mraw"):
        pixels, read = read_all(path)
        assert np.array_equal(pixels, frames)
        assert read.start_s * 1e6 == pytest.approx(500 * np.arange(len(frames)) - 750)
        assert (read.pixel_format, read.exposure_s[0]) == (named, pytest.approx(100e-6))


def test_half_a_photron_recording_names_the_other_half(tmp_path):
    write_photron(tmp_path / "a.mraw", GREY, 8, 8).unlink()
    with pytest.raises(HybridcamError, match=r"needs a\.cihx or a\.cih beside it"):
        read_all(tmp_path / "a.mraw")


@pytest.mark.parametrize(
    ("frames", "bits", "options", "times_us"),
    [
        (GREY[:4], 8, {}, UNEVEN_US),
        (TWELVE, 12, {}, UNEVEN_US),
        (noise((4, 20, 24, 3)), 8, {"kind": 200}, UNEVEN_US),
        (GREY[:4], 8, {"version": 3}, [0, 2500, 5000, 7500]),
        (shaken(range(4), 0.01), 8, {"kind": 102}, UNEVEN_US),
    ],
)
def test_a_norpix_sequence_has_its_frames_and_their_times(tmp_path, frames, bits, options, times_us):
    pixels, read = read_all(write_seq(tmp_path / "a.seq", frames, bits, times_us, **options))
    assert np.abs(pixels - frames.astype(int)).max() <= (3 if options == {"kind": 102} else 0)
    assert read.start_s * 1e6 == pytest.approx(times_us)


def write(kind, folder):
    """`GREY` in that format. Returns the file that holds the pixels."""
    path = folder / f"a.{kind}"
    if kind == "cine":
        write_cine(path, GREY, 8)
    elif kind == "mraw":
        write_photron(path, GREY, 8, 8)
    elif kind == "seq":
        write_seq(path, GREY, 8, range(0, 6000, 1000))
    else:
        for frame in GREY:
            tifffile.imwrite(path, frame, append=True, metadata=None)
    return path


@pytest.mark.parametrize("kind", ["cine", "mraw", "seq", "tif"])
def test_a_file_that_is_cut_short_gives_its_whole_frames_and_says_so(tmp_path, kind):
    path = write(kind, tmp_path)
    path.write_bytes(path.read_bytes()[:-900])
    with hybridcam.open_recording(path) as recording:
        assert np.array_equal(recording["hr"][:4], GREY[:4])
        assert "cut short" in recording["hr"].warnings[0]


@pytest.mark.parametrize("kind", ["cine", "mraw", "seq", "tif"])
def test_a_spoilt_header_gives_frames_or_a_message_that_names_the_file(tmp_path, kind):
    path, random = write(kind, tmp_path), np.random.default_rng(1)
    spoilt = path.with_suffix(".CIH") if kind == "mraw" else path
    whole, outcomes = spoilt.read_bytes(), set()
    for _ in range(80):
        data = np.frombuffer(whole, np.uint8).copy()
        data[random.integers(540 if kind == "seq" else 4, min(600 if kind == "seq" else 240, len(data)), 3)] = (
            random.integers(256, size=3)
        )
        spoilt.write_bytes(data.tobytes())
        try:
            outcomes.add("read" if len(read_all(path)[0]) else "empty")
        except HybridcamError as error:
            outcomes.add("refused" if "a." in str(error) else str(error))
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(("kind", "size_at"), [("cine", 48), ("seq", 548)])
def test_frames_over_the_limit_are_refused_by_the_header(tmp_path, kind, size_at):
    data = bytearray((path := write(kind, tmp_path)).read_bytes())
    struct.pack_into("<2I", data, size_at, 20_000, 20_000)
    path.write_bytes(data)
    with pytest.raises(HybridcamError, match="limit of 150 megapixels"):
        read_all(path)


def test_the_makers_own_files():
    pixels, read = read_all(outside_data("makers-files/beam.cihx"))
    assert (pixels.shape, read.pixel_format, read.exposure_s[0]) == ((4, 80, 1024), "Mono12", 5e-6)
    assert np.diff(read.start_s) == pytest.approx(2500 / 50_000)  # one frame in 2500 was saved
    pixels, read = read_all(outside_data("makers-files/data_small_cine.cine"))
    assert (pixels.shape, read.pixel_format, read.exposure_s[0]) == ((235, 32, 256), "Mono12", 70e-6)
    assert np.diff(read.start_s) == pytest.approx(0.01, abs=2e-6)
    assert np.corrcoef(pixels[0, :, :-1].ravel(), pixels[0, :, 1:].ravel())[0, 1] > 0.9
