"""The limits of a plan: what the user gave, completed from a rig, and checked against each other."""

import math
from dataclasses import dataclass

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.rigs.model import MOST_EXPOSURES, SHORTEST_GAP_MS, CameraSettings

DEFAULT_FRAMES, DEFAULT_MIN_MS = 3, 30.0
DEFAULT_RATIO = 0.6  # of the shortest exposure to the longest, when only one of them is known
# Of the shortest exposure. The noise factor alone favours nearly equal ones, which leave the first null deep,
# and that is where pictures have most of their detail.
DEFAULT_GAP = 1 / 6
SHORTEST_MS, LONGEST_MS = 0.001, 100_000.0
MOST_STEPS = 500


@dataclass(frozen=True)
class Limits:
    frames: int
    min_ms: float
    max_ms: float
    gap_ms: float
    step_ms: float

    @classmethod
    def of(
        cls,
        camera: CameraSettings | None,
        frames: int | None,
        min_ms: float | None,
        max_ms: float | None,
        gap_ms: float | None,
        step_ms: float | None,
    ) -> "Limits":
        for name, value in {"--min-ms": min_ms, "--max-ms": max_ms, "--step-ms": step_ms}.items():
            if value is not None:
                require_within(name, value, SHORTEST_MS, LONGEST_MS)
        require_within("--gap-ms", gap_ms or 0, 0, LONGEST_MS)
        if camera is not None:
            cycles = len(set(camera.exposures_ms)) > 1
            frames = len(camera.exposures_ms) if frames is None and cycles else frames
            max_ms = max_ms or longest_fitting_ms(camera)
            require_fit("--max-ms", max_ms, camera)
            require_fit("--min-ms", min_ms or 0, camera)
            usual_ms = min(camera.exposures_ms)
            min_ms = min_ms or (usual_ms if usual_ms <= 0.75 * max_ms else _rounded(DEFAULT_RATIO * max_ms))
        min_ms = min_ms or (_rounded(DEFAULT_RATIO * max_ms) if max_ms else DEFAULT_MIN_MS)
        max_ms = max_ms or _rounded(min_ms / DEFAULT_RATIO)
        if min_ms >= max_ms:
            raise HybridcamError(f"--min-ms ({min_ms:g}) must be less than --max-ms ({max_ms:g})")
        frames = DEFAULT_FRAMES if frames is None else frames
        require_within("--frames", frames, 2, MOST_EXPOSURES)
        step_ms = step_ms or max(10 ** math.floor(math.log10((max_ms - min_ms) / 10)), SHORTEST_MS)
        if gap_ms is None:
            usual_ms = min(DEFAULT_GAP * min_ms, (max_ms - min_ms) / (frames + 1))
            gap_ms = math.floor(usual_ms / step_ms + 1e-6) * step_ms
        return cls(frames, min_ms, max_ms, gap_ms, step_ms)

    def grid(self) -> tuple[Array, int]:
        """The exposures to choose from, and how many places apart the chosen ones must be."""
        steps = math.floor((self.max_ms - self.min_ms) / self.step_ms + 1e-6)
        if steps > MOST_STEPS:
            raise HybridcamError(
                f"--step-ms {self.step_ms:g} cuts {self.min_ms:g} to {self.max_ms:g} ms into {steps} steps, "
                f"over the limit of {MOST_STEPS}: use a larger step or a narrower range"
            )
        gap = max(math.ceil(self.gap_ms / self.step_ms - 1e-6), 1)
        if (self.frames - 1) * gap > steps:
            cause = f"--gap-ms {self.gap_ms:g}" if self.gap_ms >= self.step_ms else f"--step-ms {self.step_ms:g}"
            raise HybridcamError(
                f"{self.frames} exposures at least {gap * self.step_ms:g} ms apart ({cause}) span "
                f"{(self.frames - 1) * gap * self.step_ms:g} ms, but --min-ms {self.min_ms:g} to --max-ms "
                f"{self.max_ms:g} leaves {self.max_ms - self.min_ms:g}: widen the range, or ask for fewer --frames "
                "or a smaller gap or step"
            )
        return np.round(self.min_ms + self.step_ms * np.arange(steps + 1), 6), gap


def require_within(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise HybridcamError(f"{name} must be from {least:g} to {most:g}, not {value:g}")


def longest_fitting_ms(camera: CameraSettings) -> float:
    return math.floor((camera.period_ms - SHORTEST_GAP_MS) * 1000 + 1e-6) / 1000


def require_fit(name: str, exposure_ms: float, camera: CameraSettings) -> None:
    if exposure_ms > longest_fitting_ms(camera):
        raise HybridcamError(
            f"{name} {exposure_ms:g} does not fit the rig's {camera.rate_fps:g} fps, which allows "
            f"{longest_fitting_ms(camera):g} ms: shorten it, or lower `rate_fps`"
        )


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
