"""The daemon's command, and those that talk to a running daemon."""

import sys
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer

from hybridcam.api.client import Client
from hybridcam.api.connection import DEFAULT_PORT, DEFAULT_URL
from hybridcam.cli.deblurring import parse_box
from hybridcam.cli.terminal import Json, RigName, print_json, stopping_on_signal, warn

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
    seconds: Annotated[
        float | None, typer.Option(help="How long to record after the trigger; without it, until `stop`.")
    ] = None,
    before_seconds: Annotated[float, typer.Option(help="Also keep this much from before the trigger.")] = 0,
    name: Annotated[str | None, typer.Option(help="The session's name; by default the date and time.")] = None,
    notes: Annotated[str, typer.Option(help="Text to keep with the session.")] = "",
    wait_for: Annotated[
        str | None,
        typer.Option(metavar="motion|pin|button", help="Arm, and wait for motion, the board's input or `trigger`."),
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar="X,Y,W,H", help="Where to watch for motion, in the fast camera's pixels.")
    ] = None,
    threshold: Annotated[float | None, typer.Option(help="The level of motion that triggers.")] = None,
    rearm: Annotated[bool, typer.Option("--rearm", help="Arm again after each session, until `stop`.")] = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    json: Json = False,
) -> None:
    """Tell a running daemon to start recording, or to wait for an event."""
    recording = Client(url, token).start(
        seconds,
        name=name,
        notes=notes,
        before_seconds=before_seconds,
        wait_for=wait_for,
        region=parse_box(region, "--region"),
        threshold=threshold,
        rearm=rearm,
    )
    _print_recording(recording, json)


def trigger(url: Url = DEFAULT_URL, token: Token = None, json: Json = False) -> None:
    """Trigger an armed daemon now."""
    _print_recording(Client(url, token).trigger(), json)


def _print_recording(recording: dict[str, Any], json: bool) -> None:
    warn(recording.get("warnings", []))
    planned = recording["planned_seconds"]
    if json:
        print_json(recording)
    elif recording.get("waiting_for"):
        print(_doing(recording))
    else:
        print(f"recording {recording['name']} " + (f"for {planned:g} s" if planned else "until `hybridcam stop`"))


def stop(url: Url = DEFAULT_URL, token: Token = None, json: Json = False) -> None:
    """Tell a running daemon to stop recording, and to disarm."""
    session = Client(url, token).stop()
    if json:
        print_json(session)
        return
    if not session:
        print("disarmed")
        return
    print(f"saved {session['name']}: {session['summary']['seconds']:.3f} s")
    for name, stream in session["summary"]["streams"].items():
        print(f"  {name}: {stream['frames']} frames, {stream['lost']} lost")
    for problem in session["summary"]["problems"]:
        print(f"  problem: {problem}")
    warn(session["summary"]["warnings"])


def status(url: Url = DEFAULT_URL, token: Token = None, json: Json = False) -> None:
    """Ask a running daemon what it is doing."""
    facts = Client(url, token).status()
    if json:
        print_json(facts)
        return
    recording = facts["recording"]
    doing = _doing(recording) if facts["state"] in ("armed", "recording") else facts["state"].replace("_", " ")
    print(f"{facts['rig']}: {doing}" + (f" ({facts['problem']})" if facts["problem"] else ""))
    for name, camera in facts["cameras"].items():
        print(f"  {name}: {_describe(camera) if camera['connected'] else 'not connected'}")
    if (motion := facts.get("motion")) and motion["level"] is not None:
        print(f"  motion: level {motion['level']:g}, threshold {motion['threshold']:g}")
    if last := facts.get("last_recording"):
        for problem in last["problems"]:
            print(f"  problem with {last['name'] or 'the last recording'}: {problem}")
    left = facts["disk_seconds_left"]
    print(f"  disk: {facts['disk_free_bytes'] / 1e9:.1f} GB free" + (f", {left / 60:.0f} min" if left else ""))
    for job in facts["jobs"]:
        print(f"  job {job['id']}: {job['session']}, {job['state']}, {job['fraction']:.0%}")


def _doing(recording: dict[str, Any]) -> str:
    if awaited := recording.get("waiting_for"):
        return f"armed: {recording['name']} waits for " + ("`hybridcam trigger`" if awaited == "button" else awaited)
    return f"recording {recording['name']}, {recording['seconds']:.1f} s so far"


def _describe(camera: dict[str, Any]) -> str:
    exposures = ", ".join(f"{exposure:g}" for exposure in camera["exposures_ms"])
    sync = "" if camera["sync_error_us"] is None else f", sync error {camera['sync_error_us']:.1f} us"
    rate = f"{camera['measured_fps']:.2f} of {camera['rate_fps']:g} fps"
    return f"{rate}, exposure {exposures} ms, {camera['lost']} lost{sync}"
