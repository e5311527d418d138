"""Helpers that tests in every folder share."""

import copy
import csv
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
import psutil
import pytest
import yaml

from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.truth import Truth

FILES = Path(__file__).parent / "files"
HYBRIDCAM = [sys.executable, "-m", "hybridcam"]

needs_signals = pytest.mark.skipif(
    sys.platform == "win32", reason="on Windows one process cannot send another SIGINT or SIGTERM to handle"
)

SMALL_RIG = {
    "cameras": {
        "hr": {
            "backend": "simulated",
            "region": {"width": 320, "height": 240},
            "rate_fps": 25,
            "exposures_ms": [39.5],
            "pixel_format": "RGB12",
            "black_level": 64,
        },
        "lr": {
            "backend": "simulated",
            "region": {"width": 80, "height": 60},
            "rate_fps": 100,
            "exposures_ms": [9.5],
            "pixel_format": "RGB12",
            "black_level": 64,
        },
    },
    "sync": {"source": "simulated"},
    "simulation": {"speed_px_per_s": 300},
}


def merged(base, changes):
    result = copy.deepcopy(base)
    for key, value in changes.items():
        both_sections = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both_sections else value
    return result


def write_rig(folder, hr=None, lr=None, name="rig", **sections):
    """A small simulated rig with some settings changed; `lr=False` leaves the fast camera out."""
    settings = merged(SMALL_RIG, {"cameras": {"hr": hr or {}, "lr": lr or {}}, **sections})
    if lr is False:
        del settings["cameras"]["lr"]
    path = Path(folder) / f"{name}.yaml"
    path.write_text(yaml.safe_dump(settings, sort_keys=False))
    return path


def run(*arguments, cwd=None):
    return subprocess.run([*HYBRIDCAM, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, timeout=600)


def wait_until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def running_with(mark):
    """The processes, orphans too, that descend from one started with MARK set to this."""
    found = psutil.process_iter(["environ"])
    return [process for process in found if (process.info["environ"] or {}).get("MARK") == str(mark)]


def require_tool(command, package):
    """The tool's path. Without it a test skips, or fails in CI."""
    if path := shutil.which(command):
        return path
    message = f"needs `{command}`: install the package {package}"
    return pytest.fail(message) if os.environ.get("CI") == "true" else pytest.skip(message)


def make_link(link, target):
    """Skips the test where there are no symbolic links: Windows needs a privilege, and Wine 8 only pretends."""
    with suppress(OSError):
        link.symlink_to(target, target.is_dir())
    if not link.is_symlink():
        assert sys.platform == "win32"
        pytest.skip("this system makes no symbolic links")


needs_openmp = pytest.mark.skipif(
    sys.platform == "win32" and "vcomp140" not in os.environ.get("WINEDLLOVERRIDES", "vcomp140"),
    reason="Wine 8's own OpenMP leaves out most of LibRaw's rows: add vcomp140=n to WINEDLLOVERRIDES",
)


def outside_data(relative):
    """Real photographs and footage, which the repository cannot hold."""
    folder = os.environ.get("HYBRIDCAM_DATA")
    if not folder:
        pytest.skip("set HYBRIDCAM_DATA to the folder of outside data")
    return Path(folder) / relative


def table_rows(folder):
    with (folder / "frames.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def read_rgb(path):
    pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    return pixels[..., ::-1] if pixels.ndim == 3 else pixels[..., None]


def psnr(first, second, border=0):
    """Of two images with values from 0 to 1."""
    inner = (slice(border, -border or None),) * 2
    return -10 * np.log10(np.mean((first[inner].astype(float) - second[inner]) ** 2))


def light_psnr(first, second, border=0):
    """Of two images in linear light, as sRGB would show them."""
    return psnr(SRGB.from_light(first), SRGB.from_light(second), border)


def result_psnr(folder, rig):
    """The mean PSNR of a result folder's 16-bit frames against the simulator's truth."""
    truth = Truth(load_rig(rig))
    pairs = [(read_rgb(folder / row["file"]), truth.at(float(row["start_us"]) / 1e6)) for row in table_rows(folder)]
    return np.mean([psnr(pixels / 65535, SRGB.from_light(light)) for pixels, light in pairs])


def folder_bytes(folder):
    return {path.relative_to(folder): path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}
