"""Say what is wrong with each of many sessions, quickly enough for a list."""

from functools import lru_cache
from pathlib import Path

from hybridcam.capture.errors import SessionError
from hybridcam.capture.session.chunks import is_finished
from hybridcam.capture.session.events import EVENTS_FILE
from hybridcam.capture.session.facts import stream_file
from hybridcam.capture.session.files import read_closed
from hybridcam.capture.session.manifest import read_manifest
from hybridcam.capture.session.reading import NOT_CLOSED, Session


def quick_problems(folder: Path) -> list[str]:
    """Whether a session was killed, cut short or off its schedule, or lost frames.

    One that its recorder found whole costs a few small reads, so damage inside its files goes unseen. Any other is
    opened, once for as long as its files stay the same. One that is still being recorded is not closed.
    """
    try:
        files = tuple((path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sorted(folder.iterdir()))
        return list(_problems(folder, files))
    except (SessionError, OSError) as error:
        return [str(error)]


@lru_cache(maxsize=4096)
def _problems(folder: Path, _files: object) -> list[str]:
    manifest, events = read_manifest(folder), folder / EVENTS_FILE
    if events.is_file() and not _is_finished(events):
        return [NOT_CLOSED]
    closed = read_closed(events)
    if closed and closed.whole and all(_is_finished(folder / stream_file(name)) for name in manifest.streams):
        return []
    return Session(folder).problems


def _is_finished(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return is_finished(file)
