"""Open a rig's devices as a recording would, check what they say against its schedule, and then rehearse it."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

from hybridcam.capture.backends import trigger_source
from hybridcam.capture.camera import CameraInfo, CameraSetup
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.recorder.camera_process import CameraProcess
from hybridcam.capture.recorder.checks import link_load, link_problems, timing_problem, usb_buffer_problem
from hybridcam.capture.triggers.source import has_input
from hybridcam.doctor.disk import check_disk, existing_folder
from hybridcam.doctor.findings import Check, outcome
from hybridcam.doctor.rehearsal import rehearse
from hybridcam.rigs.model import Rig
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from hybridcam.rigs.schedule import Line, Schedule

LONGEST_OPENING_S = 120


def check_rig(rig: Rig, folder: Path, seconds: float) -> tuple[list[Check], list[str], dict[str, CameraInfo]]:
    """The checks, warnings, and what each camera that opened says of itself."""
    checks, infos, schedule = open_devices(rig)
    for name, info in infos.items():
        checks += _check_timing(name, info, schedule.lines[name])
    checks += _check_links(infos, schedule)
    disk = check_disk(folder, _stored_bytes_per_s(rig), seconds)
    if not all(check.ok for check in checks):
        return checks + disk, ["nothing was triggered: mend what failed, and run this again"], infos
    rehearsed, warnings = rehearse(rig, existing_folder(folder) if all(check.ok for check in disk) else None)
    said = {f"{name}: {warning}" for name, info in infos.items() for warning in info.warnings}
    return checks + disk + rehearsed, [warning for warning in warnings if warning not in said], infos


def open_devices(rig: Rig) -> tuple[list[Check], dict[str, CameraInfo], Schedule]:
    """Open each, whichever others fail, and close them again. The schedule is as the source would play it."""
    schedule, wiring, infos = Schedule.of(rig), None, {}
    with ExitStack() as devices:
        try:
            trigger = devices.enter_context(closing(trigger_source(rig.sync.source).load()(rig)))
            schedule, wiring = trigger.schedule, trigger.wiring
            old = "; its firmware has no input or watchdog: run `hybridcam flash`"
            note = old if rig.sync.source == "board" and not has_input(trigger) else ""
            checks = [Check("sync", True, f"the source `{rig.sync.source}` is ready{note}")]
        except (CaptureError, OSError) as error:
            checks = [Check("sync", False, str(error))]
        setups = [CameraSetup(name, rig, line, wiring) for name, line in schedule.lines.items()]
        for camera in [devices.enter_context(closing(CameraProcess(setup))) for setup in setups]:
            if info := _wait_for(camera):
                infos[camera.name] = info
                checks.append(Check(camera.name, True, _described(info, schedule.lines[camera.name])))
            else:
                checks.append(Check(camera.name, False, camera.failure or f"did not open in {LONGEST_OPENING_S} s"))
    return checks, infos, schedule


def _wait_for(camera: CameraProcess) -> CameraInfo | None:
    deadline = time.monotonic() + LONGEST_OPENING_S
    while not (camera.info or camera.failure) and time.monotonic() < deadline:
        time.sleep(0.02)
        list(camera.poll())
    return camera.info


def _described(info: CameraInfo, line: Line) -> str:
    exposures = ", ".join(f"{exposure_ns / 1e6:g}" for exposure_ns in info.exposures_ns or line.exposures_ns)
    means = f" by {info.cycling.replace('_', ' ')}" if info.cycling else ""
    notes = "".join(f"; {warning}" for warning in info.warnings)
    return f"{info.model}, serial {info.serial}, exposes {exposures} ms{means}{notes}"


def _check_timing(name: str, info: CameraInfo, line: Line) -> list[Check]:
    rate = f"{1e9 / line.period_ns:.4g} fps"
    if info.readout_ms is None and info.fastest_fps is None:
        timing = f"the camera does not say whether it can keep {rate}"
    else:
        timing = f"the camera can keep {rate}"
    return outcome(f"{name} timing", [timing_problem(name, info, line)], timing)


def _check_links(infos: dict[str, CameraInfo], schedule: Schedule) -> list[Check]:
    links = {name: info.link for name, info in infos.items() if info.link}
    loads = [
        f"{name} sends {link_load(link, schedule.lines[name]) / 1e6:.3g} MB/s "
        + (f"of {link.bytes_per_s / 1e6:.4g} over {link.kind}" if link.bytes_per_s else "over a link of unknown speed")
        for name, link in links.items()
    ]
    checks = outcome("bandwidth", link_problems(links, schedule), "; ".join(loads)) if links else []
    if any(link.kind == "USB" for link in links.values()):
        checks += outcome("USB buffers", [usb_buffer_problem(links)], "within what the system allows")
    return checks


def _stored_bytes_per_s(rig: Rig) -> float:
    return sum(
        PIXEL_FORMATS[camera.pixel_format].row_bytes(camera.region.width) * camera.region.height * camera.rate_fps
        for camera in rig.cameras.by_name().values()
    )
