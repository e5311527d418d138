"""The hybrid method beside simpler ones, and what each of its parts adds (Tai et al., figures 5 and 16).

    python -m benchmarks.hybrid_quality [--photo FILE]

It prints Markdown tables. Run it on an idle machine.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml
from skimage.restoration import richardson_lucy, wiener

import hybridcam
from hybridcam.deblurring.arrays import Array, project
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid import rig_fit
from hybridcam.deblurring.methods.hybrid.fast import FastCamera, first_motion, track_frames
from hybridcam.deblurring.methods.hybrid.method import deblur_hybrid
from hybridcam.deblurring.methods.hybrid.settings import BEST
from hybridcam.deblurring.restore.rigid import solve_camera_motion
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.io.opening import open_recording
from hybridcam.rigs.loading import find_rig, load_rig
from hybridcam.simulators.rendering import PlanarScene
from hybridcam.simulators.scenes import build_scene
from hybridcam.simulators.truth import Truth

BORDER = 24


class Bench:
    """A recording of a shipped rig in RGB, with some settings changed, and the truth of its middle frame."""

    def __init__(self, folder: Path, rig: str, frames: int, slow: dict[str, Any], simulation: dict[str, Any]) -> None:
        settings = yaml.safe_load(find_rig(rig).read_text())
        settings["cameras"]["hr"] |= {"pixel_format": "RGB12"} | slow
        settings["simulation"] |= simulation
        folder = Path(tempfile.mkdtemp(dir=folder))
        (folder / "rig.yaml").write_text(yaml.safe_dump(settings))
        hybridcam.record(folder / "rig.yaml", folder / "session", frames=frames)
        tracks = open_recording([folder / "session"]).tracks
        self.rig, self.slow, self.fast = load_rig(folder / "rig.yaml"), tracks["hr"].stream(), tracks["lr"].stream()
        self.index = frames // 2
        self.frame = self.slow.frames([self.index])[self.index]
        self.truth = SRGB.encode(Truth(self.rig).at(self.frame.middle_s), 8)

    def psnr(self, light: Array, part: tuple[slice, ...] = (slice(BORDER, -BORDER),) * 2) -> float:
        return cv2.PSNR(SRGB.encode(light, 8)[part], self.truth[part])

    def deblurred(self, fast: bool = False) -> Array:
        return next(deblur_hybrid(self.slow, self.fast, Job(range(self.index, self.index + 1), fast))).light

    def row(self, name: str, make: Callable[[], Array]) -> None:
        began = time.perf_counter()
        light = make()
        print(f"| {name} | {self.psnr(light):.1f} | {time.perf_counter() - began:.1f} |", flush=True)


def true_kernel(bench: Bench) -> Array:
    """At the frame's centre."""
    scene, frame = build_scene(bench.rig), bench.frame
    assert isinstance(scene, PlanarScene)
    pose, centre = scene.planes[0].pose, (np.array(frame.size) - 1) / 2
    point = project(np.linalg.inv(pose(frame.middle_s)), centre)
    path = np.array([project(pose(t), point) - centre for t in np.linspace(frame.start_s, frame.end_s, 400)])
    reach = int(np.abs(path).max()) + 2
    closeness = np.maximum(1 - np.abs(np.arange(-reach, reach + 1) - path[..., None]), 0)
    return np.asarray(closeness[:, 1].T @ closeness[:, 0] / len(path), np.float32)


def by_channel(bench: Bench, restore: Callable[[Array], Array]) -> Array:
    padded = np.pad(bench.frame.light.clip(0), ((64, 64), (64, 64), (0, 0)), "edge")
    return np.dstack([restore(padded[..., channel]) for channel in range(3)])[64:-64, 64:-64]


def compare(bench: Bench) -> None:
    kernel, registration = true_kernel(bench), rig_fit.find_rig(bench.slow, bench.fast).rig.registration
    slow, fast = (list(stream.frames(range(len(stream))).values()) for stream in (bench.slow, bench.fast))
    nearest = min(fast, key=lambda frame: abs(frame.middle_s - bench.frame.middle_s))

    def enlarged() -> Array:
        light = cv2.transform(nearest.light - registration.offset, np.linalg.inv(registration.colour))
        return cv2.warpPerspective(
            light, registration.to_slow, bench.frame.size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
        )

    def filtered(balance: float) -> Array:
        return by_channel(bench, lambda plane: wiener(plane, kernel, balance))

    def solved(frames: list[Frame], constrained: bool, refined: bool) -> Array:
        motion = first_motion(
            fast, track_frames(fast, bench.frame.middle_s), registration, bench.frame.size, (0, slow[-1].end_s)
        )
        during = [frame for frame in fast if frames[0].start_s < frame.middle_s < frames[-1].end_s]
        second = FastCamera.of(during, registration, motion, frozenset()) if constrained else None
        levels = [replace(level, refine=level.refine and refined, second_camera=constrained) for level in BEST.camera]
        return solve_camera_motion(frames, [bench.frame], motion, levels, lambda _: None, second).view(
            bench.frame.middle_s
        )

    balance = max((0.003, 0.01, 0.03, 0.1, 0.3, 1), key=lambda each: bench.psnr(filtered(each)))
    bench.deblurred(fast=True)  # compiles the loops
    print("| Camera shake | PSNR (dB) | Seconds |\n|---|---|---|")
    bench.row("As recorded", lambda: bench.frame.light)
    bench.row("The nearest fast frame, enlarged", enlarged)
    bench.row("Wiener filter, true kernel, best balance", lambda: filtered(balance))
    bench.row(
        "Richardson-Lucy, true kernel, 30 steps",
        lambda: by_channel(bench, lambda plane: richardson_lucy(plane, kernel, 30)),
    )
    bench.row("One slow frame, on the fast stream's path", lambda: solved([bench.frame], False, False))
    bench.row("+ the fast frames as constraints", lambda: solved([bench.frame], True, False))
    bench.row("+ the neighbouring slow frames", lambda: solved(slow, True, False))
    bench.row("+ refinement of the path", lambda: solved(slow, True, True))
    bench.row("`deblur`, which also checks its result", bench.deblurred)
    bench.row("`deblur --quality fast`", lambda: bench.deblurred(fast=True))


def cycling(folder: Path, simulation: dict[str, Any]) -> None:
    """Scored around the object, which is in the middle of the frame."""
    print("\n| An object at constant speed | Recorded (dB) | Deblurred (dB) |\n|---|---|---|")
    cycle = load_rig("sim-hybrid-varying").cameras.hr.exposures_ms
    for exposures_ms in ([max(cycle)], [round(sum(cycle) / len(cycle), 1)], list(cycle)):
        bench = Bench(folder, "sim-hybrid-varying", 15, {"exposures_ms": exposures_ms}, simulation)
        before, after = (bench.psnr(light, np.s_[360:560, 345:680]) for light in (bench.frame.light, bench.deblurred()))
        print(
            f"| Exposures of {', '.join(f'{each:g}' for each in exposures_ms)} ms | {before:.1f} | {after:.1f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photo", type=Path, help="a backdrop instead of the simulator's street")
    photo = parser.parse_args().photo
    simulation = {"photo": str(photo.absolute())} if photo else {}
    with tempfile.TemporaryDirectory() as folder:
        compare(Bench(Path(folder), "sim-hybrid-stills", 3, {}, simulation))
        cycling(Path(folder), simulation)


if __name__ == "__main__":
    main()
