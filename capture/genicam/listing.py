"""Ask about a producer's cameras in a process of its own, since a maker's library may hang or crash."""

import json
import os
import subprocess
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.producers import FoundCamera, loaded
from hybridcam.capture.genicam.survey import Survey, survey_camera

LONGEST_ANSWER_S = 60


@dataclass(frozen=True)
class Listing:
    path: str
    cameras: list[FoundCamera]
    error: str | None = None


def list_cameras(producer: Path) -> Listing:
    try:
        return TypeAdapter(Listing).validate_python(_ask(producer))
    except CaptureError as error:
        return Listing(str(producer), [], str(error))


def survey(producer: Path, serial: str) -> Survey:
    return TypeAdapter(Survey).validate_python(_ask(producer, serial))


def _ask(producer: Path, *serial: str) -> Any:
    command = [sys.executable, "-P", "-m", __name__, str(producer), *serial]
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
