"""Recover one object from its track: solve its layer and refine its path in turn, coarse to fine (3.3 to 3.5)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, enlargement, translation
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.methods.varying.background import Background, rebinned
from hybridcam.deblurring.methods.varying.occlusion import clear_of, measure_visibility, never_changed
from hybridcam.deblurring.methods.varying.tracking import Track
from hybridcam.deblurring.methods.varying.window import Window
from hybridcam.deblurring.motion.object_path import ObjectPath
from hybridcam.deblurring.optim.robust import robust_sigma
from hybridcam.deblurring.restore.layers import Layer, LayerObservation, observe_layer, refine_layer_motion, solve_layer
from hybridcam.deblurring.threads import parallel_map, threads_for

KNOT_PERIODS = 2.0  # frames between the knots of an object's path
COARSEST_SIDE = 32  # pixels across an object at the first scale, at least; the geometric mean of its sides
# Around the hull, for faint parts that the survey missed and for perspective: survey pixels, and a share of its size.
MARGIN, MARGIN_SHARE = 4, 0.1
TRIM_MARGIN = 2
GUESS_ERROR = 0.3  # of a background that no frame shows, relative to its light
EXPECTED_MISFIT = 3.0  # in units of the noise's variance; what is beyond it is the model's error, and counts as noise


@dataclass(frozen=True, kw_only=True)
class LayerLevel:
    """Work at one scale: `rounds` times, take `steps` solver steps and then refine the path."""

    rounds: int
    steps: int
    prior_strength: float
    parameters: int = 8  # of the path that are refined: 2 is its position, 8 adds rotation, scale and perspective
    settle: bool = True


@dataclass(frozen=True)
class Schedule:
    first: tuple[LayerLevel, ...]  # at the coarsest scale
    between: LayerLevel  # at each finer binning, down to 2
    last: tuple[LayerLevel, ...]  # on the frames themselves

    def levels(self, coarsest: int) -> list[tuple[int, LayerLevel]]:
        between = [(2**level, self.between) for level in range(int(np.log2(coarsest)) - 1, 0, -1)]
        return [*((coarsest, level) for level in self.first), *between, *((1, level) for level in self.last)]


ROUGH = LayerLevel(rounds=4, steps=4, prior_strength=60, parameters=6, settle=False)
BEST = Schedule(
    (ROUGH, LayerLevel(rounds=2, steps=5, prior_strength=40)),
    LayerLevel(rounds=2, steps=4, prior_strength=20),
    (LayerLevel(rounds=1, steps=5, prior_strength=12), LayerLevel(rounds=2, steps=8, prior_strength=6, parameters=0)),
)
FAST = Schedule(
    (replace(ROUGH, rounds=3), LayerLevel(rounds=1, steps=4, prior_strength=40)),
    LayerLevel(rounds=1, steps=4, prior_strength=20),
    (LayerLevel(rounds=1, steps=9, prior_strength=10, parameters=0),),
)


@dataclass(frozen=True)
class RestoredObject:
    """An object, in pixels binned by `binning`."""

    track: Track
    layer: Layer
    visibility: Array  # (height, width): 0 behind an occluder
    binning: int

    def rebinned(self, binning: int, window: Window) -> "RestoredObject":
        if binning == self.binning:
            return self
        factor, size = self.binning / binning, window.size(binning)
        layer = self.layer.resampled(enlargement(factor), self.layer.motion.followed_by(enlargement(factor)))
        layer = layer.trimmed(TRIM_MARGIN) if factor > 1 else layer
        return RestoredObject(self.track, layer, rebinned(self.visibility, factor, size), binning)


def recover(window: Window, track: Track, schedule: Schedule, advance: Callable[[float], None]) -> RestoredObject:
    """`advance` is told each further share of the work that is done."""
    levels = schedule.levels(coarsest_binning(window, track))
    costs = [level.rounds * (level.steps + 5) / binning**1.5 for binning, level in levels]
    state = first_guess(window, track)
    for (binning, level), cost in zip(levels, costs, strict=True):
        state = state.rebinned(binning, window)
        window.binned(binning)  # on all threads
        with threads_for(math.prod(state.layer.canvas.size)):
            state = solve_level(window, state, level)
        advance(cost / sum(costs))
    return state


def coarsest_binning(window: Window, track: Track) -> int:
    side = np.sqrt(np.prod(np.ptp(track.hull, axis=0) + 1)) * window.survey.binning
    return int(2 ** int(np.log2(max(min(side, *window.size(1)) / COARSEST_SIDE * 1.5, 1))))


def first_guess(window: Window, track: Track) -> RestoredObject:
    """An opaque hull, coloured by the median of the aligned frames, at the survey's scale."""
    survey, indices = window.survey, list(track.shifts)
    frames, times_s = window.binned(survey.binning)[0], window.times_s
    middle = min(indices, key=lambda k: np.hypot(*(track.hull.mean(0) + track.shifts[k] - np.divide(survey.size, 2))))
    hull = np.rint(track.hull + track.shifts[middle]).astype(np.int32)
    poses = np.array([translation(*(track.shifts[middle] - track.shifts[index])) for index in indices])
    span_s = min(frames[k].start_s for k in indices), max(frames[k].end_s for k in indices)
    spacing_s = KNOT_PERIODS * float(np.ptp(times_s[indices])) / (len(indices) - 1)
    x, y, width, height = cv2.boundingRect(hull)
    centres = np.array([x + width / 2, y + height / 2]) - poses[:, :2, 2]
    motion = ObjectPath.through(np.sqrt(width * height) / 2, times_s[indices], centres, span_s, spacing_s)
    margin = MARGIN + round(MARGIN_SHARE * max(width, height))
    box = Box(x - margin, y - margin, width + 2 * margin, height + 2 * margin)
    layer = Layer.clear(box, float(times_s[middle]), motion, frames[0].light.shape[2])

    matte = np.zeros(layer.image.shape[:2], np.float32)
    cv2.fillConvexPoly(matte, (hull - layer.canvas.origin).astype(np.int32), 1)
    aligned = np.full((len(indices), *layer.image[..., 1:].shape), np.nan, np.float32)
    for view, index, pose in zip(aligned, indices, poses, strict=True):
        to_canvas = (layer.canvas.from_frame @ pose)[:2]
        cv2.warpAffine(
            frames[index].light, to_canvas, layer.canvas.size, view, cv2.INTER_NEAREST, cv2.BORDER_TRANSPARENT
        )
    aligned[0, np.isnan(aligned).all(0)] = 0
    colour = np.nanmedian(aligned, 0)
    image = np.dstack([colour * matte[..., None], matte]).astype(np.float32)
    known = window.binned(survey.binning)[1].guessed == 0
    hidden = never_changed(track, window.changed) & known | window.marked(survey.binning)
    return RestoredObject(track, replace(layer, image=image), (~hidden).astype(np.float32), survey.binning)


