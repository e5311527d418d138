"""What goes wrong when a camera is first plugged in, each fault played by our producer."""

import os

import numpy as np
import pytest

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam import producers
from hybridcam.capture.genicam.listing import list_cameras
from hybridcam.capture.session.reading import Session
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from hybridcam.simulators.gentl.model import Model
from hybridcam.simulators.gentl.producer import Producer
from tests.cameras import acquire, library, open_bench, producer_rig, record_on_producer, values

JUMBO = {"GevSCPSPacketSize": 9000}


@pytest.mark.parametrize(("largest", "used"), [(9000, 9000), (4088, 4000), (1500, 1500)])
def test_packets_are_made_small_enough_to_get_through(tmp_path, largest, used):
    with open_bench(*producer_rig(tmp_path, model=Model(left=JUMBO, largest_packet_bytes=largest))) as bench:
        assert [frame.exposure_ns for frame in acquire(bench, 2)] == [10e6, 20e6]
        assert bench[0].info.features["GevSCPSPacketSize"] == used
        assert ["jumbo frames" in warning for warning in bench[0].info.warnings] == [True] * (used < 9000)


def test_a_stated_packet_size_that_does_not_get_through_is_refused(tmp_path):
    rig = producer_rig(tmp_path, model=Model(largest_packet_bytes=4088), hr={"packet_size_bytes": 8000})
    with pytest.raises(CaptureError, match="8000 bytes do not get through, but those of 4000 do"), open_bench(*rig):
        pass


@pytest.mark.parametrize("source", ["software", "free"])
def test_a_camera_behind_a_firewall_is_given_up_on(tmp_path, monkeypatch, source):
    monkeypatch.setattr("hybridcam.capture.genicam.camera.FIRST_FRAME_WAIT_NS", 0)
    rig = producer_rig(tmp_path, source, Model(blocked=True))
    with open_bench(*rig) as bench, pytest.raises(CaptureError, match=r"no frame arrives: .*firewall"):
        acquire(bench, 100)


def test_a_camera_out_of_reach_is_not_said_to_be_in_use(tmp_path, monkeypatch):
    monkeypatch.setattr(producers, "LOCK_WAIT_S", 0)
    rig = producer_rig(tmp_path, model=Model(denied=True, usb=True))
    with pytest.raises(CaptureError, match=r"access to the camera hr .* is denied: install"), open_bench(*rig):
        pass


def test_a_second_producer_opens_what_the_first_cannot_and_nothing_is_waited_for(tmp_path, monkeypatch):
    rig_file, able = producer_rig(tmp_path, hr={"producer": None})
    unable = Producer(library(), tmp_path / "other", {"hr": Model(denied=True)})
    monkeypatch.setenv(producers.SEARCH_PATH, os.pathsep.join(str(each.path.parent) for each in (unable, able)))
    monkeypatch.setattr(producers, "LOCK_RETRY_S", None)
    with open_bench(rig_file, able) as bench:
        assert acquire(bench, 1)[0].exposure_ns == 10e6


@pytest.mark.parametrize("step", ["opening", "listing"])
def test_a_broken_interface_hides_no_camera_and_is_named(tmp_path, step):
    producer = Producer(library(), tmp_path / "producer", {"7": Model()}, interface_fails=step)
    with producers.opened(producer.path, "7") as (found, _):
        assert found.serial == "7"
    message = "found 7 .*the interface broken cannot be searched"
    with pytest.raises(CaptureError, match=message), producers.opened(producer.path, "8"):
        pass
    if step == "listing":
        listing = list_cameras(producer.path)
        assert (len(listing.cameras), "broken" in listing.error) == (1, True)


@pytest.mark.parametrize(
    "model", [Model(usb=True, usb_limit_bytes=20_000), Model(usb=True, incomplete_ppm=10**6)], ids=["refused", "cut"]
)
def test_linuxs_limit_on_usb_buffers_is_named(tmp_path, monkeypatch, model):
    monkeypatch.setattr("hybridcam.capture.delivery.USB_LIMIT_FILE", tmp_path / "limit")
    (tmp_path / "limit").write_text("16\n")
    rig = producer_rig(tmp_path, "free", model, hr={"rate_fps": 200, "exposures_ms": [1]})
    with open_bench(*rig) as bench, pytest.raises(CaptureError, match=r"only 16 MiB .*usbfs_memory_mb"):
        acquire(bench, 30)


