import functools
import json
import os
import zipfile
from importlib.metadata import version
from xml.etree import ElementTree

import pytest

import hybridcam
from hybridcam.capture.genicam.listing import list_cameras
from hybridcam.doctor import rig as rig_checks
from hybridcam.doctor.disk import check_disk
from hybridcam.doctor.examining import describe_model, examine
from hybridcam.doctor.new_rig import write_rig
from hybridcam.doctor.rehearsal import rehearse
from hybridcam.errors import HybridcamError
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.gentl.description import describe_camera
from hybridcam.simulators.gentl.model import Model
from hybridcam.simulators.gentl.producer import Producer
from tests.cameras import PulseGenerator, library, producer_rig
from tests.support import outside_data, run

LARGE = {"region": {"width": 1024, "height": 768}, "rate_fps": 50, "exposures_ms": [8]}  # 79 MB/s


def failures(rig_file, folder):
    return {
        check.name: check.message for check in rig_checks.check_rig(load_rig(rig_file), folder, 1)[0] if not check.ok
    }


def test_it_lists_cameras_and_passes_a_sound_rig(tmp_path, monkeypatch):
    rig_file, producer = producer_rig(tmp_path, "free", lr_model=Model(usb=True))
    (tmp_path / "broken.cti").write_text("not a library")
    monkeypatch.setenv("GENICAM_GENTL64_PATH", os.pathsep.join([str(tmp_path), str(tmp_path / "absent")]))
    result = run("doctor", rig_file, "--json", "--seconds", 1, "--report", "report.json", cwd=tmp_path)
    found = json.loads(result.stdout)
    assert (result.returncode, found["ok"]) == (0, True)
    broken, ours = found["producers"]
    assert "does not load" in broken["error"]
    assert (ours["path"], [camera["serial"] for camera in ours["cameras"]]) == (str(producer.path), ["hr", "lr"])
    assert {"hr timing", "lr timing", "bandwidth", "disk speed", "disk room"} <= {
        check["name"] for check in found["checks"]
    }
    said = {check["name"]: check["message"] for check in found["checks"]}
    assert (said["hr frames"], said["lr frames"]) == ("all 25 arrived whole", "all 100 arrived whole")
    assert (said["hr exposure"], said["lr rate"][:27]) == ("10, 20, 30 ms (measured)", "100 fps for a scheduled 100")
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["checks"], report["cameras"]["lr"]["features"]["Width"]) == (found["checks"], 64)
    assert (report["rig"]["sync"]["source"], report["packages"]["harvesters"]) == ("free", version("harvesters"))
    assert not list(tmp_path.glob("hybridcam-rehearsal-*"))


@pytest.mark.parametrize(
    ("model", "missed", "check", "message"),
    [
        (Model(), range(25), "hr frames", "no frame arrived: check that the trigger cable leads to Line1"),
        pytest.param(Model(), range(1, 25, 2), "hr frames", "12 of 25 never came", marks=pytest.mark.long),
        pytest.param(Model(lose_frame=4), (), "hr frames", "1 of 25 were lost on the link", marks=pytest.mark.long),
        (Model(stretch_ns=2_000_000), (), "hr exposure", "for 12, 22, 32 ms, not 10, 20, 30: the trigger input"),
    ],
)
def test_a_rehearsal_finds_what_only_frames_can_show(tmp_path, monkeypatch, model, missed, check, message):
    rig_file, producer = producer_rig(tmp_path, "simulated", model)
    generator = functools.partial(PulseGenerator, producer=producer, missed=missed)
    monkeypatch.setattr("hybridcam.simulators.trigger.SimulatedTrigger", generator)
    checks, _ = rehearse(load_rig(rig_file), tmp_path)
    assert message in {each.name: each.message for each in checks if not each.ok}[check]


@pytest.mark.long
def test_a_firewall_fails_the_rehearsal(tmp_path):
    found = failures(producer_rig(tmp_path, model=Model(blocked=True))[0], tmp_path)
    assert "firewall" in found["hr frames"]


@pytest.mark.long
def test_a_new_rig_suits_the_cameras_that_are_plugged_in_and_records(tmp_path, monkeypatch):
    models = {"0042": Model(bare=True, chunks=False), "#7:x": Model(bare=True, overlap=False, readout_ns=3_000_000)}
    producer = Producer(library(), tmp_path / "maker's folder", models)
    monkeypatch.setenv("GENICAM_GENTL64_PATH", str(producer.path.parent))
    result = run("doctor", "--new-rig", "mine.yaml", "--seconds", 1, cwd=tmp_path)
    assert "Wrote mine.yaml" in result.stdout, result.stderr
    slow, fast = load_rig(tmp_path / "mine.yaml").cameras.by_name().values()
    assert (slow.serial, slow.region.width, slow.rate_fps, slow.exposures_ms) == ("0042", 2048, 25, (32,))
    assert (fast.serial, fast.binning, fast.region.width, fast.exposures_ms) == ("#7:x", 4, 512, (5,))
    assert hybridcam.record(tmp_path / "mine.yaml", tmp_path / "session", frames=1).streams["hr"].frames == 1


@pytest.mark.long
def test_a_new_rig_is_as_slow_as_its_link_needs(tmp_path):
    producer = Producer(library(), tmp_path / "producer", {"1": Model(link_bytes_per_s=40_000_000)})
    assert write_rig(tmp_path / "mine.yaml", [list_cameras(producer.path)], has_board=False) == []
    rig = load_rig(tmp_path / "mine.yaml")
    assert (rig.cameras.hr.rate_fps, rig.cameras.hr.pixel_format, rig.sync.source) == (10, "BayerRG8", "software")


def test_without_the_camera_library_it_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules.update(harvesters=None, genicam=None)\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    result = run("doctor", "--xml", "camera.xml")
    assert (result.returncode, "hybridcam[genicam]" in result.stderr, "Traceback" in result.stderr) == (1, True, False)


def test_a_new_rig_needs_a_camera_and_a_free_name(tmp_path, monkeypatch):
    monkeypatch.delenv("GENICAM_GENTL64_PATH", raising=False)
    monkeypatch.setattr("hybridcam.doctor.examining.describe_boards", list)
    with pytest.raises(HybridcamError, match="no camera to write a rig for"):
        examine(None, tmp_path, 1, new_rig=tmp_path / "mine.yaml")
    assert not (tmp_path / "mine.yaml").exists()
    (tmp_path / "mine.yaml").touch()
    with pytest.raises(HybridcamError, match="never overwritten"):
        examine(None, tmp_path, 1, new_rig=tmp_path / "mine.yaml")


@pytest.mark.long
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
