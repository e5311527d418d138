"""Fit the geometry, colour and delay between the two cameras, from a recording of a textured, moving scene."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, project, size_of
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Frame, Stream
from hybridcam.deblurring.methods.hybrid.fast import without_mosaic
from hybridcam.deblurring.methods.hybrid.pair_registration import (
    WORST_MATCH,
    PairRegistration,
    fit_colour,
    fit_registration,
    seen_and_recorded,
)
from hybridcam.deblurring.motion.registration import Pyramid, align
from hybridcam.deblurring.sensor.correction import Correction, through

FRAMES = 8
LONGEST_DELAY_S = 0.1  # or one slow period, if that is longer
CURVE_LEVELS = np.linspace(0.005, 0.995, 13)  # the quantiles at which the histograms are matched
CURVE_ROUNDS = 3
MEAN_OF_FRAMES = 64  # for dark and flat frames


@dataclass(frozen=True)
class Calibrated:
    registration: PairRegistration
    fast: Correction  # its curves and delay
    geometry_error_px: float  # how much single frames' alignments differ, in slow pixels
    colour_error: float  # mean error beside mean light
    delay_error_s: float | None  # between two halves of the frames; None if the motion does not show the delay


def calibrate(slow: Stream, fast: Stream) -> Calibrated:
    fast = replace(fast, load=lru_cache(2048)(without_mosaic(fast).load))
    reach_s = max(LONGEST_DELAY_S, slow.period_s)
    frames = _chosen_frames(slow, fast, reach_s)
    delays_s = np.arange(0, reach_s * 1.001, max(fast.period_s, slow.period_s / 4))
    delays_s = np.concatenate([-delays_s[:0:-1], delays_s])
    registration = _rough_registration(frames, fast, delays_s)
    delay_s, delay_error_s = _fit_delay(frames, fast, registration, delays_s)

    correction = Correction(delay_s=delay_s)
    for _ in range(CURVE_ROUNDS):
        pairs = _pairs(frames, correction.of_stream(fast), 0)
        homographies = _alignments(pairs, registration)
        registration = fit_colour(replace(registration, to_slow=np.median(homographies, 0)), pairs)[0]
        correction = replace(correction, curves=_matched_histograms(pairs, registration, correction))
    pairs = _pairs(frames, correction.of_stream(fast), 0)
    registration, error = fit_colour(registration, pairs)
    brightness = float(np.mean([average.mean() for _, average in pairs]))
    return Calibrated(registration, correction, _scatter_px(homographies, pairs), error / brightness, delay_error_s)


def mean_light(stream: Stream) -> Array:
    """Of frames from across a recording, one at a time."""
    indices = np.unique(np.linspace(0, len(stream) - 1, MEAN_OF_FRAMES).astype(int))
    total, count = np.zeros(1), 0
    for frame in filter(None, map(stream.load, indices)):
        total, count = total + frame.light, count + 1
    if not count:
        raise DeblurError("none of the frames can be read")
    return (total / count).astype(np.float32)


def _chosen_frames(slow: Stream, fast: Stream, reach_s: float) -> list[Frame]:
    """Spread over the recording; if there are enough, only those that the fast stream covers at any delay."""
    covered = slow.during(
        fast.starts_s[0] + reach_s + slow.period_s / 2, fast.starts_s[-1] - reach_s - slow.period_s / 2
    )
    indices = covered if len(covered) >= FRAMES // 2 else range(len(slow))
    return list(slow.frames({indices[round(place)] for place in np.linspace(0, len(indices) - 1, FRAMES)}).values())


def _pairs(frames: list[Frame], fast: Stream, delay_s: float) -> list[tuple[Frame, Array]]:
    """Each slow frame with the fast frames' average over it, each of which stands for a whole period."""
    pairs = []
    for frame in frames:
        start_s, end_s, half_s = frame.start_s - delay_s, frame.end_s - delay_s, fast.period_s / 2
        during = list(fast.frames(fast.during(start_s - half_s, end_s + half_s)).values())
        shares = [min(f.middle_s + half_s, end_s) - max(f.middle_s - half_s, start_s) for f in during]
        if sum(shares) > 0.9 * frame.exposure_s:
            pairs.append((frame, np.average([f.light for f in during], 0, shares).astype(np.float32)))
    return pairs


