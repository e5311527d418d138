"""The dual method's way in from a recording."""

from collections.abc import Iterator
from dataclasses import replace

from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.dual.method import deblur_photos
from hybridcam.deblurring.sensor.response import Response
from hybridcam.io.recording import Recording
from hybridcam.pipeline.methods.base import Method

NEAREST_FRAMES = 2  # on each side, in a recording that is not a set of photos


def _run(recording: Recording, response: Response | None, job: Job) -> Iterator[SharpFrame]:
    """The wanted frame comes first, and so gives the result its geometry."""
    stream, first = recording.tracks["hr"].stream(response, equalise=False), job.wanted.start
    reach = len(stream) if recording.kind in ("photos", "sequence") else NEAREST_FRAMES
    others = [index for index in range(max(first - reach, 0), min(first + reach + 1, len(stream))) if index != first]
    # One at a time, because developing a photo briefly takes twice the memory that it then holds.
    if frame := stream.load(first):
        yield replace(deblur_photos([frame, *filter(None, map(stream.load, others))], job), source=first)


METHOD = Method("dual", _run, (18, 8), saves=("kernels", "weights"))
