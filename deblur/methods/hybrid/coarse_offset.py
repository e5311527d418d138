"""The offset between two cameras that were started by hand, to about one slow frame.

How much the picture changes from frame to frame rises and falls alike in both, whatever their views. That proposes a
few offsets. At each, the views are registered and compared, which tells the true one from one that only moves alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import cv2
import numpy as np
from scipy.signal import find_peaks

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, smooth
from hybridcam.deblurring.frames import Frame, Stream
from hybridcam.deblurring.methods.hybrid.exposure_pair import USUAL_PSF_SIGMA
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration, fit_geometry
from hybridcam.deblurring.threads import parallel_map

SEARCHES = (40, 160, 640)  # slow frames from the start; a longer search is made only if the shorter is not sure
MOST_FAST_FRAMES = 40_000
THUMBNAIL = 32, 24
LAGS = (1, 2, 4)  # in slow frames, over which change is measured
STEPS_A_FRAME = 4
FEWEST_PAIRS, COMPARED_PAIRS, PROPOSALS = 3, 6, 4
COMPARED_WIDTH_PX = 256
SURE, CREDIBLE = 0.9, 0.6  # correlations of what changes in the two views
AS_GOOD = 1.3  # times the best offset's misfit: of all those, the smallest is taken


@dataclass(frozen=True)
class CoarseOffset:
    offset_s: float  # to be added to the fast stream's times
    ambiguous: bool  # another one, some frames away, fits as well: the motion is steady or repeats


def find_offset(slow: Stream, fast: Stream) -> CoarseOffset | None:
    """None if the frames do not show it. The streams' times are such that 0 means that they start together."""
    slow_thumbnail, fast_thumbnail = _thumbnails(slow), _thumbnails(fast)
    fits: dict[float, float] = {}
    for count in SEARCHES:
        span_s = count * slow.period_s
        fast_count = min(int(np.searchsorted(fast.starts_s, fast.starts_s[0] + span_s)), MOST_FAST_FRAMES)
        slows, fasts = _first(slow, count), _first(fast, fast_count)
        changes = _changes(np.array(parallel_map(slow_thumbnail, range(len(slows)))), 1)
        proposed = _proposals(slows, changes, fasts, np.array(parallel_map(fast_thumbnail, range(len(fasts)))))
        fits = {offset_s: _match(slows, fasts, offset_s, changes[0]) for offset_s in (0.0, *proposed)}
        if max(fits.values()) >= SURE or (len(slows), len(fasts)) == (len(slow), len(fast)):
            break
    best = max(fits.values())
    if best < CREDIBLE:
        return None
    alike = sorted((offset_s for offset_s, fit in fits.items() if 1 - fit <= AS_GOOD * (1 - best) + 1e-4), key=abs)
    return CoarseOffset(alike[0], bool(np.ptp(alike) > 2 * slow.period_s))


def _first(stream: Stream, count: int) -> Stream:
    return replace(stream, starts_s=stream.starts_s[:count], exposures_s=stream.exposures_s[:count])


def _thumbnails(stream: Stream) -> Callable[[int], Array]:
    @cache
    def thumbnail(index: int) -> Array:
        if (frame := stream.load(index)) is None:
            return np.zeros(THUMBNAIL[0] * THUMBNAIL[1], np.float32)
        return cv2.resize(channel_mean(frame.light), THUMBNAIL, interpolation=cv2.INTER_AREA).ravel()

    return thumbnail


def _changes(thumbnails: Array, steps_a_frame: int) -> list[Array]:
    """For each lag, how far each thumbnail is from the one so much later, apart from brightness and contrast."""
    centred = thumbnails - thumbnails.mean(1, keepdims=True)
    unit = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9)
    return [np.linalg.norm(unit[lag * steps_a_frame :] - unit[: -lag * steps_a_frame], axis=1) for lag in LAGS]


def _shares(fast: Stream, start_s: float, exposure_s: float) -> tuple[range, Array]:
    """The fast frames that stand for a slow exposure, and the share of each. Each stands for a whole period."""
    half_s = fast.period_s / 2
    frames = fast.during(start_s - half_s, start_s + exposure_s + half_s)
    middles_s = fast.middles_s[frames.start : frames.stop]
    overlaps = np.minimum(middles_s + half_s, start_s + exposure_s) - np.maximum(middles_s - half_s, start_s)
    return frames, overlaps.clip(0) / exposure_s


