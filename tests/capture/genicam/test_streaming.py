"""What comes out of a camera's buffers."""

import numpy as np
import pytest

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.pixels import pack, unpack
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS, find_pixel_format
from hybridcam.simulators.gentl.model import FORMAT_CODES, Model
from hybridcam.simulators.gentl.producer import true_exposure_ns
from tests.cameras import acquire, open_bench, producer_rig, values


def drain(bench, count):
    camera, trigger = bench
    camera.arm(count)
    trigger.start(count)
    return [camera.grab(5), *iter(lambda: camera.grab(0.3), None)]


@pytest.mark.parametrize("name", FORMAT_CODES)
def test_every_format_unpacks_to_the_cameras_values_despite_padding(tmp_path, name):
    pixel_format = find_pixel_format(name)
    settings = {"pixel_format": pixel_format.name, "features": {"TestPattern": "Ramp"}}
    with open_bench(*producer_rig(tmp_path, model=Model(row_padding=6), hr=settings)) as bench:
        (frame,) = acquire(bench, 1)
    y, x, colour = np.indices((48, 64, pixel_format.channels))
    assert frame.pixel_format == pixel_format.name
    assert np.array_equal(np.atleast_3d(values(frame)), (x * 37 + y * 101 + colour * 59) % 2**pixel_format.bits)


@pytest.mark.parametrize(
    ("name", "data", "pixels"),
    [
        ("Mono12p", "bc3a12", [0xABC, 0x123]),
        ("Mono12Packed", "ab3c12", [0xABC, 0x123]),
        ("Mono10Packed", "ff1380", [0x3FF, 0x201]),
        ("Mono10p", "ff03100080", [0x3FF, 0, 1, 0x200]),
    ],
)
def test_the_packings_have_their_standards_layouts(name, data, pixels):
    packed, pixel_format = bytes.fromhex(data), PIXEL_FORMATS[name]
    assert unpack(packed, len(pixels), 1, len(packed), pixel_format).tolist() == [pixels]
    assert pack(np.array([pixels]), pixel_format) == packed


def test_an_unknown_format_is_named(tmp_path):
    rig = producer_rig(tmp_path, model=Model(delivered_format=0x81100099))
    with open_bench(*rig) as bench, pytest.raises(CaptureError, match="pixel format 0x81100099, which cannot be"):
        acquire(bench, 1)


def test_a_kept_frame_does_not_change_when_its_buffer_is_used_again(tmp_path):
    with open_bench(*producer_rig(tmp_path, model=Model(chunks=False))) as bench:
        frames = acquire(bench, 3)
    assert [true_exposure_ns(values(frame)) for frame in frames] == [10e6, 20e6, 30e6]


@pytest.mark.parametrize("usb", [False, True])
def test_a_chunk_outranks_the_pulse_and_a_broken_one_costs_nothing_else(tmp_path, usb):
    model = Model(usb=usb, stretch_ns=14_000, broken_chunks_ppm=400_000, speed=10)
    with open_bench(*producer_rig(tmp_path, "simulated", model), speed=10) as bench:
        frames = acquire(bench, 20)
    errors = {(frame.exposure_source, true_exposure_ns(values(frame)) - frame.exposure_ns) for frame in frames}
    assert errors == {("measured", 0), ("pulse_width", 14_000)}


@pytest.mark.parametrize(("exposures_ms", "source"), [([0.2], "commanded"), ([0.2, 0.25], "measured")])
def test_at_high_rates_a_chunk_is_read_only_if_the_exposure_changes(tmp_path, exposures_ms, source):
    with open_bench(*producer_rig(tmp_path, "simulated", hr={"rate_fps": 2000, "exposures_ms": exposures_ms})) as bench:
        frames = acquire(bench, 4)
    assert {(frame.exposure_source, true_exposure_ns(values(frame)) - frame.exposure_ns) for frame in frames} == {
        (source, 0)
    }


def test_the_sequencers_order_survives_a_frame_lost_as_short_ids_wrap(tmp_path):
    model = Model(trigger_width=False, chunks=False, short_ids=True, next_frame_id=65_533, lose_frame=2)
    with open_bench(*producer_rig(tmp_path, "simulated", model)) as bench:
        frames = drain(bench, 5)
    assert [frame.frame_id for frame in frames] == [65_533, 65_534, 1, 2]
    assert [frame.exposure_ns for frame in frames] == [true_exposure_ns(values(frame)) for frame in frames]


def test_incomplete_frames_are_counted(tmp_path):
    with open_bench(*producer_rig(tmp_path, "simulated", Model(incomplete_ppm=300_000, speed=10)), speed=10) as bench:
        frames = drain(bench, 30)
    gaps = np.diff([0, *(frame.frame_id for frame in frames)]) - 1
    assert [frame.incomplete_before for frame in frames] == list(gaps)
    assert gaps.any()


def test_a_link_that_breaks_every_frame_is_reported(tmp_path):
    rig = producer_rig(tmp_path, "simulated", Model(incomplete_ppm=1_000_000, speed=10))
    with open_bench(*rig, speed=10) as bench, pytest.raises(CaptureError, match=r"incomplete.*packet_size_bytes"):
        acquire(bench, 30)


@pytest.mark.parametrize(("chunks", "stamped"), [(True, True), (False, False)])
def test_a_buffer_with_no_timestamp_takes_its_chunks_or_has_none(tmp_path, chunks, stamped):
    with open_bench(*producer_rig(tmp_path, model=Model(timestamps=False, chunks=chunks))) as bench:
        assert (acquire(bench, 1)[0].ticks is not None) == stamped


def test_a_fetch_notices_unplugging_though_it_only_times_out(tmp_path):
    rig_file, producer = producer_rig(tmp_path, "simulated", Model(latch=None))
    with open_bench(rig_file, producer) as bench:
        acquire(bench, 1)
        producer.unplug("hr")
        with pytest.raises(CaptureError, match="disconnected"):
            bench[0].grab(3)
