"""One file that holds what a maintainer would ask for."""

import json
import os
import platform
from dataclasses import asdict
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from hybridcam.capture.camera import CameraInfo
from hybridcam.capture.delivery import usb_limit_mib
from hybridcam.capture.genicam.listing import SEARCH_PATH
from hybridcam.doctor.findings import Examination
from hybridcam.rigs.model import Rig

PACKAGES = ("hybridcam", "harvesters", "genicam", "pyserial", "numpy")


def write_bug_report(path: Path, found: Examination, rig: Rig | None, cameras: dict[str, CameraInfo]) -> None:
    """It has no pixels, and of the environment only the search path."""
    report: dict[str, Any] = {
        "system": platform.platform(),
        "python": platform.python_version(),
        "processors": os.cpu_count(),
        "packages": {each.name: each.version for each in distributions() if each.name in PACKAGES},
        SEARCH_PATH: os.environ.get(SEARCH_PATH),
        "usb_limit_mib": str(usb_limit_mib()),
        **asdict(found),
        "rig": rig.model_dump(mode="json") if rig else None,
        "cameras": {name: info.model_dump(mode="json") for name, info in cameras.items()},
    }
    with path.open("x", encoding="utf-8") as file:
        json.dump(report, file, indent=2)
