"""What the commands share: facts go to standard output; progress and warnings go to standard error."""

import dataclasses
import json
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from hybridcam.progress import OnProgress, Progress

LOG_INTERVAL_S = 5.0

Json = Annotated[bool, typer.Option("--json", help="Print the facts as JSON.")]
RigName = Annotated[str, typer.Argument(metavar="RIG", help="A rig file, or the name of a shipped rig.")]


def print_json(facts: Any) -> None:
    print(json.dumps(dataclasses.asdict(facts) if dataclasses.is_dataclass(facts) else facts, indent=2, default=str))  # type: ignore[arg-type]


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


@contextmanager
def showing_progress() -> Iterator[OnProgress]:
    """A live bar on a terminal; elsewhere a line every few seconds."""
    if not sys.stderr.isatty():
        yield _ProgressLog()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
    )
    with progress.Progress(*columns, progress.TimeElapsedColumn(), console=Console(stderr=True), transient=True) as bar:
        waiting, counting = bar.add_task("", total=None, visible=False), bar.add_task("", total=1, visible=False)

        def show(update: Progress) -> None:
            if update.notice:
                bar.console.print(update.message, markup=False, highlight=False)
                return
            bar.update(waiting, description=update.message, visible=update.fraction is None)
            bar.update(
                counting, description=update.message, completed=update.fraction, visible=update.fraction is not None
            )

        yield show


class _ProgressLog:
    def __init__(self) -> None:
        self._shown_at = time.monotonic()

    def __call__(self, update: Progress) -> None:
        if update.notice or time.monotonic() - self._shown_at > LOG_INTERVAL_S:
            share = "" if update.fraction is None else f" ({update.fraction:.0%})"
            print(update.message + share, file=sys.stderr, flush=True)
            self._shown_at = time.monotonic()


@contextmanager
def stopping_on_signal() -> Iterator[threading.Event]:
    """Ctrl-C or SIGTERM sets the event instead of ending the program."""
    stop = threading.Event()
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
