"""The `calibrate` command."""

from pathlib import Path
from typing import Annotated

import typer

import hybridcam
from hybridcam.cli.terminal import Json, print_json, showing_progress, warn


def calibrate(
    recording: Annotated[
        Path, typer.Argument(help="A session or frame folder of a textured scene, with the rig shaken.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The new calibration file (JSON).")],
    dark: Annotated[Path | None, typer.Option(metavar="RECORDING", help="Made with the lens capped.")] = None,
    flat: Annotated[Path | None, typer.Option(metavar="RECORDING", help="Of an evenly lit surface.")] = None,
    json: Json = False,
) -> None:
    """Fit the geometry, lens, colour, delay and shutters between the two cameras."""
    with showing_progress() as progress:
        found = hybridcam.calibrate(recording, output, dark=dark, flat=flat, on_progress=progress)
    warn(found.warnings)
    if json:
        print_json(found)
        return
    view = f"{'mirrored, ' if found.mirrored else ''}{found.field_of_view:.3f} times the slow camera's field of view"
    delay = (
        "not measured"
        if found.delay_error_us is None
        else f"{found.delay_us:+.0f} us; error {found.delay_error_us:.0f} us"
    )
    print(f"geometry: {view}; error {found.geometry_error_px:.2f} px")
    print(f"colour:   error {found.colour_error_percent:.2f}%")
    print(f"delay:    {delay}")
    print(*(f"found:    {finding}" for finding in found.rig), sep="\n")
    print(f"saved {output}; to use it, add to the rig file:  calibration: {output}")
