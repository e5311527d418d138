"""A kernel as a square of odd side: out[p] = sum over u of kernel[u] * image[p - u], with u = 0 in the middle."""

import cv2
import numpy as np
from scipy import fft

from hybridcam.deblurring.arrays import Array, pixel_grid, smooth

FIT_STEPS = 40
FAINT = 0.03  # of the heaviest tap
LIGHTEST_ISLAND = 0.02  # of the kernel's weight


def radius_of(kernel: Array) -> int:
    return len(kernel) // 2


def offsets_of(kernel: Array) -> Array:
    """Each tap's u, shaped (side, side, 2)."""
    return pixel_grid(kernel.shape) - radius_of(kernel)


def centroid(kernel: Array) -> Array:
    centre: Array = np.tensordot(kernel, offsets_of(kernel), 2) / kernel.sum()
    return centre


def spread_of(kernel: Array) -> float:
    """The root mean square distance of its weight from its centroid."""
    return float(np.sqrt(np.sum(kernel * np.square(offsets_of(kernel) - centroid(kernel)).sum(2))))


def reach(kernel: Array) -> int:
    """How far from the middle the taps lie, along either axis."""
    return int(np.abs(offsets_of(kernel)[kernel > 0]).max())


def redrawn(kernel: Array, radius: int, zoom: float = 1.0, centre: Array | tuple[int, int] = (0, 0)) -> Array:
    """The kernel in a square of another radius, magnified about the offset `centre`, which becomes the middle."""
    corner = radius_of(kernel) + np.asarray(centre) - radius / zoom
    to_old = np.column_stack([np.eye(2) / zoom, corner])
    drawn = cv2.warpAffine(kernel, to_old, (2 * radius + 1,) * 2, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    return _normalised(drawn)


def spectrum(kernel: Array, shape: tuple[int, ...]) -> Array:
    wrapped = np.zeros(shape, np.float32)
    wrapped[_around_zero(radius_of(kernel))] = kernel
    transformed: Array = fft.rfft2(wrapped)
    return transformed


def gram_spectrum(correlation: Array, radius: int) -> Array:
    """Of as much of a periodic correlation as links the taps of two kernels, on the smallest square that serves."""
    lags = np.zeros((fft.next_fast_len(4 * radius + 1, real=True),) * 2, np.float32)
    lags[_around_zero(2 * radius)] = correlation[_around_zero(2 * radius)]
    transformed: Array = fft.rfft2(lags)
    return transformed


def fit_kernel(start: Array, autocorrelation: Array, correlation: Array, sparseness: float) -> Array:
    """The non-negative kernel that best turns a sharp image into a blurred one, by accelerated projected gradients.

    The correlations, of the sharp image with itself and with the blurred one, are periodic with zero lag at [0, 0].
    A tap costs more the less weight lies around it, which favours kernels that are both sparse (equation 8) and
    continuous (equation 10).
    """
    radius, energy = radius_of(start), autocorrelation[0, 0]
    if not energy > 0:
        return start
    gram = gram_spectrum(autocorrelation / energy, radius).real
    side, padded = len(start), np.zeros((len(gram),) * 2, np.float32)
    packed = cv2.dft(fft.irfft2(gram, padded.shape))  # OpenCV's transforms have less overhead, which decides here
    nearby = smooth(start, 0.8)
    cost = sparseness * start.max() / (1 + nearby / (0.1 * nearby.max()))
    target, stride = correlation[_around_zero(radius)] / energy - cost, 1 / gram.max()
    kernel = ahead = start
    for step in range(FIT_STEPS):
        padded[:side, :side] = ahead
        product = cv2.mulSpectrums(cv2.dft(padded, nonzeroRows=side), packed, 0)
        slope = cv2.idft(product, flags=cv2.DFT_SCALE | cv2.DFT_REAL_OUTPUT, nonzeroRows=side)[:side, :side] - target
        previous, kernel = kernel, np.maximum(ahead - stride * slope, 0)
        ahead = kernel + np.float32(step / (step + 3)) * (kernel - previous)
    return without_islands(kernel) if kernel.any() else start


def without_islands(kernel: Array) -> Array:
    """A camera moves continuously, so light specks away from the path are noise."""
    beside = np.ones((3, 3), np.uint8)
    _, labels = cv2.connectedComponents(cv2.dilate((kernel > FAINT * kernel.max()).astype(np.uint8), beside))
    weights = np.bincount(labels.ravel(), kernel.ravel())
    weights[0] = 0
    return _normalised(kernel * (weights >= min(LIGHTEST_ISLAND * kernel.sum(), weights.max()))[labels])


def _around_zero(radius: int) -> tuple[Array, ...]:
    return np.ix_(*[np.arange(-radius, radius + 1)] * 2)


def _normalised(kernel: Array) -> Array:
    if not kernel.any():
        kernel[radius_of(kernel), radius_of(kernel)] = 1
    return np.asarray(kernel / kernel.sum(), np.float32)
