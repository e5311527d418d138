"""A model's GenICam description. Its locks and limits refuse writes that come in the wrong order."""

from collections.abc import Iterable, Iterator, Mapping
from xml.sax.saxutils import escape

from hybridcam.simulators.gentl.model import (
    FORMAT_CODES,
    MIRRORED_BAYER_CODE,
    REGISTERS,
    SENSOR_HEIGHT,
    SENSOR_WIDTH,
    SEQUENCER_SOURCES,
    Model,
)

FACTS_CHUNK = 2
GUID = "5e1f0c1a-7d1b-4c53-9b0e-0a8051c0de01"
OFF_ON = {"Off": 0, "On": 1}
AUTOMATIC = {"Off": 0, "Continuous": 1}
STREAMING = "TLParamsLocked_"  # a register's node is its name and an underscore


def describe_module() -> str:
    return _document("hybridcam", [])


def describe_camera(model: Model) -> str:
    parts = (
        _image(model),
        _leftovers(model),
        _exposure(model),
        _triggers(model),
        _sequencer(model),
        _chunks(model),
        _transport(model),
    )
    vendor = "Basler" if model.sequencer in ("ace", "ace2", "older") else "hybridcam"
    return _document(vendor, [*_registers(), *(node for part in parts for node in part)])


def _document(vendor: str, nodes: list[tuple[str, str]]) -> str:
    features = "".join(f"<pFeature>{name}</pFeature>" for name, _ in nodes if not name.endswith("_"))
    body = "\n".join(text for _, text in nodes)
    return f"""<?xml version="1.0" encoding="utf-8"?>
<RegisterDescription xmlns="http://www.genicam.org/GenApi/Version_1_1" ModelName="TestCamera" VendorName="{vendor}"
 StandardNameSpace="None" SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0" ToolTip="Simulated"
 MajorVersion="1" MinorVersion="0" SubMinorVersion="0" ProductGuid="{GUID}" VersionGuid="{GUID}">
<Category Name="Root">{features}</Category>
{body}
<Port Name="Device"/>
</RegisterDescription>
"""


Node = tuple[str, str]  # its name, and its XML


def _node(kind: str, name: str, *inner: str, **elements: object) -> Node:
    return name, f'<{kind} Name="{name}">{"".join(inner)}{_elements(**elements)}</{kind}>'


def _elements(**elements: object) -> str:
    return "".join(f"<{tag}>{escape(str(value))}</{tag}>" for tag, value in elements.items() if value is not None)


def _word(name: str, index: int, port: str = "Device", selector: str | None = None) -> Node:
    place = _elements(Address=8 * index) + (f'<pIndex Offset="8">{selector}</pIndex>' if selector else "")
    layout = {"Cachable": "NoCache", "Sign": "Signed", "Endianess": "LittleEndian"}
    return _node("IntReg", name, place, Length=8, AccessMode="RW", pPort=port, **layout)


def _registers() -> Iterator[Node]:
    selectors = {"PathNext": "PathSelector_", "PathSource": "PathSelector_", "ChunkExposureEnable": "ChunkSelector_"}
    return (_word(f"{name}_", index, selector=selectors.get(name)) for index, name in enumerate(REGISTERS))


def _formula(name: str, formula: str, **variables: str) -> Node:
    inner = (f'<pVariable Name="{letter}">{register}_</pVariable>' for letter, register in variables.items())
    return _node("IntSwissKnife", name, *inner, Formula=formula)


def _integer(name: str, register: str = "", lock: str | None = None, **limits: object) -> Node:
    return _node("Integer", name, pIsLocked=lock, pValue=f"{register or name}_", **limits)


def _flag(name: str, register: str = "", lock: str | None = None) -> Node:
    return _node("Boolean", name, pIsLocked=lock, pValue=f"{register or name}_")


def _command(name: str, register: str = "", lock: str | None = None) -> Node:
    return _node("Command", name, pIsLocked=lock, pValue=f"{register or name}_", CommandValue=1)


def _choice(name: str, entries: Mapping[str, int], register: str = "", **conditions: str | None) -> Node:
    listed = (_node("EnumEntry", entry, Value=value)[1] for entry, value in entries.items())
    return _node("Enumeration", name, _elements(**conditions), *listed, pValue=f"{register or name}_")


def _thousandths(name: str, register: str, limits: tuple[float, float], **conditions: str) -> Iterable[Node]:
    scaled = _node("Converter", f"{name}Scaled_", FormulaTo="FROM*1000", FormulaFrom="TO/1000", pValue=f"{register}_")
    return scaled, _node("Float", name, **conditions, pValue=scaled[0], Min=limits[0], Max=limits[1])


