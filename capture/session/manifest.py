"""`session.json`: what was recorded, and with what. It is written once, before the first frame."""

import json
import os
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hybridcam.capture.camera import CameraInfo
from hybridcam.capture.errors import SessionError
from hybridcam.rigs.model import Gains, TimestampMark
from hybridcam.rigs.schedule import Schedule

FORMAT = 1
MANIFEST_FILE = "session.json"
LARGEST_MANIFEST_BYTES = 2**26

StreamName = Literal["hr", "lr"]


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Meaning(Stored):
    """How a stream's numbers relate to light."""

    raw: bool  # straight from a sensor, as opposed to a finished picture
    response: str
    black_level: float = 0
    white_balance: Gains = (1, 1, 1)


class StreamDescription(Stored):
    device: CameraInfo
    meaning: Meaning
    timestamp_marks: TimestampMark = "exposure_start"
    trigger_delay_us: float = 0
    rolling_shutter_ms: float | None = None  # as the rig file gave it, or else the camera


class Manifest(Stored):
    format: int = FORMAT
    software: str = Field(default_factory=lambda: f"hybridcam {version('hybridcam')}")
    started_utc: datetime = Field(default_factory=lambda: datetime.now(UTC))
    started_host_ns: int = 0  # the host's clock at that moment
    streams: dict[StreamName, StreamDescription]
    schedule: Schedule | None = None  # None for imported frames, whose timestamps are already on one timeline
    rig: dict[str, Any] | None = None  # for the record: reading a session never depends on the rig file's model
    calibration: dict[str, Any] | None = None
    notes: str = ""  # the operator's

    def utc_ns(self, host_ns: int) -> int:
        return round(self.started_utc.timestamp() * 1e6) * 1000 + host_ns - self.started_host_ns


def refuse_existing(folder: Path) -> None:
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise SessionError(f"{folder} already exists, and a recording is never overwritten: choose another name")


def create_session(folder: Path, manifest: Manifest) -> None:
    refuse_existing(folder)
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / f"{MANIFEST_FILE}.new"
    with draft.open("x", encoding="utf-8") as file:
        file.write(manifest.model_dump_json(indent=2) + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.rename(folder / MANIFEST_FILE)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST_FILE
    if not path.is_file():
        raise SessionError(
            f"{folder} is not a session: " + (f"it has no {MANIFEST_FILE}" if folder.exists() else "no such folder")
        )
    if path.stat().st_size > LARGEST_MANIFEST_BYTES:
        raise SessionError(f"{path} is larger than the limit of {LARGEST_MANIFEST_BYTES >> 20} MiB")
    try:
        stored = json.loads(path.read_bytes())
        number = stored.get("format") if isinstance(stored, dict) else None
        if not isinstance(number, int):
            raise SessionError(f"{path} is damaged: it has no format number")
        if number > FORMAT:
            raise SessionError(
                f"{folder} has session format {number}, and this hybridcam reads up to {FORMAT}: upgrade hybridcam"
            )
        return Manifest.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        raise SessionError(f"{path} is damaged: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise SessionError(f"{path} is damaged: {error}") from None
