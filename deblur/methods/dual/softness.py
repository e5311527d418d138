"""Blur that all of the photos share, such as a slight defocus. Comparing them cannot find it (section 2); edges can."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, smooth

SCALES_PX = 1.5, 3.0
NATURAL_PX = 1.4  # the standard deviation of an edge that is as sharp as a good lens draws it
MOST_PX = 2.5
SHARPEST_SHARE = 0.25  # of the strong edges; the others may be soft in the scene itself
FEWEST_EDGE_PIXELS = 200


def shared_softness(planes: list[Array]) -> float:
    """The standard deviation of the Gaussian blur that is left in deblurred planes, beyond what is natural.

    A step blurred by s has a steepest slope in proportion to 1 / s, so its slopes at two scales give s.
    """
    fine, coarse = np.concatenate([np.empty((2, 0)), *map(_edge_slopes, planes)], 1)
    if len(coarse) < 5 * FEWEST_EDGE_PIXELS:
        return 0.0
    strong = coarse >= np.quantile(coarse, 0.8)
    ratio = max(float(np.quantile(fine[strong] / coarse[strong], 1 - SHARPEST_SHARE)), 1.01) ** 2
    variance = (SCALES_PX[1] ** 2 - ratio * SCALES_PX[0] ** 2) / (ratio - 1)
    return float(np.sqrt(np.clip(variance - NATURAL_PX**2, 0, MOST_PX**2)))


def _edge_slopes(plane: Array) -> Array:
    """At both scales, for the pixels on the crest of an edge."""
    fine, coarse = (np.hypot(*np.gradient(smooth(plane, scale))) for scale in SCALES_PX)
    crest = (coarse > 0.97 * cv2.dilate(coarse, np.ones((5, 5), np.uint8))) & (coarse > 1e-5)
    crest &= cv2.dilate(plane, np.ones((15, 15), np.uint8)) < 0.9  # clipping steepens an edge
    slopes: Array = np.stack([fine[crest], coarse[crest]])
    slopes /= np.sqrt(np.maximum(smooth(plane, 3.0)[crest], 0) + 0.005)
    return slopes