def _time(model: Model, name: str, register: str, limits_us: tuple[float, float], **conditions: str) -> Iterable[Node]:
    unit, unit_ns = ("s", 10**9) if model.other_units else ("us", 1000)
    formulas = {"FormulaTo": f"FROM*{unit_ns}", "FormulaFrom": f"TO/{unit_ns}"}
    scaled = _node("Converter", f"{name}Scaled_", **formulas, pValue=f"{register}_")
    least, most = (limit * 1000 / unit_ns for limit in limits_us)
    return scaled, _node("Float", name, **conditions, pValue=scaled[0], Min=least, Max=most, Unit=unit)


def _leftovers(model: Model) -> Iterator[Node]:
    """What a maker's viewer can leave set, and no rig file names."""
    yield _integer("DecimationHorizontal", "Decimation", STREAMING, Min=1, Max=4)
    yield _integer("DigitalShift", Min=0, Max=4)
    yield _flag("ReverseX", lock=STREAMING)
    yield _flag("LineInverter")
    yield from _time(model, "TriggerDelay", "TriggerDelayNs", (0, 1e6))
    yield _integer("BlackLevel", Min=0, Max=255)
    if model.user_sets:
        yield _choice("UserSetSelector", {"Default": 0, "UserSet1": 1})
        yield _command("UserSetLoad", lock=STREAMING)
    if model.shutter:
        yield _node("Enumeration", "SensorShutterMode", _node("EnumEntry", model.shutter, Value=0)[1], Value=0)


def _pixel_formats(model: Model) -> Iterator[Node]:
    yield _formula("Renamed_", "R&&X", R="renames_bayer", X="ReverseX")
    yield _formula("NotRenamed_", "1-R", R="Renamed")
    conditions = {"BayerRG8": "NotRenamed_", "BayerGR8": "Renamed_"}
    codes = FORMAT_CODES | ({"BayerGR8": MIRRORED_BAYER_CODE} if model.renames_bayer else {})
    listed = (
        _node("EnumEntry", name, pIsAvailable=conditions.get(name), Value=code)[1] for name, code in codes.items()
    )
    yield _node("Enumeration", "PixelFormat", _elements(pIsLocked=STREAMING), *listed, pValue="PixelFormat_")


def _image(model: Model) -> Iterator[Node]:
    for size, offset, binning, sensor, step in (
        ("Width", "OffsetX", "BinningHorizontal", SENSOR_WIDTH, 16),
        ("Height", "OffsetY", "BinningVertical", SENSOR_HEIGHT, 2),
    ):
        for name, other, least in ((size, offset, 32), (offset, size, 0)):
            yield _formula(f"{name}Room_", f"{sensor}/B-OTHER", B=binning, OTHER=other)
            yield _integer(name, lock=STREAMING, Min=least, pMax=f"{name}Room_", Inc=step)
        yield _integer(binning, lock=STREAMING, Min=1, Max=4)
    yield from _pixel_formats(model)
    yield _choice("TestPattern", {"Off": 0, "Ramp": 1})
    yield _choice("GainAuto", AUTOMATIC)
    yield from _thousandths("Gain", "GainMilliDb", (0, 24), pIsLocked="GainAuto_")
    yield _flag("GammaEnable")


def _exposure(model: Model) -> Iterator[Node]:
    yield _choice("ExposureAuto", AUTOMATIC)
    yield _formula("WidthOffered_", "0" if model.trigger_width == "unavailable" else "ON", ON="TriggerMode")
    modes = [_node("EnumEntry", "Timed", Value=0)[1]]
    if model.trigger_width:
        modes.append(_node("EnumEntry", "TriggerWidth", pIsAvailable="WidthOffered_", Value=1)[1])
    yield _node("Enumeration", "ExposureMode", _elements(pIsLocked=STREAMING), *modes, pValue="ExposureMode_")
    yield _formula("ExposureLock_", "A||B||C", A="ExposureAuto", B="SequencerMode", C="ExposureMode")
    if model.exposure_feature == "ExposureTimeRaw":
        yield _node("Float", "ExposureTimeBaseAbs", ImposedAccessMode="RO", Value=20)
        yield _node("Converter", "Steps_", FormulaTo="FROM*20000", FormulaFrom="TO/20000", pValue="ExposureNs_")
        yield _integer("ExposureTimeRaw", "Steps", "ExposureLock_", Min=1, Max=4095)
    elif model.exposure_feature:
        yield from _time(model, model.exposure_feature, "ExposureNs", (20, 1e6), pIsLocked="ExposureLock_")
    yield from _time(model, "SensorReadoutTime", "readout_ns", (0, 1e6), ImposedAccessMode="RO")


