"""One daemon to a rig. The system holds the lock, so it goes with the process, however that ends."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hybridcam.errors import HybridcamError


@contextmanager
def claiming(rig_file: Path) -> Iterator[Callable[[str], None]]:
    """Yields a function that takes the daemon's address, to be told to any other that tries."""
    key = hashlib.sha256(os.fsencode(os.path.normcase(rig_file.resolve()))).hexdigest()[:16]
    holder = Path(tempfile.gettempdir()) / f"hybridcam-rig-{key}.txt"
    lock = FileLock(holder.with_suffix(".lock"), blocking=False, mode=0o666)
    try:
        lock.acquire()
    except (Timeout, PermissionError):
        who = "another daemon"
        with suppress(OSError):
            who = holder.read_text("utf-8", "replace") or who
        raise HybridcamError(
            f"{rig_file.stem} is already served by {who}, and a camera can have only one owner: use that, or stop it"
        ) from None

    def announce(url: str) -> None:
        with suppress(OSError), holder.open("x", encoding="utf-8") as file:
            file.write(f"process {os.getpid()} at {url}")

    try:
        _forget(holder)
        yield announce
    finally:
        _forget(holder)
        lock.release()


def _forget(holder: Path) -> None:
    with suppress(OSError):
        holder.unlink()
