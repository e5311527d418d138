"""Search widely for the fast camera's clock, where Gauss-Newton would start too far from it."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    channel_mean,
    enlargement,
    pixel_grid,
    project,
    size_of,
    smooth,
    translation,
)
from hybridcam.deblurring.methods.hybrid.exposure_pair import ExposurePair
from hybridcam.deblurring.methods.hybrid.rig import RigModel
from hybridcam.deblurring.operators.sampling import sample_clamped

SEARCH_SIDE = 100
SHIFT_REACH = 0.2  # of the shorter side
MOST_DELAYS = 24  # on each side
DRIFTS = np.array([0, *np.outer(np.arange(1, 9) * 0.04, (1, -1)).ravel()])
DRIFT_COST = 0.03  # of correlation, for any drift at all


def search_clock(rig: RigModel, pairs: Sequence[ExposurePair], reach_s: float) -> RigModel:
    """The delay, drift and shift under which the pairs correlate best.

    A wrong delay shifts each frame by its own speed, and the right one lets a single shift serve them all.
    """
    step_s = max(min(pairs[0].slow.exposure_s / 8, pairs[0].period_s), reach_s / MOST_DELAYS)
    delays_s = step_s * np.arange(-int(reach_s / step_s), int(reach_s / step_s) + 1)
    factor = max(max(rig.lens.size) / SEARCH_SIDE, 1)
    scores = [_correlations(rig, pair, delays_s, factor) for pair in pairs]
    elapsed_s = np.array([pair.slow.middle_s for pair in pairs])
    elapsed_s -= (middle_s := float(elapsed_s.mean()))
    best, found = -np.inf, (0.0, 0.0, np.zeros(2))
    for drift in DRIFTS if len(pairs) > 2 else [0.0]:
        places = np.arange(len(delays_s)) + np.rint(drift * elapsed_s / step_s).astype(int)[:, None]
        total = np.mean(
            [
                own[at.clip(0, len(own) - 1)] * ((at >= 0) & (at < len(own)))[:, None, None]
                for own, at in zip(scores, places, strict=True)
            ],
            0,
        )
        total -= (0.01 * np.abs(delays_s) / reach_s + DRIFT_COST * bool(drift))[:, None, None]
        delay, y, x = np.unravel_index(total.argmax(), total.shape)
        if total.max() > best:
            best, found = total.max(), (float(delays_s[delay]), float(drift), np.array([x, y]) - total.shape[1] // 2)
    delay_s, drift, shift = found
    return replace(
        rig,
        registration=replace(rig.registration, to_slow=rig.registration.to_slow @ translation(*-factor * shift)),
        delay_s=rig.delay_s + delay_s - drift * (middle_s - rig.zero_s),
        drift=rig.drift + drift,
    )


def _correlations(rig: RigModel, pair: ExposurePair, delays_s: Array, factor: float) -> Array:
    """At each delay and shift, shaped (delays, shifts, shifts)."""
    size = int(rig.lens.size[0] / factor), int(rig.lens.size[1] / factor)
    points = rig.lens.undistorted(project(enlargement(factor), pixel_grid(size)))
    seen = sample_clamped(pair.view.light, project(pair.view.from_slow @ rig.registration.to_slow, points))
    reach = int(SHIFT_REACH * min(size))
    template = _detail(channel_mean(seen))[reach:-reach, reach:-reach]
    stack = np.array([cv2.resize(plane, size_of(seen), interpolation=cv2.INTER_AREA) for plane in pair.brightness])
    averages = (pair.average(rig, stack, delay_s) for delay_s in delays_s)
    return np.array(
        [
            cv2.matchTemplate(_detail(plane), template, cv2.TM_CCOEFF_NORMED) * (covered > 0.8)
            for plane, covered in averages
        ]
    )


def _detail(plane: Array) -> Array:
    root = np.sqrt(np.maximum(plane, 0) + np.float32(0.005))
    return np.asarray(root - smooth(root, 3.0))
