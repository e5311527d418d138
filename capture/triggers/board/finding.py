"""Find the board among the computer's serial ports."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from serial.tools import list_ports

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.triggers.board.connection import BoardConnection, open_port
from hybridcam.capture.triggers.board.protocol import VERSION, Command

# FTDI, Prolific, Silicon Labs and WCH. Other ports are left alone: they may lead to instruments.
ADAPTER_MAKERS = {0x0403, 0x067B, 0x10C4, 0x1A86}


def adapters() -> list[str]:
    return sorted(port.device for port in list_ports.comports() if port.vid in ADAPTER_MAKERS)


def find_board() -> str:
    problems = _ask_each(adapters())
    boards = [name for name, problem in problems.items() if problem is None]
    if len(boards) > 1:
        raise CaptureError(f"sync boards answer on {' and '.join(boards)}: choose one with `sync.port`")
    if not boards:
        reasons = "; ".join(filter(None, problems.values())) or "no USB serial adapter is plugged in"
        raise CaptureError(f"no sync board was found ({reasons}): if it is on another port, name that in `sync.port`")
    return boards[0]


def describe_boards(port: str | None = None) -> list[str]:
    """A line for each board that answers, on that port or on any adapter."""
    problems = _ask_each([port] if port else adapters())
    return [f"sync board on {name}, protocol {VERSION}" for name, problem in problems.items() if problem is None]


def _ask_each(names: list[str]) -> dict[str, str | None]:
    with ThreadPoolExecutor(max(len(names), 1)) as pool:
        return dict(zip(names, pool.map(_problem, names), strict=True))


def _problem(name: str) -> str | None:
    try:
        with closing(BoardConnection(open_port(name))) as link:
            link.ask(Command.STATUS)
    except CaptureError as error:
        return str(error)
    return None
