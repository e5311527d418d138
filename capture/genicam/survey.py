"""The program behind `listing`: it lists a producer's cameras, or finds what a rig file could ask of one."""

import json
import os
import sys
from dataclasses import asdict
from pathlib import Path

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam import configuring, known_state
from hybridcam.capture.genicam.capabilities import Capabilities, standard_format
from hybridcam.capture.genicam.features import Features
from hybridcam.capture.genicam.listing import FoundCamera, Listing, Mode, Survey
from hybridcam.capture.genicam.port import RetryingPort
from hybridcam.capture.genicam.producers import loaded, opened
from hybridcam.rigs.model import LARGEST_SIDE

BINNINGS = (4, 2, 1)


def survey_camera(producer: Path, serial: str) -> Survey:
    """The camera is left in its known state."""
    with opened(producer, serial) as (found, acquirer):
        _port, features = RetryingPort(acquirer.remote_device), Features(acquirer.remote_device.node_map)
        known_state.reset(features, {}, [])
        can, modes = Capabilities.of(features), [_mode(features, binning) for binning in BINNINGS]
        if not any(modes):
            raise CaptureError(f"the camera {found} has no pixel format that can be recorded")
        return Survey([mode for mode in modes if mode], can.trigger_lines, can.software_trigger)


def _mode(features: Features, binning: int) -> Mode | None:
    try:
        configuring.set_binning(features, binning)
    except CaptureError:
        return None
    width, height = (features.set(name, min(features.limits(name)[1], LARGEST_SIDE)) for name in ("Width", "Height"))
    formats = [standard for name in features.choices("PixelFormat") if (standard := standard_format(name))]
    return Mode(binning, width, height, formats) if formats else None


def _listing(producer: Path) -> Listing:
    with loaded(producer) as (harvester, failures):
        cameras = [FoundCamera.of(device) for device in harvester.device_info_list]
        return Listing(str(producer), cameras, "; ".join(failures) or None)


def main() -> None:
    producer, serial = Path(sys.argv[1]), sys.argv[2:]
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # makers' libraries print
        try:
            json.dump(asdict(survey_camera(producer, *serial) if serial else _listing(producer)), answer)
        except CaptureError as error:
            json.dump(str(error), answer)


if __name__ == "__main__":
    main()
