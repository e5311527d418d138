"""The dual method's way in from a recording."""

import math
from collections.abc import Iterator
from dataclasses import replace

from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.dual.method import deblur_photos
from hybridcam.deblurring.sensor.response import Response
from hybridcam.deblurring.threads import parallel_map
from hybridcam.io.recording import Recording
from hybridcam.pipeline.methods.base import Method

LARGE_PIXELS = 4_000_000
NEAREST_FRAMES = 2  # on each side, in a recording that is not a set of photos


def _run(recording: Recording, response: Response | None, job: Job) -> Iterator[SharpFrame]:
    """The wanted frame comes first, and so gives the result its geometry."""
    stream, first = recording.tracks["hr"].stream(response, equalise=False), job.wanted.start
    reach = len(stream) if recording.kind in ("photos", "sequence") else NEAREST_FRAMES
    others = [index for index in range(max(first - reach, 0), min(first + reach + 1, len(stream))) if index != first]
    # Large ones one at a time, because developing a photo briefly takes twice the memory that it then holds.
    mapped = map if math.prod(recording.tracks["hr"].size) > LARGE_PIXELS else parallel_map
    frame, *rest = mapped(stream.load, [first, *others])
    if frame:
        yield replace(deblur_photos([frame, *filter(None, rest)], job), source=first)


METHOD = Method("dual", _run, (11, 7), saves=("kernels", "weights"))
