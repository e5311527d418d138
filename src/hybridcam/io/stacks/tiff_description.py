"""What ImageJ's and OME's descriptions say of a stack's times and values, read and written."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.sensor.response import Response
from hybridcam.io.recording import PICTURE, Track
from hybridcam.rigs.pixel_formats import PixelFormat, find_pixel_format

OUR_NOTE = "hybridcam = "  # then JSON, on a line of ImageJ's Info or of OME's Description
_LABEL = re.compile(r"t=(-?\d{1,10}\.\d{9}) s(?:, exposure=(\d{1,10}\.\d{9}) s)?")
_UNITS_NS = {"ns": 1, "nsec": 1, "us": 1e3, "usec": 1e3, "ms": 1e6, "msec": 1e6, "s": 1e9, "sec": 1e9, "min": 6e10}
_UNITS_NS |= {"h": 3.6e12, "hr": 3.6e12, "hour": 3.6e12, "minute": 6e10, "second": 1e9, "millisecond": 1e6}
_UNITS_NS |= {"microsecond": 1e3, "nanosecond": 1, "ps": 1e-3}


@dataclass(frozen=True)
class Description:
    """None is whatever the file does not state."""

    times_ns: Array | None = None  # each frame's own
    by_interval_ns: Array | None = None
    exposures_ns: Array | None = None
    meaning: Meaning | None = None  # this and the rest are only in stacks that we wrote
    pixel_format: PixelFormat | None = None
    readout_ns: int | None = None

    @property
    def means(self) -> Meaning:
        return self.meaning or PICTURE


def read_imagej(facts: dict[str, Any], count: int) -> Description:
    """Fiji keeps each slice's label with it, so our times survive its editing of a stack."""
    interval_ns = _nanoseconds(facts.get("finterval"), facts.get("tunit", "s"))
    if not interval_ns and (rate := _nanoseconds(facts.get("fps"), "ns")):
        interval_ns = 1e9 / rate
    found = Description(by_interval_ns=_evenly(interval_ns, count))
    labels = [facts["Labels"]] if isinstance(facts.get("Labels"), str) else facts.get("Labels") or []
    matches = [match for label in labels[:: max(len(labels) // count, 1)] if (match := _LABEL.fullmatch(label))]
    if len(matches) == count:
        times_ns, exposures_ns = (np.array([int(Decimal(m[n] or 0).scaleb(9)) for m in matches]) for n in (1, 2))
        found = replace(found, times_ns=times_ns, exposures_ns=exposures_ns if exposures_ns.all() else None)
    return _with_our_note(found, str(facts.get("Info", "")))


def read_ome(xml: str, count: int) -> Description:
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return Description()
    pixels = root.find("{*}Image/{*}Pixels")
    if pixels is None:
        return Description()
    axis = "TheT" if pixels.get("SizeT") == str(count) else "TheZ"
    planes = {plane.get(axis): plane for plane in reversed(pixels.findall("{*}Plane"))}

    def each(name: str) -> Array | None:
        listed = [planes[str(index)].attrib if str(index) in planes else {} for index in range(count)]
        values = [_nanoseconds(plane.get(name), plane.get(f"{name}Unit", "s")) for plane in listed]
        return None if None in values else np.rint(np.array(values))

    interval_ns = _nanoseconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    exposures_ns = each("ExposureTime")
    exposures_ns = exposures_ns if exposures_ns is not None and exposures_ns.min() > 0 else None
    found = Description(each("DeltaT"), _evenly(interval_ns, count), exposures_ns)
    return _with_our_note(found, root.findtext("{*}Image/{*}Description") or "")


def imagej_metadata(track: Track, times_ns: Array | None, exposures_ns: Array | None, planes: int) -> dict[str, Any]:
    """For tifffile. Each of a frame's `planes` gets its label."""
    facts: dict[str, Any] = {"Info": _our_note(track)}
    if times_ns is not None:
        labels = [f"t={_seconds(time_ns)} s" for time_ns in times_ns]
        if exposures_ns is not None:
            labels = [f"{label}, exposure={_seconds(ns)} s" for label, ns in zip(labels, exposures_ns, strict=True)]
        facts["Labels"] = [label for label in labels for _ in range(planes)]
        facts |= {"finterval": track.period_ns / 1e9, "tunit": "sec"} if len(track) > 1 else {}
    return facts


def ome_metadata(track: Track, times_ns: Array | None, exposures_ns: Array | None) -> dict[str, Any]:
    facts: dict[str, Any] = {"Description": _our_note(track)}
    if times_ns is not None:
        each = {"DeltaT": times_ns} | ({} if exposures_ns is None else {"ExposureTime": exposures_ns})
        facts["Plane"] = {name: [int(ns) / 1e9 for ns in values] for name, values in each.items()}
        facts["Plane"] |= {f"{name}Unit": ["s"] * len(track) for name in each}
        facts |= {"TimeIncrement": track.period_ns / 1e9, "TimeIncrementUnit": "s"} if len(track) > 1 else {}
    return facts


def _our_note(track: Track) -> str:
    named = track.pixel_format.name if track.meaning.raw else None
    return OUR_NOTE + json.dumps(track.meaning.model_dump() | {"pixel_format": named, "readout_ns": track.readout_ns})


def _with_our_note(found: Description, text: str) -> Description:
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        note = json.loads(text.split(OUR_NOTE)[1].splitlines()[0])
        named, readout_ns = note.pop("pixel_format"), note.pop("readout_ns")
        meaning = Meaning.model_validate(note)
        Response.parse(meaning.response)
        pixel_format = find_pixel_format(named) if named else None
        return replace(found, meaning=meaning, pixel_format=pixel_format, readout_ns=readout_ns and int(readout_ns))
    return found


def _seconds(nanoseconds: int) -> str:
    return f"{Decimal(int(nanoseconds)).scaleb(-9):.9f}"


def _nanoseconds(value: object, unit: object) -> float | None:
    name = re.sub(r"\\+u00b5|[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", str(unit).strip().lower())
    try:
        nanoseconds = float(str(value)) * (_UNITS_NS.get(name) or _UNITS_NS[name.removesuffix("s")])
    except (ValueError, KeyError):
        return None
    return nanoseconds if abs(nanoseconds) < 2**62 else None


def _evenly(interval_ns: float | None, count: int) -> Array | None:
    return np.arange(count) * interval_ns if interval_ns and 1 <= interval_ns < 2**62 / count else None
