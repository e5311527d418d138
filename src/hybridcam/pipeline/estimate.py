"""How long a job will take: from its size beforehand, and from its pace once it runs."""

from hybridcam.pipeline.request import QUALITIES, Request

REGION_CONTEXT_PX = 256  # methods solve about this much more than a region's width and height
SET_UP_FRAMES = 0.5  # the work that is done once, in frames' worth


def estimate_seconds(request: Request, frames: int | None = None) -> float:
    """For that many of the request's frames, or all of them."""
    job, (width, height) = request.job, request.recording.tracks["hr"].size
    if job.region:
        width = min(width, job.region.width + REGION_CONTEXT_PX)
        height = min(height, job.region.height + REGION_CONTEXT_PX)
    costs = request.method.seconds_per_megapixel
    cost = costs[min(QUALITIES.index(request.options.quality), len(costs) - 1)]
    return width * height / 1e6 * cost * ((len(job.wanted) if frames is None else frames) + SET_UP_FRAMES)
