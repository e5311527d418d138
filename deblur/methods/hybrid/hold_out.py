"""The hold-out check: compare results for a slow frame with a fast frame that no image solve has used."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_max, channel_mean, labelled
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.restore.check import feathered, worse_than_recorded
from hybridcam.deblurring.sensor.response import SRGB

View = Callable[[float], Array]  # a result, at any instant

REGION_SIGMA = 3.0  # in fast pixels
CLEARLY_BETTER = 0.85  # of the squared error


@dataclass(frozen=True)
class HoldOutCheck:
    frame: Frame
    held_out: Frame
    registration: PairRegistration

    def share_to_keep(self, view: View) -> Array:
        """Of the recorded frame at each pixel: 1 where the result is the worse of the two."""
        (result, usable), (recorded, _) = self._seen(view(self.held_out.middle_s)), self._seen(self.frame.light)
        return self._in_frame(
            feathered(worse_than_recorded(self.held_out.light, result, recorded, usable, REGION_SIGMA), 0.8)
        )

    def parts_improved(self, parts: Array, old: View, new: View) -> Array:
        """The connected parts of a bool plane in which the new result is clearly the better."""
        labels = labelled(parts)
        before, after = (np.bincount(labels.ravel(), self._squared_error(view).ravel()) for view in (old, new))
        return np.asarray((after < CLEARLY_BETTER * before)[labels] & parts)

    def _squared_error(self, view: View) -> Array:
        light, usable = self._seen(view(self.held_out.middle_s))
        return self._in_frame(
            channel_mean(np.square(SRGB.from_light(light) - SRGB.from_light(self.held_out.light))) * usable
        )

    def _seen(self, light: Array) -> tuple[Array, Array]:
        seen, inside = self.registration.seen(light, self.held_out.size)
        near_lamps = cv2.dilate(channel_max(self.held_out.clipped).astype(np.uint8), np.ones((5, 5), np.uint8)) > 0
        return self.registration.in_fast_colours(seen), inside & ~near_lamps

    def _in_frame(self, plane: Array) -> Array:
        return cv2.warpPerspective(plane, self.registration.to_slow, self.frame.size, borderMode=cv2.BORDER_REPLICATE)
