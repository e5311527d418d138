"""Write the firmware to a sync board."""

import subprocess
import sys
from contextlib import closing
from importlib.util import find_spec

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.triggers.board.connection import BoardConnection, open_port
from hybridcam.capture.triggers.board.finding import adapters
from hybridcam.capture.triggers.board.image import IMAGE
from hybridcam.capture.triggers.board.protocol import Command
from hybridcam.errors import HybridcamError, user_errors

TRANSFER_BAUD = 19_200  # slow enough for any adapter, and the image is small
PROTOCOLS = ("stc89", "stc89a")  # stcgal's names. It cannot tell them apart: newer chips have the same model numbers


@user_errors()
def flash(port: str | None = None, *, protocol: str = "stc89") -> str:
    """Write the image to an STC89 chip, and check that it then answers.

    Args:
        port: The board's serial port. Default: the only USB serial adapter.
        protocol: The chip's bootloader: `stc89`, or `stc89a` for newer chips.

    Returns:
        The port.
    """
    if protocol not in PROTOCOLS:
        raise HybridcamError(f"unknown protocol `{protocol}`: use {' or '.join(PROTOCOLS)}")
    if not find_spec("stcgal"):
        raise HybridcamError('flashing needs the `flash` extra: pip install ".[flash]"')
    port = port or _only_adapter()
    open_port(port).close()
    # The firmware counts on 12 clocks to a cycle. Faster families speak other protocols, so they stay unwritten.
    options = [f"--port={port}", f"--baud={TRANSFER_BAUD}", f"--protocol={protocol}", "--option=cpu_6t_enabled=false"]
    if subprocess.run([sys.executable, "-P", "-m", "stcgal", *options, str(IMAGE)], stdout=2).returncode:
        other = PROTOCOLS[1 - PROTOCOLS.index(protocol)]
        raise HybridcamError(
            f"stcgal could not write to an STC89 chip on {port}: its messages above say why; "
            f"for the other generation of chip, try --protocol {other}"
        )
    try:
        with closing(BoardConnection(open_port(port))) as connection:
            connection.ask(Command.STATUS)
    except CaptureError:
        raise HybridcamError(
            f"the firmware was written, but does not answer on {port}: switch the board off and on, run "
            "`hybridcam doctor`, and check that its crystal is 11.0592 MHz"
        ) from None
    return port


def _only_adapter() -> str:
    if len(found := adapters()) != 1:
        problem = (
            f"there are USB serial adapters on {' and '.join(found)}" if found else "no USB serial adapter was found"
        )
        raise HybridcamError(f"{problem}: name the board's port with --port")
    return found[0]
