"""Have the C library reuse the memory of frames.

Each frame is copied several times on its way to the disk, and a solver makes many arrays of its size. By default glibc
hands such blocks back to the system when they are freed, and faulting their pages in again halves the rate that can be
recorded.
"""

import ctypes
import platform

M_TRIM_THRESHOLD, M_MMAP_MAX, M_ARENA_MAX = -1, -4, -8  # from malloc.h
KEPT_FREE_BYTES = 2**28


def reuse_freed_memory() -> None:
    """For our own programs, before any thread starts. A program that imports us keeps its own settings."""
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(M_ARENA_MAX, 1)  # a thread's own arena cannot grow past 64 MiB
        set_option(M_MMAP_MAX, 0)
        set_option(M_TRIM_THRESHOLD, KEPT_FREE_BYTES)
