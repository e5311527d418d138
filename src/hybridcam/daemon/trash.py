"""Deleted sessions. Each lies with its results in `.trash/ID`, laid out as the sessions folder is."""

import shutil
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from hybridcam.daemon.archive import RESULTS_FOLDER, Archive, numbered
from hybridcam.daemon.models import TrashEntry
from hybridcam.daemon.refusals import NotFoundError

TRASH_FOLDER = ".trash"


class Trash:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    def entries(self) -> list[TrashEntry]:
        """The last deleted first."""
        with self._archive.lock:
            return [_entry(place) for place in reversed(self._places().values())]

    def add(self, name: str) -> TrashEntry:
        with self._archive.lock:
            folder = self._archive.own_folder(TRASH_FOLDER)
            # Never an id that was used before, lest a stale page erase another session than the one that it shows.
            counter = folder / "last-id"
            last = int(text) if counter.is_file() and (text := counter.read_text()).isdecimal() else 0
            place = folder / str(max([last, *numbered(folder)]) + 1)
            place.mkdir(parents=True)
            try:
                self._archive.move(name, Archive(place), name)
            finally:
                _remove_if_empty(place)
            with suppress(OSError):  # a full disk is the usual reason to delete
                counter.write_text(place.name)
            return _entry(place)

    def restore(self, id: int, name: str | None) -> str:
        with self._archive.lock:
            place = self._place(id)
            old_name = _entry(place).name
            name = Archive(place).move(old_name, self._archive, old_name if name is None else name)
            _remove_if_empty(place)
            return name

    def erase(self, id: int) -> TrashEntry:
        with self._archive.lock:
            entry = _entry(place := self._place(id))
            doomed = place.rename(place.with_name(f"{id}.erasing"))  # half of it must not be offered for restoring
        shutil.rmtree(doomed)
        return entry

    def _places(self) -> dict[int, Path]:
        found = numbered(self._archive.own_folder(TRASH_FOLDER)).items()
        return {id: path for id, path in found if path.is_dir() and not path.is_symlink() and Archive(path).sessions()}

    def _place(self, id: int) -> Path:
        if place := self._places().get(id):
            return place
        raise NotFoundError(f"the trash holds no session {id}")


def _entry(place: Path) -> TrashEntry:
    held = Archive(place)
    return TrashEntry(
        id=int(place.name),
        name=held.sessions()[0].name,
        deleted_utc=datetime.fromtimestamp(place.stat().st_mtime, UTC),
        bytes=sum(path.stat().st_size for path in held.files(place)),
    )


def _remove_if_empty(place: Path) -> None:
    for folder in (place / RESULTS_FOLDER, place):
        with suppress(OSError):
            folder.rmdir()
