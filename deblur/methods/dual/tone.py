"""Give a photo the first one's brightness. A camera's tone curve is not quite sRGB, so the gain may vary with light."""

from dataclasses import replace

import numpy as np

from hybridcam.deblurring.arrays import Array, smooth
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.optim.robust import cauchy_weights

KNOTS = np.linspace(np.log(0.001), 0, 15)  # of the gain, by the logarithm of the light
STIFFNESS = 150.0  # the cost of a squared step from one knot to the next, beside samples weighted by 1 / variance
SAME_EXPOSURE = 0.08  # photos whose gains differ by less than this share are bent alike by the tone curve
DARKEST = 1e-4
TABLE = 4096


def match_tone(frame: Frame, first: Frame, view: Frame) -> Frame:
    """`first` and `view` are small aligned copies of the first photo and of `frame`."""
    light, precision = np.empty_like(frame.light), np.empty_like(frame.precision)
    levels = np.square((np.arange(TABLE) + 0.5) / TABLE)
    for channel in range(light.shape[2]):
        log_gain = _log_gain(first, view, channel)
        # The knots lie midway between the two photos' light, so that noise in either bends the curve alike.
        gains = np.exp(np.interp(np.log(levels), np.maximum.accumulate(KNOTS - log_gain / 2), log_gain))
        slopes = np.maximum(np.gradient(gains * levels, levels), gains / 3)
        own = frame.light[..., channel]
        at = (np.sqrt(own.clip(0, 1)) * np.float32(TABLE - 0.01)).astype(np.uint16)
        light[..., channel] = own * gains.astype(np.float32)[at]
        precision[..., channel] = frame.precision[..., channel] / np.square(slopes, dtype=np.float32)[at]
    return replace(frame, light=light, precision=precision)


def _log_gain(first: Frame, view: Frame, channel: int) -> Array:
    """At each knot. Blur moves light about, so flat areas count for most."""
    spoilt = (first.clipped | view.clipped)[..., channel] | ~view.precision.any(2)
    means, unevenness = [], np.full(spoilt.shape, 0.01**2, np.float32)
    for frame in (first, view):
        plane = np.maximum(frame.light[..., channel], 0) + np.float32(DARKEST)
        means.append(mean := smooth(plane, 2.5))
        unevenness += 0.1 * smooth(np.square(np.log(plane / mean)), 2.5)
    kept = (smooth(spoilt.astype(np.float32), 2.5) < 0.01)[::3, ::3]
    if not kept.any():
        return np.zeros(len(KNOTS))
    ours, theirs, variance = (array[::3, ::3][kept].astype(float) for array in (*means, unevenness))
    ratios, levels = np.log(ours / theirs), (np.log(ours * theirs) / 2).clip(KNOTS[0], KNOTS[-1])
    design = np.maximum(1 - np.abs(levels[:, None] - KNOTS) / (KNOTS[1] - KNOTS[0]), 0)
    steps = np.diff(np.eye(len(KNOTS)), axis=0)
    curve = np.full(len(KNOTS), np.median(ratios))
    for _ in range(5):
        weights = cauchy_weights((ratios - design @ curve) / np.sqrt(variance), variance > 0, 0.3) / variance
        curve = np.linalg.solve(
            (design.T * weights) @ design + STIFFNESS**2 * steps.T @ steps, (design.T * weights) @ ratios
        )
    agreeing = weights * variance
    plain = np.log((agreeing @ ours) / (agreeing @ theirs))
    return curve if abs(plain) > SAME_EXPOSURE else np.full(len(KNOTS), plain)
