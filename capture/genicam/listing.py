"""List a producer's cameras in a process of its own, since a maker's library may hang or crash."""

import json
import os
import subprocess
import sys
from dataclasses import asdict, dataclass
from pathlib import Path

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.producers import FoundCamera, loaded

LONGEST_LISTING_S = 60


@dataclass(frozen=True)
class Listing:
    path: str
    cameras: list[FoundCamera]
    error: str | None = None


def list_cameras(producer: Path) -> Listing:
    command = [sys.executable, "-P", "-m", __name__, str(producer)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        result = subprocess.run(command, capture_output=True, timeout=LONGEST_LISTING_S, env=environment)
        answer = json.loads(result.stdout)
    except subprocess.TimeoutExpired:
        return Listing(str(producer), [], f"the GenTL producer {producer} did not answer in {LONGEST_LISTING_S} s")
    except ValueError:
        return Listing(str(producer), [], f"the GenTL producer {producer} crashed")
    return Listing(str(producer), [FoundCamera(**camera) for camera in answer["cameras"]], answer["error"])


def main() -> None:
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # makers' libraries print
        try:
            with loaded(Path(sys.argv[1])) as (harvester, failures):
                cameras = [FoundCamera.of(device) for device in harvester.device_info_list]
                listing = Listing(sys.argv[1], cameras, "; ".join(failures) or None)
        except CaptureError as error:
            listing = Listing(sys.argv[1], [], str(error))
        json.dump(asdict(listing), answer)


if __name__ == "__main__":
    main()
