"""The `plan` command."""

import re
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hybridcam.cli.terminal import Json, print_json, showing_progress, warn
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.progress import Progress

if TYPE_CHECKING:
    from hybridcam.api.planning import Plan


def plan(
    frames: Annotated[int | None, typer.Option(help="How many exposures, from 2 to 8.  [default: 3]")] = None,
    min_ms: Annotated[
        float | None,
        typer.Option(help="The shortest exposure that gathers enough light.  [default: 30, or 0.6 x --max-ms]"),
    ] = None,
    max_ms: Annotated[
        float | None, typer.Option(help="The longest exposure that does not saturate.  [default: --min-ms / 0.6]")
    ] = None,
    gap_ms: Annotated[
        float | None, typer.Option(help="The least difference between two exposures.  [default: up to 1/6 of --min-ms]")
    ] = None,
    step_ms: Annotated[
        float | None, typer.Option(help="Exposures are --min-ms plus multiples of this.  [default: suits the range]")
    ] = None,
    speed: Annotated[
        str | None,
        typer.Option(metavar="V|LOW:HIGH", help="Pixels per ms; of a range, the worst case counts.  [default: 0.69]"),
    ] = None,
    width: Annotated[
        int | None, typer.Option(help="The object's length along its path, in pixels.  [default: 300]")
    ] = None,
    rig: Annotated[
        str | None, typer.Option("--rig", metavar="RIG", help="Take the limits that are left out from this rig.")
    ] = None,
    trial: Annotated[
        Path | None, typer.Option(metavar="RECORDING", help="Measure the speed and the width in this recording.")
    ] = None,
    thirds: Annotated[bool, typer.Option("--thirds", help="Choose a stills camera's bracket, in 1/3 stops.")] = False,
    judge: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Rate these instead: 30,35,42 in ms, or shutter speeds as 1/80,1/50,1/30."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the spectra into a PNG, JPEG or PDF.")] = None,
    write: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Set the exposures in this rig file; if it is new, it is a copy of --rig."),
    ] = None,
    json: Json = False,
) -> None:
    """Choose exposures whose blurs can be undone together.

    The best sequence has the least noise factor: how much deblurring a moving object amplifies noise.
    """
    from hybridcam.api import planning
    from hybridcam.rigs.editing import write_exposures

    if write and write.exists():
        rig = rig or str(write)
    elif write and not rig:
        raise HybridcamError(f"{write} does not exist: add --rig to say which rig it should be a copy of")
    with user_errors(), showing_progress() as progress:
        if trial:
            progress(Progress("measuring the trial's moving objects, which takes a while", notice=True))
        if plot:
            from hybridcam.api.planning.plot import check_plot_path, save_plot

            check_plot_path(plot)
        result = planning.plan(
            frames=frames,
            min_ms=min_ms,
            max_ms=max_ms,
            gap_ms=gap_ms,
            step_ms=step_ms,
            speed=None if speed is None else _speeds(speed),
            width=width,
            rig=rig,
            trial=trial,
            thirds=thirds,
            judge=None if judge is None else _exposures(judge),
        )
        if write and rig:
            write_exposures(write if write.exists() else rig, result.exposures_ms, write)
        if plot:
            save_plot(result, plot)
    if json:
        print_json({name: value for name, value in vars(result).items() if name != "spectra"})
    else:
        print("\n".join([*_summary(result), *(f"{'saved':14}{path}" for path in (write, plot) if path)]))
    warn(result.warnings)


def _speeds(text: str) -> tuple[float, float]:
    try:
        numbers = [float(part) for part in re.split(r":|\.\.|(?<=\d)\s*[-\N{EN DASH}]", text, maxsplit=1)]
    except ValueError:
        raise HybridcamError(
            f"--speed `{text}`: give pixels per ms, such as 0.69, or a range, such as 0.5:0.9"
        ) from None
    return numbers[0], numbers[-1]


def _exposures(text: str) -> list[float]:
    parts = [part for part in re.split(r"[,;\s]+", text.strip("[] ")) if part]
    try:
        if any("/" in part and not re.fullmatch(r"1/[\d.]+", part) for part in parts):
            parts = text.split("/")  # 30/35/42, as the paper writes it
        return [1000 / float(part[2:]) if part.startswith("1/") else float(part) for part in parts]
    except (ValueError, ZeroDivisionError):
        raise HybridcamError(
            f"--judge `{text}`: give milliseconds, such as 30,35,42, or shutter speeds, such as 1/80,1/50,1/30"
        ) from None


def _summary(result: "Plan") -> list[str]:
    from hybridcam.deblurring.planning.brackets import thirds_of

    exposures, (slowest, fastest) = result.exposures_ms, result.speed_px_per_ms
    speeds = f"{fastest:g} px/ms" if slowest == fastest else f"the worst of {slowest:g} to {fastest:g} px/ms"
    rows = {"exposures": f"{', '.join(f'{exposure:g}' for exposure in exposures)} ms"}
    if result.shutter_speeds:
        stops = Fraction(thirds_of(exposures[1]) - thirds_of(exposures[0]), 3)
        rows["bracket"] = f"{', '.join(result.shutter_speeds)} s, in steps of {stops} EV"
    rows["noise factor"] = (
        f"{result.noise_factor:.2f}; equal exposures of {max(exposures):g} ms give {result.equal_noise_factor:.2f}"
    )
    rows["object"] = f"{result.width_px} px long, at {speeds}"
    rows["blur"] = f"{slowest * min(exposures):.1f} to {fastest * max(exposures):.1f} px"
    return [f"{name:14}{value}" for name, value in rows.items()]
