"""Refuse frames that cannot fit, since a system that overcommits ends the process with no message."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from hybridcam.errors import LESS_MEMORY, HybridcamError
from hybridcam.io.recording import Recording

LEAST_BYTES_A_VALUE = 18  # two frames in linear light, with their precision and clipping; no method holds less
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(recording: Recording) -> None:
    track = recording.tracks["hr"]
    pixels = math.prod(track.size)
    if (needed := pixels * track.channels * LEAST_BYTES_A_VALUE) > (limit := _limit_bytes()):
        raise HybridcamError(
            f"frames of {pixels / 1e6:.0f} megapixels need more than {needed / 2**30:.1f} GiB of memory, and this "
            f"process can have {limit / 2**30:.1f} GiB: {LESS_MEMORY}"
        )


def _limit_bytes() -> int:
    limits = [psutil.virtual_memory().total]
    with suppress(RuntimeError):  # Windows cannot tell if its performance counters are off
        limits[0] += psutil.swap_memory().total
    with suppress(AttributeError):  # only some systems have it
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    for name in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return int(min(limit for limit in limits if limit > 0))
