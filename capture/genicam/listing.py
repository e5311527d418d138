"""Find GenTL producers and ask about their cameras. Another process does the asking, since a maker's library may hang
or crash, so this needs no camera library itself."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from hybridcam.capture.errors import CaptureError

SEARCH_PATH = "GENICAM_GENTL64_PATH"
LONGEST_ANSWER_S = 60
NO_LIBRARY = "real cameras need the package harvesters: run `pip install 'hybridcam[genicam]'`"


@dataclass(frozen=True)
class FoundCamera:
    serial: str
    vendor: str
    model: str
    transport: str

    @classmethod
    def of(cls, device: Any) -> "FoundCamera":
        known = device.property_dict
        facts = known["serial_number"] or known["id_"], known["vendor"], known["model"], known["tl_type"]
        return cls(*((fact or "").strip() for fact in facts))

    def __str__(self) -> str:
        return f"{self.serial} ({self.vendor} {self.model})"


@dataclass(frozen=True)
class Mode:
    """The whole sensor at one binning."""

    binning: int
    width: int
    height: int
    pixel_formats: list[str]


@dataclass(frozen=True)
class Survey:
    modes: list[Mode]  # the most binned first
    trigger_lines: list[str]
    software_trigger: bool


@dataclass(frozen=True)
class Listing:
    path: str
    cameras: list[FoundCamera]
    error: str | None = None


def has_library() -> bool:
    return find_spec("harvesters") is not None


def find_producers(named: Path | None = None) -> list[Path]:
    """The named file, those in the named folder, or those on the search path."""
    if named and not named.exists():
        raise CaptureError(f"the GenTL producer {named} does not exist: `hybridcam doctor` lists those installed")
    places = [named] if named else [Path(part) for part in os.environ.get(SEARCH_PATH, "").split(os.pathsep) if part]
    files = (
        file for place in places for file in ([place] if place.is_file() else sorted(place.glob("*.[cC][tT][iI]")))
    )
    return list(dict.fromkeys(file.resolve() for file in files))


def list_cameras(producer: Path) -> Listing:
    try:
        return TypeAdapter(Listing).validate_python(_ask(producer))
    except CaptureError as error:
        return Listing(str(producer), [], str(error))


def survey(producer: Path, serial: str) -> Survey:
    return TypeAdapter(Survey).validate_python(_ask(producer, serial))


def _ask(producer: Path, *serial: str) -> Any:
    if not has_library():
        raise CaptureError(NO_LIBRARY)
    command = [sys.executable, "-P", "-m", f"{__package__}.survey", str(producer), *serial]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=LONGEST_ANSWER_S, env=environment
        )
        answer = json.loads(result.stdout)
    except subprocess.TimeoutExpired:
        raise CaptureError(f"the GenTL producer {producer} did not answer in {LONGEST_ANSWER_S} s") from None
    except ValueError:
        raise CaptureError(f"the GenTL producer {producer} crashed") from None
    if isinstance(answer, str):
        raise CaptureError(answer)
    return answer
