"""What the `deblur` command needs to know about a method."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.restore.spans import Span
from hybridcam.deblurring.sensor.response import Response
from hybridcam.io.recording import Recording


@dataclass(frozen=True)
class Method:
    name: str
    run: Callable[[Recording, Response | None, Job], Iterator[SharpFrame]]  # checks at once, and solves when iterated
    # For the first estimate of a job's length, for each frame that is made: best, fast, and preview if that is quicker.
    seconds_per_megapixel: tuple[float, ...]
    saves: tuple[str, ...] = ()  # what `--save` may name
    options: tuple[str, ...] = ()  # which of upsample, calibration, occluder, box and direction it takes
    spans: Callable[[int], Iterable[Span]] | None = None  # of that many frames; None if they all make one result
