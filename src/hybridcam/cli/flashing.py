"""The `flash` command."""

from typing import Annotated

import typer


def flash(
    port: Annotated[
        str | None, typer.Option(metavar="NAME", help="The board's serial port. Default: the only USB serial adapter.")
    ] = None,
    print_path: Annotated[
        bool, typer.Option("--print-path", help="Only print where the image is, for another programmer.")
    ] = False,
    protocol: Annotated[
        str, typer.Option(metavar="NAME", help="The chip's bootloader: stc89, or stc89a for newer chips.")
    ] = "stc89",
) -> None:
    """Write the firmware to a sync board with an STC89C52.

    When asked, switch the board's power off and on, with its serial adapter still plugged in. If it then goes on
    waiting, try the other --protocol. An AT89S52 needs a programmer of its own: give that the file that --print-path
    names.
    """
    from hybridcam.api import flashing
    from hybridcam.capture.triggers.board.image import IMAGE

    print(IMAGE if print_path else f"the sync board on {flashing.flash(port, protocol=protocol)} is ready")
