"""Commands that take a rig."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

import hybridcam
from hybridcam.cli.deblurring import BOX, parse_box
from hybridcam.cli.sessions import print_summary
from hybridcam.cli.terminal import Json, RigName, print_json, showing_progress, stopping_on_signal
from hybridcam.errors import HybridcamError, user_errors


def rigs(
    name: Annotated[str | None, typer.Argument(help="A shipped rig to print.")] = None, json: Json = False
) -> None:
    """List the shipped rigs, or print one to start your own from."""
    from hybridcam.rigs.loading import find_rig, load_rig, shipped_rigs

    with user_errors():
        if name and json:
            print_json(load_rig(name).model_dump(mode="json"))
        elif name:
            print(find_rig(name).read_text("utf-8", "replace"), end="")
        else:
            titles = {rig: find_rig(rig).read_text("utf-8").splitlines()[0].lstrip("# ") for rig in shipped_rigs()}
            if json:
                print_json(titles)
            else:
                width = max(map(len, titles)) + 2
                print("\n".join(f"{rig:{width}}{title}" for rig, title in titles.items()))


def record(
    rig: RigName,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="SESSION", help="The new session's folder.")],
    seconds: Annotated[float | None, typer.Option(help="How long to record; may be a fraction.")] = None,
    frames: Annotated[int | None, typer.Option(help="How many slow frames to record; 1 is a single shot.")] = None,
    wait_for: Annotated[
        str | None, typer.Option(metavar="motion|pin", help="Wait for motion, or for the sync board's input.")
    ] = None,
    before_seconds: Annotated[float, typer.Option(help="How much to keep from before that event.")] = 0,
    motion_region: Annotated[
        str | None, typer.Option(metavar=BOX, help="Where motion counts, in the fast camera's pixels.")
    ] = None,
    motion_threshold: Annotated[
        float | None, typer.Option(help="How much change is motion, in multiples of the noise.  [default: 8]")
    ] = None,
    json: Json = False,
) -> None:
    """Record a session, at once or around an event.

    Ctrl-C stops early and closes the session cleanly. With neither --seconds nor --frames, it records until then.
    It exits 1 if the recording is empty, cut short or off its schedule.
    """
    with stopping_on_signal() as stop, showing_progress() as progress:
        summary = hybridcam.record(
            rig,
            output,
            seconds=seconds,
            frames=frames,
            wait_for=cast(Any, wait_for and wait_for.lower()),
            before_seconds=before_seconds,
            motion_region=parse_box(motion_region, "--motion-region"),
            motion_threshold=motion_threshold,
            stop=stop,
            on_progress=progress,
        )
    print_summary(output, summary, json)
    if summary.failed:
        raise HybridcamError(summary.problems[0])
