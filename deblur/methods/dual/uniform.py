"""One kernel for each photo, estimated together through the image that they share (sections 3 and 5).

Everything here is periodic, so that each step is a product of spectra. What is not to be believed (the margin that
makes a plane periodic, clipped values and outliers) is filled in with the current prediction, and so pulls on nothing.

These two image steps (L0 edges, and total variation) do not go through `optim.solver`. They run hundreds of times on
small planes with one kernel each, where a division of spectra is exact, and L0 has no quadratic to reweight.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import fft

from hybridcam.deblurring.arrays import Array, smooth
from hybridcam.deblurring.methods.dual.agreement import squared_contrast
from hybridcam.deblurring.methods.dual.cross_blur import cross_blur_kernels
from hybridcam.deblurring.methods.dual.kernels import fit_kernel, radius_of, reach, redrawn, spectrum

EDGE_COST = 0.4  # of a pixel with any gradient, beside the photos' mean squared gradient
VARIATION_COST = 0.02  # of the feedback image's total variation, beside the photos' typical gradient
COUPLINGS, COUPLING_GROWTH = (0.01, 30.0), 2.5  # from first to last, of the image to its thresholded gradients
OCCLUSION = 0.1  # of the light: a difference beyond this and the contrast nearby is no work of blur
LOUDEST = 0.75  # the quantile of contrast down to which stronger areas are brought
SPARSENESS = 0.05
OUTLIER_MISFIT = 8.0  # times the typical misfit, at which a pixel keeps half its weight


class SharedImage:
    """Aligned (height, width) planes of one size, how far each pixel of them is `usable`, and their kernels."""

    def __init__(self, planes: Sequence[Array], usable: Sequence[Array], kernels: list[Array], limit: int) -> None:
        """No kernel grows beyond the radius `limit`."""
        self.kernels, self._limit = kernels, limit
        self.misfit = np.inf  # the typical residual of the last image
        height, width = planes[0].shape
        self._inside = slice(height), slice(width)
        margin = 2 * max(map(radius_of, kernels)) + 4
        self._shape = tuple(fft.next_fast_len(side + margin, real=True) for side in (height, width))
        down, across = fft.fftfreq(self._shape[0])[:, None], fft.rfftfreq(self._shape[1])
        self._laplacian = (4 * np.sin(np.pi * down) ** 2 + 4 * np.sin(np.pi * across) ** 2).astype(np.float32)
        emphasis = _emphasis(planes, usable, max(map(radius_of, kernels)), self._shape)
        evened = (emphasis * _gradient(_made_periodic(plane, self._shape)) for plane in planes)
        self._spectra = [
            fft.rfft2(_convergence(each)) / np.maximum(self._laplacian, 1e-9) * (self._laplacian > 0) for each in evened
        ]
        self._planes = planes = [fft.irfft2(spectrum, self._shape)[self._inside] for spectrum in self._spectra]
        self._usable = usable
        squares = [
            np.square(_gradient(plane)).sum(0)[:-1, :-1] * known[:-1, :-1]
            for plane, known in zip(planes, usable, strict=True)
        ]
        self._contrast = float(np.sqrt(np.mean(squares))) + 1e-6

    def restart(self) -> None:
        """Replace the kernels with those that the photos give against each other."""
        gradients = [_gradient(plane)[:, :-1, :-1] for plane in self._planes]
        found = cross_blur_kernels(gradients, self.kernels, self._allowed(1.2 * max(map(radius_of, self.kernels))))
        self.kernels = [self._with_room(kernel) for kernel in found]

    def assume_one_sharp(self) -> None:
        """Take the photo with the most detail for the image itself, and fit the kernels to that."""
        image = max(self._spectra, key=lambda seen: float((np.abs(seen) * self._laplacian).sum()))
        for _ in range(3):
            self._fit_kernels(image)

    def improve(self, edges_only: bool, strength: float = 1.0) -> None:
        """Solve for the image, then for each kernel. An image of `edges_only` pulls poor kernels out of a delta."""
        blurs = [spectrum(kernel, self._shape) for kernel in self.kernels]
        correlation = np.mean([blur.conj() * seen for blur, seen in zip(blurs, self._spectra, strict=True)], 0)
        power = np.mean([np.abs(blur) ** 2 for blur in blurs], 0)
        image = (self._edges if edges_only else self._detail)(correlation, power, strength)
        self._reweigh([fft.irfft2(blur * image, self._shape) for blur in blurs])
        self._fit_kernels(image)

    def _fit_kernels(self, image: Array) -> None:
        sharp = image.conj() * self._laplacian
        autocorrelation = fft.irfft2(sharp * image, self._shape)
        self.kernels = [
            self._with_room(fit_kernel(kernel, autocorrelation, fft.irfft2(sharp * seen, self._shape), SPARSENESS))
            for kernel, seen in zip(self.kernels, self._spectra, strict=True)
        ]

    def _edges(self, correlation: Array, power: Array, strength: float) -> Array:
        """The spectrum of an image with few gradients, by half-quadratic splitting (Xu et al. 2011)."""
        cost = strength * EDGE_COST * self._contrast**2
        coupling = COUPLINGS[0] * strength
        image: Array = correlation / (power + coupling * self._laplacian)
        while coupling < COUPLINGS[1]:
            gradient = _gradient(fft.irfft2(image, self._shape))
            gradient *= np.square(gradient).sum(0) > cost / coupling
            image = self._towards(gradient, coupling, correlation, power)
            coupling *= COUPLING_GROWTH
        return image

    def _detail(self, correlation: Array, power: Array, strength: float) -> Array:
        """The spectrum of an image of little total variation, by alternating directions."""
        coupling = strength * VARIATION_COST
        image: Array = correlation / (power + coupling * self._laplacian)
        debt = np.zeros((2, *self._shape), np.float32)
        for _ in range(8):
            gradient = _gradient(fft.irfft2(image, self._shape)) + debt
            debt = gradient * (self._contrast / np.maximum(np.sqrt(np.square(gradient).sum(0)), self._contrast))
            image = self._towards(gradient - 2 * debt, coupling, correlation, power)
        return image

    def _towards(self, gradient: Array, coupling: float, correlation: Array, power: Array) -> Array:
        image: Array = (correlation + coupling * fft.rfft2(_convergence(gradient))) * (
            1 / (power + coupling * self._laplacian)
        )
        return image

    def _reweigh(self, predictions: list[Array]) -> None:
        """Lorentzian weights (equation 6), which the photos share: a misfit cannot tell which of them is at fault."""
        residuals = [plane - seen[self._inside] for plane, seen in zip(self._planes, predictions, strict=True)]
        misfit = smooth(np.sum(np.square(residuals) * self._usable, 0), 1.5)
        self.misfit = float(np.sqrt(np.maximum(misfit, 0)).mean())
        scale = OUTLIER_MISFIT * max(float(np.median(misfit[::2, ::2])), (0.1 * self._contrast) ** 2)
        trust = 1 / (1 + np.square(misfit / scale))
        for filled, residual, known in zip(predictions, residuals, self._usable, strict=True):
            filled[self._inside] += known * trust * residual
        self._spectra = [fft.rfft2(filled) for filled in predictions]

    def _with_room(self, kernel: Array) -> Array:
        """A kernel's square follows its taps, which is how its size is found."""
        return redrawn(kernel, self._allowed(1.15 * reach(kernel) + 2))

    def _allowed(self, radius: float) -> int:
        return min(int(radius), self._limit, min(self._shape) // 4 - 1)


def _gradient(plane: Array) -> Array:
    return np.stack([np.roll(plane, -1, 1) - plane, np.roll(plane, -1, 0) - plane])


def _convergence(gradient: Array) -> Array:
    """The adjoint of `_gradient`."""
    inflow: Array = np.roll(gradient[0], 1, 1) - gradient[0] + np.roll(gradient[1], 1, 0) - gradient[1]
    return inflow


def _emphasis(planes: Sequence[Array], usable: Sequence[Array], radius: int, shape: tuple[int, ...]) -> Array:
    """A factor for the gradients that is smooth enough to commute with blur.

    It evens out shot noise. It fades to nothing towards occluders and towards clipped highlights, whose edges are
    steeper than their blur allows, because those would outweigh all other edges.
    """
    known = np.min(usable, 0)
    known[:radius], known[-radius:], known[:, :radius], known[:, -radius:] = 1, 1, 1, 1
    softened, contrasts = zip(*((smooth(p, radius / 2), squared_contrast(p, radius)) for p in planes), strict=True)
    known *= np.square(np.ptp(softened, axis=0)) <= np.min(contrasts, 0) + np.square(OCCLUSION * softened[0])
    clear = smooth(cv2.erode(known, np.ones((radius + 3,) * 2, np.uint8)), radius / 2)
    level = smooth(np.maximum(planes[0], 0) * known, 2.0 * radius)
    factor = (clear + 0.02) / np.sqrt(level + 0.2 * level.mean() + 1e-6)
    contrast = smooth(np.max(contrasts, 0), radius / 2) * np.square(factor / (clear + 0.02))
    factor /= np.sqrt(np.maximum(contrast / (np.quantile(contrast[::4, ::4], LOUDEST) + 1e-12), 1))
    return _made_periodic(factor, shape)


def _made_periodic(plane: Array, shape: tuple[int, ...]) -> Array:
    """Extended to `shape` by fading from each border into the opposite one."""
    for axis in (0, 1):
        gap = shape[axis] - len(plane)
        fade = (0.5 - 0.5 * np.cos(np.pi * np.arange(1, gap + 1, dtype=np.float32) / (gap + 1)))[:, None]
        plane = np.vstack([plane, plane[-1] * (1 - fade) + plane[0] * fade]).T
    return np.ascontiguousarray(plane, np.float32)
