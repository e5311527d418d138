"""The two things that `doctor` does."""

import math
from dataclasses import asdict, dataclass
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from serial.tools.list_ports import comports

from hybridcam.capture.genicam.capabilities import Capabilities
from hybridcam.capture.genicam.descriptions import DeclaredFeatures
from hybridcam.capture.genicam.listing import Listing, list_cameras
from hybridcam.capture.genicam.producers import find_producers
from hybridcam.capture.recorder.usable_rig import load_usable_rig
from hybridcam.capture.triggers.board.finding import describe_boards
from hybridcam.doctor.findings import Check
from hybridcam.doctor.rig import check_rig
from hybridcam.errors import HybridcamError, user_errors

OPENCV_BUILDS = {"opencv-python", "opencv-python-headless", "opencv-contrib-python", "opencv-contrib-python-headless"}


@dataclass(frozen=True)
class SerialPort:
    device: str
    description: str


@dataclass(frozen=True)
class Examination:
    ok: bool
    producers: list[Listing]
    serial_ports: list[SerialPort]
    boards: list[str]  # looked for only without a rig, whose own board is among the checks
    checks: list[Check]
    warnings: list[str]


@user_errors()
def examine(rig: str | None, folder: Path, seconds: float) -> Examination:
    if not 0 < seconds < math.inf:
        raise HybridcamError(f"the recording's length must be more than 0, not {seconds}")
    settings = load_usable_rig(rig) if rig else None
    named = [camera.producer for camera in settings.cameras.by_name().values()] if settings else []
    paths = [path for place in (None, *named) if place is None or place.exists() for path in find_producers(place)]
    producers = [list_cameras(path) for path in dict.fromkeys(paths)]
    ports = [SerialPort(port.device, port.description) for port in sorted(comports())]
    boards = [] if settings else describe_boards()
    checks = check_rig(settings, folder, seconds) if settings else []
    return Examination(all(check.ok for check in checks), producers, ports, boards, checks, _installation_warnings())


@user_errors()
def describe_model(description: Path) -> dict[str, Any]:
    features = DeclaredFeatures(description)
    device = features.node_map.device_info
    return {"vendor": device.vendor_name, "model": device.model_name} | asdict(Capabilities.of(features))


def _installation_warnings() -> list[str]:
    builds = sorted(OPENCV_BUILDS & {(package.name or "").lower().replace("_", "-") for package in distributions()})
    if len(builds) < 2:
        return []
    return [f"{' and '.join(builds)} overwrite each other's files: uninstall them all, then install one"]
