"""Commands that convert recordings from one form to another."""

from pathlib import Path
from typing import Annotated

import typer

import hybridcam
from hybridcam.cli.sessions import SessionPath, print_summary
from hybridcam.cli.terminal import showing_progress, warn


def export(
    session: SessionPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="The new frame folder.")],
) -> None:
    """Save a session as PNG files and a frames.csv.

    Values are unchanged. Of a damaged session, what is whole is saved.
    """
    with showing_progress() as progress:
        warnings = hybridcam.export_frames(session, output, on_progress=progress)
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
