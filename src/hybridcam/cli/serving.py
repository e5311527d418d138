"""The daemon's command, and those that talk to a running daemon."""

import sys
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer

from hybridcam.api.client import DEFAULT_PORT, DEFAULT_URL, Client
from hybridcam.cli.terminal import Json, RigName, print_json, stopping_on_signal

Url = Annotated[str, typer.Option(envvar="HYBRIDCAM_URL", help="The daemon's address.")]
Token = Annotated[
    str | None, typer.Option(envvar="HYBRIDCAM_TOKEN", help="The daemon's secret; safer in the environment.")
]


def _print_unit(asked: bool) -> None:
    if asked:
        print(files("hybridcam.daemon").joinpath("hybridcam.service").read_text("utf-8"), end="")
        raise typer.Exit


def serve(
    rig: RigName,
    sessions: Annotated[Path, typer.Option(metavar="DIR", help="Where recordings go.")] = Path("sessions"),
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any that is free.")] = DEFAULT_PORT,
    host: Annotated[str, typer.Option(help="The address to listen on; any but loopback needs a token.")] = "127.0.0.1",
    token: Token = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name that browsers know this machine by.")
    ] = None,
    buffer_seconds: Annotated[float, typer.Option(help="How far in the past a recording can begin.")] = 5,
    systemd_unit: Annotated[
        bool, typer.Option("--systemd-unit", callback=_print_unit, is_eager=True, help="Print a systemd unit.")
    ] = False,
) -> None:
    """Keep a rig open, with a web console and an HTTP API.

    Ctrl-C or SIGTERM closes any recording cleanly, and ends the daemon.
    """
    with stopping_on_signal() as stopping:
        from hybridcam.daemon.serving import serve

        serve(
            rig,
            sessions,
            host=host,
            port=port,
            token=token,
            allowed_hosts=allow_host or [],
            buffer_s=buffer_seconds,
            stopping=stopping,
            log=_log,
        )


def _log(message: str) -> None:
    with suppress(OSError):  # a terminal that has gone is no reason to stop recording
        print(message, file=sys.stderr, flush=True)


def start(
    seconds: Annotated[float | None, typer.Option(help="How long to record; without it, until `stop`.")] = None,
    before_seconds: Annotated[float, typer.Option(help="Also keep this much from before now.")] = 0,
    name: Annotated[str | None, typer.Option(help="The session's name; by default the date and time.")] = None,
    notes: Annotated[str, typer.Option(help="Text to keep with the session.")] = "",
    url: Url = DEFAULT_URL,
    token: Token = None,
    json: Json = False,
) -> None:
    """Tell a running daemon to start recording."""
    recording = Client(url, token).start(seconds, name=name, notes=notes, before_seconds=before_seconds)
    if json:
        print_json(recording)
    else:
        planned = recording["planned_seconds"]
        print(f"recording {recording['name']} " + (f"for {planned:g} s" if planned else "until `hybridcam stop`"))


def stop(url: Url = DEFAULT_URL, token: Token = None, json: Json = False) -> None:
    """Tell a running daemon to stop recording."""
    session = Client(url, token).stop()
    if json:
        print_json(session)
        return
    print(f"saved {session['name']}: {session['summary']['seconds']:.3f} s")
    for name, stream in session["summary"]["streams"].items():
        print(f"  {name}: {stream['frames']} frames, {stream['lost']} lost")
    for problem in session["summary"]["problems"]:
        print(f"  problem: {problem}")


def status(url: Url = DEFAULT_URL, token: Token = None, json: Json = False) -> None:
    """Ask a running daemon what it is doing."""
    facts = Client(url, token).status()
    if json:
        print_json(facts)
        return
    recording = facts["recording"]
    doing = f"recording {recording['name']}, {recording['seconds']:.1f} s so far" if recording else facts["state"]
    print(f"{facts['rig']}: {doing}" + (f" ({facts['problem']})" if facts["problem"] else ""))
    for name, camera in facts["cameras"].items():
        print(f"  {name}: {_describe(camera) if camera['connected'] else 'not connected'}")
    left = facts["disk_seconds_left"]
    print(f"  disk: {facts['disk_free_bytes'] / 1e9:.1f} GB free" + (f", {left / 60:.0f} min" if left else ""))
    for job in facts["jobs"]:
        print(f"  job {job['id']}: {job['session']}, {job['state']}, {job['fraction']:.0%}")


def _describe(camera: dict[str, Any]) -> str:
    exposures = ", ".join(f"{exposure:g}" for exposure in camera["exposures_ms"])
    sync = "" if camera["sync_error_us"] is None else f", sync error {camera['sync_error_us']:.1f} us"
    return f"{camera['measured_fps']:.2f} fps, exposure {exposures} ms, {camera['lost']} lost{sync}"
