"""Write a rig file for the cameras that are plugged in."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hybridcam.capture.camera import CameraInfo
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.listing import FoundCamera, Listing, Mode, Survey, survey
from hybridcam.capture.recorder.checks import link_problems, timing_problem
from hybridcam.doctor.rig import open_devices
from hybridcam.rigs.model import Rig
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from hybridcam.rigs.schedule import Schedule

SLOW_RATES_FPS = (25, 20, 15, 10, 5, 2, 1, 0.5)
FAST_FRAMES = 4  # to a slow one
DUTY_CYCLE, CAUTIOUS_DUTY_CYCLE = 0.8, 0.5  # the second for a camera that does not say how long its readout takes
TRIAL_EXPOSURE_MS = 1.0
ROLES = {"hr": "the slow, high-resolution camera", "lr": "the fast, low-resolution camera"}


@dataclass(frozen=True)
class _Candidate:
    found: FoundCamera
    producer: str
    survey: Survey


def write_rig(path: Path, producers: list[Listing], has_board: bool) -> list[str]:
    """The camera with the most pixels is the slow one, and the one with the fewest the fast one. Returns warnings."""
    cameras, warnings = _survey_all(producers)
    cameras.sort(key=lambda each: -each.survey.modes[-1].width * each.survey.modes[-1].height)
    chosen = {"hr": cameras[0]} | ({"lr": cameras[-1]} if len(cameras) > 1 else {})
    warnings += [f"a rig has two cameras at most, so {each.found} is left out" for each in cameras[1:-1]]
    source = _sync_source([each.survey for each in chosen.values()], has_board)
    images = {name: _image_settings(each, name == "lr") for name, each in chosen.items()}
    # The cameras say how fast they can go only once they have their regions.
    checks, infos, _ = open_devices(_rig(images, source, SLOW_RATES_FPS[-1], None))
    if failures := [f"{check.name}: {check.message}" for check in checks if not check.ok]:
        raise CaptureError("; ".join(failures))
    rigs = [_rig(images, source, rate_fps, infos) for rate_fps in SLOW_RATES_FPS]
    text = _commented(next((rig for rig in rigs if _fits(rig, infos)), rigs[-1]), chosen)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
    return warnings


def _survey_all(producers: list[Listing]) -> tuple[list[_Candidate], list[str]]:
    cameras: dict[str, _Candidate] = {}
    failures = {}
    for listing in producers:
        for found in listing.cameras:
            try:
                if found.serial not in cameras:
                    cameras[found.serial] = _Candidate(found, listing.path, survey(Path(listing.path), found.serial))
            except CaptureError as error:
                failures[found.serial] = str(error)
    refusals = [failure for serial, failure in failures.items() if serial not in cameras]
    if not cameras:
        causes = refusals or [listing.error for listing in producers if listing.error]
        remedy = "install the maker's software, and see a picture in its viewer first"
        raise CaptureError(f"there is no camera to write a rig for: {'; '.join(causes) or remedy}")
    return list(cameras.values()), [f"left out: {refusal}" for refusal in refusals]


def _sync_source(surveys: list[Survey], has_board: bool) -> str:
    if has_board and all(each.trigger_lines for each in surveys):
        return "board"
    return "software" if all(each.software_trigger for each in surveys) else "free"


def _image_settings(camera: _Candidate, binned: bool) -> dict[str, Any]:
    mode = camera.survey.modes[0 if binned else -1]
    return {
        "backend": "genicam",
        "producer": camera.producer,
        "serial": camera.found.serial,
        "binning": mode.binning,
        "region": {"width": mode.width, "height": mode.height},
        "pixel_format": _plainest_format(mode),
    }


def _plainest_format(mode: Mode) -> str:
    """The sensor's own colours, in the fewest bits."""
    formats = [PIXEL_FORMATS[name] for name in mode.pixel_formats]
    return min(formats, key=lambda each: (not each.mosaic, each.channels, each.bits, bool(each.packing))).name


