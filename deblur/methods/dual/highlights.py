"""Keep ringing and dark halos away from highlights.

A highlight is known only roughly, through clipping and the camera's tone curve, and a small share of it is more than
all of the light beside it. So the photos are believed less there, and the result is given a floor.
"""

from dataclasses import replace
from functools import reduce

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, smooth
from hybridcam.deblurring.frames import Frame

# Cameras bend their response from the first of these on; above the second, light is only a lower bound.
SHOULDER = 0.7, 0.93
HIDDEN_LIGHT = 2.0  # times what was recorded: a guess at how much more there is where it clipped
# Ratios of the brightest light nearby to the darkest, between which the floor rises to its full height.
GLARE = 4.0, 10.0
FLOOR = 0.9  # of the darkest light nearby
DARKEST = 0.003


def with_shoulder_clipped(frame: Frame) -> Frame:
    return replace(frame, clipped=frame.clipped | (frame.light > SHOULDER[1]))


def hidden_light(view: Frame) -> Array:
    """A guess at the brightness that was not recorded, shaped (height, width)."""
    brightest = reduce(np.maximum, cv2.split(view.light))
    return np.float32(HIDDEN_LIGHT) * channel_mean(view.light) * _ramp(brightest, *SHOULDER)


def light_floor(views: list[Frame], reach_px: int) -> Array:
    """The least that each value of the sharp image may be: about the darkest that any photo shows nearby.

    It is 0 away from highlights, where a thin dark line may well be darker than that.
    """
    nearby, first = np.ones((2 * reach_px + 1,) * 2, np.uint8), views[0]
    shown = (np.where(view.precision.any(2, keepdims=True), view.light, first.light) for view in views)
    darkest = as_image(cv2.erode(reduce(np.minimum, (smooth(light, 2.0) for light in shown)), nearby)).clip(0)
    brightest = cv2.dilate(channel_mean(first.light) + hidden_light(first), nearby)
    share = _ramp(brightest / (channel_mean(darkest) + np.float32(DARKEST)), *GLARE)
    # Well inside what clipped in every photo, nothing else keeps the result white.
    clipped = reduce(np.logical_and, (view.clipped for view in views)).astype(np.float32)
    white = as_image(cv2.erode(clipped, np.ones((reach_px // 3 * 2 + 1,) * 2, np.uint8))) * first.light
    floor: Array = np.maximum(smooth(darkest * (FLOOR * share)[..., None], reach_px / 6), smooth(white, 1.0))
    return floor


def _ramp(values: Array, low: float, high: float) -> Array:
    return ((values - low) / (high - low)).clip(0, 1)
