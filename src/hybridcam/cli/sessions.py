"""Commands that look at sessions."""

from pathlib import Path
from typing import Annotated

import typer

import hybridcam
from hybridcam.cli.terminal import Json, print_json, showing_progress

SessionPath = Annotated[Path, typer.Argument(metavar="SESSION", help="A session's folder.")]


def inspect(
    session: SessionPath,
    verify: Annotated[bool, typer.Option("--verify", help="Also check every byte against its checksum.")] = False,
    json: Json = False,
) -> None:
    """Show a session's frames, losses, exposures and sync error."""
    with showing_progress() as progress:
        progress(hybridcam.Progress("reading the session"))
        summary = hybridcam.inspect(session, verify=verify)
    print_summary(session, summary, json)


def print_summary(path: Path, summary: "hybridcam.SessionSummary", json: bool) -> None:
    if json:
        print_json(summary)
        return
    state = ("complete" if summary.complete else "not closed cleanly") + (
        ", every byte checked" if summary.verified else ""
    )
    print(f"{path}: {summary.seconds:.3f} s from {summary.rig or 'imported frames'}, {summary.started_utc}, {state}")
    for name, stream in summary.streams.items():
        print(f"  {name}: {stream.frames} frames, {stream.lost} lost")
        if stream.frames:
            rate = f" at {stream.rate_fps:g} fps" if stream.rate_fps else ""
            exposures = ", ".join(f"{exposure:g}" for exposure in stream.exposures_ms)
            print(f"      {stream.width}x{stream.height} {stream.pixel_format}{rate}, camera: {stream.camera}")
            sources = ", ".join(stream.exposure_sources).replace("_", " ")
            certain = f", {stream.frames - len(stream.unverified)} verified" if summary.rig else ""
            print(f"      exposure {exposures} ms ({sources}){certain}")
            if summary.rig:
                print(f"      sync error {stream.sync_error_us:.1f} us, starts known to {stream.uncertainty_us:.1f} us")
    for problem in summary.problems:
        print(f"  problem: {problem}")
    for warning in summary.warnings:
        print(f"  warning: {warning}")
