"""The sessions folder. Every path that a request leads to is made here, and none leads out of it.

A session is the folder `NAME`. Since that is never changed, its results are `deblurred/NAME/1`, `2` and so on.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from hybridcam.capture.errors import SessionError
from hybridcam.capture.session.manifest import MANIFEST_FILE, read_manifest
from hybridcam.daemon.models import SessionEntry
from hybridcam.daemon.refusals import ConflictError, NotFoundError
from hybridcam.errors import HybridcamError

RESULTS_FOLDER = "deblurred"
LONGEST_NAME_BYTES = 200
FORBIDDEN_IN_NAMES = '<>:"/\\|?*'

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)
_RESULT_NAME = re.compile(r"[1-9][0-9]{0,8}")


def check_name(name: str) -> None:
    """The rules are Windows's, everywhere, so that a session can be copied to any machine."""
    unprintable = any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name)
    if unprintable or any(letter in FORBIDDEN_IN_NAMES for letter in name):
        raise HybridcamError(
            f"a name is a folder's, and cannot hold control characters or any of {' '.join(FORBIDDEN_IN_NAMES)}"
        )
    if len(name.encode()) > LONGEST_NAME_BYTES:
        raise HybridcamError(f"a name can be at most {LONGEST_NAME_BYTES} bytes long: put the rest in the notes")
    if name.startswith(".") or name.endswith("."):
        raise HybridcamError("a name cannot begin or end with a dot")
    if name.casefold() == RESULTS_FOLDER or _WINDOWS_DEVICE.fullmatch(name):
        raise HybridcamError(f"the name `{name}` is reserved: choose another")


class Archive:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    def new_session(self, name: str | None) -> Path:
        """Where to record. Nothing is made yet."""
        taken = {path.name.casefold() for path in self.root.iterdir()}
        if name := (name or "").strip():
            check_name(name)
            if name.casefold() in taken:
                raise ConflictError(f"`{name}` already exists, and is never overwritten: choose another name")
            return self.root / name
        stamp = datetime.now().strftime("%Y-%m-%d_%H-%M-%S")
        names = itertools.chain([stamp], (f"{stamp}_{count}" for count in itertools.count(2)))
        return self.root / next(name for name in names if name not in taken)

    def session(self, name: str) -> Path:
        """The name is looked for among the folders that are there, so it is never read as a path."""
        for folder in self.root.iterdir():
            if folder.name == name and self._is_session(folder):
                return folder
        raise NotFoundError(f"there is no session `{name}`")

    def sessions(self) -> list[SessionEntry]:
        """The newest first."""
        entries = [_entry(folder) for folder in self.root.iterdir() if self._is_session(folder)]
        return sorted(entries, key=lambda entry: -entry.started_utc.timestamp() if entry.started_utc else 0)

    def results(self, name: str) -> dict[int, Path]:
        folder = self._results_folder(name)
        found = [path for path in folder.iterdir() if _RESULT_NAME.fullmatch(path.name)] if folder.is_dir() else []
        return dict(sorted((int(path.name), path) for path in found if path.is_dir() and self.holds(path)))

    def result(self, name: str, number: int) -> Path:
        if folder := self.results(name).get(number):
            return folder
        raise NotFoundError(f"`{name}` has no result {number}")

    def new_result(self, name: str) -> Path:
        folder = self._results_folder(name)
        if not self.holds(folder):
            raise HybridcamError(f"{RESULTS_FOLDER}/{name} is a link that leads out of the sessions folder")
        paths = (folder / str(number) for number in itertools.count(max(self.results(name), default=0) + 1))
        return next(path for path in paths if not (path.exists() or path.is_symlink()))

    def files(self, folder: Path) -> Iterator[Path]:
        return (path for path in sorted(folder.rglob("*")) if path.is_file() and self.holds(path))

    def holds(self, path: Path) -> bool:
        """Whether it is inside, once links are followed."""
        return path.resolve().is_relative_to(self.root)

    def _results_folder(self, name: str) -> Path:
        return self.root / RESULTS_FOLDER / self.session(name).name

    def _is_session(self, folder: Path) -> bool:
        try:
            return (folder / MANIFEST_FILE).is_file() and all(map(self.holds, folder.iterdir()))
        except OSError:  # such as the `lost+found` of a disk given over to sessions
            return False


def _entry(folder: Path) -> SessionEntry:
    size = sum(path.stat().st_size for path in folder.iterdir() if path.is_file())
    name = folder.name.encode(errors="replace").decode()
    try:
        manifest = read_manifest(folder)
    except (SessionError, OSError) as error:
        problem = str(error).encode(errors="replace").decode()
        return SessionEntry(name=name, started_utc=None, notes="", bytes=size, problem=problem)
    return SessionEntry(name=name, started_utc=manifest.started_utc, notes=manifest.notes, bytes=size, problem=None)
