"""Match photos' tones. A camera's JPEG curve is not quite sRGB, so one gain does not undo a change of exposure."""

from dataclasses import replace

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.optim.robust import cauchy_weights

SAMPLES = 20_000
DARKEST = 0.002
DEGREE = 3  # of the correction, in the logarithm of light; with more freedom it would follow the moving object
LARGEST_CORRECTION = 0.25
NEGLIGIBLE = 0.015


def matched_tones(frames: list[Frame]) -> list[Frame]:
    """Each with the tones of the first."""
    return [frames[0], *(_matched(frame, frames[0]) for frame in frames[1:])]


def _matched(frame: Frame, reference: Frame) -> Frame:
    stride = max(int(np.sqrt(frame.light.size / SAMPLES)), 1)
    some = np.s_[::stride, ::stride]
    ours, theirs = frame.light[some], reference.light[some]
    fair = ~(frame.clipped[some] | reference.clipped[some]) & (np.minimum(ours, theirs) > DARKEST)
    # Tones that only an object has would otherwise be pulled towards whatever the other photo shows there.
    changes = np.log(np.maximum(theirs, DARKEST) / np.maximum(ours, DARKEST))
    fair &= (np.abs(changes - np.median(changes)) < LARGEST_CORRECTION).all(2, keepdims=True)
    if fair.sum() < 100:
        return frame
    levels, ratios = np.log(ours[fair], dtype=float), changes[fair].astype(float)
    design, residuals = np.vander(levels, DEGREE + 1), ratios - np.median(ratios)
    for _ in range(8):
        root: Array = np.sqrt(cauchy_weights(residuals, np.ones(len(levels), bool), 0.005))
        curve = np.linalg.lstsq(design * root[:, None], ratios * root)[0]
        residuals = ratios - design @ curve
    low, high = np.quantile(levels, (0.01, 0.99))
    if np.ptp(np.polyval(curve, np.linspace(low, high, 16))) < NEGLIGIBLE:
        return frame
    logs = np.log(frame.light.clip(np.float32(np.exp(low)), np.float32(np.exp(high))))
    gains = np.exp(np.polyval(curve.astype(np.float32), logs))
    return replace(frame, light=frame.light * gains, precision=frame.precision / gains**2)
