"""The one solver: the image that best explains several observations, robustly, under a prior.

It minimises  sum over observations of rho(precision * (operator(image) - values)**2) / 2 + prior(image),
which is equation 7 of Tai et al. with noise weights, a robust rho and a prior. Each round replaces
rho and the prior by quadratics that touch them, and takes conjugate-gradient steps on their sum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_max, channel_mean
from hybridcam.deblurring.operators import Operator
from hybridcam.deblurring.operators.simd import compiled
from hybridcam.deblurring.optim.prior import Prior, Quadratic
from hybridcam.deblurring.threads import parallel_map

MISFIT_WINDOW = 5  # pixels are judged with their neighbours, so that chance alone rejects none
# The preconditioner takes the data term's curvature as this share of its largest, which belongs to a flat image.
DETAIL_CURVATURE = 0.15


@dataclass(frozen=True)
class Observation:
    operator: Operator
    values: Array
    precision: Array  # 0 leaves a value out
    clipped: Array | None = None  # values that only say "at least this much"
    # Regions that misfit by more than this many times the observation's typical misfit start to lose their weight.
    tolerance: float = 3.0


@dataclass(frozen=True)
class Residuals:
    """How one observation compares with an image."""

    residual: Array  # values - prediction
    weights: Array  # the precision that is left after rejecting outliers
    misfit: Array  # (height, width): the local mean squared residual, in units of the noise's variance


def compare(observation: Observation, image: Array) -> Residuals:
    residual = observation.operator.forward(image)
    np.subtract(observation.values, residual, out=residual)
    precision = observation.precision
    if observation.clipped is not None and observation.clipped.any():
        precision = np.where(observation.clipped & (residual < 0), np.float32(0), precision)
    window = MISFIT_WINDOW, MISFIT_WINDOW
    measured = cv2.blur(channel_mean(np.sign(precision)), window)
    misfit = cv2.blur(channel_mean(precision * residual * residual), window) / np.maximum(measured, 1e-3)
    sparse = misfit[::4, ::4][measured[::4, ::4] > 0.1]
    typical = max(float(np.median(sparse)), 1.0) if sparse.size else 1.0
    trust = 1 / np.maximum(misfit / np.float32(observation.tolerance * typical), 1)
    return Residuals(residual, precision * trust[..., None], misfit)


def solve(
    observations: Sequence[Observation],
    prior: Prior,
    start: Array,
    rounds: int,
    steps: int,
    curvature: Array | None = None,
) -> Array:
    """Improve on `start` by `rounds` reweightings of `steps` conjugate-gradient steps each.

    The preconditioner needs the data's `curvature` at each value. It is found here unless an operator has negative
    entries, in which case the caller must give it.
    """
    image = start.copy()
    for _ in range(rounds):
        *terms, laplacian = _together(
            [*(partial(_linearise, o, image) for o in observations), partial(prior.around, image)]
        )
        weights, gradients = zip(*terms, strict=True)
        if curvature is None:
            curvature = _total(
                _together([partial(o.operator.adjoint, w) for o, w in zip(observations, weights, strict=True)])
            )
            np.maximum(curvature, 0, out=curvature)
        descent = _total(gradients)
        del terms, gradients
        laplacian.add_product(-image, descent)
        scales = 1 / (np.float32(DETAIL_CURVATURE) * curvature + laplacian.diagonal(image.shape[2]) + np.float32(1e-6))
        _conjugate_gradients(partial(_normal_product, observations, weights, laplacian), scales, descent, image, steps)
    return image


def initial_guess(observations: Sequence[Observation]) -> Array:
    """The observations spread back over the canvas and averaged; what none of them saw takes their mean."""

    def spread(observation: Observation, values: Array | float) -> Array:
        seen = cv2.merge([(channel_max(observation.precision) > 0).astype(np.float32)] * observation.values.shape[2])
        return observation.operator.adjoint(as_image(seen) * values)

    light = _total(parallel_map(lambda observation: spread(observation, observation.values), observations))
    cover = _total(parallel_map(lambda observation: spread(observation, 1), observations))
    mean = np.array(cv2.mean(observations[0].values)[: light.shape[2]], np.float32)
    faint = np.float32(0.02)
    guess: Array = (np.where(cover > 0, light, 0) + faint * mean) / (np.maximum(cover, 0) + faint)
    return guess


def _together(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """The last tasks start first: they hold the prior and any fast stream, and take longest."""
    return parallel_map(lambda task: task(), tasks[::-1])[::-1]


def _total(arrays: Sequence[Array]) -> Array:
    """The sum, in the first array's memory."""
    total = arrays[0]
    for array in arrays[1:]:
        total += array
    return total


def _linearise(observation: Observation, image: Array) -> tuple[Array, Array]:
    fit = compare(observation, image)
    return fit.weights, observation.operator.adjoint(fit.weights * fit.residual)


def _normal_product(
    observations: Sequence[Observation], weights: Sequence[Array], laplacian: Quadratic, direction: Array
) -> Array:
    def through(index: int) -> Array:
        seen = observations[index].operator.forward(direction)
        seen *= weights[index]
        product = observations[index].operator.adjoint(seen)
        if index == len(observations) - 1:
            laplacian.add_product(direction, product)
        return product

    return _total(_together([partial(through, index) for index in range(len(observations))]))


def _conjugate_gradients(
    product: Callable[[Array], Array], scales: Array, residual: Array, image: Array, steps: int
) -> None:
    """Move `image` in place, with `scales` as a diagonal preconditioner."""
    direction = scales * residual
    progress = _dot(direction.ravel(), residual.ravel())
    for _ in range(steps):
        response = product(direction)
        curvature = _dot(direction.ravel(), response.ravel())
        if not (progress > 0 and curvature > 0):
            return
        flat = (array.ravel() for array in (image, residual, direction, response, scales))
        progress = _step(*flat, progress / curvature, progress)


@compiled
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled
def _step(
    image: Array, residual: Array, direction: Array, response: Array, scales: Array, length: float, progress: float
) -> float:
    stride, new_progress = np.float32(length), 0.0
    for i in range(len(image)):
        residual[i] -= stride * response[i]
        new_progress += scales[i] * residual[i] * residual[i]
    keep = np.float32(new_progress / progress)
    for i in range(len(image)):
        image[i] += stride * direction[i]
        direction[i] = scales[i] * residual[i] + keep * direction[i]
    return new_progress
