"""Each photo's shake, from the photos alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.methods.dual.agreement import ErrorModel
from hybridcam.deblurring.methods.dual.first_kernels import detail_map, first_kernels
from hybridcam.deblurring.methods.dual.photo import Photo
from hybridcam.deblurring.methods.dual.refinement import DetailSamples, refit_shakes
from hybridcam.deblurring.methods.dual.shake import Shake
from hybridcam.deblurring.methods.dual.softness import shared_softness
from hybridcam.deblurring.methods.dual.window import Window
from hybridcam.deblurring.motion.homography import HomographyParameters
from hybridcam.deblurring.optim.local_variation import LocalVariation
from hybridcam.deblurring.threads import parallel_map

WINDOW_GRID = 4, 3  # along the long and the short side, of a frame too large to be solved whole
PRIOR_STRENGTH = 0.4  # more than the final one, so that a wrong kernel is not explained by ringing
REWEIGHED_EVERY = 4  # rounds
SETTLED = 0.012  # a round that changes the kernels by less is the last at its scale


@dataclass(frozen=True)
class EstimationSettings:
    edge_rounds: int  # at each scale of the first kernels
    uniform_feedback: int
    feedback: int  # rounds at each scale, at most
    finest_feedback: int  # rounds at full size
    steps: int  # of the solver, in each round
    pixels: int  # that are solved in each round, at most
    points: int  # to which a shake is fitted


@dataclass(frozen=True)
class Estimate:
    photos: list[Photo]  # aligned more exactly
    shakes: list[Shake]
    errors: ErrorModel
    softness_px: float  # of the Gaussian blur that the photos share


def estimate_shakes(photos: list[Photo], settings: EstimationSettings, advance: Callable[[float], None]) -> Estimate:
    """`advance` is told each further share of the work that is done."""
    pyramid = {1: parallel_map(Photo.grey, photos)}
    while min(pyramid[coarsest := max(pyramid)][0].size) >= 32:
        pyramid[2 * coarsest] = [photo.binned(2) for photo in pyramid[coarsest]]
    first = first_kernels(pyramid, settings.edge_rounds, settings.uniform_feedback)
    placed, shakes = first.photos, [Shake.of(kernel, first.photos[0].size) for kernel in first.kernels]
    binnings, rng = sorted((each for each in pyramid if each <= first.binning), reverse=True), np.random.default_rng(0)
    advance(1 / (len(binnings) + 1))
    for binning in binnings:
        if binning < first.binning:
            placed = [photo.placed_like(old, 2) for photo, old in zip(pyramid[binning], placed, strict=True)]
            shakes = [shake.doubled(placed[0].size, rng) for shake in shakes]
        windows = [Window(placed, box, shakes) for box in _sample_boxes(placed[0], settings.pixels)]
        shakes = _feed_back(windows, shakes, settings, binning == 1, rng)
        advance(1 / (len(binnings) + 1))
    softness_px = shared_softness([window.cut(window.box)[..., 0] for window in windows if window.image.size])
    photos = [photo.placed_like(old, 1) for photo, old in zip(photos, placed, strict=True)]
    shakes = [shake.moved_by(-shakes[0].mean_pose) for shake in shakes]  # the result shows the first photo's mean pose
    for index, (photo, shake) in enumerate(zip(photos, shakes, strict=True)):
        if len(shake.shares) == 1:  # a still photo is better resampled once than twice
            undone = photo.homography @ np.linalg.inv(HomographyParameters(shake.size).homography(shake.mean_pose))
            photos[index], shakes[index] = replace(photo, homography=undone), shake.moved_by(-shake.mean_pose)
    return Estimate(photos, shakes, _reweigh(windows), softness_px)


def _feed_back(
    windows: list[Window], shakes: list[Shake], settings: EstimationSettings, full_size: bool, rng: np.random.Generator
) -> list[Shake]:
    """Algorithm 1, at one scale."""
    rounds, points = settings.finest_feedback if full_size else settings.feedback, settings.points // len(windows)
    fitted = shakes
    for turn in range(rounds):
        if turn % REWEIGHED_EVERY == 0:
            _reweigh(windows)
            evidence = [[DetailSamples.of(window, index, points) for window in windows] for index in range(len(shakes))]
        for window in windows:
            window.solve(LocalVariation(PRIOR_STRENGTH), 1 if turn else 3, settings.steps)
        shakes = refit_shakes([shake.without_strays().resampled(rng) for shake in shakes], windows, evidence)
        settled = turn > 0 and np.mean(list(map(Shake.change_from, shakes, fitted))) < SETTLED
        fitted = shakes
        # At full size a path is as thick as the lens draws it, and thinning it cost 1.7 dB on real photos.
        if not full_size and not settled and turn < rounds - 1:
            shakes = [shake.drawn_together() for shake in shakes]
        if full_size:
            shakes = [shake.steadied() for shake in shakes]
        for window in windows:
            window.assume(shakes)
        if settled:
            break
    return shakes


def _reweigh(windows: list[Window]) -> ErrorModel:
    """Measure how well the photos agree, and have the windows weigh them by that."""
    agreements = [window.agreements() for window in windows]
    errors = ErrorModel.of([agreement for each in agreements for agreement in each])
    left = [window.reconcile(own, errors) for window, own in zip(windows, agreements, strict=True)]
    errors = ErrorModel.of([agreement for each in left for agreement in each])
    for window in windows:
        window.weigh(errors)
    return errors


def _sample_boxes(photo: Photo, pixels: int) -> list[Box]:
    """The whole frame if it has no more than that many pixels, or else the most detailed box in each part of it."""
    width, height = photo.size
    if width * height <= 1.2 * pixels:
        return [Box(0, 0, width, height)]
    columns, rows = WINDOW_GRID if width >= height else WINDOW_GRID[::-1]
    cell = width // columns, height // rows
    across, down = (min(int(np.sqrt(pixels / columns / rows)) // 16 * 16, side) for side in cell)
    score, boxes = detail_map(photo.frame, (across, down))[down // 2 :, across // 2 :], []
    for top in range(0, rows * cell[1], cell[1]):
        for left in range(0, columns * cell[0], cell[0]):
            choices = Box(left, top, cell[0] - across + 1, cell[1] - down + 1).cut(score)
            y, x = np.unravel_index(np.argmax(choices), choices.shape)
            boxes.append(Box(left + int(x), top + int(y), across, down))
    return boxes