def _rough_registration(frames: list[Frame], fast: Stream, delays_s: Array) -> PairRegistration:
    for delay_s in sorted(delays_s, key=abs):
        with suppress(DeblurError):
            if (pairs := _pairs(frames[::3], fast, delay_s)) and (
                registration := fit_registration(pairs)
            ).correlation > WORST_MATCH:
                return registration
    raise DeblurError(
        f"the two cameras' views do not match at any delay up to {delays_s.max() * 1e3:.0f} ms: "
        "record a textured, well-lit scene that both of them see"
    )


def _alignments(pairs: list[tuple[Frame, Array]], registration: PairRegistration) -> Array:
    """Each pair's own homography from the fast camera to the slow one."""
    found = []
    for frame, average in pairs:
        to_slow = registration.to_slow / registration.to_slow[2, 2]
        change = align(Pyramid(average), Pyramid(registration.seen(frame.light, size_of(average))[0])).homography
        found.append((homography := to_slow @ change) / homography[2, 2])
    return np.array(found)


def _scatter_px(homographies: Array, pairs: list[tuple[Frame, Array]]) -> float:
    points = np.array([project(homography, anchor_points(size_of(pairs[0][1]))) for homography in homographies])
    return float(np.sqrt(2 * points.var(0).mean()))


def _fit_delay(
    frames: list[Frame], fast: Stream, registration: PairRegistration, delays_s: Array
) -> tuple[float, float | None]:
    """A wrong delay shifts each frame by its own speed. The right one lets a single geometry serve them all."""
    # Pictures already at the fast camera's scale spare redoing that for each delay.
    size = next(iter(fast.frames(range(min(len(fast), 8))).values())).size
    small = {frame.start_s: Pyramid(registration.seen(frame.light, size)[0]) for frame in frames}

    def scatter(delay_s: float) -> Array:
        """Squared, in fast pixels: of all the frames, then of each half."""
        pairs = _pairs(frames, fast, delay_s)
        if len(pairs) < max(len(frames) - 2, 4):
            return np.full(3, np.inf)
        found = [align(Pyramid(average), small[frame.start_s], parameters=4) for frame, average in pairs]
        points = np.array([project(each.homography, anchor_points(size)) for each in found])
        mismatch = np.mean([1 - each.correlation for each in found])
        return np.array([part.var(0).mean() + mismatch for part in (points, points[::2], points[1::2])])

    step_s = float(delays_s[1] - delays_s[0])
    coarse_s = float(min(sorted(delays_s, key=abs), key=lambda delay_s: scatter(delay_s)[0] * (1 + abs(delay_s) * 5)))
    trials_s = coarse_s + step_s * np.linspace(-0.75, 0.75, 7)
    costs = np.array([scatter(delay_s) for delay_s in trials_s])
    if not np.isfinite(costs).all() or costs[:, 0].max() < 2 * costs[:, 0].min() + 1e-3:
        return 0.0, None
    curvature, slope, _ = np.polyfit(trials_s - coarse_s, costs, 2)
    whole, *halves = coarse_s + np.clip(-slope / (2 * np.maximum(curvature, 1e-9)), -step_s, step_s)
    return float(whole), float(abs(halves[0] - halves[1]) / 2)


def _matched_histograms(
    pairs: list[tuple[Frame, Array]], registration: PairRegistration, current: Correction
) -> tuple[tuple[Array, Array], ...]:
    """Curves that give the fast camera's channels the histograms that the slow camera predicts (section 3.1)."""
    expected, recorded = seen_and_recorded(registration, pairs)
    expected, curves = registration.in_fast_colours(expected[None])[0], []
    for channel in range(recorded.shape[1]):
        levels, linear = (np.quantile(values[:, channel], CURVE_LEVELS) for values in (recorded, expected))
        if current.curves:  # these frames have been through the last round's curve
            levels = through(levels, *current.curves[channel][::-1])[0].astype(float)
        rising = np.concatenate([[True], (np.diff(levels) > 1e-5) & (np.diff(linear) > 1e-5)])
        curves.append((levels[rising], linear[rising]) if rising.sum() > 1 else (np.array([0, 1.0]),) * 2)
    return tuple(curves)
