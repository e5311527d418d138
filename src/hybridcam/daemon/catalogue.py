"""The list of sessions, with what is wrong with each."""

from pathlib import Path

from hybridcam.capture.errors import SessionError
from hybridcam.capture.session.health import quick_problems
from hybridcam.capture.session.manifest import read_manifest
from hybridcam.daemon.archive import Archive
from hybridcam.daemon.models import SessionEntry


def list_sessions(archive: Archive, being_recorded: str | None) -> list[SessionEntry]:
    """The newest first."""
    entries = [session_entry(folder, folder.name == being_recorded) for folder in archive.sessions()]
    return sorted(entries, key=lambda entry: -entry.started_utc.timestamp() if entry.started_utc else 0)


def session_entry(folder: Path, recording: bool = False) -> SessionEntry:
    entry = SessionEntry(name=_printable(folder.name), recording=recording)
    try:
        entry.bytes = sum(path.stat().st_size for path in folder.iterdir() if path.is_file())
        manifest = read_manifest(folder)
        entry.started_utc, entry.notes = manifest.started_utc, manifest.notes
        entry.problems = [] if recording else list(map(_printable, quick_problems(folder)))
    except (SessionError, OSError) as error:
        entry.problem = _printable(error)
        entry.problems = [entry.problem]
    return entry


def _printable(text: object) -> str:
    """A folder's name may hold bytes that are not text."""
    return str(text).encode(errors="replace").decode()
