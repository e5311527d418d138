"""Commands that take a rig."""

from pathlib import Path
from typing import Annotated

import typer

import hybridcam
from hybridcam.cli.sessions import print_summary
from hybridcam.cli.terminal import Json, RigName, print_json, showing_progress, stopping_on_signal
from hybridcam.errors import user_errors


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
    json: Json = False,
) -> None:
    """Record a session.

    Ctrl-C stops early and closes the session cleanly. With neither --seconds nor --frames, it records until then.
    """
    with stopping_on_signal() as stop, showing_progress() as progress:
        summary = hybridcam.record(rig, output, seconds=seconds, frames=frames, stop=stop, on_progress=progress)
    print_summary(output, summary, json)