def _triggers(model: Model) -> Iterator[Node]:
    yield _choice("AcquisitionMode", {"Continuous": 0})
    yield from map(_command, ("AcquisitionStart", "AcquisitionStop"))
    yield _formula("ForFrames_", "1-S", S="TriggerSelector")
    yield _node("Command", "TriggerSoftware", pIsImplemented="ForFrames_", pValue="TriggerSoftware_", CommandValue=1)
    yield _flag("AcquisitionFrameRateEnable")
    yield from _thousandths(
        "AcquisitionFrameRate", "FrameRateMilliHz", (0.1, 5000), pIsAvailable="AcquisitionFrameRateEnable_"
    )
    yield _choice("TriggerSelector", {"FrameStart": 0} | ({"AcquisitionRecord": 1} if model.other_trigger else {}))
    yield _choice("TriggerMode", OFF_ON)
    yield _choice("TriggerSource", {"Software": 0, "Line1": 1, "Line2": 2}, pIsLocked="TriggerMode_")
    yield _choice("TriggerActivation", {"RisingEdge": 0})
    yield _choice("TriggerOverlap", {"Off": 0} | ({"ReadOut": 1} if model.overlap else {}), pIsLocked="TriggerMode_")


def _sequencer(model: Model) -> Iterator[Node]:
    if model.sequencer == "older":
        yield _flag("SequenceEnable", "SequencerMode", STREAMING)
        yield _choice("SequenceAdvanceMode", {"Auto": 0}, "SetStart")
        yield _integer("SequenceSetTotalNumber", "SetCount", "SequencerMode_", Min=1, Max=8)
        yield _formula("LastSet_", "N-1", N="SetCount")
        yield _integer("SequenceSetIndex", "SetSelector", "SequencerMode_", Min=0, pMax="LastSet_")
        yield _command("SequenceSetStore", "SetSave", "SequencerMode_")
    elif model.sequencer:
        yield _formula("Fitted_", str(int(model.sequencer != "unavailable")))
        yield _formula("Closed_", "1-C", C="SequencerConfigurationMode")
        yield _choice("SequencerMode", OFF_ON, pIsImplemented="Fitted_", pIsLocked="SequencerConfigurationMode_")
        yield _choice("SequencerConfigurationMode", OFF_ON, pIsImplemented="Fitted_", pIsLocked="SequencerMode_")
        for name, register in {"SetSelector": "SetSelector", "SetStart": "SetStart", "SetNext": "PathNext"}.items():
            yield _integer(f"Sequencer{name}", register, "Closed_", Min=int(model.sequencer == "from_one"), Max=7)
        yield _integer("SequencerPathSelector", "PathSelector", "Closed_", Min=0, Max=1)
        sources = dict(list(SEQUENCER_SOURCES.items())[: {"ace2": 3, "unfit": 1}.get(model.sequencer, 2)])
        yield _choice("SequencerTriggerSource", sources, "PathSource", pIsLocked="Closed_")
        yield _command("SequencerSetSave", "SetSave", "Closed_")


def _chunks(model: Model) -> Iterator[Node]:
    if not model.chunks:
        return
    yield _flag("ChunkModeActive", lock=STREAMING)
    yield _choice("ChunkSelector", {"ExposureTime": 0, "Timestamp": 1}, pIsAvailable="ChunkModeActive_")
    yield _flag("ChunkEnable", "ChunkExposureEnable", STREAMING)
    yield _node("Port", "Chunk_", ChunkID=f"{FACTS_CHUNK:08x}")
    yield from (_word("ChunkNs_", 0, "Chunk_"), _word("ChunkTicks_", 1, "Chunk_"))
    yield _word("ChunkExposureOn_", REGISTERS.index("ChunkExposureEnable"))
    yield from _time(model, "ChunkExposureTime", "ChunkNs", (0, 1e9), pIsAvailable="ChunkExposureOn_")
    yield _node("Integer", "ChunkTimestamp", pIsAvailable="ChunkTimestampEnable_", pValue="ChunkTicks_")


def _transport(model: Model) -> Iterator[Node]:
    yield from map(_integer, ("PayloadSize", "TLParamsLocked"))
    yield _integer("GevTimestampTickFrequency", "tick_hz")
    unit, scale = ("MBps", 10**6) if model.other_units else ("Bps", 1)
    yield _node("Integer", "DeviceLinkSpeed", ImposedAccessMode="RO", Value=model.link_bytes_per_s // scale, Unit=unit)
    if model.latch == "32_bits":
        yield _command("TimestampLatch")
        yield _formula("LowHalf_", "T&0xFFFFFFFF", T="TimestampLatchValue")
        yield _integer("TimestampLatchValue", "LowHalf", Min=0, Max=2**32 - 1)
    elif model.latch:
        older = model.latch == "older"
        yield _command("GevTimestampControlLatch" if older else "TimestampLatch", "TimestampLatch")
        yield _integer("GevTimestampValue" if older else "TimestampLatchValue", "TimestampLatchValue")
    if not model.usb:
        yield _integer("GevSCPSPacketSize", lock=STREAMING, Min=576, Max=9000, Inc=4)
        yield _integer("GevSCPD", Min=0, Max=1_000_000)
