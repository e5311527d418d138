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


@user_errors()
def flash(port: str | None = None) -> str:
    """Write the image to an STC89 chip, and check that it then answers. Returns the port."""
    if not find_spec("stcgal"):
        raise HybridcamError('flashing needs the `flash` extra: pip install ".[flash]"')
    port = port or _only_adapter()
    open_port(port).close()
    # The firmware counts on 12 clocks to a cycle. Faster families lack the option, so stcgal leaves them unwritten.
    options = [f"--port={port}", f"--baud={TRANSFER_BAUD}", "--option=cpu_6t_enabled=false"]
    if subprocess.run([sys.executable, "-P", "-m", "stcgal", *options, str(IMAGE)], stdout=2).returncode:
        raise HybridcamError(f"stcgal could not write to an STC89 chip on {port}: its messages above say why")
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
