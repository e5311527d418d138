"""Get what has been written onto the disk itself, so that it outlasts a power cut."""

import errno
import os
import sys
import uuid
from contextlib import suppress
from pathlib import Path

CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.EACCES, errno.EBADF)  # as some network drives say of a folder


def sync_file(descriptor: int) -> None:
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # not every file system has it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def drop_from_cache(descriptor: int, length: int) -> None:
    """Of a file's synced start. A recording would else fill the memory, and each write would wait for free pages."""
    if sys.platform == "linux":
        with suppress(OSError):  # it is only advice
            os.posix_fadvise(descriptor, 0, length, os.POSIX_FADV_DONTNEED)


def sync_folder(folder: Path) -> None:
    """A new file's name is part of its folder. Windows cannot open a folder so, and journals names itself."""
    if sys.platform == "win32":
        return
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in CANNOT_SYNC:
            raise


def write_durably(path: Path, data: bytes) -> None:
    """The file is the old one or the new one, even after a power cut or if two processes write it."""
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            sync_file(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
    sync_folder(path.parent)
