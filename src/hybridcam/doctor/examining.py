"""What `doctor` does."""

import math
from dataclasses import asdict
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from serial.tools.list_ports import comports

from hybridcam.capture.genicam.listing import NO_LIBRARY, find_producers, has_library, list_cameras
from hybridcam.capture.recorder.usable_rig import load_usable_rig
from hybridcam.capture.triggers.board.finding import describe_boards
from hybridcam.doctor.bug_report import write_bug_report
from hybridcam.doctor.findings import Examination, SerialPort
from hybridcam.doctor.new_rig import write_rig
from hybridcam.doctor.rig import check_rig
from hybridcam.errors import HybridcamError, user_errors

OPENCV_BUILDS = {"opencv-python", "opencv-python-headless", "opencv-contrib-python", "opencv-contrib-python-headless"}


@user_errors()
def examine(
    rig: str | None, folder: Path, seconds: float, *, new_rig: Path | None = None, report: Path | None = None
) -> Examination:
    """List what is connected, and check a rig.

    Args:
        rig: A rig file or a shipped rig's name.
        folder: Where recordings will go.
        seconds: How long a recording its disk must have room for.
        new_rig: Without `rig`, a rig file to write for the cameras found, and then to check.
        report: A file to write for a bug report.
    """
    if not 0 < seconds < math.inf:
        raise HybridcamError(f"the recording's length must be more than 0, not {seconds}")
    _check_outputs([path for path in (new_rig, report) if path])
    settings = load_usable_rig(rig) if rig else None
    named = [camera.producer for camera in settings.cameras.by_name().values()] if settings else []
    paths = [path for place in (None, *named) if place is None or place.exists() for path in find_producers(place)]
    producers = [list_cameras(path) for path in dict.fromkeys(paths)]
    ports = [SerialPort(port.device, port.description) for port in sorted(comports())]
    boards, warnings = [] if settings else describe_boards(), _installation_warnings()
    if new_rig:
        warnings += write_rig(new_rig, producers, len(boards) == 1)
        settings = load_usable_rig(new_rig)
    checks, noted, cameras = check_rig(settings, folder, seconds) if settings else ([], [], {})
    found = Examination(all(check.ok for check in checks), producers, ports, boards, checks, warnings + noted)
    if report:
        write_bug_report(report, found, settings, cameras)
    return found


@user_errors()
def describe_model(description: Path) -> dict[str, Any]:
    if not has_library():
        raise HybridcamError(NO_LIBRARY)
    from hybridcam.capture.genicam.capabilities import Capabilities
    from hybridcam.capture.genicam.descriptions import DeclaredFeatures

    features = DeclaredFeatures(description)
    device = features.node_map.device_info
    return {"vendor": device.vendor_name, "model": device.model_name} | asdict(Capabilities.of(features))


def _check_outputs(paths: list[Path]) -> None:
    if len({path.resolve() for path in paths}) < len(paths):
        raise HybridcamError("the rig file and the report need different names")
    for path in paths:
        if path.exists():
            raise HybridcamError(f"{path} already exists, and is never overwritten: remove it or choose another name")
        if not path.parent.is_dir():
            raise HybridcamError(f"{path}: the folder {path.parent} does not exist")


def _installation_warnings() -> list[str]:
    builds = sorted(OPENCV_BUILDS & {(package.name or "").lower().replace("_", "-") for package in distributions()})
    clash = f"{' and '.join(builds)} overwrite each other's files: uninstall them all, then install one"
    return [clash] * (len(builds) > 1) + [NO_LIBRARY] * (not has_library())
