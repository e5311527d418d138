"""How fast, and for how long, frames go from our GenTL producer to disk.

    python -m benchmarks.capture_speed throughput|fast|soak [--seconds N] [--folder DIR]

Run it from the checkout, on an idle Linux machine. It exits 1 if a target is missed.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil

import hybridcam
from hybridcam.capture.recorder.recorder import Recorder, Status
from hybridcam.capture.session.reading import Session
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.gentl.model import SENSOR_HEIGHT, SENSOR_WIDTH, Model
from tests.cameras import PulseGenerator, producer_rig

CAMERA = Model(bare=True, usb=True, link_bytes_per_s=2 * 10**9, readout_ns=100_000)
FRAME_BYTES = SENSOR_WIDTH * SENSOR_HEIGHT * 2
MEMORY = "/dev/shm"  # the producer's registers are a mapped file, which on a busy disk would stall it
TRIALS = 4
LEAST_SHARE = 0.8  # of the plain write's rate
LARGEST_GROWTH = 0.05  # of the memory in use after the first tenth of the soak


def camera(width: int, height: int, rate_fps: float) -> dict[str, Any]:
    return {"region": {"width": width, "height": height}, "rate_fps": rate_fps, "exposures_ms": [500 / rate_fps]}


def record(
    rig: Path, folder: Path, frames: int, on_status: Callable[[Status], None] = lambda _: None
) -> tuple[Session, int]:
    """The session, and the host's time when its files were closed and synced."""
    with Recorder(load_rig(rig)) as recorder:
        recorder.record(folder / "session", frames, on_status)
        closed_ns = hybridcam.host_ns()
    return Session(folder / "session"), closed_ns


def plain_write(folder: Path, frames: int) -> float:
    """Bytes a second, with the file synced."""
    data, began = os.urandom(FRAME_BYTES), time.perf_counter()
    with (folder / "plain").open("wb", buffering=0) as file:
        for _ in range(frames):
            file.write(data)
        os.fsync(file.fileno())
    seconds = time.perf_counter() - began
    (folder / "plain").unlink()
    return frames * FRAME_BYTES / seconds


def throughput(folder: Path, memory: Path, seconds: float) -> bool:
    """Bisect for the highest rate with no loss. Time runs until the sync, so what waits in memory gains nothing."""
    plain_fps = plain_write(folder, 200) / FRAME_BYTES
    low, high, best = 0.4 * plain_fps, 1.6 * plain_fps, (0.0, 1.0)
    for _ in range(TRIALS):
        rate_fps = round((low + high) / 2)
        frames = round(rate_fps * seconds)
        with tempfile.TemporaryDirectory(dir=folder) as trial:
            rig, _ = producer_rig(
                memory / Path(trial).name, "free", CAMERA, hr=camera(SENSOR_WIDTH, SENSOR_HEIGHT, rate_fps)
            )
            session, closed_ns = record(rig, Path(trial), frames)
            stored = session.streams["hr"].file.frames
            rate = len(stored) * FRAME_BYTES / (closed_ns - stored["host_ns"][0]) * 1e9
        plain, lost = plain_write(folder, frames), frames - len(stored)
        print(f"{rate_fps} fps: {lost} of {frames} lost, {rate / 1e6:.0f} MB/s; plain write {plain / 1e6:.0f} MB/s")
        # A disk's speed wanders, so the first plain write may have set the ceiling too low.
        low, high = (low, rate_fps) if lost else (rate_fps, max(high, 1.2 * plain / FRAME_BYTES))
        best = best if lost else max(best, (rate, plain))
    print(f"highest lossless: {best[0] / 1e6:.0f} MB/s, {best[0] / best[1]:.0%} of the plain write")
    return best[0] / best[1] >= LEAST_SHARE


def fast(folder: Path, memory: Path, seconds: float) -> bool:
    """Both cameras on trigger pulses. A rig's fast rate is at most 64 times its slow one."""
    eight_bits = {"pixel_format": "Mono8"}
    rig, producer = producer_rig(
        memory,
        "simulated",
        CAMERA,
        replace(CAMERA, seed=2),
        camera(1024, 768, 100) | eight_bits,
        camera(128, 96, 5000) | eight_bits,
    )
    with (
        patch("hybridcam.simulators.trigger.SimulatedTrigger", lambda rig: PulseGenerator(rig, producer)),
        patch(
            "hybridcam.capture.triggers.host.LEAD_NS", round(seconds * 0.15e9)
        ),  # in which the generator writes out every pulse
    ):
        session, _ = record(rig, folder, round(100 * seconds))
    return print_losses(session)


def soak(folder: Path, memory: Path, seconds: float) -> bool:
    rig, _ = producer_rig(memory, "free", CAMERA, CAMERA, camera(160, 120, 25), camera(64, 48, 100))
    used_mb: list[float] = []

    def sample(status: Status) -> None:
        if status.seconds > len(used_mb):
            processes = [psutil.Process(), *psutil.Process().children()]
            used_mb.append(sum(process.memory_info().rss for process in processes) / 1e6)

    session, _ = record(rig, folder, round(25 * seconds), sample)
    tenths = [float(np.median(part)) for part in np.array_split(used_mb, 10)]
    print("MB in all three processes, in each tenth:", *(f"{each:.0f}" for each in tenths))
    return print_losses(session) and tenths[-1] <= (1 + LARGEST_GROWTH) * tenths[1]


def print_losses(session: Session) -> bool:
    for name, stream in session.streams.items():
        print(f"{name}: {len(stream)} frames, {session.lost(name)} lost")
        gaps = np.flatnonzero(np.diff(stream.timeline.pulses, prepend=-1) > 1)
        waits_s = stream.file.frames["host_ns"][stream.timeline.rows] / 1e9 - stream.timeline.starts_ns / 1e9
        print(f"  the longest wait in the camera's buffers: {np.ptp(waits_s):.2f} s")
        if len(gaps):
            print(f"  {len(gaps)} gaps, from {stream.timeline.starts_ns[gaps[[0, -1]]] / 1e9} s")
    for problem in session.problems:
        print(problem)
    return session.complete and not session.problems


def main() -> None:
    tests = {"throughput": (throughput, 10), "fast": (fast, 60), "soak": (soak, 1800)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", choices=tests)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--folder", type=Path, help="on the disk to measure")
    options = parser.parse_args()
    test, seconds = tests[options.test]
    with tempfile.TemporaryDirectory(dir=options.folder) as folder, tempfile.TemporaryDirectory(dir=MEMORY) as memory:
        met = test(Path(folder), Path(memory), options.seconds or seconds)
    sys.exit(0 if met else "the target is missed")


if __name__ == "__main__":
    main()
