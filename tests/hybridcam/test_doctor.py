import json
import os
import zipfile
from xml.etree import ElementTree

import pytest

from hybridcam.doctor import rig as rig_checks
from hybridcam.doctor.disk import check_disk
from hybridcam.doctor.examining import describe_model
from hybridcam.errors import HybridcamError
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.gentl.description import describe_camera
from hybridcam.simulators.gentl.model import Model
from tests.cameras import producer_rig
from tests.support import outside_data, run

LARGE = {"region": {"width": 1024, "height": 768}, "rate_fps": 50, "exposures_ms": [8]}  # 79 MB/s


def failures(rig_file, folder):
    return {check.name: check.message for check in rig_checks.check_rig(load_rig(rig_file), folder, 1) if not check.ok}


def test_it_lists_cameras_and_passes_a_sound_rig(tmp_path, monkeypatch):
    rig_file, producer = producer_rig(tmp_path, lr_model=Model(usb=True))
    (tmp_path / "broken.cti").write_text("not a library")
    monkeypatch.setenv("GENICAM_GENTL64_PATH", os.pathsep.join([str(tmp_path), str(tmp_path / "absent")]))
    result = run("doctor", rig_file, "--json", "--seconds", 1, cwd=tmp_path)
    found = json.loads(result.stdout)
    assert (result.returncode, found["ok"]) == (0, True)
    broken, ours = found["producers"]
    assert "does not load" in broken["error"]
    assert (ours["path"], [camera["serial"] for camera in ours["cameras"]]) == (str(producer.path), ["hr", "lr"])
    assert {"hr timing", "lr timing", "bandwidth", "disk speed", "disk room"} <= {
        check["name"] for check in found["checks"]
    }


def test_an_exposure_that_cannot_be_set_is_said_to_be_assumed(tmp_path):
    rig_file, _ = producer_rig(tmp_path, model=Model(exposure_feature=None, chunks=False), hr={"exposures_ms": [8]})
    assert "the rig file's value is only assumed" in run("doctor", rig_file, "--seconds", 1, cwd=tmp_path).stdout


def test_a_failed_check_is_printed_with_its_remedy_and_fails_the_command(tmp_path):
    rig_file, _ = producer_rig(tmp_path, model=Model(readout_ns=50_000_000), lr_model=Model(), lr={"serial": "7"})
    result = run("doctor", rig_file, cwd=tmp_path)
    assert result.returncode == 1
    assert "FAILED  hr timing: hr takes 50 ms to read a frame out" in result.stdout
    assert "FAILED  lr: no camera has the serial number 7: found hr" in result.stdout


@pytest.mark.parametrize(
    ("hr", "lr", "message"),
    [
        (LARGE, LARGE, "give each its own"),
        (LARGE | {"rate_fps": 100}, None, "too much for its 125 MB/s link"),
        (LARGE | {"packet_delay_us": 50}, None, "lower `packet_delay_us`"),
    ],
)
def test_too_much_data_for_the_link_is_found(tmp_path, hr, lr, message):
    rig_file, _ = producer_rig(tmp_path, lr_model=lr and Model(), hr=hr, lr=lr)
    assert message in failures(rig_file, tmp_path)["bandwidth"]


def test_a_small_usb_buffer_limit_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("hybridcam.capture.delivery.USB_LIMIT_FILE", tmp_path / "limit")
    (tmp_path / "limit").write_text("16\n")
    rig_file, _ = producer_rig(tmp_path, model=Model(usb=True), hr=LARGE)
    assert "take 150 MiB, and Linux allows USB 16" in failures(rig_file, tmp_path)["USB buffers"]


def test_a_small_or_slow_disk_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("hybridcam.doctor.disk.LARGEST_TRIAL_BYTES", 1)
    room, speed = check_disk(tmp_path / "not" / "yet", 1e13, 3600)
    assert (room.ok, speed.ok, list(tmp_path.iterdir())) == (False, False, [])
    assert "another disk" in room.message
    assert "faster disk" in speed.message


@pytest.mark.parametrize("form", ["plain", "banner", "utf-16", "zipped"])
def test_a_description_is_read_in_every_form(tmp_path, form):
    text = describe_camera(Model(exposure_feature="ExposureTimeAbs", sequencer="older", trigger_width=False))
    path = tmp_path / "camera"
    if form == "zipped":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("Camera.XML", text)
    else:
        path.write_text(
            f"Maker-0117 <USB3>\n{text}\0\0" if form == "banner" else text, form if form == "utf-16" else "utf-8"
        )
    model = describe_model(path)
    assert (model["exposure_feature"], model["chunks"]) == ("ExposureTimeAbs", ["ExposureTime", "Timestamp"])
    assert model["cycling"] == ["sequencer", "software_trigger", "live_writes"]


def test_a_name_in_the_text_is_not_taken_for_a_feature(tmp_path):
    text = describe_camera(Model(exposure_feature=None, sequencer="unavailable"))
    assert 'Name="ExposureTime"' in text
    (tmp_path / "camera.xml").write_text(text)
    model = json.loads(run("doctor", "--xml", tmp_path / "camera.xml", "--json").stdout)
    assert (model["exposure_feature"], model["sequencer"]) == (None, None)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "no RegisterDescription"), (b"<RegisterDescription><Flo>", "not a valid GenICam"), (None, "No such file")],
)
def test_a_bad_description_is_refused(tmp_path, content, message):
    if content is not None:
        (tmp_path / "camera.xml").write_bytes(content)
    with pytest.raises(HybridcamError, match=message):
        describe_model(tmp_path / "camera.xml")


@pytest.mark.long
def test_real_cameras_descriptions_agree_with_an_xml_parser():
    paths = sorted(outside_data("genicam").glob("*.xml"))
    assert len(paths) == 44
    for path in paths:
        data = path.read_bytes()
        nodes = ElementTree.fromstring(data[data.index(b"<") :]).iter()
        declared = {node.get("Name") for node in nodes if not node.tag.endswith("EnumEntry")}
        names = ["ExposureTime", "ExposureTimeAbs", "ExposureTimeRaw", "AcquisitionExpTime"]
        model = describe_model(path)
        assert model["exposure_feature"] == next((name for name in names if name in declared), None), path.name
        assert (model["sequencer"] == "standard") == ("SequencerMode" in declared), path.name
        assert (model["sequencer"] == "older") == ("SequenceSetStore" in declared), path.name
        assert bool(model["cycling"]) == ("A35" not in path.name), path.name
        assert model["pixel_formats"], path.name
