"""Commands that look at sessions, or keep a part of one."""

from pathlib import Path
from typing import Annotated

import typer

import hybridcam
from hybridcam.cli.terminal import Json, print_json, showing_progress

LISTED_MARKS = 10

SessionPath = Annotated[Path, typer.Argument(metavar="SESSION", help="A session's folder.")]


def inspect(
    session: SessionPath,
    verify: Annotated[bool, typer.Option("--verify", help="Also check every byte against its checksum.")] = False,
    json: Json = False,
) -> None:
    """Show a session's frames, losses, exposures, timing and marks."""
    with showing_progress() as progress:
        progress(hybridcam.Progress("reading the session"))
        summary = hybridcam.inspect(session, verify=verify)
    print_summary(session, summary, json)


def trim(
    session: SessionPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="NEW", help="The new session's folder.")],
    from_s: Annotated[float, typer.Option(help="Where the part begins, in seconds from the first frame.")] = 0,
    to_s: Annotated[float | None, typer.Option(help="Where it ends.  [default: the session's end]")] = None,
    json: Json = False,
) -> None:
    """Copy a part of a session into a new one.

    It keeps the slow frames that start in the range, with their fast frames. The original is not changed.
    """
    from hybridcam.api import trimming

    with showing_progress() as progress:
        summary = trimming.trim(session, output, from_s=from_s, to_s=to_s, on_progress=progress)
    print_summary(output, summary, json)


def print_summary(path: Path, summary: "hybridcam.SessionSummary", json: bool) -> None:
    if json:
        print_json(summary)
        return
    state = "not closed cleanly" if not summary.complete else "FAILED" if summary.failed else "complete"
    state += ", every byte checked" if summary.verified else ""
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
            if stream.late_ms:
                side = "after" if stream.late_ms > 0 else "before"
                print(f"      up to {abs(stream.late_ms):g} ms {side} the schedule of {stream.scheduled_fps:g} fps")
    for mark in summary.marks[:LISTED_MARKS]:
        print(f"  mark: {mark.kind} at {mark.time_s:.4f} s")
    if (unlisted := len(summary.marks) - LISTED_MARKS) > 0:
        print(f"  and {unlisted} more marks: see --json")
    if summary.notes:
        print(f"  notes: {summary.notes!r}")
    for problem in summary.problems:
        print(f"  problem: {problem}")
    for warning in summary.warnings:
        print(f"  warning: {warning}")
