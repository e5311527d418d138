"""Take unsteady lighting and gain out of both cameras' frames, so that one sharp image can explain them all."""

from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.hybrid.exposure_pair import average_during
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.sensor.lighting import Lighting, fit_lighting

LEAST_OVERLAP = 0.3  # of two frames whose brightness is compared
DARKEST = 0.004
STEADY_GAIN = 0.01  # slow frames that agree this well with the fast ones are left alone


@dataclass(frozen=True)
class Levelled:
    slow: dict[int, Frame]
    fast: list[Frame]
    lighting: Lighting | None = None
    # What brings each slow frame's result back to the brightness that was recorded, less any flicker.
    gains: dict[int, float] = field(default_factory=dict)

    def findings(self) -> list[str]:
        if self.lighting is None:
            return []
        if not self.lighting.hz:
            return ["the light, or the fast camera's gain, is not steady"]
        return [f"the light flickers at {self.lighting.hz} Hz by about {round(abs(self.lighting.ripple), 1):.0%}"]


def level(slow: dict[int, Frame], fast: list[Frame], poses: Array, registration: PairRegistration) -> Levelled:
    """`poses` align the fast frames with each other."""
    offset = registration.offset
    lighting = fit_lighting(fast, _brightness(fast, poses, float(offset.mean())))
    if lighting:
        fast = [_divided(frame, lighting.gains(frame), offset) for frame in fast]
        slow = {i: replace(_divided(f, lighting.gains(f), 0 * offset[:1]), lighting=lighting) for i, f in slow.items()}
    own = {index: _gain(frame, fast, registration) for index, frame in slow.items()}
    if not lighting and all(abs(gain - 1) < STEADY_GAIN for gain in own.values()):
        return Levelled(slow, fast)
    gains = {i: gain * (float(lighting.level(slow[i].middle_s)) if lighting else 1) for i, gain in own.items()}
    return Levelled({index: frame.scaled(1 / own[index]) for index, frame in slow.items()}, fast, lighting, gains)


def _brightness(fast: list[Frame], poses: Array, offset: float) -> Array:
    """Each frame's beside the middle one's, or beside a nearer one's where the view has moved too far."""
    planes, gains = [smooth(channel_mean(frame.light), 1.5) - offset for frame in fast], np.ones(len(fast))
    for side in (range(len(fast) // 2 + 1, len(fast)), range(len(fast) // 2 - 1, -1, -1)):
        key = len(fast) // 2
        for index in side:
            for other in (key, index - side.step):
                moved = cv2.warpPerspective(planes[other], np.linalg.inv(poses[index]) @ poses[other], fast[0].size)
                if np.mean(moved != 0) > LEAST_OVERLAP:
                    break
            key, gains[index] = other, gains[other] * _ratio(planes[index], moved)
    return gains


def _gain(frame: Frame, fast: list[Frame], registration: PairRegistration) -> float:
    """Of a slow frame beside the fast ones."""
    average = average_during(frame, fast)
    if average is None:
        return 1.0
    seen, inside = registration.seen(as_image(frame.light), fast[0].size)
    ours, theirs = (
        channel_mean(light - registration.offset) for light in (registration.in_fast_colours(seen), average)
    )
    return _ratio(smooth(ours, 1.5) * inside, smooth(theirs, 1.5))


def _ratio(first: Array, second: Array) -> float:
    """The median, which things that move hardly sway, over what is neither dark nor clipped."""
    first, second = first[::2, ::2], second[::2, ::2]
    lit = (np.minimum(first, second) > DARKEST) & (np.maximum(first, second) < 0.85)
    return float(np.median(first[lit] / second[lit])) if lit.sum() > 30 else 1.0


def _divided(frame: Frame, gains: Array, offset: Array) -> Frame:
    return replace(frame, light=(frame.light - offset) / gains + offset, precision=frame.precision * gains**2)
