"""Make an output under another name and rename it when whole, so that half a result never looks finished."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from hybridcam.capture.session.manifest import MANIFEST_FILE, MCAP_FILES
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_table import TABLE_FILE

NOTICE_FILE = "UNFINISHED.txt"
NOTICE = "Unfinished work of hybridcam. Run the same command again, or delete this folder.\n"


def is_free(output: Path) -> bool:
    return not output.exists() or (output.is_dir() and not any(output.iterdir()))


def check_free(output: Path) -> None:
    if not is_free(output):
        raise HybridcamError(f"{output} already exists, and is never overwritten: remove it or choose another name")
    check_outside_sessions(output)


def check_outside_sessions(output: Path) -> None:
    for parent in output.resolve().parents:
        if sum((parent / name).is_file() for name in (MANIFEST_FILE, *MCAP_FILES)) >= 2:
            raise HybridcamError(
                f"{output} is inside the session {parent}, which is never changed: choose another place"
            )


def partial_of(output: Path) -> Path:
    return output.with_name(f"{output.name}.partial")


class StagingArea:
    """The folder beside an output in which one process at a time makes it.

    Whatever is made beside `draft` ends up beside the output. What is put in `kept` outlives a failure.
    """

    def __init__(self, output: Path) -> None:
        self._output = output.resolve()
        self.folder = partial_of(self._output)
        self.draft = self.folder / "new" / self._output.name
        self.kept, self._replaced = self.folder / "kept", self.folder / "replaced"
        self._lock = FileLock(self.folder / "lock", blocking=False)
        self._published = False

    def __enter__(self) -> "StagingArea":
        if not (self.folder / NOTICE_FILE).is_file():
            check_free(self.folder)
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / NOTICE_FILE).write_text(NOTICE, "utf-8")
        try:
            self._lock.acquire()
        except Timeout:
            raise HybridcamError(f"{self._output} is being made by another hybridcam: let that finish") from None
        self._tidy()
        self.kept.mkdir(exist_ok=True)
        self.draft.parent.mkdir()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._tidy()
            if worthless := self._published or not self.holds_work:
                shutil.rmtree(self.kept, ignore_errors=True)
        finally:
            self._lock.release()
        if worthless:
            shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def holds_work(self) -> bool:
        return any(path.is_file() for path in self.kept.rglob("*"))

    def publish(self, made: Path, replacing: bool = False) -> None:
        """Make `draft` or `kept` the output."""
        if replacing:
            self._output.rename(self._replaced)
        companions = [item for item in self.draft.parent.iterdir() if item != made]
        for name in (self._output.name, *(item.name for item in companions)):
            check_free(self._output.with_name(name))
        for item in companions:
            item.rename(self._output.with_name(item.name))
        if self._output.is_dir() and made.is_dir():  # an empty folder that the user made, and may be standing in
            for item in sorted(made.iterdir(), key=lambda item: item.name in (MANIFEST_FILE, TABLE_FILE)):
                item.rename(self._output / item.name)
        else:
            made.rename(self._output)
        self._published = True

    def _tidy(self) -> None:
        if self._replaced.exists() and not self._output.exists():  # cut off halfway through replacing it
            self._replaced.rename(self._output)
        for leftover in (self.draft.parent, self._replaced):
            shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def staged(output: Path) -> Iterator[Path]:
    """Yields a path, with the output's name, at which to make the file or folder."""
    check_free(output)
    with StagingArea(output) as staging:
        yield staging.draft
        staging.publish(staging.draft)


def link_file(source: Path, target: Path) -> None:
    """A second name for a file that will not change, or a copy where the file system has no such thing."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)
