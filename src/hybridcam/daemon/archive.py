"""The sessions folder. Every path that a request leads to is made here, and none leads out of it.

A session is the folder `NAME`. Since processing never changes that, its results are `deblurred/NAME/1`, `2` and so on.
Calibrations are files beside the sessions, and the daemon's own folders begin with a dot, which no session's name does.
"""

import itertools
import os
import re
import threading
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from hybridcam.capture.errors import SessionError
from hybridcam.capture.session.manifest import is_session, read_manifest
from hybridcam.daemon.refusals import ConflictError, NotFoundError
from hybridcam.errors import HybridcamError
from hybridcam.pipeline.resuming.provenance import read_made

RESULTS_FOLDER = "deblurred"
CALIBRATION_SUFFIX = ".calibration.json"
LONGEST_NAME_BYTES = 200
FORBIDDEN_IN_NAMES = '<>:"/\\|?*'

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)
_NUMBER = re.compile(r"[1-9][0-9]{0,8}")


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
        self.lock = threading.RLock()  # held from finding that a name is free, or a session idle, until acting on it

    def new_session(self, name: str | None) -> Path:
        """Where to record. Nothing is made yet."""
        if not (name := (name or "").strip()):
            return self.free_path(timestamp())
        check_name(name)
        if name.casefold() in self.taken_names():
            raise ConflictError(f"`{name}` already exists, and is never overwritten: choose another name")
        return self.root / name

    def free_path(self, stem: str, suffix: str = "") -> Path:
        """With a number added if the name is taken."""
        taken = self.taken_names()
        names = itertools.chain([stem + suffix], (f"{stem}_{count}{suffix}" for count in itertools.count(2)))
        return self.root / next(name for name in names if name.casefold() not in taken)

    def taken_names(self) -> set[str]:
        return {path.name.casefold() for path in self.root.iterdir()}

    def session(self, name: str) -> Path:
        """The name is looked for among the folders that are there, so it is never read as a path."""
        if name in os.listdir(self.root) and self._is_session(self.root / name):  # noqa: PTH208
            return self.root / name
        raise NotFoundError(f"there is no session `{name}`")

    def sessions(self) -> list[Path]:
        return [folder for folder in self.root.iterdir() if self._is_session(folder)]

    def started_utc(self, name: str) -> datetime | None:
        """What tells a session from another that has had its name."""
        try:
            return read_manifest(self.session(name)).started_utc
        except SessionError:
            return None

    def results(self, name: str) -> dict[int, Path]:
        """Only this session's: those of an earlier one whose folder was removed may lie beside them."""
        started_utc, found = self.started_utc(name), numbered(self._results_folder(self.session(name).name))
        return {
            number: path
            for number, path in found.items()
            if path.is_dir() and self.holds(path) and started_utc and _is_made_from(path, started_utc)
        }

    def result(self, name: str, number: int) -> Path:
        if folder := self.results(name).get(number):
            return folder
        raise NotFoundError(f"`{name}` has no result {number}")

    def new_result(self, name: str, preferred: int | None = None) -> Path:
        folder = self._results_folder(name)
        if not self.holds(folder):
            raise HybridcamError(f"{RESULTS_FOLDER}/{name} is a link that leads out of the sessions folder")
        taken = numbered(folder)
        return folder / str(preferred if preferred and preferred not in taken else max(taken, default=0) + 1)

    def move(self, name: str, to: "Archive", new_name: str) -> str:
        """Give a session and its results another name or archive. If any step fails, all are undone."""
        folder, results = self.session(name), self.results(name)
        if folder.is_symlink():
            raise HybridcamError(f"`{name}` is a link to another session: rename or delete that one")
        if not (new_name := new_name.strip()):
            raise HybridcamError("a name cannot be empty")
        recased = to is self and new_name.casefold() == name.casefold()
        if recased and new_name not in {path.name for path in self.root.iterdir()}:
            check_name(new_name)
        else:
            to.new_session(new_name)
        moved = [(folder, folder.rename(to.root / new_name))]
        try:
            if recased and new_name not in {path.name for path in to.root.iterdir()}:  # some disks ignore such a change
                detour = folder.rename(to.new_session(f"renaming-{uuid.uuid4().hex[:8]}"))
                moved = [(folder, detour)]
                moved.append((detour, detour.rename(to.root / new_name)))
            for number, result in results.items():
                target = to.new_result(new_name, number)
                target.parent.mkdir(parents=True, exist_ok=True)
                if not target.parent.samefile(result.parent):  # as where the disk ignores letter case
                    moved.append((result, result.rename(target)))
        except (OSError, HybridcamError):
            for source, target in reversed(moved):
                target.rename(source)
            raise
        with suppress(OSError):  # it may hold more
            self._results_folder(name).rmdir()
        return new_name

    def calibrations(self) -> dict[str, Path]:
        """The newest first."""
        found = (path for path in self.root.glob(f"*{CALIBRATION_SUFFIX}") if path.is_file() and self.holds(path))
        return {path.name: path for path in sorted(found, key=lambda path: -path.stat().st_mtime)}

    def files(self, folder: Path) -> Iterator[Path]:
        return (path for path in sorted(folder.rglob("*")) if path.is_file() and self.holds(path))

    def holds(self, path: Path) -> bool:
        """Whether it is inside, once links are followed."""
        return path.resolve().is_relative_to(self.root)

    def own_folder(self, name: str) -> Path:
        """One of the daemon's. It is not made."""
        if not self.holds(folder := self.root / name):
            raise HybridcamError(f"{name} is a link that leads out of the sessions folder")
        return folder

    def _results_folder(self, name: str) -> Path:
        return self.root / RESULTS_FOLDER / name

    def _is_session(self, folder: Path) -> bool:
        try:
            return is_session(folder) and all(map(self.holds, folder.iterdir()))
        except OSError:  # such as the `lost+found` of a disk given over to sessions
            return False


def timestamp() -> str:
    return datetime.now().strftime("%Y-%m-%d_%H-%M-%S")


def numbered(folder: Path) -> dict[int, Path]:
    """What in it is called 1, 2 and so on, in that order."""
    found = [path for path in folder.iterdir() if _NUMBER.fullmatch(path.name)] if folder.is_dir() else []
    return dict(sorted((int(path.name), path) for path in found))


def _is_made_from(result: Path, started_utc: datetime) -> bool:
    if (made := read_made(result)) and made.recorded_utc:
        return made.recorded_utc == started_utc
    return result.stat().st_mtime >= started_utc.timestamp()  # its `result.json` is lost, and only its age can tell
