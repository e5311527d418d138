"""Weights that let a least-squares fit ignore outliers."""

import numpy as np

from hybridcam.deblurring.arrays import Array

CAUCHY_SIGMAS = 2.4  # 95% as efficient as least squares on Gaussian noise


def robust_sigma(residuals: Array) -> float:
    """A standard deviation that outliers do not inflate."""
    sizes = np.abs(residuals).ravel()
    return 1.4826 * float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]) if len(sizes) else 0.0


def cauchy_weights(residuals: Array, usable: Array, least_spread: float = 1e-9) -> Array:
    """From 1 down to 0 for outliers, which are judged against the spread of the usable residuals."""
    scale = CAUCHY_SIGMAS * max(robust_sigma(residuals[usable]), least_spread)
    weights: Array = usable / (1 + (residuals / scale) ** 2)
    return weights
