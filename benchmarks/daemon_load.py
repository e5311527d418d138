"""Record through the daemon with four previews open, one of them stalled, and a deblurring job running.

    python -m benchmarks.daemon_load [--seconds 300] [--folder DIR]

Five minutes of sim-hybrid take 13 GB, which are deleted afterwards. It exits 1 if a target is missed.
"""

import argparse
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import numpy as np
import psutil

import hybridcam
from hybridcam.api.client import Client

SLOWEST_STATUS_MS = 100  # at the 99th percentile
LARGEST_GROWTH_MB = 30
STATUS_INTERVAL_S = 0.05
MEMORY_INTERVAL_S = 1.0
WATCHED = ("hr", "hr", "lr")  # and one more of hr, which is never read


@dataclass
class Samples:
    status_ms: list[float] = field(default_factory=list)
    job_running: list[bool] = field(default_factory=list)
    memory_mb: list[float] = field(default_factory=list)


@contextmanager
def serving(sessions: Path) -> Iterator[tuple[psutil.Process, str]]:
    command = [sys.executable, "-m", "hybridcam", "serve", "sim-hybrid", "--port", "0", "--sessions", str(sessions)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        try:
            assert daemon.stderr
            line = daemon.stderr.readline()
            if not (url := re.match(r"serving .* at (http://\S+)", line)):
                sys.exit(line)
            yield psutil.Process(daemon.pid), url[1]
        finally:
            daemon.terminate()
            daemon.communicate()


def ask_for_preview(url: str, camera: str) -> socket.socket:
    address = urlsplit(url)
    connection = socket.create_connection((address.hostname, address.port or 80))
    connection.sendall(f"GET /api/cameras/{camera}/preview.mjpeg HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
    return connection


def count_pictures(connection: socket.socket, done: threading.Event, counts: list[int], viewer: int) -> None:
    while not done.is_set() and (data := connection.recv(2**20)):
        counts[viewer] += data.count(b"--frame\r\n")


def capture_memory_mb(daemon: psutil.Process) -> float:
    """Of the daemon and its cameras' processes. A job's comes and goes with the job."""
    cameras = [child for child in daemon.children() if child.nice() == daemon.nice()]
    return sum(process.memory_info().rss for process in [daemon, *cameras]) / 1e6


def sample_while_recording(daemon: psutil.Process, url: str) -> Samples:
    samples, weighed_at = Samples(), 0.0
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        while True:
            began = time.perf_counter()
            status = http.get("/api/status").json()
            samples.status_ms.append((time.perf_counter() - began) * 1e3)
            if not status["recording"]:
                return samples
            samples.job_running.append(any(job["state"] == "running" for job in status["jobs"]))
            if len(status["jobs"]) < 2:
                http.post("/api/jobs", json={"session": "work"}).raise_for_status()
            if began - weighed_at > MEMORY_INTERVAL_S:
                samples.memory_mb.append(capture_memory_mb(daemon))
                weighed_at = began
            time.sleep(STATUS_INTERVAL_S)


def measure(sessions: Path, seconds: float) -> bool:
    with serving(sessions) as (daemon, url), ExitStack() as viewers:
        client, done, pictures = Client(url), threading.Event(), [0] * len(WATCHED)
        client.wait(client.start(6, name="work")["name"])  # this also fills the ring buffer
        client.deblur("work")
        viewers.enter_context(ask_for_preview(url, "hr"))
        for viewer, camera in enumerate(WATCHED):
            connection = viewers.enter_context(ask_for_preview(url, camera))
            watcher = threading.Thread(target=count_pictures, args=(connection, done, pictures, viewer))
            watcher.start()
            viewers.callback(watcher.join)
        viewers.callback(done.set)
        client.start(seconds, name="load")
        samples = sample_while_recording(daemon, url)
        jobs = httpx.get(f"{url}/api/jobs", trust_env=False).json()

    summary = hybridcam.inspect(sessions / "load", verify=True)
    fifths = [float(np.median(fifth)) for fifth in np.array_split(samples.memory_mb, 5)]
    median_ms, slow_ms = np.percentile(samples.status_ms, [50, 99])
    for name, stream in summary.streams.items():
        print(f"{name}: {stream.frames} frames, {stream.lost} lost")
    print(f"problems: {summary.problems or 'none'}")
    print(f"status: median {median_ms:.1f} ms, 99th percentile {slow_ms:.1f} ms, of {len(samples.status_ms)}")
    print(f"memory, median of each fifth of the time: {', '.join(f'{mb:.0f}' for mb in fifths)} MB")
    print(f"previews: {', '.join(f'{count / seconds:.1f}' for count in pictures)} pictures a second")
    frames_done = sum(job["fraction"] * (job["last_frame"] + 1) for job in jobs)
    print(f"jobs: running {np.mean(samples.job_running):.0%} of the time, {frames_done:.0f} frames deblurred")
    return (
        not summary.problems
        and not any(job["state"] == "failed" for job in jobs)
        and bool(slow_ms <= SLOWEST_STATUS_MS)
        and fifths[-1] - fifths[1] <= LARGEST_GROWTH_MB
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=300, help="how long to record; at least 10")
    parser.add_argument("--folder", type=Path, help="a folder on the disk to measure")
    options = parser.parse_args()
    if options.seconds < 10:
        parser.error("--seconds must be at least 10")
    sessions = Path(tempfile.mkdtemp(prefix="hybridcam-load-", dir=options.folder))
    try:
        met = measure(sessions, options.seconds)
    finally:
        shutil.rmtree(sessions)
    print("every target is met" if met else "a target is missed")
    sys.exit(not met)


if __name__ == "__main__":
    main()
