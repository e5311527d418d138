"""How long work says where it has got to."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """What an `on_progress` callback is given: a message for the user, and perhaps how far the work has got."""

    message: str
    fraction: float | None = None  # of the present step, where that is known
    notice: bool = False  # worth keeping in view, as opposed to a passing status


OnProgress = Callable[[Progress], None]

RESUMABLE = Progress("interrupted: run the same command again to resume", notice=True)


def ignore(_: Progress) -> None:
    pass
