"""Commands that convert recordings from one form to another."""

from pathlib import Path
from typing import Annotated

import typer

import hybridcam
from hybridcam.cli.deblurring import Bits, Frames, parse_frames
from hybridcam.cli.sessions import print_summary
from hybridcam.cli.terminal import showing_progress, warn


def export(
    session: Annotated[
        Path, typer.Argument(metavar="INPUT", help="A session, a result, or anything that deblur reads.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="A new frame folder, .tif stack, clip or picture.")
    ],
    stream: Annotated[
        str | None, typer.Option(metavar="hr|lr", help="Only this one. By default a folder gets both, and a file hr.")
    ] = None,
    frames: Frames = None,
    fps: Annotated[
        float | None, typer.Option("--fps", metavar="FPS", help="A clip plays at this rate, not in real time.")
    ] = None,
    bits: Bits = None,
) -> None:
    """Save a recording as PNG files and a frames.csv, as a TIFF stack, or as a clip.

    In a folder or a stack, values are unchanged. Of a damaged recording, what is whole is saved.
    """
    with showing_progress() as progress:
        warnings = hybridcam.export_frames(
            session, output, stream=stream, frames=parse_frames(frames), fps=fps, bits=bits, on_progress=progress
        )
    warn(warnings)
    print(f"exported to {output}")


def import_(
    folder: Annotated[Path, typer.Argument(help="Images, and a frames.csv with stream,file,start_us,exposure_us.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="SESSION", help="The new session's folder.")],
) -> None:
    """Pack a frame folder into a session."""
    with showing_progress() as progress:
        hybridcam.import_frames(folder, output, on_progress=progress)
    print_summary(output, hybridcam.inspect(output), json=False)
