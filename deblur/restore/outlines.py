"""Show where a moving thing was not recovered."""

from dataclasses import replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.sensor.response import SRGB

STILL_BLURRED = "still blurred"  # the extra's name
MAGENTA = 1.0, 0.0, 1.0


def with_outline(sharp: SharpFrame, blurred: Array) -> SharpFrame:
    """With an extra that draws the outline of a bool plane over the result, if anything is set in it."""
    if not blurred.any():
        return sharp
    picture = np.array(
        np.broadcast_to(SRGB.from_light(sharp.light.clip(0, 1)), (*blurred.shape, 3)), np.float32, order="C"
    )
    outlines, _ = cv2.findContours(blurred.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    cv2.drawContours(picture, outlines, -1, MAGENTA, max(round(max(blurred.shape) / 300), 1))
    return replace(sharp, extras={**sharp.extras, STILL_BLURRED: picture})
