"""The `doctor` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hybridcam.cli.terminal import Json, print_json, showing_progress, warn
from hybridcam.errors import HybridcamError
from hybridcam.progress import Progress

if TYPE_CHECKING:
    from hybridcam.doctor.findings import Examination


def doctor(
    rig: Annotated[str | None, typer.Argument(metavar="[RIG]", help="A rig file or a shipped rig, to check.")] = None,
    xml: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A camera's GenICam description, plain or zipped.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where you will record; its disk is checked.")
    ] = Path(),
    seconds: Annotated[float, typer.Option(help="How long a recording the disk must have room for.")] = 60,
    json: Json = False,
    new_rig: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a rig file for the cameras found, and check it.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write everything found as JSON, for a bug report.")
    ] = None,
) -> None:
    """List producers, cameras and serial ports, check or write a rig, or say what a camera model can do.

    With a rig, each camera is opened and checked against the schedule, its link and the disk, and then triggered for a
    second. The exit status is 1 if a check fails.
    """
    from hybridcam.doctor.examining import describe_model, examine

    if xml and rig:
        raise HybridcamError("give a rig or --xml, not both")
    if new_rig and rig:
        raise HybridcamError("give a rig or --new-rig, not both")
    if xml and (new_rig or report):
        raise HybridcamError("--xml opens no camera, so it takes neither --new-rig nor --report")
    if xml:
        (print_json if json else _print_model)(describe_model(xml))
        return
    with showing_progress() as progress:
        progress(Progress("checking the rig" if rig else "looking for devices"))
        examination = examine(rig, output, seconds, new_rig=new_rig, report=report)
    (print_json if json else _print_examination)(examination)
    for path in filter(None, () if json else (new_rig, report)):
        print(f"Wrote {path}")
    if not examination.ok:
        raise typer.Exit(1)


def _print_examination(found: "Examination") -> None:
    print("GenTL producers and their cameras:")
    if not found.producers:
        print("  none: install your camera maker's software, which adds its producer to GENICAM_GENTL64_PATH")
    for producer in found.producers:
        print(f"  {producer.path}")
        for camera in producer.cameras:
            print(f"    serial {camera.serial}: {camera.vendor} {camera.model} ({camera.transport})")
        if producer.error or not producer.cameras:
            print(f"    {producer.error or 'no camera'}")
    print("Serial ports:")
    print("\n".join(f"  {port.device}: {port.description}" for port in found.serial_ports) or "  none")
    for board in found.boards:
        print(f"  {board}")
    if found.checks:
        print("The rig:")
    for check in found.checks:
        print(f"  {'ok' if check.ok else 'FAILED':8}{check.name}: {check.message}")
    warn(found.warnings)


def _print_model(model: dict[str, Any]) -> None:
    rows = {
        "exposure feature": model["exposure_feature"],
        "cycling means": ", ".join(model["cycling"]),
        "sequencer": model["sequencer"],
        "trigger lines": ", ".join(model["trigger_lines"]),
        "software trigger": "yes" if model["software_trigger"] else "no",
        "trigger overlap": {True: "yes", False: "no", None: "no setting"}[model["trigger_overlap"]],
        "chunks": ", ".join(model["chunks"]),
        "clock latch": model["clock_latch"] and model["clock_latch"][0],
        "pixel formats": ", ".join(model["pixel_formats"]),
    }
    print(f"{model['vendor']} {model['model']} declares:")
    for title, value in rows.items():
        print(f"  {title:18}{value or 'none'}")
    print("One description often serves a family of models, so a camera may lack some of these: ask its maker.")
