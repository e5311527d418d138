"""What a homography leaves out of the alignment, when the camera has moved a little before a scene with depth."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, pixel_grid, size_of, smooth
from hybridcam.deblurring.methods.dual.agreement import CrossBlurComparison
from hybridcam.deblurring.operators.sampling import with_gradient

WINDOW_PX = 8.0  # at each scale; the finest is half size or less
SCALES = 3
STEPS = 2
# A shift is believed where it removes the first share of the difference or more, and wholly from the second on.
EXPLAINED = 0.25, 0.45


def find_parallax(agreement: CrossBlurComparison, excess_noise: float) -> Array | None:
    """Where the second photo shows each pixel of the first, as (height, width, 2) shifts. None if there is no call
    for any.

    This is Lucas-Kanade, coarse to fine, on photos that have been given the same blur.
    """
    size, finest = size_of(agreement.first), max(agreement.reach_px // 5, 2)
    weights = agreement.judged / (excess_noise * agreement.variance)
    factors = [finest * 2**scale for scale in reversed(range(SCALES)) if min(size) >= 16 * finest * 2**scale]
    if not factors or not agreement.judged.any():
        return None
    shifts: Array = np.zeros((1, 1, 2), np.float32)  # in full-size pixels
    for factor in factors:
        small = size[0] // factor, size[1] // factor
        first, second, weight, judged = (
            cv2.resize(plane.astype(np.float32), small, interpolation=cv2.INTER_AREA)
            for plane in (agreement.first, agreement.second, weights, agreement.judged)
        )
        first, second, weight = (
            first - smooth(first, 4.0),
            second - smooth(second, 4.0),
            weight * (smooth(judged, 1.0) > 0.9),
        )
        shifts, slopes = cv2.resize(shifts, small), with_gradient(first)[..., 1:]
        for _ in range(STEPS):
            shifts = factor * _step(slopes, _difference(first, second, shifts / factor), weight, shifts / factor)
    before, after = (
        smooth(weight * _difference(first, second, s / factor) ** 2, 1.5 * WINDOW_PX) for s in (0 * shifts, shifts)
    )
    belief = np.interp(1 - after / (before + 1e-12), EXPLAINED, (0, 1)).astype(np.float32)
    return cv2.resize(shifts * smooth(belief, WINDOW_PX / 2)[..., None], size) if belief.any() else None


def _difference(first: Array, second: Array, shifts: Array) -> Array:
    points = pixel_grid(size_of(first)) + shifts
    difference: Array = first - cv2.remap(
        second, points[..., 0], points[..., 1], cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
    )
    return difference


def _step(slopes: Array, difference: Array, weight: Array, shifts: Array) -> Array:
    """Each window's least-squares shift. Where it has no texture, it takes the shift of a wider one."""
    weight = weight / (1 + smooth(weight * difference**2, 1.5))
    x, y = slopes[..., 0], slopes[..., 1]
    target = difference + x * shifts[..., 0] + y * shifts[..., 1]
    xx, xy, yy, xt, yt = (
        smooth(weight * product, WINDOW_PX) for product in (x * x, x * y, y * y, x * target, y * target)
    )
    damping = 0.05 * float(np.mean(xx + yy)) + 1e-3
    wider = smooth(shifts, WINDOW_PX)
    xx, yy, xt, yt = xx + damping, yy + damping, xt + damping * wider[..., 0], yt + damping * wider[..., 1]
    found: Array = np.dstack([yy * xt - xy * yt, xx * yt - xy * xt]) / (xx * yy - xy * xy)[..., None]
    return found.clip(shifts - 1, shifts + 1)
