"""Find where a rigid background and rigid objects fail to explain a slow frame."""

import cv2
import numpy as np
from scipy import ndimage

from hybridcam.deblurring.arrays import Array, channel_mean, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.hybrid.fast_flow import unexplained
from hybridcam.deblurring.methods.hybrid.layered import Layered
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.restore.check import feathered
from hybridcam.deblurring.restore.dense_flow import precision_with_position_noise

POSITION_ERROR_PX = 0.1  # that even a right path may have
# In units of the frame's typical misfit. An unfinished solve leaves small, doubtful patches; a wrong model, worse.
DOUBTFUL, GROSS = 4.0, 25.0
MOST_TYPICAL = 3.0  # variances; a frame whose typical misfit is larger fails as a whole
LARGE = 0.02  # of the frame


def misfits(frame: Frame, layered: Layered, anchor: Frame, fast: list[Frame], registration: PairRegistration) -> Array:
    """A bool plane. Some `fast` frames are compared with `anchor` too, since one slow frame alone fits any kernel."""
    precision = precision_with_position_noise(frame.light, frame.precision * ~frame.clipped, POSITION_ERROR_PX)
    misfit = smooth(channel_mean(precision * (frame.light - layered.predict(frame)) ** 2), 4.0)
    misfit /= frame.measured_share
    misfit /= np.clip(np.median(misfit[::4, ::4]), 1, MOST_TYPICAL)
    in_fast = unexplained(anchor, fast, registration, layered.background.motion).astype(np.float32)
    moving = cv2.warpPerspective(in_fast, registration.to_slow, frame.size) > 0.5
    if layered.layers:
        swept = np.max([layered.matte(other.middle_s)[..., 0] for other in (anchor, *fast[-2:])], 0) > 0.3
        near_objects = feathered(swept, 1.5 * registration.scale) > 0.1
        moving &= ~near_objects
        misfit[near_objects] /= GROSS  # a matte's edge is never exact, and flow would do worse there

    speck = np.ones((2 * int(registration.scale) + 1,) * 2, np.uint8)
    labels, _ = ndimage.label(cv2.morphologyEx(((misfit > DOUBTFUL) | moving).astype(np.uint8), cv2.MORPH_OPEN, speck))
    kept = np.bincount(labels.ravel()) > LARGE * labels.size
    kept[labels[moving]] = True
    if np.mean(misfit > DOUBTFUL) > LARGE:  # in a scene that is plainly not rigid, small patches are believed too
        kept[labels[misfit > GROSS]] = True
    kept[0] = False

    return np.asarray(kept[labels])