def solve_level(window: Window, state: RestoredObject, level: LayerLevel) -> RestoredObject:
    marked, guessed = window.marked(state.binning), window.binned(state.binning)[1].guessed
    # A mosaic gets the full strength too: an object that moves along the rows meets the same colour filters each time.
    strength = level.prior_strength * window.noise_ratio
    for turn in range(level.rounds):
        if level.parameters or turn == 0:
            whole = layer_observations(window, state)
            seen = _unoccluded(whole, state.visibility, marked)
        if not seen:
            break
        caution = max(misfit(state.layer, seen) / window.noise_ratio / EXPECTED_MISFIT, 1) if turn else 1
        layer = solve_layer(state.layer, seen, strength * caution, 1, level.steps, level.settle)
        if level.settle and (level.parameters or turn == level.rounds - 1):
            state = replace(state, visibility=measure_visibility(layer, whole, marked, guessed))
        state = replace(state, layer=refine_layer_motion(layer, seen, level.parameters) if level.parameters else layer)
    return state


def misfit(layer: Layer, layer_observations: list[LayerObservation]) -> float:
    """The usual squared residual on the object, in units of the frames' stated variance."""

    def residuals(seen: LayerObservation) -> Array:
        blurred, some = seen.blur.forward(layer.image), np.s_[::3, ::3]
        precision = seen.frame.precision[some]
        found: Array = (seen.residual(blurred)[some] * np.sqrt(precision))[
            (blurred[some][..., -1:] > 0.5) & (precision > 0)
        ]
        return found

    return robust_sigma(np.concatenate(parallel_map(residuals, layer_observations))) ** 2


def layer_observations(window: Window, state: RestoredObject) -> list[LayerObservation]:
    """The object in each frame that shows it, leaving out the places where other objects are."""
    frames, background = window.binned(state.binning)

    def one(index: int) -> LayerObservation | None:
        free = window.free_of_others(state.track, index, state.binning)
        seen = observe_layer(state.layer, frames[index], background.light, free)
        return seen and _with_guess_noise(seen, state.layer, background)

    return [seen for seen in parallel_map(one, state.track.shifts) if seen]


def _with_guess_noise(seen: LayerObservation, layer: Layer, background: Background) -> LayerObservation:
    """Where a guessed background shows through the blur, its error adds to the noise."""
    guessed = seen.box.cut(background.guessed)
    if not guessed.any():
        return seen
    showing = np.clip(1 - seen.blurred(layer).matte[..., 0], 0, 1)
    variance = guessed * np.square(GUESS_ERROR * showing * channel_mean(seen.background))
    return seen.trusted(1 / (1 + variance * channel_mean(seen.frame.precision)))


def _unoccluded(whole: list[LayerObservation], visibility: Array, marked: Array) -> list[LayerObservation]:
    clear = clear_of(visibility) * ~marked
    return whole if clear.all() else [seen.trusted(seen.box.cut(clear)) for seen in whole]
