"""Bracketed photos, whose exposures are known but whose times are not (figure 2).

At a steady speed, an object's place in each photo says when it was taken, in units of the unknown
speed. That speed sets the lengths of the blurs, and only the right one lets a single sharp object
explain all the photos.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import SAME_EXPOSURE, Frame, SharpFrame, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.varying.method import (
    FEWEST_FRAMES,
    deblur_window,
    hints_for,
    level_window,
    require_frames,
    surveyed,
)
from hybridcam.deblurring.methods.varying.recovery import (
    LayerLevel,
    coarsest_binning,
    first_guess,
    layer_observations,
    solve_level,
)
from hybridcam.deblurring.methods.varying.tones import matched_tones
from hybridcam.deblurring.methods.varying.tracking import SMALLEST_AREA, find_tracks
from hybridcam.deblurring.methods.varying.window import Window
from hybridcam.deblurring.motion.paths import LONGEST_PATH_PX

LEAST_STILL_DETAIL = 0.4
SHORTEST_BLUR = 2.0  # survey pixels
COARSE_RATIO, FINE_RATIO = 1.35, 1.1  # between the speeds that are tried
ROUGH, TRIAL = (
    LayerLevel(rounds=2, steps=8, prior_strength=40, parameters=2, settle=False),
    LayerLevel(rounds=2, steps=12, prior_strength=20, parameters=2, settle=False),
)


def is_still_bracket(photos: Stream) -> bool:
    """Shaken photos differ wherever there is detail, and these only in part."""
    if len(photos) < FEWEST_FRAMES:
        return False
    frames = list(photos.frames(range(len(photos))).values())
    found = surveyed(matched_tones(frames)) if len(frames) >= FEWEST_FRAMES else None
    return found is not None and found[0].still_share_of_detail(found[1]) > LEAST_STILL_DETAIL


def deblur_bracket(photos: Stream, job: Job) -> Iterator[SharpFrame]:
    require_frames(len(photos))
    if np.ptp(photos.exposures_s) <= SAME_EXPOSURE * photos.exposures_s.max():
        raise DeblurError("the varying method needs photos whose EXIF data gives differing exposures")
    frames = photos.frames(range(len(photos)))
    require_frames(len(frames))
    wanted = [index for index in job.wanted if index in frames]
    timed = _timed(dict(zip(frames, matched_tones(list(frames.values())), strict=True)), job)
    if isinstance(timed, str):
        job.on_progress(len(wanted))
        yield from (SharpFrame.as_recorded(frames[source], source, timed).cropped(job.region) for source in wanted)
        return
    for sharp in deblur_window(timed, wanted, job):
        yield replace(sharp, time_s=frames[sharp.source].middle_s)


def _timed(numbered: dict[int, Frame], job: Job) -> dict[int, Frame] | str:
    """The photos with their times and in that order, or the reason why they have none."""
    frames = list(numbered.values())
    found = surveyed(frames)
    if found is None:
        return "most of the picture changes, and this method needs a still camera: try --method dual"
    survey, changed = found
    tracks = find_tracks(survey, changed, None, hints_for(job, survey, list(numbered)))
    if not tracks:
        moving = changed.sum((1, 2)).max() >= SMALLEST_AREA
        return "what changes could not be followed: try --box and --direction" if moving else "nothing moves"
    places = _places(np.array(list(tracks[0].shifts.values())))
    order = np.argsort(places).tolist()
    exposures_s = np.array([frame.exposure_s for frame in frames])[order]
    # No exposure began before the last had ended.
    fastest = float((2 * np.diff(places[order]) / (exposures_s[1:] + exposures_s[:-1])).min())
    if fastest * exposures_s.max() < SHORTEST_BLUR:
        return "the object hardly moves between two of the photos"
    places, speed = _find_speed(level_window(frames, survey, changed, tracks, job.occluder), places, fastest)
    at_speed = _at_speed(frames, places, speed)
    return {list(numbered)[k]: at_speed[k] for k in order}


def _places(positions: Array) -> Array:
    """How far along its line the object is in each photo, counted from the first towards the last."""
    places: Array = (positions - positions[0]) @ np.linalg.svd(positions - positions.mean(0))[2][0]
    return places if places[-1] >= 0 else -places


def _at_speed(frames: list[Frame], places: Array, speed: float) -> list[Frame]:
    return [replace(f, start_s=place / speed - f.exposure_s / 2) for f, place in zip(frames, places, strict=True)]


def _find_speed(window: Window, places: Array, fastest: float) -> tuple[Array, float]:
    """Better places, and the speed: by a wide search at a coarse scale, then a narrow one at a finer."""
    longest_s, track = max(frame.exposure_s for frame in window.frames), window.tracks[0]
    fastest = min(fastest, min(LONGEST_PATH_PX / window.survey.binning, np.ptp(track.hull, axis=0).max()) / longest_s)
    count = max(int(np.log(fastest * longest_s / SHORTEST_BLUR) / np.log(COARSE_RATIO)), 0) + 1
    coarsest = coarsest_binning(window, track)
    places, speed = _best(window, places, fastest / COARSE_RATIO ** np.arange(count), max(coarsest // 2, 1))
    return _best(window, places, speed * FINE_RATIO ** np.arange(-2.0, 3), max(coarsest // 4, 1))


def _best(window: Window, places: Array, speeds: Array, binning: int) -> tuple[Array, float]:
    trials = [_trial(window.retimed(_at_speed(window.frames, places, speed)), binning) for speed in speeds]
    misfits = np.array([misfit for misfit, _ in trials])
    best = int(misfits.argmin())
    speed, near = float(speeds[best]), slice(best - 1, best + 2)
    if 0 < best < len(speeds) - 1 and np.isfinite(misfits[near]).all():
        curvature, slope, _ = np.polyfit(np.log(speeds[near] / speed), misfits[near], 2)
        speed *= float(np.exp(-slope / (2 * curvature))) if curvature > 0 else 1
    return trials[best][1], speed


def _trial(window: Window, binning: int) -> tuple[float, Array]:
    """How badly one sharp object explains the photos at their present times, and where that puts it in each."""
    track = window.tracks[0]
    state = solve_level(window, first_guess(window, track).rebinned(coarsest_binning(window, track), window), ROUGH)
    state = solve_level(window, state.rebinned(binning, window), TRIAL)
    total = count = 0.0
    for seen in layer_observations(window, state):
        blurred = seen.blur.forward(state.layer.image)
        inside = blurred[..., -1] > 0.2
        total += float(np.log1p((seen.frame.precision * np.square(seen.residual(blurred)))[inside] / 9).sum())
        count += inside.sum()
    canvas = state.layer.canvas
    middle, then = np.add(canvas.origin, np.divide(canvas.size, 2)), np.array([canvas.time_s])
    positions = np.array([state.layer.motion.transform_points(middle, then, time_s)[0] for time_s in window.times_s])
    return total / count if count else np.inf, _places(positions * binning / window.survey.binning)
