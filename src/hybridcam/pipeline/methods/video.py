"""The video method's way in from a recording."""

from collections.abc import Iterator

from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.video.method import deblur_video, spans
from hybridcam.deblurring.sensor.response import Response
from hybridcam.errors import HybridcamError
from hybridcam.io.recording import Recording
from hybridcam.pipeline.methods.base import Method


def _run(recording: Recording, response: Response | None, job: Job) -> Iterator[SharpFrame]:
    track = recording.tracks["hr"]
    if len(track) < 2:
        raise HybridcamError(f"the video method needs at least two frames, and {recording.name} has one")
    doubted = None if response or track.meaning.raw else track.coding().response
    return deblur_video(track.stream(response, equalise=False), recording.kind == "timed", job, doubted)


METHOD = Method("video", _run, (3.5, 2.5), saves=("flow",), spans=spans)
