"""`session.json`: what was recorded, and with what. It is written once, before the first frame.

Every MCAP file of the session holds a copy under a checksum, which is believed if the two differ.
"""

import hashlib
import json
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hybridcam.capture.camera import CameraInfo
from hybridcam.capture.errors import SessionError
from hybridcam.capture.session.chunks import first_metadata
from hybridcam.capture.session.durability import sync_folder, write_durably
from hybridcam.capture.session.events import EVENTS_FILE
from hybridcam.capture.session.facts import stream_file
from hybridcam.rigs.model import Gains, TimestampMark
from hybridcam.rigs.schedule import Schedule

FORMAT = 1
MANIFEST_FILE = "session.json"
NOTES_FILE = "notes.txt"
LARGEST_MANIFEST_BYTES = 2**26
LARGEST_NOTES_BYTES = 2**20

StreamName = Literal["hr", "lr"]
MCAP_FILES = (EVENTS_FILE, *map(stream_file, get_args(StreamName)))


class NewerFormatError(SessionError):
    pass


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

    def stamped_after_start_ns(self, exposure_ns: Any) -> Any:
        """How long after an exposure's start its timestamp is taken; of one exposure, or an array of them."""
        delay_ns = self.trigger_delay_us * 1e3
        return {"trigger": -delay_ns, "exposure_start": 0, "exposure_end": exposure_ns}[self.timestamp_marks]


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
    made = [folder, *(parent for parent in folder.absolute().parents if not parent.exists())]
    folder.mkdir(parents=True, exist_ok=True)
    write_durably(folder / MANIFEST_FILE, (manifest.model_dump_json(indent=2) + "\n").encode())
    for each in made:
        sync_folder(each.absolute().parent)


def is_session(folder: Path) -> bool:
    """Also if it has lost any of its files."""
    return any((folder / name).is_file() for name in (MANIFEST_FILE, *MCAP_FILES))


def session_id(manifest: Manifest) -> str:
    """Tells a recording from every other, whatever its folder is called and its notes say."""
    identity = f"{manifest.started_utc.astimezone(UTC).isoformat()} {manifest.started_host_ns}"
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


def write_notes(folder: Path, text: str) -> None:
    """Replace a session's notes. They get a file of their own, so that nothing that was recorded is rewritten."""
    read_manifest(folder)
    try:
        data = text.encode()
    except UnicodeEncodeError:
        raise SessionError("the notes are not valid Unicode text") from None
    if len(data) > LARGEST_NOTES_BYTES:
        raise SessionError(f"the notes are larger than the limit of {LARGEST_NOTES_BYTES >> 20} MiB")
    write_durably(folder / NOTES_FILE, data)


def read_manifest(folder: Path) -> Manifest:
    """With the notes as they were last edited."""
    return recover_manifest(folder)[0]


def recover_manifest(folder: Path) -> tuple[Manifest, list[str]]:
    """The manifest, and what is wrong with its file if a copy had to be used."""
    copy, problems = _read_copy(folder), []
    try:
        manifest = _read_file(folder)
    except NewerFormatError as error:
        hint = f"; or, since its other files have format {FORMAT}, delete its {MANIFEST_FILE}" if copy else ""
        raise SessionError(f"{error}{hint}") from None
    except (SessionError, OSError):
        if copy is None:
            raise
        manifest, problems = copy, ["is damaged" if (folder / MANIFEST_FILE).exists() else "is missing"]
    if copy and (changed := [key for key, value in copy if value != getattr(manifest, key)]):
        manifest, problems = copy, [f"is damaged or was edited (in `{changed[0]}`)"]
    if (folder / NOTES_FILE).is_file():
        with (folder / NOTES_FILE).open("rb") as file:
            notes = file.read(LARGEST_NOTES_BYTES).decode("utf-8-sig", "replace")
        manifest = manifest.model_copy(update={"notes": notes})
    return manifest, [f"{MANIFEST_FILE} {problem}, so its copy in the MCAP files is used" for problem in problems]


def _read_copy(folder: Path) -> Manifest | None:
    for path in (folder / name for name in MCAP_FILES):
        if path.is_file():
            with path.open("rb") as file:
                if text := first_metadata(file).get(MANIFEST_FILE):
                    return _parse(text, folder, path)
    return None


def _read_file(folder: Path) -> Manifest:
    path = folder / MANIFEST_FILE
    if not path.is_file():
        raise SessionError(
            f"{folder} is not a session: " + (f"it has no {MANIFEST_FILE}" if folder.exists() else "no such folder")
        )
    if path.stat().st_size > LARGEST_MANIFEST_BYTES:
        raise SessionError(f"{path} is larger than the limit of {LARGEST_MANIFEST_BYTES >> 20} MiB")
    return _parse(path.read_bytes(), folder, path)


def _parse(text: str | bytes, folder: Path, path: Path) -> Manifest:
    try:
        stored = json.loads(text)
        number = stored.get("format") if isinstance(stored, dict) else None
        if not isinstance(number, int):
            raise SessionError(f"{path} is damaged: it has no format number")
        if number > FORMAT:
            raise NewerFormatError(
                f"{folder} has session format {number}, and this hybridcam reads up to {FORMAT}: upgrade hybridcam"
            )
        return Manifest.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        raise SessionError(f"{path} is damaged: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise SessionError(f"{path} is damaged: {error}") from None
