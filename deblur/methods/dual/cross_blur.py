"""Kernels from the photos alone: each photo under another's kernel should equal that one under its own (equation 5).

The problem is convex, so it finds the kernels' shapes on scenes where alternating with a sharp image gets stuck. But
it cannot see a blur that they have in common, so they come out thick, and are only a start.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from hybridcam.deblurring.arrays import Array, smooth
from hybridcam.deblurring.methods.dual.kernels import gram_spectrum, offsets_of, redrawn, without_islands

STEPS = 100
COMPACTNESS = 0.2  # the cost of weight at the square's edge, which keeps the common blur small
FAINTEST_POWER = 0.1  # of the mean: weaker frequencies are mostly noise, and are not raised further


def cross_blur_kernels(gradients: Sequence[Array], start: list[Array], radius: int) -> list[Array]:
    """`gradients` holds each photo's two, shaped (2, height, width)."""
    height, width = gradients[0].shape[1:]
    shape = tuple(fft.next_fast_len(side + 2 * radius, real=True) for side in (height, width))
    taper = np.sqrt(np.outer(np.hanning(height), np.hanning(width))).astype(np.float32)
    spectra = fft.rfft2(np.array(gradients) * taper, shape)
    power = smooth(np.square(np.abs(spectra)).sum((0, 1)), 3.0)
    if not power.any():
        return start
    whitened = spectra.conj() / (power + FAINTEST_POWER * power.mean())
    grams = np.array([[gram_spectrum(fft.irfft2((a * b).sum(0), shape), radius) for a in whitened] for b in spectra])
    total, side = np.trace(grams).real, 2 * radius + 1
    kernels = ahead = np.array([redrawn(kernel, radius) for kernel in start])
    distance_cost = COMPACTNESS * total.mean() * np.square(offsets_of(kernels[0]) / radius).sum(2)
    for step in range(STEPS):
        blurs = fft.rfft2(ahead, (len(total),) * 2)
        slopes = fft.irfft2(total * blurs - (grams * blurs).sum(1), (len(total),) * 2)[:, :side, :side]
        previous, kernels = kernels, _onto_simplex(ahead - (slopes + distance_cost * kernels.max()) / total.max())
        ahead = kernels + step / (step + 3) * (kernels - previous)
    return [without_islands(kernel) for kernel in kernels]


def _onto_simplex(kernels: Array) -> Array:
    """The nearest kernels that are non-negative and add up to 1."""
    falling = -np.sort(-kernels.reshape(len(kernels), -1))
    excess = ((falling.cumsum(1) - 1) / np.arange(1, falling.shape[1] + 1, dtype=np.float32)).max(1)
    projected: Array = np.maximum(kernels - excess[:, None, None], 0)
    return projected
