"""From limits and speeds to a plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from hybridcam.api.planning.limits import LONGEST_MS, SHORTEST_MS, Limits, require_fit, require_within
from hybridcam.deblurring.planning.brackets import brackets, mark_of
from hybridcam.deblurring.planning.noise_factor import Spectra, near_multiples
from hybridcam.deblurring.planning.search import Goal, best_of, best_on_grid
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.rigs.loading import load_rig
from hybridcam.rigs.model import MOST_EXPOSURES, CameraSettings

DEFAULT_SPEED, DEFAULT_WIDTH = 0.69, 300  # the paper's example
WIDEST_PX = 2000
LONGEST_BLUR_PX = 512
TRIAL_MARGIN = 0.1  # the next object will not move quite as the trial's did


@dataclass(frozen=True)
class Plan:
    """A sequence of exposures, and how well a moving object can be deblurred from it.

    Attributes:
        exposures_ms: The sequence, for a rig file's key of that name.
        noise_factor: How many times deblurring amplifies the noise, at the worst speed. Lower is better.
        equal_noise_factor: The same, if every exposure were the longest.
        speed_px_per_ms: The slowest and the fastest speed that were allowed for.
        width_px: The object's length along its path.
        shutter_speeds: With `thirds`, the exposures as a camera marks them; otherwise empty.
        warnings: What is weak about the sequence, in sentences.
        spectra: The blurs' frequency responses at the worst speed, as `--plot` draws them.
    """

    exposures_ms: list[float]
    noise_factor: float
    equal_noise_factor: float
    speed_px_per_ms: tuple[float, float]
    width_px: int
    shutter_speeds: list[str]
    warnings: list[str]
    spectra: Spectra


@user_errors()
def plan(
    *,
    frames: int | None = None,
    min_ms: float | None = None,
    max_ms: float | None = None,
    gap_ms: float | None = None,
    step_ms: float | None = None,
    speed: float | tuple[float, float] | None = None,
    width: int | None = None,
    rig: str | PathLike[str] | None = None,
    trial: str | PathLike[str] | None = None,
    thirds: bool = False,
    judge: Sequence[float] | None = None,
) -> Plan:
    """Choose the exposures that amplify noise least when a moving object is deblurred, or `judge` given ones.

    Limits that are left out follow from the others and from `rig`, as `docs/how-to/planning.md` lists.

    Args:
        frames: How many exposures, 2 to 8.
        min_ms: The shortest exposure that gathers enough light, in milliseconds.
        max_ms: The longest that does not saturate.
        gap_ms: The least difference between two exposures.
        step_ms: Exposures are `min_ms` plus multiples of this.
        speed: The object's, in pixels per millisecond; or (slowest, fastest), of which the worst case counts.
        width: The object's length along its path, 2 to 2000 pixels.
        rig: A rig file or a shipped rig, whose slow camera supplies limits and has to hold the result.
        trial: A session, frame folder or clip from a still camera, in which to measure `speed` and `width`.
        thirds: Choose among a stills camera's brackets, in thirds of a stop.
        judge: Exposures in milliseconds to rate instead. It takes none of the limits.

    Raises:
        HybridcamError: The limits contradict each other or the rig, or the trial shows no moving object.
    """
    camera = None if rig is None else load_rig(Path(rig)).cameras.hr
    if thirds and step_ms is not None:
        raise HybridcamError("--thirds sets the steps itself: leave out --step-ms")
    if judge is not None:
        if thirds or any(limit is not None for limit in (frames, min_ms, max_ms, gap_ms, step_ms)):
            raise HybridcamError("--judge takes the exposures as they are: leave out the limits and --thirds")
        exposures = _checked(judge, camera)
        goal = _goal(speed, width, trial, max(exposures))
    else:
        limits = Limits.of(camera, frames, min_ms, max_ms, (gap_ms or 0) if thirds else gap_ms, step_ms)
        goal = _goal(speed, width, trial, limits.max_ms)
        if thirds:
            exposures = _best_bracket(limits, goal)
        else:
            values, gap = limits.grid()
            exposures = best_on_grid(values, limits.frames, gap, goal)
    factor, worst_speed = goal.worst(exposures)
    return Plan(
        exposures,
        factor,
        goal.worst([max(exposures)] * len(exposures))[0],
        (goal.slowest, goal.fastest),
        goal.width,
        [mark_of(exposure) for exposure in exposures] if thirds else [],
        _warnings(exposures, goal),
        Spectra.of(exposures, worst_speed),
    )


def _checked(exposures_ms: Sequence[float], camera: CameraSettings | None) -> list[float]:
    require_within("the number of exposures", len(exposures_ms), 1, MOST_EXPOSURES)
    for exposure in exposures_ms:
        require_within("an exposure, in ms,", exposure, SHORTEST_MS, LONGEST_MS)
        if camera is not None:
            require_fit("the exposure", exposure, camera)
    return [float(exposure) for exposure in exposures_ms]


def _goal(
    speed: float | tuple[float, float] | None, width: int | None, trial: str | PathLike[str] | None, longest_ms: float
) -> Goal:
    if trial is not None:
        if speed is not None:
            raise HybridcamError("give --speed or --trial, not both")
        speed, measured_width = _measure(Path(trial))
        width = measured_width if width is None else width
    speeds = [DEFAULT_SPEED] if speed is None else [speed] if isinstance(speed, int | float) else list(speed)
    if not (1 <= len(speeds) <= 2 and all(0 < each < math.inf for each in speeds)):
        raise HybridcamError("--speed must be above 0, in pixels per ms: one number, or a range such as 0.5:0.9")
    if max(speeds) * longest_ms > LONGEST_BLUR_PX:
        raise HybridcamError(
            f"{max(speeds):g} px/ms for {longest_ms:g} ms is a blur of {max(speeds) * longest_ms:.0f} px, over the "
            f"limit of {LONGEST_BLUR_PX}: --speed is in pixels per millisecond; lower it or shorten the exposures"
        )
    width = DEFAULT_WIDTH if width is None else width
    require_within("--width", width, 2, WIDEST_PX)
    return Goal(float(min(speeds)), float(max(speeds)), int(width))


def _measure(trial: Path) -> tuple[tuple[float, float], int]:
    from hybridcam.deblurring.methods.varying.measuring import measure_objects
    from hybridcam.io.opening import open_recording
    from hybridcam.pipeline.request import slow_track

    recording = open_recording([trial])
    if recording.kind not in ("timed", "clip"):
        raise HybridcamError(
            f"{trial} does not say when its frames were taken: use a session, a frame folder or a clip"
        )
    speeds, lengths = zip(*measure_objects(slow_track(recording).stream()), strict=True)
    slowest, fastest = (
        float(f"{v / 1000:.3g}") for v in (min(speeds) * (1 - TRIAL_MARGIN), max(speeds) * (1 + TRIAL_MARGIN))
    )
    return (slowest, fastest), min(max(round(max(lengths)), 2), WIDEST_PX)


def _best_bracket(limits: Limits, goal: Goal) -> list[float]:
    offered = brackets(limits.frames, limits.min_ms, limits.max_ms, limits.gap_ms)
    if not len(offered):
        apart = f", at least {limits.gap_ms:g} ms apart (--gap-ms)," if limits.gap_ms else ""
        raise HybridcamError(
            f"no bracket of {limits.frames} shutter speeds in thirds of a stop{apart} fits between --min-ms "
            f"{limits.min_ms:g} and --max-ms {limits.max_ms:g}: widen the range or ask for fewer --frames"
        )
    return [round(exposure, 4) for exposure in best_of(offered, goal)]


def _warnings(exposures: list[float], goal: Goal) -> list[str]:
    warnings = [
        f"{long:g} ms is nearly {f'{times} times' if times > 1 else 'the same as'} {short:g} ms, "
        "so it loses the same frequencies and fills none of its gaps"
        for short, long, times in near_multiples(exposures)
    ]
    repeated = sorted({exposure for exposure in exposures if exposures.count(exposure) > 1})
    warnings += [f"{exposure:g} ms is repeated, which adds light but fills no gaps" for exposure in repeated]
    if goal.fastest * min(exposures) < 1:
        warnings.append(f"{min(exposures):g} ms blurs by less than a pixel at this speed, so one exposure would do")
    return warnings
