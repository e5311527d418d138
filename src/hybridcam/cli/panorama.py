"""The command that makes a panorama."""

from pathlib import Path
from typing import Annotated

import typer

from hybridcam.cli.deblurring import Bits, Frames, Quality, Readout, ResponseName, parse_frames
from hybridcam.cli.terminal import Json, print_json, showing_progress, warn
from hybridcam.errors import HybridcamError


def panorama(
    clip: Annotated[
        Path, typer.Argument(metavar="CLIP", help="A clip, a folder of numbered images, a session or a frame folder.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A new image file.")],
    projection: Annotated[
        str | None, typer.Option(metavar="plane|cylinder", help="By default a plane, or a cylinder for a wide pan.")
    ] = None,
    quality: Quality = "best",
    response: ResponseName = None,
    frames: Frames = None,
    readout_ms: Readout = None,
    bits: Bits = None,
    json: Json = False,
) -> None:
    """Make one sharp picture from a blurred pan."""
    from hybridcam.api.panoramas import panorama as make

    chosen = parse_frames(frames)
    if isinstance(chosen, int):
        raise HybridcamError("a panorama needs several frames: give --frames as START:STOP")
    with showing_progress() as progress:
        result = make(
            clip,
            output,
            projection=projection,
            quality=quality,
            response=response,
            frames=chosen,
            readout_ms=readout_ms,
            bits=bits,
            on_progress=progress,
        )
    warn(result.warnings)
    if json:
        print_json(result)
        return
    print(f"duty cycle: {result.duty_cycle:.2f}")
    print(
        f"saved {result.width}x{result.height} pixels on a {result.projection}, from {result.frames} frames, "
        f"to {result.output} in {result.seconds:.0f} s"
    )
