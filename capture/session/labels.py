"""Find which exposure each frame really had, where the camera did not measure it.

The host's claim can be wrong: a write applies some frames late, or a frame is lost before the first that was
counted. Either way the truth is the claim moved along the cycle by some lag. Light per unit of exposure changes
little from one frame to the next, so the likeliest lags are a shortest path through the frames. A frame is
verified when every path that labels it otherwise is much longer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.session.brightness import log_light

Floats = NDArray[np.float64]

# Costs are negative log likelihoods.
JUMP_COST = 12.0  # of a sudden change in the light itself, however large
LARGEST_CHANGE_COST = 5.0  # of a change of lag: under half a jump, so that the order alone verifies nothing
MARGIN = 6.0
LEAST_SCATTER = 0.003
CLEARANCE = 5.0  # the two closest exposures must differ by this many times the scatter
STEADY_SHARE = 0.05  # of frames: with fewer changes of lag, the order is steady
TRUSTED_SHARE = 0.5  # with fewer frames verified, brightness is no guide to the others either


@dataclass(frozen=True)
class Labels:
    exposures_ns: Floats
    verified: NDArray[np.bool_]


def check_labels(frames: NDArray[Any], cycle_ns: Sequence[float], black_level: float) -> Labels:
    """`frames` is a stream's table, in time order."""
    claimed_ns, measured = frames["exposure_ns"], frames["source"] == "measured"
    cycle = np.array(list(dict.fromkeys(cycle_ns)))
    if len(cycle) == 1 or measured.all() or len(frames) < 2:
        return Labels(claimed_ns, measured | ((len(cycle) == 1) & (frames["source"] != "assumed")))

    places = np.abs(claimed_ns[:, None] - cycle).argmin(axis=1)
    options_ns = cycle[(places[:, None] + np.arange(len(cycle))) % len(cycle)]  # by frame and lag
    options_ns[measured] = claimed_ns[measured, None]
    levels = log_light(frames, black_level)[:, None] - np.log(options_ns)
    steps = levels[1:, None, :] - levels[:-1, :, None]  # by frame, its lag, and the next frame's lag

    # The first pass learns how steady the light and the lag are.
    closest = float(np.diff(np.log(np.sort(cycle))).min())
    lags = _path_costs(steps, closest / CLEARANCE, change_cost=0.5).argmin(axis=1)
    misfits = np.abs(steps[np.arange(len(steps)), lags[:-1], lags[1:]])
    if np.isnan(misfits).all():
        return Labels(claimed_ns, measured)
    scatter = max(float(np.nanquantile(misfits, 0.9)) / 1.645, LEAST_SCATTER)
    changes = np.count_nonzero(np.diff(lags))
    change_cost = float(np.clip(np.log((len(steps) - changes + 1) / (changes + 1)), 0, LARGEST_CHANGE_COST))

    costs = _path_costs(steps, scatter, change_cost)
    lags, (best, second) = costs.argmin(axis=1), np.sort(costs, axis=1)[:, :2].T
    fits = np.abs(steps[np.arange(len(steps)), lags[:-1], lags[1:]]) < closest / 2
    verified = (second - best > MARGIN) & (np.r_[fits, False] | np.r_[False, fits]) & (scatter * CLEARANCE <= closest)
    if changes < STEADY_SHARE * len(steps):  # one frame out of a steady order might as well be a flash
        verified[1:-1] &= (lags[1:-1] == lags[:-2]) | (lags[1:-1] == lags[2:])
    verified |= measured
    trusted = verified | (verified.mean() >= TRUSTED_SHARE)
    return Labels(np.where(trusted, options_ns[np.arange(len(lags)), lags], claimed_ns), verified)


def _path_costs(steps: Floats, scatter: float, change_cost: float) -> Floats:
    """For each frame and lag, the length of the shortest path through it."""
    count, lags = len(steps) + 1, steps.shape[1]
    edges = np.nan_to_num(np.minimum((steps / scatter) ** 2 / 2, JUMP_COST)) + change_cost * (1 - np.eye(lags))
    before, after = np.zeros((2, count, lags))
    for index in range(count - 1):
        before[index + 1] = (before[index][:, None] + edges[index]).min(axis=0)
        after[-2 - index] = (edges[-1 - index] + after[-1 - index]).min(axis=1)
    costs: Floats = before + after + 1e-6 * (np.arange(lags) > 0)  # a tie goes to the claim
    return costs
