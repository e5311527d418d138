"""Open a rig's devices as a recording would, and check them. Nothing is triggered."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

from hybridcam.capture.backends import trigger_source
from hybridcam.capture.camera import CameraInfo, CameraSetup
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.recorder.camera_process import CameraProcess
from hybridcam.capture.recorder.checks import link_load, link_problems, timing_problem, usb_buffer_problem
from hybridcam.doctor.disk import check_disk
from hybridcam.doctor.findings import Check, outcome
from hybridcam.rigs.model import Rig
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from hybridcam.rigs.schedule import Schedule

LONGEST_OPENING_S = 120


def check_rig(rig: Rig, folder: Path, seconds: float) -> list[Check]:
    schedule, wiring, infos = Schedule.of(rig), None, {}
    with ExitStack() as devices:
        try:
            trigger = devices.enter_context(closing(trigger_source(rig.sync.source).load()(rig)))
            schedule, wiring = trigger.schedule, trigger.wiring
            checks = [Check("sync", True, f"the source `{rig.sync.source}` is ready")]
        except (CaptureError, OSError) as error:
            checks = [Check("sync", False, str(error))]
        setups = [CameraSetup(name, rig, line, wiring) for name, line in schedule.lines.items()]
        for camera in [devices.enter_context(closing(CameraProcess(setup))) for setup in setups]:
            if info := _wait_for(camera):
                infos[camera.name] = info
                checks += _check_camera(camera.name, info, schedule)
            else:
                checks.append(Check(camera.name, False, camera.failure or f"did not open in {LONGEST_OPENING_S} s"))
    return checks + _check_links(infos, schedule) + check_disk(folder, _stored_bytes_per_s(rig), seconds)


def _wait_for(camera: CameraProcess) -> CameraInfo | None:
    deadline = time.monotonic() + LONGEST_OPENING_S
    while not (camera.info or camera.failure) and time.monotonic() < deadline:
        time.sleep(0.02)
        list(camera.poll())
    return camera.info


def _check_camera(name: str, info: CameraInfo, schedule: Schedule) -> list[Check]:
    line = schedule.lines[name]
    exposures = ", ".join(f"{exposure_ns / 1e6:g}" for exposure_ns in info.exposures_ns or line.exposures_ns)
    means = f" by {info.cycling.replace('_', ' ')}" if info.cycling else ""
    notes = "".join(f"; {warning}" for warning in info.warnings)
    rate = f"{1e9 / line.period_ns:.4g} fps"
    if info.readout_ms is None and info.fastest_fps is None:
        timing = f"the camera does not say whether it can keep {rate}: record a few seconds and look for lost frames"
    else:
        timing = f"the camera can keep {rate}"
    opened = Check(name, True, f"{info.model}, serial {info.serial}, exposes {exposures} ms{means}{notes}")
    return [opened, *outcome(f"{name} timing", [timing_problem(name, info, line)], timing)]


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