def _rig(images: dict[str, dict[str, Any]], source: str, slow_fps: float, infos: dict[str, CameraInfo] | None) -> Rig:
    cameras = {}
    for name, image in images.items():
        rate_fps = slow_fps * (FAST_FRAMES if name == "lr" else 1)
        exposure_ms = _exposure_ms(infos[name], 1000 / rate_fps) if infos else TRIAL_EXPOSURE_MS
        cameras[name] = image | {"rate_fps": rate_fps, "exposures_ms": [exposure_ms]}
    return Rig.model_validate({"cameras": cameras, "sync": {"source": source}})


def _exposure_ms(info: CameraInfo, period_ms: float) -> float:
    """Long, since the gaps between exposures hide motion; but with room for a late trigger."""
    readout_ms = 0 if info.overlaps_readout else info.readout_ms or (info.fastest_fps and 1000 / info.fastest_fps)
    longest_ms = CAUTIOUS_DUTY_CYCLE * period_ms if readout_ms is None else DUTY_CYCLE * period_ms - readout_ms
    return max(math.floor(10 * longest_ms + 1e-6) / 10, TRIAL_EXPOSURE_MS)


def _fits(rig: Rig, infos: dict[str, CameraInfo]) -> bool:
    schedule, links = Schedule.of(rig), {name: info.link for name, info in infos.items() if info.link}
    too_fast = any(timing_problem(name, info, schedule.lines[name]) for name, info in infos.items())
    return not too_fast and not link_problems(links, schedule)


def _commented(rig: Rig, chosen: dict[str, _Candidate]) -> str:
    lines = [
        ("# Written by `hybridcam doctor --new-rig`. After each change, run `hybridcam doctor` on this file.", ""),
        ("version: 1", ""),
        ("", ""),
        ("cameras:", ""),
    ]
    for name, camera in rig.cameras.by_name().items():
        found, offers = chosen[name].found, chosen[name].survey
        formats = next(mode.pixel_formats for mode in offers.modes if mode.binning == camera.binning)
        colours = PIXEL_FORMATS[camera.pixel_format].colours
        deeper = [each for each in formats if PIXEL_FORMATS[each].bits == 12 and PIXEL_FORMATS[each].colours == colours]
        rate = "the highest of the usual rates that the cameras and their links can keep"
        lines += [
            (f"  {name}:", f"{ROLES[name]}: {found.vendor} {found.model}"),
            ("    backend: genicam", ""),
            (f"    producer: {_quoted(chosen[name].producer)}", ""),
            (f"    serial: {_quoted(found.serial)}", ""),
            (f"    binning: {camera.binning}", f"it offers {', '.join(str(m.binning) for m in offers.modes[::-1])}"),
            (f"    region: {{width: {camera.region.width}, height: {camera.region.height}}}", "the whole sensor"),
            (f"    rate_fps: {camera.rate_fps:g}", rate if name == "hr" else "a whole multiple of the slow rate"),
            (f"    exposures_ms: [{camera.exposures_ms[0]:g}]", "the nearer to the whole period, the better"),
            (f"    pixel_format: {camera.pixel_format}", f"{' or '.join(deeper)} deblurs better" * bool(deeper)),
            ("    gain_db: 0", ""),
            ("    black_level: 0", "measure this: the stored value with the lens capped"),
            ("    trigger_delay_us: 0", "from a trigger to the start of the exposure: see the camera's manual"),
        ]
        if inputs := offers.trigger_lines:
            lines.append((f"    # trigger_line: {inputs[0]}", f"where the board's cable goes: {', '.join(inputs)}"))
        lines.append(("    # features: {ReverseX: true}", "any other feature; a beamsplitter mirrors one camera"))
    lines += [("", ""), ("sync:", ""), (f"  source: {rig.sync.source}", "board, software or free: the best is first")]
    return "".join(f"{text:40} # {_one_line(note)}\n" if note else f"{text}\n" for text, note in lines)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # which is YAML too


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
