"""The varying method's way in from a recording."""

from collections.abc import Iterator

from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.varying.bracket import deblur_bracket, is_still_bracket
from hybridcam.deblurring.methods.varying.method import deblur_varying, spans
from hybridcam.deblurring.sensor.response import Response
from hybridcam.errors import HybridcamError
from hybridcam.io.recording import Recording
from hybridcam.pipeline.methods.base import Method


def _run(recording: Recording, response: Response | None, job: Job) -> Iterator[SharpFrame]:
    if recording.kind not in ("timed", "photos"):
        raise HybridcamError(
            f"the varying method needs each frame's exposure, which {recording.name} does not state: "
            "give a session, a frame folder with frames.csv, or photos with EXIF data"
        )
    if recording.kind == "photos" and "tracks" in job.save:
        raise HybridcamError(
            "photos do not say exactly when they were taken, so they give no tracks: drop --save tracks"
        )
    deblur = deblur_bracket if recording.kind == "photos" else deblur_varying
    return deblur(recording.tracks["hr"].stream(response), job)


def suits_photos(recording: Recording) -> bool:
    """Whether photos of differing exposure share a still, sharp background."""
    return is_still_bracket(recording.tracks["hr"].stream())


METHOD = Method(
    "varying",
    _run,
    (0.55, 0.4),
    saves=("mattes", "streaks", "cutouts", "tracks"),
    options=("occluder", "box", "direction"),
    spans=spans,
)
