"""Times that the files do not state: a rate, an exposure, and how a second camera's clip lines up with the first."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from hybridcam.deblurring.sensor.response import Response
from hybridcam.errors import HybridcamError
from hybridcam.io.opening import open_recording
from hybridcam.io.recording import Recording, Track
from hybridcam.io.timeline import timeline

LONGEST_EXPOSURE = 1.05  # periods: rates and exposures are quoted rounded


def retimed(recording: Recording, rate_fps: float | None, exposure_ms: float | None) -> Recording:
    """With the rate and the exposure that the user gave for its slow frames."""
    if rate_fps is None and exposure_ms is None:
        return recording
    track, (times_ns, exposures_ns) = recording.tracks["hr"], recording.times_ns("hr")
    if rate_fps is not None:
        if "lr" in recording.tracks:
            raise HybridcamError(f"{recording.name} has two streams on one timeline, which --rate-fps would break")
        times_ns = np.arange(len(track)) * 1e9 / rate_fps
        # The clip's own timestamps and sound no longer apply.
        track = Track(**{field.name: getattr(track, field.name) for field in fields(Track)})
    elif recording.kind in ("photos", "sequence"):
        raise HybridcamError(f"{recording.name} does not say when its frames were taken: give --rate-fps too")
    if exposure_ms is not None:
        if recording.kind != "timed" and rate_fps is None:  # a result is shown when its frame was
            times_ns = times_ns - round(exposure_ms * 1e6) // 2
        exposures_ns = np.array(exposure_ms * 1e6)
    starts_ns, exposures_ns, kind = timeline(len(track), times_ns, exposures_ns)
    track = replace(track, starts_ns=starts_ns, exposures_ns=exposures_ns)
    if (exposure_ns := float(np.median(exposures_ns))) > LONGEST_EXPOSURE * track.period_ns:
        raise HybridcamError(
            f"an exposure of {exposure_ns / 1e6:g} ms does not fit the {track.period_ns / 1e6:.4g} ms between the "
            f"frames of {recording.name}: check the units of --exposure-ms and --rate-fps"
        )
    return replace(recording.with_tracks(hr=track), kind=kind)


def with_fast_clip(slow: Recording, path: Path, rate_fps: float | None) -> Recording:
    """The two as one recording, whose streams start together."""
    fast = open_recording([path])
    for recording in (slow, fast):
        if set(recording.tracks) != {"hr"}:
            raise HybridcamError(f"--fast-clip joins two recordings of one camera each, which {recording.name} is not")
    if slow.kind != "timed":
        needed = "--exposure-ms" if slow.kind == "clip" else "--rate-fps and --exposure-ms"
        raise HybridcamError(f"{slow.name} does not state its frames' exposure: with --fast-clip, give {needed}")
    if (fast := retimed(fast, rate_fps, None)).kind in ("photos", "sequence"):
        raise HybridcamError(f"{fast.name} does not say when its frames were taken: give --fast-rate-fps")
    ours, theirs = slow.tracks["hr"], fast.tracks["hr"]
    if len(ours) > 1 and theirs.period_ns > ours.period_ns / LONGEST_EXPOSURE:
        raise HybridcamError(
            f"{fast.name} has {1e9 / theirs.period_ns:.4g} fps and {slow.name} {1e9 / ours.period_ns:.4g}: name the "
            "slow clip first, and give --fast-rate-fps if the fast one was saved to play slowly"
        )
    theirs = replace(theirs, starts_ns=theirs.starts_ns - theirs.starts_ns[0] + ours.starts_ns[0])
    joined = slow.with_tracks(lr=theirs)
    return replace(joined, problems=lambda: slow.problems() + fast.problems(), files=slow.files + fast.files)


def synchronised(recording: Recording, offset_ms: float | None, response: Response | None) -> tuple[Recording, float]:
    """With the fast stream moved by the offset, which by default is found from the frames; and that offset."""
    from hybridcam.deblurring.methods.hybrid.coarse_offset import find_offset

    slow, fast = recording.tracks["hr"], recording.tracks["lr"]
    if offset_ms is None:
        found = find_offset(slow.stream(response), fast.stream(response))
        offset_ms = round(found.offset_s * 1e3, 6) if found else 0.0
        if found is None or found.ambiguous:
            recording = recording.with_problems(
                f"the frames do not show for certain how much later the fast clip began, so {offset_ms:g} ms is "
                "assumed: give --fast-offset-ms if that is wrong"
            )
    return recording.with_tracks(lr=replace(fast, starts_ns=fast.starts_ns + round(offset_ms * 1e6))), offset_ms
