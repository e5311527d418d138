"""Commands that deblur."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import hybridcam
from hybridcam.cli.terminal import Json, print_json, showing_progress, warn
from hybridcam.errors import HybridcamError

Quality = Annotated[str, typer.Option(metavar="best|fast|preview", help="`preview` is a look in a moment.")]
ResponseName = Annotated[
    str | None,
    typer.Option(metavar="linear|srgb|GAMMA", help="How the input's values relate to light, if not as it says."),
]
Frames = Annotated[
    str | None, typer.Option(metavar="N|START:STOP", help="Only these frames, counted from 0; STOP is not included.")
]
BOX = "X,Y,WIDTH,HEIGHT"
MethodName = Annotated[
    str | None, typer.Option(metavar="hybrid|varying|dual|video", help="By default it follows from the input.")
]
Region = Annotated[str | None, typer.Option(metavar=BOX, help="Only this part of the frame.")]
Save = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Also save tracks, mattes, streaks, cutouts, kernels, weights or flow."),
]
Upsample = Annotated[bool, typer.Option("--upsample", help="hybrid: a sharp frame for each fast frame.")]
Calibration = Annotated[Path | None, typer.Option(metavar="FILE", help="hybrid: use this, not the session's.")]
Occluder = Annotated[Path | None, typer.Option(metavar="MASK", help="varying: white where something is in front.")]
ObjectBox = Annotated[str | None, typer.Option(metavar=BOX, help="varying: around the object in the first photo.")]
Direction = Annotated[
    float | None, typer.Option(metavar="DEGREES", help="varying: roughly where it moves; 0 is right, 90 is up.")
]
Readout = Annotated[
    float | None,
    typer.Option(metavar="MS", help="A rolling shutter's time from top row to bottom row; 0 is a global shutter."),
]
IgnoreCalibration = Annotated[
    bool, typer.Option("--ignore-calibration", help="hybrid: fit the rig from the frames alone.")
]
Exposure = Annotated[float | None, typer.Option(metavar="MS", help="Each frame's exposure, if the file does not say.")]
Rate = Annotated[float | None, typer.Option(metavar="FPS", help="The rate of recording, if not as the file says.")]
Bits = Annotated[
    int | None, typer.Option(metavar="10|12|16", help="Those in use in a 16-bit file. By default its values show it.")
]


def deblur(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="A session, a frame folder, a clip, a stack, or photos.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="A new folder, image, .tif stack or clip.")
    ],
    method: MethodName = None,
    quality: Quality = "best",
    response: ResponseName = None,
    frames: Frames = None,
    region: Region = None,
    save: Save = None,
    report: Annotated[bool, typer.Option("--report", help="Write a report for an image or a clip too.")] = False,
    upsample: Upsample = False,
    calibration: Calibration = None,
    occluder: Occluder = None,
    box: ObjectBox = None,
    direction: Direction = None,
    readout_ms: Readout = None,
    ignore_calibration: IgnoreCalibration = False,
    exposure_ms: Exposure = None,
    rate_fps: Rate = None,
    bits: Bits = None,
    fast_clip: Annotated[
        Path | None,
        typer.Option(metavar="CLIP", help="hybrid: the fast camera's clip or stack; INPUT is the slow one's."),
    ] = None,
    fast_rate_fps: Annotated[
        float | None, typer.Option(metavar="FPS", help="As --rate-fps, for the fast clip.")
    ] = None,
    fast_offset_ms: Annotated[
        float | None,
        typer.Option(metavar="MS", help="How much later the fast clip began. By default the frames show it."),
    ] = None,
    json: Json = False,
) -> None:
    """Make sharp frames from a recording, a clip or shaken photos.

    After an interruption, the same command resumes.
    """
    options = _options(method, quality, response, frames, region, save, upsample, calibration, occluder, box, direction)
    options |= {"readout_ms": readout_ms, "ignore_calibration": ignore_calibration}
    options |= {"exposure_ms": exposure_ms, "rate_fps": rate_fps, "bits": bits}
    options |= {"fast_clip": fast_clip, "fast_rate_fps": fast_rate_fps, "fast_offset_ms": fast_offset_ms}
    with showing_progress() as progress:
        result = hybridcam.deblur(inputs, output, report=report, on_progress=progress, **options)
    warn(result.warnings)
    if json:
        print_json(result)
        return
    print(f"saved {result.frames} sharp frame{'s' * (result.frames != 1)} to {result.output} in {result.seconds:.0f} s")
    if result.report:
        print(f"report: {result.report}")


def batch(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="Sessions, frame folders, clips and stacks, or folders to search."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="For the results and index.html.")],
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. By default one a core, as memory allows.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")] = None,
    method: MethodName = None,
    quality: Quality = "best",
    response: ResponseName = None,
    frames: Frames = None,
    region: Region = None,
    save: Save = None,
    upsample: Upsample = False,
    calibration: Calibration = None,
    occluder: Occluder = None,
    box: ObjectBox = None,
    direction: Direction = None,
    readout_ms: Readout = None,
    ignore_calibration: IgnoreCalibration = False,
    exposure_ms: Exposure = None,
    rate_fps: Rate = None,
    bits: Bits = None,
    json: Json = False,
) -> None:
    """Deblur many recordings, here or on a Dask cluster.

    Run it again to resume, or to redo what has changed. If a recording fails, the rest are done and it exits 1.
    """
    options = _options(method, quality, response, frames, region, save, upsample, calibration, occluder, box, direction)
    options |= {"readout_ms": readout_ms, "ignore_calibration": ignore_calibration}
    options |= {"exposure_ms": exposure_ms, "rate_fps": rate_fps, "bits": bits}
    with showing_progress() as progress:
        result = hybridcam.batch(inputs, output, workers=workers, scheduler=scheduler, on_progress=progress, **options)
    states = [entry.state for entry in result.recordings]
    warn(f"{entry.output.name}: {warning}" for entry in result.recordings for warning in entry.warnings)
    if json:
        print_json(result)
    else:
        counts = ", ".join(f"{states.count(state)} {state}" for state in ("done", "unchanged", "failed"))
        print(f"{counts}, in {result.seconds:.0f} s\nindex: {result.index}")
    if "failed" in states:
        raise HybridcamError(f"{states.count('failed')} of {len(states)} recordings failed: {result.index} says why")


def demo(
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="A new folder; demo-output by default.")
    ] = None,
    rig: Annotated[str, typer.Option("--rig", metavar="RIG", help="Any rig with simulated cameras.")] = "sim-hybrid",
    quality: Quality = "fast",
    json: Json = False,
) -> None:
    """Record a simulated rig, deblur it and write a report."""
    from hybridcam.api.demo import run_demo

    with showing_progress() as progress:
        outcome = run_demo(output, rig, quality, progress)
    warn(outcome.result.warnings)
    if json:
        print_json(outcome)
        return
    before, after = outcome.psnr_before_db, outcome.psnr_after_db
    print(f"PSNR against the simulator's truth: {before:.1f} dB before, {after:.1f} dB after")
    print(f"session: {outcome.session}\nreport:  {outcome.result.report}")


def _options(
    method: str | None,
    quality: str,
    response: str | None,
    frames: str | None,
    region: str | None,
    save: list[str] | None,
    upsample: bool,
    calibration: Path | None,
    occluder: Path | None,
    box: str | None,
    direction: float | None,
) -> dict[str, Any]:
    """As the API's keywords."""
    return {
        "method": method,
        "quality": quality,
        "response": response,
        "frames": parse_frames(frames),
        "region": parse_box(region, "--region"),
        "save": save or (),
        "upsample": upsample,
        "calibration": calibration,
        "occluder": occluder,
        "box": parse_box(box, "--box"),
        "direction": direction,
    }


def parse_frames(text: str | None) -> slice | int | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*(-?\d{1,12})?\s*(:)?\s*(?(2)(-?\d{1,12})?)\s*", text)
    if not match or not (match[1] or match[2]):
        raise HybridcamError(f"--frames takes a number or START:STOP, such as 10:20, not `{text}`")
    return slice(*(None if end is None else int(end) for end in match.group(1, 3))) if match[2] else int(match[1])


def parse_box(text: str | None, option: str) -> tuple[int, int, int, int] | None:
    if text is None:
        return None
    try:
        x, y, width, height = map(int, text.split(","))
    except ValueError:
        raise HybridcamError(
            f"{option} takes X,Y,WIDTH,HEIGHT in whole pixels, such as 300,200,256,256, not `{text}`"
        ) from None
    return x, y, width, height
