"""Make one sharp picture from a panning clip."""

import time
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.panorama.method import make_panorama
from hybridcam.deblurring.operators.simd import load_numba_ahead
from hybridcam.deblurring.threads import one_blas_thread
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.depth import with_true_depth
from hybridcam.io.images import IMAGE_SUFFIXES, encode_image, saved_bits
from hybridcam.io.opening import open_recording
from hybridcam.io.staging import staged
from hybridcam.pipeline.request import is_fast, parse_response, slow_track, wanted_frames, with_readout
from hybridcam.progress import OnProgress, Progress, ignore

PROJECTIONS = ("plane", "cylinder")
ROWS_AT_ONCE = 64  # encoding a whole panorama at once would take several times its memory


@dataclass(frozen=True)
class PanoramaResult:
    """What `panorama` made.

    Attributes:
        output: The picture.
        width: In pixels.
        height: In pixels.
        projection: "plane" or "cylinder".
        duty_cycle: The share of each frame period for which the shutter was open.
        frames: How many went into it.
        seconds: How long it took.
        warnings: What the user should know about the input and the result.
    """

    output: Path
    width: int
    height: int
    projection: str
    duty_cycle: float
    frames: int
    seconds: float
    warnings: list[str]


@user_errors()
def panorama(
    clip: str | PathLike[str],
    output: str | PathLike[str],
    *,
    projection: str | None = None,
    quality: str = "best",
    response: str | float | None = None,
    frames: slice | None = None,
    readout_ms: float | None = None,
    bits: int | None = None,
    on_progress: OnProgress = ignore,
) -> PanoramaResult:
    """Deblur and stitch a pan into one picture.

    Args:
        clip: A clip, a stack, a folder of images, a session or a frame folder.
        output: A new .png, .jpg, .tif or .bmp file.
        projection: "plane" or "cylinder". By default it follows from how wide the pan is.
        quality: "best" or "fast".
        response: How the input's values relate to light, if not as it says: "linear", "srgb" or a gamma.
        frames: A slice of the frames, counted from 0.
        readout_ms: A rolling shutter's time from the top row's start to the bottom row's; 0 for a global one.
        bits: 10, 12 or 16: how many bits of a 16-bit file are in use. By default its values show it.
        on_progress: Called with each `Progress`. An exception that it raises cancels the work.

    Raises:
        HybridcamError: If the input is no pan, or an option is unusable.
    """
    began, target = time.perf_counter(), Path(output)
    if target.suffix.lower() not in IMAGE_SUFFIXES:
        raise HybridcamError(f"{target}: a panorama is one picture: end its name in .png, .jpg or .tif")
    if projection is not None and projection.lower() not in PROJECTIONS:
        raise HybridcamError(f"unknown projection `{projection}`: use {' or '.join(PROJECTIONS)}")
    fast, given, recording = (
        is_fast(quality),
        parse_response(response),
        with_true_depth(open_recording([Path(clip)]), bits),
    )
    track, done = with_readout(slow_track(recording), readout_ms), 0.0

    def advance(share: float) -> None:
        nonlocal done
        done += share
        on_progress(Progress("making the panorama", min(done, 1)))

    if len(track) == 1:
        raise HybridcamError(f"{clip} is one picture: a panorama needs a clip, or a folder of its frames")
    job = Job(wanted_frames(frames, track), fast, on_progress=advance)
    load_numba_ahead()
    with staged(target) as draft, one_blas_thread():
        stream = track.stream(given, equalise=False)
        made = make_panorama(stream, recording.kind == "timed", projection and projection.lower(), job)
        (height, width), (curve, depth) = made.light.shape[:2], track.result_coding(given)
        depth = saved_bits(target.suffix, depth)
        bands = [curve.encode(made.light[top : top + ROWS_AT_ONCE], depth) for top in range(0, height, ROWS_AT_ONCE)]
        draft.write_bytes(encode_image(np.concatenate(bands), target.suffix))
    warnings = recording.problems()
    if made.frames != job.wanted:
        warnings.append(
            f"only frames {made.frames[0]} to {made.frames[-1]} were used: the others cannot be aligned with them"
        )
    seconds = time.perf_counter() - began
    return PanoramaResult(
        target, width, height, made.projection, round(made.duty_cycle, 3), len(made.frames), seconds, warnings
    )
