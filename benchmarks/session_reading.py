"""What `inspect` and fetching one frame read of a session, at one size and at ten times that. Linux only.

python -m benchmarks.session_reading
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import psutil

import hybridcam
from hybridcam.capture.session.reading import Session


def cost(work: Callable[[], object]) -> str:
    before, began = psutil.Process().io_counters().read_chars, time.perf_counter()
    work()
    seconds = time.perf_counter() - began
    return f"{(psutil.Process().io_counters().read_chars - before) / 1e6:.2f} MB in {seconds * 1e3:.0f} ms"


def main() -> None:
    print("| Slow frames | Session | `inspect` | One slow frame, once open |\n|---|---|---|---|")
    for frames in (50, 500):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch) / "session"
            hybridcam.record("sim-hybrid", folder, frames=frames)
            megabytes = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
            inspecting = cost(partial(hybridcam.inspect, folder))
            fetching = cost(partial(Session(folder).streams["hr"].pixels, frames // 2))
        print(f"| {frames} | {megabytes:.0f} MB | {inspecting} | {fetching} |")


if __name__ == "__main__":
    main()
