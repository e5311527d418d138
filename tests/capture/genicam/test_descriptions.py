"""What `doctor --xml` says of a real camera's description is what the set-up code then does with it."""

import functools
from xml.etree import ElementTree

import pytest
from genicam import genapi

from hybridcam.capture.camera import CameraSetup
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.exposure import SUITED
from hybridcam.capture.genicam.features import Features
from hybridcam.capture.genicam.set_up import Configuration
from hybridcam.doctor.examining import describe_model
from hybridcam.rigs.model import Rig
from hybridcam.rigs.schedule import Schedule
from hybridcam.simulators.gentl.description import describe_camera
from hybridcam.simulators.gentl.model import Model
from tests.support import outside_data

CONDITIONS = ("pIsImplemented", "pIsAvailable", "pIsLocked")
KINDS = {"Integer": "Integer", "IntReg": "Integer", "MaskedIntReg": "Integer", "IntConverter": "Integer"}
KINDS |= {"Float": "Float", "FloatReg": "Float", "Converter": "Float"}
KINDS |= {kind: kind for kind in ("Boolean", "Enumeration", "Command")}
KEPT = (*CONDITIONS, "ImposedAccessMode", "EnumEntry", "Min", "Max", "Inc", "Unit")
SOURCES = {"line": "board", "software": "software", "free": "free"}


def obliging_camera(path):
    """The description with its registers taken out: each feature keeps its own value, and every question that only a
    camera could answer is answered yes. But a trigger's software command exists only while frames are selected, if
    the description lets the selector decide, as on Allied Vision's cameras."""
    data = path.read_bytes()
    root = ElementTree.fromstring(data[data.index(b"<") :])
    namespace = root.tag.removesuffix("RegisterDescription")

    def tag(element):
        return element.tag.removeprefix(namespace)

    def add(parent, name, text=None, **attributes):
        ElementTree.SubElement(parent, namespace + name, attributes).text = text
        return parent[-1]

    nodes = {node.get("Name"): node for node in root.iter() if tag(node) not in ("EnumEntry", "pVariable")}

    @functools.cache
    def sources(name):
        node = nodes[name]
        links = [
            each.text for each in node if tag(each) in ("pValue", "pVariable", "pAddress", "pIndex", "pValueIndexed")
        ]
        return frozenset({name}).union(*map(sources, links))

    def asks_camera(name):
        return any(tag(nodes[each]).endswith("Reg") or tag(nodes[each]) == "StructEntry" for each in sources(name))

    features = {each.text for each in root.iter(namespace + "pFeature")}
    selector = sources("TriggerSelector") if "TriggerSelector" in features else frozenset()
    for name in sorted(features):
        sources(name)
    answered = {
        (node, each): sources(each.text)
        for node in root.iter()
        for each in node
        if tag(each) in CONDITIONS and asks_camera(each.text)
    }
    stored = [nodes[name] for name in features if tag(nodes[name]) in KINDS and asks_camera(name)]
    for (node, condition), asked in answered.items():
        if node.get("Name") == "TriggerSoftware" and tag(condition) == "pIsImplemented" and asked & selector:
            entries = nodes["TriggerSelector"].iter(namespace + "EnumEntry")
            entry = next(each for each in entries if each.get("Name").endswith("FrameStart"))
            formula = add(root, "IntSwissKnife", Name="ForFrames")
            add(formula, "pVariable", "TriggerSelector", Name="S")
            add(formula, "Formula", f"S={entry.findtext(namespace + 'Value')}")
            condition.text = "ForFrames"
        else:
            node.remove(condition)
    for node in stored:
        kept = [each for each in node if tag(each) in KEPT]
        first = next((each.findtext(namespace + "Value") for each in kept if tag(each) == "EnumEntry"), None)
        node.tag, node[:] = namespace + KINDS[tag(node)], [each for each in kept if tag(each) not in KEPT[-4:]]
        add(node, "Value", first or node.findtext(namespace + "Min") or "0")
        node.extend(each for each in kept if tag(each) in KEPT[-4:])
        if tag(node) == "Command":
            add(node, "CommandValue", "1")
    ElementTree.register_namespace("", namespace.strip("{}"))
    node_map = genapi.NodeMap()
    node_map.load_xml_from_string(ElementTree.tostring(root, "unicode"))
    return Features(node_map)


def disagreements(path):
    said, features, found = describe_model(path), obliging_camera(path), []
    triggers = {"line": bool(said["trigger_lines"]), "software": said["software_trigger"], "free": True}
    for triggered_by, source in SOURCES.items():
        for means in ("auto", *SUITED[triggered_by]):
            camera = {"backend": "genicam", "region": {"width": 320, "height": 256}, "rate_fps": 10, "cycling": means}
            camera |= {"pixel_format": said["pixel_formats"][0], "exposures_ms": [10] if means == "auto" else [10, 20]}
            rig = Rig.model_validate({"cameras": {"hr": camera}, "sync": {"source": source}})
            try:
                setup = CameraSetup("hr", rig, Schedule.of(rig).lines["hr"])
                info = Configuration(features, setup, 1e9, lambda: True).describe("", "")
                outcome = "works" if means in ("auto", info.cycling) else f"used {info.cycling}"
                if triggered_by != "free":
                    wanted = "Software" if triggered_by == "software" else said["trigger_lines"][0]
                    assert (info.features["TriggerMode"], info.features["TriggerSource"]) == ("On", wanted)
            except CaptureError as error:
                outcome = str(error)
            if (outcome == "works") != (triggers[triggered_by] and means in ("auto", *said["cycling"])):
                found.append(f"{path.name}, {source}, {means}: {outcome}")
    return found


@pytest.mark.long
def test_real_descriptions_are_set_up_as_doctor_says():
    paths = sorted(outside_data("genicam").glob("*.xml"))
    assert paths
    assert [found for path in paths for found in disagreements(path)] == []


@pytest.mark.parametrize("model", [Model(other_trigger=True), Model(trigger_width=False, sequencer="older")])
def test_our_descriptions_are_set_up_as_doctor_says(tmp_path, model):
    (tmp_path / "camera.xml").write_text(describe_camera(model))
    assert disagreements(tmp_path / "camera.xml") == []
