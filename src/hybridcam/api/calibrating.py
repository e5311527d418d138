"""Calibrate a hybrid rig from its recordings."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, bin_pixels, project, smooth
from hybridcam.deblurring.methods.hybrid import calibrate as fitting
from hybridcam.deblurring.methods.hybrid.rig_fit import LONGEST_DELAY_S
from hybridcam.deblurring.sensor.correction import Correction
from hybridcam.deblurring.threads import one_blas_thread
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.calibrations import to_file_model
from hybridcam.io.opening import open_recording
from hybridcam.io.recording import Track
from hybridcam.io.staging import staged
from hybridcam.pipeline.request import slow_track
from hybridcam.progress import OnProgress, Progress, ignore

BRIGHTEST_DARK = 0.05
FLAT_RANGE = (0.1, 0.97)
ROUGHEST_FLAT = 0.04  # mean departure from its own smoothed copy; a shaken street's mean gives 0.07
DOUBTFUL_GEOMETRY, WORST_GEOMETRY = 0.25, 2.0  # errors in fast pixels
DOUBTFUL_COLOUR = 0.1


@dataclass(frozen=True)
class CalibrationResult:
    """What `calibrate` found, and the errors that are left.

    `geometry_error_px` is how much single frames' alignments differ, in slow pixels. `colour_error_percent` is the mean
    error beside the mean light. `delay_error_us` is None where the motion did not show the delay.
    """

    output: Path
    mirrored: bool
    field_of_view: float  # the fast camera's width beside the slow one's
    delay_us: float  # how much later than its timestamps say the fast camera exposes
    geometry_error_px: float
    colour_error_percent: float
    delay_error_us: float | None
    warnings: list[str]
    rig: list[str] = field(default_factory=list)  # the fitted rig in plain terms


@user_errors()
def calibrate(
    recording: str | PathLike[str],
    output: str | PathLike[str],
    *,
    dark: str | PathLike[str] | None = None,
    flat: str | PathLike[str] | None = None,
    on_progress: OnProgress = ignore,
) -> CalibrationResult:
    """Fit the two cameras to each other from a recording of a textured, moving scene, and save the result as JSON.

    Args:
        recording: A session or frame folder with both streams.
        output: The calibration file to write. It must not exist.
        dark: A recording with the lens capped.
        flat: A recording of an evenly lit surface.
        on_progress: Called with a `Progress`; an exception from it cancels the work.
    """
    tracks = _both_tracks(Path(recording))
    with staged(Path(output)) as draft, one_blas_thread():
        on_progress(Progress("calibrating"))
        darks, flats = (_mean_lights(Path(path), tracks) if path else {} for path in (dark, flat))
        sensors = {name: _sensor(name, darks.get(name), flats.get(name)) for name in tracks}
        found = fitting.calibrate(tracks["hr"].stream(), tracks["lr"].stream(), (sensors["hr"], sensors["lr"]))
        registration = found.calibration.rig.registration
        if found.geometry_error_px > WORST_GEOMETRY * registration.scale:
            raise HybridcamError(
                f"no one geometry suits these frames (they differ by {found.geometry_error_px:.0f} px): check that the "
                f"cameras are rigid, and that their times agree within {LONGEST_DELAY_S * 1e3:.0f} ms"
            )
        stored = to_file_model(found, {name: track.size for name, track in tracks.items()})
        draft.write_text(stored.model_dump_json(indent=2) + "\n", "utf-8")

    left, _, right = project(registration.to_slow, anchor_points(tracks["lr"].size))[3:6]
    warnings = []
    if found.delay_error_s is None:
        warnings.append(
            "the delay cannot be told from this motion and is taken as 0: record a second or more of shaking"
        )
    if found.geometry_error_px > DOUBTFUL_GEOMETRY * registration.scale:
        warnings.append(
            "the frames disagree about the geometry: check that both cameras are rigid and share one viewpoint"
        )
    if found.colour_error > DOUBTFUL_COLOUR:
        warnings.append("the cameras' colours match poorly: check the lighting, the focus, and any dark or flat frames")
    return CalibrationResult(
        output=Path(output),
        mirrored=bool(np.linalg.det(registration.to_slow[:2, :2]) < 0),
        field_of_view=round(float(np.linalg.norm(right - left) + registration.scale) / tracks["hr"].size[0], 4),
        delay_us=stored.delay_us,
        geometry_error_px=stored.residuals["geometry_px"],
        colour_error_percent=stored.residuals["colour_percent"],
        delay_error_us=stored.residuals.get("delay_us"),
        warnings=warnings,
        rig=found.findings,
    )


def _both_tracks(path: Path) -> dict[str, Track]:
    recording = open_recording([path])
    slow_track(recording)
    if "lr" not in recording.tracks:
        raise HybridcamError(f"calibration relates two cameras, and {path} has no `lr` frames")
    return recording.tracks


def _mean_lights(path: Path, like: dict[str, Track]) -> dict[str, Array]:
    tracks = _both_tracks(path)
    for name, track in tracks.items():
        if (track.size, track.pixel_format) != (like[name].size, like[name].pixel_format):
            raise HybridcamError(f"the {name} frames of {path} have another size or pixel format than the recording's")
    return {name: fitting.mean_light(track.stream(equalise=False)) for name, track in tracks.items()}


def _sensor(name: str, dark: Array | None, flat: Array | None) -> Correction:
    if dark is not None and dark.mean() > BRIGHTEST_DARK:
        raise HybridcamError(
            f"the dark {name} frames are at {dark.mean():.0%} of white: cap the lens and check `black_level`"
        )
    if flat is None:
        return Correction(dark)
    if not FLAT_RANGE[0] < flat.mean() < FLAT_RANGE[1]:
        raise HybridcamError(
            f"the flat {name} frames are at {flat.mean():.0%} of white: light the surface to about half"
        )
    flat = flat if dark is None else flat - dark
    if _roughness(flat) > ROUGHEST_FLAT:
        raise HybridcamError(f"the flat {name} frames show a scene: record a plain, evenly lit surface")
    return Correction(dark, flat / flat.mean((0, 1), float).astype(np.float32))


def _roughness(light: Array) -> float:
    coarse = bin_pixels(light, max(light.shape[1] // 48, 1))
    return float(np.abs(coarse - smooth(coarse, 2)).mean() / coarse.mean())
