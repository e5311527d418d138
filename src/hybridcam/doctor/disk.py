"""Whether a disk can take a rig's frames."""

import os
import shutil
import tempfile
import time
from pathlib import Path

from hybridcam.capture.recorder.checks import LESS_DATA
from hybridcam.doctor.findings import Check, outcome

BLOCK_BYTES = 2**22
LARGEST_TRIAL_BYTES, LONGEST_TRIAL_S = 2**28, 1.0
HEADROOM = 1.25  # a disk slows as it fills, and as its cache does


def check_disk(folder: Path, bytes_per_s: float, seconds: float) -> list[Check]:
    """`folder` need not exist yet."""
    place = existing_folder(folder)
    free = shutil.disk_usage(place).free
    room = f"{free / 1e9:.3g} GB are free in {place}, enough for {_duration(free / bytes_per_s)}"
    short = (
        f"{room}, not {_duration(seconds)}: make room, or record to another disk"
        if free < bytes_per_s * seconds
        else None
    )
    checks = outcome("disk room", [short], room)
    try:
        speed = _write_speed(place, min(bytes_per_s * 2, LARGEST_TRIAL_BYTES, free / 2))
    except OSError as error:
        return [
            *checks,
            Check("disk speed", False, f"cannot write in {place}: {error.strerror}: choose another folder"),
        ]
    found = f"{place} takes {speed / 1e6:.0f} MB/s, and the rig makes {bytes_per_s / 1e6:.3g} MB/s"
    slow = f"{found}: record to a faster disk, {LESS_DATA}" if speed < HEADROOM * bytes_per_s else None
    return checks + outcome("disk speed", [slow], found)


def existing_folder(folder: Path) -> Path:
    """The folder, or the nearest above it that exists."""
    return next(path for path in (folder.absolute(), *folder.absolute().parents) if path.is_dir())


def _write_speed(folder: Path, most_bytes: float) -> float:
    block, written = os.urandom(BLOCK_BYTES), 0  # zeros might be compressed away
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        began = time.perf_counter()
        while written < max(most_bytes, 1) and time.perf_counter() - began < LONGEST_TRIAL_S:
            written += file.write(block)
        os.fsync(file.fileno())
        return written / (time.perf_counter() - began)


def _duration(seconds: float) -> str:
    return (
        f"{seconds:.3g} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.0f} h"
    )
