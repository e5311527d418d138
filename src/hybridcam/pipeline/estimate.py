"""How long a job will take: from its size and this machine's speed beforehand, and from its own pace once it runs."""

import functools
import time
import timeit
from collections.abc import Callable

import numpy as np

from hybridcam.deblurring.threads import THREADS
from hybridcam.pipeline.request import QUALITIES, Request
from hybridcam.progress import OnProgress, Progress

REGION_CONTEXT_PX = 256  # methods solve about this much more than a region's width and height
START_S = 4.0  # for loading compiled code and writing the report
# The methods' costs are those of two cores that take this long over `_slowness`'s transform.
REFERENCE_TRANSFORM_S = 0.0005
TRUSTED_SHARE = 0.15  # of a job: from here on its own pace counts for more than the first estimate
WORTH_CORRECTING = 1.3


def estimate_seconds(request: Request, frames: int | None = None) -> float:
    """For that many of the request's frames, or all of them."""
    job, (width, height) = request.job, request.recording.tracks["hr"].size
    if job.region:
        width = min(width, job.region.width + REGION_CONTEXT_PX)
        height = min(height, job.region.height + REGION_CONTEXT_PX)
    costs, count = request.method.seconds_per_megapixel, len(job.wanted) if frames is None else frames
    cost = costs[min(QUALITIES.index(request.options.quality), len(costs) - 1)]
    if (
        request.method.spans and not job.preview and count
    ):  # frames that are solved together cost the same, wanted or not
        spans = request.method.spans(len(request.recording.tracks["hr"]))
        count = max(count, len(next(span.own for span in spans if job.wanted.start in span.own)))
    return (START_S + width * height / 1e6 * cost * count) * _slowness()


def announce(request: Request, resumed: int, on_progress: OnProgress) -> Callable[[float], None]:
    """Say what is about to be done, and return a function that takes each further amount of work, in frames."""
    count, began = len(request.job.wanted), time.monotonic()
    done, left = 0.0, max(count - resumed, 1)
    first_s = said_s = estimate_seconds(request, count - resumed)

    def advance(frames: float) -> None:
        nonlocal done, said_s
        done += frames
        share, elapsed_s = min(done / left, 1), time.monotonic() - began
        trust = share**2 / (share**2 + (TRUSTED_SHARE * min(20 / left, 1)) ** 2)
        rest_s = (1 - share) * ((1 - trust) * first_s + trust * elapsed_s / max(share, 1e-9))
        if trust > 0.5 and rest_s > 10 and not 1 / WORTH_CORRECTING < (elapsed_s + rest_s) / said_s < WORTH_CORRECTING:
            said_s = elapsed_s + rest_s
            on_progress(Progress(f"at this pace it takes about {_roughly(said_s)} in all", notice=True))
        on_progress(Progress(f"deblurring, about {_roughly(rest_s)} left", min((resumed + done) / count, 1)))

    plan = f"method: {request.method.name}; {count} frame{'s' * (count != 1)}"
    plan += f", resuming with {resumed} done" if resumed else ""
    on_progress(Progress(f"{plan}, expected to take about {_roughly(first_s)}", notice=True))
    advance(0)
    return advance


@functools.cache
def _slowness() -> float:
    """Of this machine beside the reference. More cores help less and less."""
    plane = np.ones((256, 256))
    took_s = min(timeit.repeat(lambda: np.fft.rfft2(plane), number=1, repeat=40))  # a median is swayed by start-up
    return float(took_s / REFERENCE_TRANSFORM_S * (2 / THREADS) ** 0.7)


def _roughly(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1) if seconds < 15 else round(seconds / 5) * 5} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
