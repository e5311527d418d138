"""How much joint deconvolution amplifies noise, and at which frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import solve_toeplitz

from hybridcam.deblurring.arrays import Array

SPECTRUM_POINTS = 513
CODE_CHOPS, CODE_TRIALS = 52, 500
NEAR_MULTIPLE = 0.03  # of the shorter exposure


def box_kernel(length_px: float) -> Array:
    """Equation 3; the last tap holds the fraction."""
    taps = np.clip(length_px - np.arange(int(np.ceil(length_px - 1e-9)) or 1), 0, 1)
    kernel: Array = taps / taps.sum()
    return kernel


def autocorrelation(length_px: float, lags: int) -> Array:
    """The first column of A'A, where A is the full convolution of a line of `lags` pixels with the box."""
    kernel, column = box_kernel(length_px), np.zeros(lags)
    column[: len(kernel)] = np.correlate(kernel, kernel, "full")[len(kernel) - 1 :][:lags]
    return column


def noise_factor(exposures: Sequence[float], speed: float, width: int) -> float:
    """f of equations 13 and 16, with no prior and variances in proportion to the exposures.

    With M = sum of A'A and N = sum of variance * A'A, the covariance inv(M) N inv(M) is minus the
    derivative of inv(M + eN) at e = 0. Both are Toeplitz, and by Gohberg and Semencul the trace of
    such an inverse is sum((width - 2k) * x[k]**2) / x[0], where x is its first column. So two
    Levinson solves replace a dense inverse.
    """
    columns = np.array([autocorrelation(speed * exposure, width) for exposure in exposures])
    hessian, noise = columns.sum(0), np.dot(exposures, columns) / sum(exposures)
    first = solve_toeplitz(hessian, np.eye(1, width)[0], check_finite=False)
    pushed = np.convolve(np.concatenate([noise[:0:-1], noise]), first, "valid")
    change = solve_toeplitz(hessian, pushed, check_finite=False)
    weighted = (width - 2 * np.arange(width)) * first / first[0]
    return float(np.sqrt((2 * weighted @ change - weighted @ first * change[0] / first[0]) / width))


def near_multiples(exposures: Sequence[float]) -> list[tuple[float, float, int]]:
    """Pairs (shorter, longer, times) in which the longer blur shares every null of the shorter."""
    pairs = [(short, long, round(long / short)) for short, long in combinations(sorted(set(exposures)), 2)]
    return [(short, long, times) for short, long, times in pairs if abs(long / short - times) <= NEAR_MULTIPLE * times]


@dataclass(frozen=True)
class Spectra:
    """The share of each frequency that survives the blur, as in figure 3."""

    cycles_per_px: list[float]
    each: list[list[float]]  # for each exposure
    joint: list[float]  # their root mean square
    equal: list[float]  # if all were the longest
    coded: list[float]  # a fluttered shutter that gathers as much light as the longest

    @classmethod
    def of(cls, exposures: Sequence[float], speed: float) -> "Spectra":
        each = np.array([_gains(box_kernel(speed * exposure)) for exposure in exposures])
        joint, longest = np.sqrt(np.square(each).mean(0)), each[np.argmax(exposures)]
        curves = np.linspace(0, 0.5, SPECTRUM_POINTS), each, joint, longest, _coded_gains(2 * speed * max(exposures))
        return cls(*(curve.round(6).tolist() for curve in curves))


def _gains(kernels: Array) -> Array:
    return np.abs(np.fft.rfft(kernels, 2 * (SPECTRUM_POINTS - 1)))


def _coded_gains(length_px: float) -> Array:
    """Of the half-open code, among some random ones, that amplifies noise least."""
    pixels = max(round(length_px), 2)
    chops = min(CODE_CHOPS, pixels)
    codes = np.random.default_rng(0).permuted(np.tile(np.arange(chops) % 2, (CODE_TRIALS, 1)), axis=1)
    kernels = codes[:, np.arange(pixels) * chops // pixels]
    gains = _gains(kernels / kernels.sum(1, keepdims=True))
    best: Array = gains[(1 / (np.square(gains) + 1e-12)).sum(1).argmin()]
    return best
