"""The dual method from end to end."""

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, as_image
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Box, Frame, SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.dual.alignment import align_photos
from hybridcam.deblurring.methods.dual.deconvolution import deconvolve
from hybridcam.deblurring.methods.dual.estimation import Estimate, EstimationSettings, estimate_shakes
from hybridcam.deblurring.methods.dual.shake import Shake

BEST = EstimationSettings(
    edge_rounds=4, uniform_feedback=3, feedback=14, finest_feedback=8, steps=3, pixels=320_000, points=12_000
)
FAST = EstimationSettings(
    edge_rounds=4, uniform_feedback=1, feedback=8, finest_feedback=2, steps=2, pixels=200_000, points=6_000
)
BEST_SOLVE, FAST_SOLVE = (3, 4), (2, 4)  # rounds and steps of the final deconvolution
DOUBTFUL_ERROR = 0.12  # good results on real photos stay under 0.05


def deblur_photos(frames: list[Frame], job: Job) -> SharpFrame:
    """One sharp picture with the first photo's geometry and brightness. Progress adds up to 1."""
    if len(frames) < 2:
        raise DeblurError(
            "one photo is not enough: give two or more shaken photos of the same scene, "
            "so that each one's blur can be told from the other's"
        )
    region = job.region or Box(0, 0, *frames[0].size)
    settings = FAST if job.fast else BEST
    estimating = settings.pixels / (settings.pixels + max(0.6 * region.width * region.height, settings.pixels / 3))

    photos = align_photos(frames)
    estimate = estimate_shakes(photos, settings, job.scaled(estimating).on_progress)
    rounds, steps = FAST_SOLVE if job.fast else BEST_SOLVE
    result = deconvolve(estimate, region, rounds, steps, job.scaled(1 - estimating).on_progress)

    extras = {f"kernels-{number}": kernel_sheet(shake) for number, shake in enumerate(estimate.shakes, 1)}
    extras |= {f"weights-{number}": weights for number, weights in enumerate(result.weights, 1)}
    return SharpFrame(result.light, frames[0].middle_s, 0, np.empty((0, 0, 2)), _warnings(estimate), extras)


def _warnings(estimate: Estimate) -> list[str]:
    if estimate.errors.model_error < DOUBTFUL_ERROR:
        return []
    return [
        "the photos do not agree under the blur that was found, so the result may be no better than they are: "
        "the shake may be longer than 99 px, or much of the scene may have moved"
    ]


def kernel_sheet(shake: Shake) -> Array:
    """The kernels at the frame's corners, sides and middle, three by three, with the heaviest tap as 1."""
    points = anchor_points(shake.size)
    radius = max(len(shake.kernel_at(point)) // 2 for point in points) + 1
    kernels = np.array([shake.kernel_at(point, radius) for point in points])
    sheet: Array = np.block([list(row) for row in kernels.reshape(3, 3, *kernels.shape[1:])])
    return as_image(sheet / sheet.max())
