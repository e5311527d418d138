"""The whole `deblur` command's time on `sim-hybrid`, in a unit that is timed in the same run.

    python -m benchmarks.deblur_speed [--frames 24] [--size 1024x768] [--quality best fast preview]

The unit is 30 steps of scikit-image's Richardson-Lucy on one 1024x768 colour frame. Run it on an idle machine.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import psutil
import yaml
from skimage.restoration import richardson_lucy

import hybridcam
from hybridcam.rigs.loading import find_rig


def unit_seconds() -> float:
    plane, kernel = np.random.default_rng(0).random((768, 1024), np.float32), np.eye(31, dtype=np.float32) / 31
    return 3 * float(np.median(timeit.repeat(lambda: richardson_lucy(plane, kernel, 30), number=1, repeat=3)))


def record(folder: Path, frames: int, width: int, height: int) -> Path:
    settings = yaml.safe_load(find_rig("sim-hybrid").read_text())
    settings["cameras"]["hr"]["region"] = {"width": width, "height": height}
    settings["cameras"]["lr"]["region"] = {"width": max(width // 8, 64), "height": max(height // 8, 48)}
    (folder / "rig.yaml").write_text(yaml.safe_dump(settings))
    hybridcam.record(folder / "rig.yaml", folder / "session", frames=frames)
    return folder / "session"


def timed(session: Path, output: Path, *options: str) -> tuple[float, float, str]:
    """Seconds, peak GiB, and the estimate that the command printed first."""
    command = [sys.executable, "-m", "hybridcam", "deblur", str(session), "-o", str(output), *options]
    with tempfile.TemporaryFile("w+") as log:
        began, child, peak = time.perf_counter(), psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=log), 0
        while child.poll() is None:
            peak = max(peak, child.memory_info().rss)
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        log.seek(0)
        said = log.read()
    if child.returncode or not (estimate := re.search(r"expected to take about (.*)", said)):
        raise RuntimeError(said)
    return seconds, peak / 2**30, estimate[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=24)
    parser.add_argument("--size", default="1024x768")
    parser.add_argument("--quality", nargs="+", default=["best", "fast", "preview"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        session = record(folder, options.frames, *map(int, options.size.split("x")))
        timed(session, folder / "compiled", "--quality", "fast", "--frames", "0", "--region", "0,0,32,32")
        unit = unit_seconds()
        print(
            f"One unit is {unit:.1f} s.\n",
            "| Quality | Units a frame | Seconds | Estimate | GiB |",
            "|---" * 5 + "|",
            sep="\n",
        )
        for quality in options.quality:
            seconds, gib, estimate = timed(session, folder / quality, "--quality", quality)
            print(
                f"| `{quality}` | {seconds / unit / options.frames:.3f} | {seconds:.1f} | {estimate} | {gib:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
