"""Dense flow in the fast stream, for what the camera's motion does not explain (section 3.2)."""

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, enlargement, pixel_grid, project, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.flow import FlowMotion, dense_flow
from hybridcam.deblurring.operators.sampling import sample_clamped
from hybridcam.deblurring.threads import parallel_map

ALIASING = 0.6  # of the fine detail's contrast: how much well-aligned fast frames may still differ
FAINTEST_CHANGE = 0.004
STEADINESS = 1.0  # the cost of an acceleration of a pixel per frame squared, beside a pixel of misfit
ENLARGEMENT = 2  # flow is found in patches of 8 pixels, which would be too coarse on the fast frames themselves


def as_seen_by(target: Frame, source: Frame, registration: PairRegistration, motion: Motion, factor: int = 1) -> Array:
    """One fast frame carried by the motion to another's instant, and enlarged by `factor`.

    What it did not see is taken from the other.
    """
    grid = pixel_grid((target.size[0] * factor, target.size[1] * factor))
    points = project(registration.to_slow @ enlargement(1 / factor), grid)
    moved = motion.transform_points(points, np.array([target.middle_s]), source.middle_s)[0]
    places = project(np.linalg.inv(registration.to_slow), moved)
    unseen = (np.abs(places - (np.array(source.size) - 1) / 2) > np.array(source.size) / 2).any(2)
    seen = sample_clamped(source.light, places)
    seen[unseen] = sample_clamped(target.light, project(enlargement(1 / factor), grid)[unseen]) if unseen.any() else 0
    return seen


def follow_flow(
    fast: list[Frame], anchor: Frame, registration: PairRegistration, base: Motion, rough: bool = False
) -> FlowMotion:
    """The flow from each of the fast frames to `anchor`, which is one of them."""
    to_slow = registration.to_slow @ enlargement(1 / ENLARGEMENT)
    grid = pixel_grid((anchor.size[0] * ENLARGEMENT, anchor.size[1] * ENLARGEMENT))

    def outwards(frames: list[Frame]) -> list[Array]:
        flows: list[Array] = []
        for earlier, frame in zip([anchor, *frames], frames, strict=False):
            guess = (
                flows[-1] * np.float32((frame.middle_s - anchor.middle_s) / (earlier.middle_s - anchor.middle_s))
                if flows
                else None
            )
            seen, expected = (as_seen_by(frame, source, registration, base, ENLARGEMENT) for source in (frame, anchor))
            flows.append(dense_flow(seen, expected, guess, rough))
        return [project(to_slow, grid + flow) - project(to_slow, grid) for flow in flows]

    place = next(index for index, frame in enumerate(fast) if frame is anchor)
    before, after = parallel_map(outwards, [fast[:place][::-1], fast[place + 1 :]])
    fields = np.stack([*before[::-1], np.zeros_like(grid), *after])
    times_s = np.array([frame.middle_s for frame in fast])
    return FlowMotion(base, times_s, _steadied(fields, times_s), np.linalg.inv(to_slow))


def _steadied(fields: Array, times_s: Array) -> Array:
    """Each field has its own noise, while things move smoothly: a Whittaker smoother through time."""
    if len(times_s) < 3:
        return fields
    steps = np.diff(times_s) / np.median(np.diff(times_s))
    accelerations = np.diff(np.diff(np.eye(len(times_s)), axis=0) / steps[:, None], axis=0)
    accelerations /= (steps[1:] + steps[:-1])[:, None] / 2
    smoother = np.linalg.inv(np.eye(len(times_s)) + STEADINESS * accelerations.T @ accelerations)
    return np.tensordot(smoother.astype(np.float32), fields, 1)


def difference(first: Array, second: Array) -> Array:
    """Between two images of light, as a plane, on the square-root scale where shot noise is even."""
    a, b = (np.sqrt(np.maximum(image, 0) + np.float32(0.005)) for image in (first, second))
    return channel_mean(np.abs(a - b))


def unexplained(anchor: Frame, others: list[Frame], registration: PairRegistration, motion: Motion) -> Array:
    """The anchor's pixels that, by this motion, differ in other fast frames by more than noise and aliasing."""
    errors = smooth(
        np.mean([difference(anchor.light, as_seen_by(anchor, f, registration, motion)) for f in others], 0), 1.0
    )
    steepness = smooth(difference(anchor.light, smooth(anchor.light, 1.0)), 1.0)
    found: Array = errors > 2 * np.quantile(errors, 0.2) + ALIASING * steepness + FAINTEST_CHANGE
    found[[0, 1, -2, -1]] = found[:, [0, 1, -2, -1]] = False
    return found
