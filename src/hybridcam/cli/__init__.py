"""The `hybridcam` command. Each subcommand is a thin wrapper that imports its work only when run."""

import gc
import sys
from typing import Annotated

import typer

from hybridcam.capture.recorder.allocator import reuse_freed_memory
from hybridcam.cli import (
    calibrating,
    converting,
    deblurring,
    doctor,
    flashing,
    panorama,
    planning,
    rigs,
    serving,
    sessions,
)
from hybridcam.errors import HybridcamError

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(deblurring.demo)
app.command()(rigs.rigs)
app.command()(planning.plan)
app.command()(doctor.doctor)
app.command()(flashing.flash)
app.command()(calibrating.calibrate)
app.command()(rigs.record)
app.command()(serving.serve)
app.command()(serving.start)
app.command()(serving.trigger)
app.command()(serving.stop)
app.command()(serving.status)
app.command()(sessions.inspect)
app.command()(sessions.trim)
app.command()(converting.export)
app.command("import")(converting.import_)
app.command()(deblurring.deblur)
app.command()(panorama.panorama)
app.command()(deblurring.batch)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hybridcam {version('hybridcam')}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Record motion blur in a form that can be undone, and then undo it. Start with `hybridcam demo`."""


def main() -> None:
    reuse_freed_memory()
    gc.set_threshold(50_000)  # importing makes a million lasting objects, which the default would search over and over
    try:
        app(prog_name="hybridcam")
    except HybridcamError as error:
        sys.exit(f"error: {error}")
    finally:
        gc.freeze()  # or the interpreter spends half a second on them as it ends