def _proposals(slow: Stream, slow_changes: list[Array], fast: Stream, thumbnails: Array) -> list[float]:
    step_s, exposure_s = slow.period_s / STEPS_A_FRAME, float(np.median(slow.exposures_s))
    starts_s = np.arange(fast.starts_s[0], fast.starts_s[-1] + fast.period_s - exposure_s / 2, step_s)
    if len(slow) <= FEWEST_PAIRS or len(starts_s) <= FEWEST_PAIRS * STEPS_A_FRAME:
        return []
    windows = (_shares(fast, start_s, exposure_s) for start_s in starts_s)
    fast_changes = _changes(
        np.array([shares @ thumbnails[at.start : at.stop] for at, shares in windows]), STEPS_A_FRAME
    )
    places = np.rint((slow.starts_s - starts_s[0]) / step_s).astype(int)
    shifts = np.arange(places[0] - len(starts_s), places[-1] + 1)
    scores = np.zeros(len(shifts))
    for number, shift in enumerate(shifts):
        for ours, theirs in zip(slow_changes, fast_changes, strict=True):
            at = places[: len(ours)] - shift
            shared = (at >= 0) & (at < len(theirs))
            if (count := int(shared.sum())) >= FEWEST_PAIRS:  # Fisher's z, which weighs a correlation by its evidence
                scores[number] += np.arctanh(0.99 * _correlation(ours[shared], theirs[at[shared]])) * np.sqrt(count - 2)
    peaks = find_peaks(scores, height=1e-9, distance=STEPS_A_FRAME)[0]
    return [float(shifts[peak] * step_s) for peak in peaks[np.argsort(-scores[peaks])[:PROPOSALS]] if shifts[peak]]


def _match(slow: Stream, fast: Stream, offset_s: float, changes: Array) -> float:
    """The correlation of what changes in the two views, under one registration for frames from across the search."""
    load_fast = lru_cache(64)(lambda index: _reduced(fast.load(index)))
    windows = [_shares(fast, start_s - offset_s, e) for start_s, e in zip(slow.starts_s, slow.exposures_s, strict=True)]
    covered = np.flatnonzero([shares.sum() > 0.9 for _, shares in windows])
    if len(covered) < min(max(FEWEST_PAIRS, min(len(slow), len(fast) * fast.period_s / slow.period_s) / 4), len(slow)):
        return 0.0
    # Spread by how much happens, not by time, since the first seconds may show nothing moving.
    progress = np.cumsum(np.append(changes, 0)[covered] + 1e-6)
    chosen = covered[np.searchsorted(progress, np.linspace(progress[0], progress[-1], COMPARED_PAIRS) - 1e-9)]
    pairs = []
    for index in sorted({*chosen.tolist(), int(covered[0]), int(covered[-1])}):
        frame, (during, shares) = _reduced(slow.load(index)), windows[index]
        if frame and len(lights := [other.light for at in during if (other := load_fast(at))]) == len(during):
            pairs.append((frame, np.average(lights, 0, shares).astype(np.float32)))
    if len(pairs) < 2:
        return 0.0
    frame, light = pairs[len(pairs) // 2]
    # Smoothed, since at this size a busy scene's detail would be taken for noise.
    alignment = fit_geometry(smooth(frame.light, frame.size[0] / light.shape[1]), smooth(light, 1.0))
    registration = PairRegistration(alignment.homography, np.empty(0), np.empty(0), USUAL_PSF_SIGMA)
    size = pairs[0][1].shape[1], pairs[0][1].shape[0]
    views = [registration.seen(frame.light, size) for frame, _ in pairs]
    both = [light for light, _ in views], [light for _, light in pairs]
    ours, theirs = (
        np.array([smooth(as_image(channel_mean(light)), 1.0)[views[0][1]] for light in one]) for one in both
    )
    return _correlation(ours - ours.mean(0), theirs - theirs.mean(0)) if ours.size else 0.0


def _reduced(frame: Frame | None) -> Frame | None:
    return frame and frame.binned(max(frame.size[0] // COMPARED_WIDTH_PX, 1))


def _correlation(first: Array, second: Array) -> float:
    first, second = first.ravel() - first.mean(), second.ravel() - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-20))
