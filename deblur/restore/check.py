"""Do no harm: check a result, region by region, by an observation that was left out of its solve.

A deconvolution fits its own input even with a wrong kernel, so only fresh evidence can tell.
"""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, per_pixel, smooth
from hybridcam.deblurring.motion.tracking.sequence import steepness
from hybridcam.deblurring.sensor.response import SRGB

WORSE = 1.3  # a region fails if its squared error is this many times the recorded frame's,
NOTICEABLE = 0.006  # and larger than it by this much on the sRGB scale: a step and a half of 8 bits
SLIP_PX = 0.12  # of the evidence: as far as its lens may be misjudged near a border
RECOVERED = 0.7  # regions next to a failed one must have cut the error to this share


def worse_than_recorded(evidence: Array, result: Array, recorded: Array, usable: Array, sigma: float) -> Array:
    """Where the result is further from the evidence than the recorded frame is, as a bool plane.

    All three are linear light, as the evidence's camera would see them. Regions are Gaussians of `sigma` pixels.
    """
    shown = SRGB.from_light(evidence)
    weight = np.maximum(smooth(usable.astype(np.float32), sigma), 1e-3)
    after, before = (
        smooth(channel_mean(np.square(SRGB.from_light(image) - shown)) * usable, sigma) / weight
        for image in (result, recorded)
    )
    slipped = smooth(np.square(SLIP_PX * steepness(shown)), sigma)
    failed = (after > WORSE * before + NOTICEABLE**2 + slipped) & (weight > 0.2)
    # A wrong path spoils all that it reaches, so doubtful regions share the fate of a failed one that they touch.
    reach = 2 * round(2 * sigma) + 1
    near = cv2.dilate(failed.astype(np.uint8), cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (reach, reach))) > 0
    spoiled: Array = failed | (near & (after > RECOVERED * before))
    return spoiled


def blend(under: Array, over: Array, share: Array) -> Array:
    """`over` where the (height, width) `share` is 1."""
    blended: Array = under + per_pixel(over - under, share)
    return blended


def feathered(mask: Array, sigma: float) -> Array:
    """1 on a bool plane, and falling to 0 around it."""
    reach = 2 * round(2 * sigma) + 1
    grown = cv2.dilate(mask.astype(np.uint8), np.ones((reach, reach), np.uint8))
    return smooth(grown.astype(np.float32), sigma).clip(0, 1)