def test_fewer_buffers_are_used_where_only_those_fit(tmp_path):
    with open_bench(*producer_rig(tmp_path, model=Model(usb=True, usb_limit_bytes=70_000))) as bench:
        assert [frame.exposure_ns for frame in acquire(bench, 3)] == [10e6, 20e6, 30e6]


LEFT = {"Decimation": 2, "DigitalShift": 2, "ReverseX": 1, "TriggerDelayNs": 3_000_000, "LineInverter": 1}


def test_what_a_viewer_left_set_changes_neither_pixels_nor_times(monkeypatch, tmp_path):
    streams = []
    for name, left in {"fresh": {}, "used": LEFT | {"TestPattern": 1, "BlackLevel": 90}}.items():
        rig = producer_rig(tmp_path / name, "simulated", Model(left=left, user_sets=True))
        summary, session = record_on_producer(monkeypatch, *rig, 3)
        streams.append(session.streams["hr"])
    assert np.array_equal(streams[0].pixels(2), streams[1].pixels(2))
    assert summary.problems == []
    assert summary.streams["hr"].sync_error_us < 1000
    assert [warning.split(":")[1] for warning in summary.warnings] == [
        " ReverseX was True and is now False",
        " BlackLevel was 90 and is now 0",
    ]
    stored = Session(tmp_path / "used/session").streams["hr"].description.device.features
    expected = {"DecimationHorizontal": 1, "TriggerDelay": 0, "ExposureAuto": "Off", "GevSCPSPacketSize": 1500}
    assert {name: stored[name] for name in expected} == expected
    assert stored["DeviceLinkSpeed"] == 125_000_000  # which nothing wrote


def test_the_rig_files_features_outrank_the_known_state(tmp_path):
    features = {"DecimationHorizontal": 2, "ReverseX": True, "TriggerDelay": 50, "TestPattern": "Ramp"}
    with open_bench(*producer_rig(tmp_path, model=Model(left=LEFT), hr={"features": features})) as bench:
        assert list(values(acquire(bench, 1)[0])[0]) == [(63 - x) * 2 * 37 % 4096 for x in range(64)]
        assert (bench[0].info.features["TriggerDelay"], bench[0].info.warnings) == (50, ())


@pytest.mark.parametrize("named", ["BayerRG8", "BayerGR8"])
def test_a_mirrored_mosaic_may_have_either_name_and_frames_have_the_true_one(tmp_path, named):
    rig = producer_rig(
        tmp_path, model=Model(renames_bayer=True), hr={"pixel_format": named, "features": {"ReverseX": True}}
    )
    for _ in range(2):  # the second time, the camera is still mirrored
        with open_bench(*rig) as bench:
            assert acquire(bench, 1)[0].pixel_format == "BayerGR8"


def test_a_mosaic_is_mirrored_as_its_pixels_are():
    for pixel_format in PIXEL_FORMATS.values():
        if pixel_format.mosaic:
            cell = np.reshape(list(pixel_format.mosaic), (2, 2))
            for x, y in [(1, 1), (-1, 1), (1, -1), (-1, -1)]:
                assert pixel_format.mirrored(x < 0, y < 0).mosaic == "".join(cell[::y, ::x].flat)


@pytest.mark.parametrize(("shutter", "stored_ms"), [("Global", 0), ("Rolling", 7), ("GlobalReset", None), (None, None)])
def test_the_shutter_is_read_from_the_camera_where_it_says(tmp_path, shutter, stored_ms):
    with open_bench(*producer_rig(tmp_path, model=Model(shutter=shutter, readout_ns=7_000_000))) as (camera, _):
        assert camera.info.rolling_shutter_ms == stored_ms
        assert any("each row" in warning for warning in camera.info.warnings) == (shutter == "GlobalReset")
