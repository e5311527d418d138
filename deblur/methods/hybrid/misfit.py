"""Find where rigid layers fail to explain a slow frame, and where a result leaves a moving thing blurred."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, labelled, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.hybrid.background import UNCHANGED_SIGMAS, StillBackground
from hybridcam.deblurring.methods.hybrid.layered import Layered
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.motion.tracking.sequence import distance, levelled, steepness
from hybridcam.deblurring.restore.dense_flow import precision_with_position_noise
from hybridcam.deblurring.restore.layers.solving import MODEL_ERROR
from hybridcam.deblurring.sensor.noise import with_more_noise

POSITION_ERROR_PX = 0.1  # that even a right path may have
# In units of the frame's typical misfit. An unfinished solve leaves small, doubtful patches; a wrong model, worse.
DOUBTFUL, GROSS = 4.0, 25.0
MOST_TYPICAL = 3.0  # variances; a frame whose typical misfit is larger fails as a whole
LARGE = 0.02  # of the frame
# A blur is visible where a frame is this far from the fast camera's view, in the square root of light, beyond a slip.
VISIBLE_BLUR, SLIP_PX = 0.02, 0.2
RECOVERED = 0.5  # of the recorded frame's squared error: a result must get below this
FEWEST_BLURRED = 8  # fast pixels
SAMPLED = np.s_[::3, ::3]  # an odd step meets every colour of a mosaic


def misfits(frame: Frame, layered: Layered, residual: Array, unfollowed: Array) -> Array:
    """A bool plane. It takes in the fast pixels that are `unfollowed`, since one slow frame alone fits any kernel."""
    precision = precision_with_position_noise(frame.light, frame.precision * ~frame.clipped, POSITION_ERROR_PX)
    misfit = smooth(channel_mean(precision * residual**2), 4.0)
    misfit /= frame.measured_share
    misfit /= np.clip(np.median(misfit[::4, ::4]), 1, MOST_TYPICAL)
    moving, reach = in_slow(unfollowed, frame, layered.registration), 2 * int(layered.registration.scale) + 1
    if layered.objects:
        near_objects = (
            cv2.dilate((layered.cover(frame) > 0.1).astype(np.uint8), np.ones((2 * reach,) * 2, np.uint8)) > 0
        )
        misfit[near_objects] /= GROSS  # a matte's edge is never exact, and flow would do worse there

    speck = np.ones((reach, reach), np.uint8)
    labels = labelled(cv2.morphologyEx(((misfit > DOUBTFUL) | moving).astype(np.uint8), cv2.MORPH_OPEN, speck))
    kept = np.bincount(labels.ravel()) > LARGE * labels.size
    kept[labels[moving]] = True
    if np.mean(misfit > DOUBTFUL) > LARGE:  # in a scene that is plainly not rigid, small patches are believed too
        kept[labels[misfit > GROSS]] = True
    kept[0] = False
    return np.asarray(kept[labels])


def typical_misfit(squares: Array) -> float:
    """The root mean square of residuals over their noise, without the worst hundredth. NaN is left out."""
    squares = squares[np.isfinite(squares)]
    return float(np.sqrt(np.minimum(squares, np.quantile(squares, 0.99)).mean())) if squares.size else 0.0


def sampled_squares(frame: Frame, layered: Layered, residual: Array) -> Array:
    """Of the layers' residuals over their noise, at the `SAMPLED` pixels; NaN where nothing was measured."""
    cover, light = layered.cover(frame)[SAMPLED][..., None], frame.light[SAMPLED]
    precision = with_more_noise(frame.precision[SAMPLED], np.square(MODEL_ERROR * light.mean() * (cover > 0.02)))
    squares = precision * np.square(residual[SAMPLED])
    if isinstance(layered.background, StillBackground):  # whose result keeps what else the frame shows
        squares = np.where(cover > 0.02, squares, np.minimum(squares, UNCHANGED_SIGMAS))
    return np.where((precision > 0) & ~frame.clipped[SAMPLED], squares, np.nan)


def still_blurred(frame: Frame, result: Array, held_out: Frame, moving: Array, registration: PairRegistration) -> Array:
    """Of the fast pixels that are `moving`, those at which the result is little nearer a held-out frame than the input.

    `result` shows that frame's instant, from the fast camera's viewpoint. Returns a bool plane of the slow frame.
    """
    sharp, usable = levelled(held_out.light, 0.6), ~held_out.clipped.any(2)
    errors = []
    for light in (frame.light, result):
        seen, inside = registration.seen(light, held_out.size)
        error = np.square(distance(levelled(registration.in_fast_colours(seen), 0.6), sharp))
        errors.append(smooth(error * (inside & usable), 1.5))
    visible = smooth(np.square(VISIBLE_BLUR + SLIP_PX * steepness(sharp)), 1.5)
    labels = labelled(moving & (np.minimum(*errors) > visible) & (errors[1] > RECOVERED * errors[0]))
    large = np.bincount(labels.ravel()) >= FEWEST_BLURRED
    large[0] = False
    around = cv2.dilate(large[labels].astype(np.uint8), cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (7, 7)))
    return in_slow(around, frame, registration)


def in_slow(mask: Array, frame: Frame, registration: PairRegistration) -> Array:
    """A bool plane of a fast frame, in a slow one's pixels."""
    return np.asarray(cv2.warpPerspective(mask.astype(np.float32), registration.to_slow, frame.size) > 0.5)
