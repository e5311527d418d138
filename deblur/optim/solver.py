"""The one solver: the image that best explains several observations, robustly, under a prior.

It minimises  sum over observations of rho(precision * (operator(image) - values)**2) / 2 + prior(image),
which is equation 7 of Tai et al. with noise weights, a robust rho and a prior. This is iteratively reweighted least
squares (IRLS): rho and the prior are replaced by quadratics that touch them. Each step minimises those exactly in the
plane of the preconditioned gradient and the last step, which is conjugate gradients while the weights stand still, and
loses nothing when they change. Residuals are kept up to date, so a step applies each operator once each way.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_max, channel_mean, per_pixel
from hybridcam.deblurring.operators import Operator
from hybridcam.deblurring.operators.simd import compiled
from hybridcam.deblurring.optim.preconditioner import DataCurvature, TilePreconditioner, impulses, psf_power
from hybridcam.deblurring.optim.prior import Prior
from hybridcam.deblurring.threads import parallel_map

MISFIT_WINDOW = 5  # pixels are judged with their neighbours, so that chance alone rejects none
PRIOR_STEPS = 3
SETTLED = 0.004  # see `solve`
NOTABLE_REWEIGHTING = 0.005  # the share of the weights that must halve or double for the preconditioner to follow
MOST_PROBED = 9  # observations, if they are alike


@dataclass(frozen=True)
class Observation:
    """What a camera recorded of the unknown image: values = operator(image) + noise.

    `values`, `precision` (one over the noise's variance) and `clipped` (bool) have the shape of the operator's output.
    """

    operator: Operator
    values: Array
    precision: Array  # 0 leaves a value out
    clipped: Array | None = None  # values that only say "at least this much"
    # Regions that misfit by more than this many times the observation's typical misfit start to lose their weight.
    tolerance: float = 3.0
    pointwise: bool = False  # the operator neither blurs nor mixes, which the preconditioner must know


@dataclass(frozen=True)
class Residuals:
    """How one observation compares with an image."""

    residual: Array  # values - prediction
    weights: Array  # the precision that is left after rejecting outliers
    misfit: Array  # (height, width): the local mean squared residual, in units of the noise's variance


def compare(observation: Observation, image: Array) -> Residuals:
    return _weighed(observation, _residual(observation, image))


def _residual(observation: Observation, image: Array) -> Array:
    residual = observation.operator.forward(image)
    np.subtract(observation.values, residual, out=residual)
    return np.ascontiguousarray(residual, np.float32)


def _weighed(observation: Observation, residual: Array) -> Residuals:
    precision = observation.precision
    if observation.clipped is not None and observation.clipped.any():
        precision = np.where(observation.clipped & (residual < 0), np.float32(0), precision)
    window = MISFIT_WINDOW, MISFIT_WINDOW
    measured = cv2.blur(channel_mean(np.sign(precision)), window)
    misfit = cv2.blur(channel_mean(precision * residual * residual), window) / np.maximum(measured, 1e-3)
    sparse = misfit[::4, ::4][measured[::4, ::4] > 0.1]
    typical = max(float(np.median(sparse)), 1.0) if sparse.size else 1.0
    trust = 1 / np.maximum(misfit / np.float32(observation.tolerance * typical), 1)
    return Residuals(residual, per_pixel(precision, trust), misfit)


def measure_curvature(
    observations: Sequence[Observation], shape: tuple[int, ...], flat_response: Array | None = None, alike: bool = False
) -> DataCurvature:
    """For an unknown image of `shape`. It costs one step.

    Where an operator has negative entries, the caller must give the Hessian's `flat_response` at each value.
    `alike` says that their PSFs repeat.
    """
    blurring, probe = [each for each in observations if not each.pointwise], impulses(shape)
    if alike and len(blurring) > MOST_PROBED:
        blurring = blurring[len(blurring) // 2 % 4 :: 4]  # not a multiple of the usual cycle of three exposures

    def responses(each: Observation) -> Array:
        seen = each.operator.forward(probe)
        seen *= np.float32(each.precision[::3, ::3].mean())
        return each.operator.adjoint(seen)

    return DataCurvature(flat_response, None, psf_power(_total(parallel_map(responses, blurring))))


def solve(
    observations: Sequence[Observation],
    prior: Prior,
    start: Array,
    rounds: int,
    steps: int,
    curvature: DataCurvature | None = None,
    settled: float = SETTLED,
    prior_steps: int = PRIOR_STEPS,
) -> Array:
    """The image that explains the observations best.

    Args:
        observations: Whose operators all take an image shaped as `start`.
        prior: What sharp images are like.
        start: The first guess, in linear light: float32 (height, width, channels). It is left as it is.
        rounds: How often outliers and clipped values are reweighted, at most.
        steps: In each round, at most.
        curvature: From `measure_curvature`, to reuse between solves of much the same observations.
        settled: A step that lowers the cost by less than this many noise variances a value ends its round, and the
            solve too if it was the round's first.
        prior_steps: Between reweightings of the prior.
    """
    image, last_step = start.copy(), np.zeros(start.shape, np.float32)
    curvature = curvature or measure_curvature(observations, image.shape)
    terms = parallel_map(lambda each: _DataTerm(each, image), observations)
    taken, weighed, sampled = 0, curvature, np.empty(0)
    for _ in range(rounds):
        parallel_map(_DataTerm.reweigh, terms)
        now = np.concatenate([term.weights[::5, ::5].ravel() for term in terms])
        if not taken or np.mean(np.abs(now - sampled) > 0.5 * np.maximum(now, sampled)) > NOTABLE_REWEIGHTING:
            weighed, sampled = _with_weights(curvature, terms), now
        for step in range(steps):
            tasks: list[Callable[[], Any]] = [term.descent for term in terms]
            if taken % prior_steps == 0:
                *descents, prior_term = _together([*tasks, partial(_PriorTerm, prior, image, last_step, weighed)])
            else:
                descents = _together(tasks)
            descent = _total(descents)
            del descents
            descent -= prior_term.gradient
            taken += 1
            if _take_step(terms, prior_term, descent, image, last_step) <= settled * image.size:
                if step == 0:
                    return image
                break
    return image


class _DataTerm:
    """One observation's quadratic. `_last` and `_trial` are the last step and the next, as it sees them."""

    def __init__(self, observation: Observation, image: Array) -> None:
        self.observation, self._residual = observation, _residual(observation, image)
        self.weights = observation.precision
        self._last = self._trial = np.zeros_like(self._residual)

    def reweigh(self) -> None:
        self.weights = np.ascontiguousarray(_weighed(self.observation, self._residual).weights, np.float32)

    def descent(self) -> Array:
        return self.observation.operator.adjoint(self.weights * self._residual)

    def curvatures(self, direction: Array) -> Array:
        self._trial = self.observation.operator.forward(direction)
        return np.array(_weighted_products(self.weights.ravel(), self._trial.ravel(), self._last.ravel()))

    def advance(self, along: float, again: float) -> None:
        _advance(self._residual.ravel(), self._trial.ravel(), self._last.ravel(), along, again, -1.0)
        self._trial = self._last


def _with_weights(curvature: DataCurvature, terms: list[_DataTerm]) -> DataCurvature:
    """It must follow the weights: where those have fallen, steps would else be too short to undo the misfit."""

    def flat_response(pointwise: bool) -> Array | None:
        chosen = [term for term in terms if term.observation.pointwise == pointwise]
        return (
            _total(parallel_map(lambda term: term.observation.operator.adjoint(term.weights), chosen))
            if chosen
            else None
        )

    return DataCurvature(
        flat_response(False) if curvature.blurred is None else curvature.blurred, flat_response(True), curvature.power
    )


class _PriorTerm:
    """The prior's quadratic around an image, with the preconditioner that goes with it."""

    def __init__(self, prior: Prior, image: Array, last_step: Array, curvature: DataCurvature) -> None:
        self._quadratic, self._last_step = prior.around(image), last_step
        self.preconditioner = TilePreconditioner(curvature, self._quadratic.blocks())
        self.gradient, self._last = self._product(image), self._product(last_step)
        self._trial = self._last

    def curvatures(self, direction: Array) -> Array:
        self._trial, last_step = self._product(direction), self._last_step
        return np.array([_dot(direction, self._trial), _dot(last_step, self._trial), _dot(last_step, self._last)])

    def advance(self, along: float, again: float) -> None:
        _advance(self.gradient.ravel(), self._trial.ravel(), self._last.ravel(), along, again, 1.0)

    def _product(self, image: Array) -> Array:
        out = np.zeros_like(image)
        self._quadratic.add_product(image, out)
        return out


def _take_step(data: list[_DataTerm], prior: _PriorTerm, descent: Array, image: Array, last_step: Array) -> float:
    """Move `image` in place. Returns twice the fall in the cost."""
    direction = prior.preconditioner.apply(descent)
    terms: list[_DataTerm | _PriorTerm] = [*data, prior]
    own, mixed, last = np.sum(_together([partial(term.curvatures, direction) for term in terms]), 0)
    slopes = _dot(descent, direction), _dot(descent, last_step)
    if not (own > 0 and slopes[0] > 0):
        return 0.0
    independent = own * last - mixed**2 > 1e-6 * own * last
    along, again = np.linalg.solve([[own, mixed], [mixed, last]], slopes) if independent else (slopes[0] / own, 0.0)
    move = partial(_advance, image.ravel(), direction.ravel(), last_step.ravel(), along, again, 1.0)
    _together([move, *(partial(term.advance, along, again) for term in terms)])
    return float(along * slopes[0] + again * slopes[1])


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


def _dot(left: Array, right: Array) -> float:
    return float(np.vdot(left, right))


@compiled
def _weighted_products(weights: Array, first: Array, second: Array) -> tuple[float, float, float]:
    own = mixed = other = 0.0
    for i in range(len(weights)):
        own += weights[i] * first[i] * first[i]
        mixed += weights[i] * first[i] * second[i]
        other += weights[i] * second[i] * second[i]
    return own, mixed, other


@compiled
def _advance(total: Array, trial: Array, last: Array, along: float, again: float, sign: float) -> None:
    """last = along * trial + again * last, and total += sign * last."""
    a, b, s = np.float32(along), np.float32(again), np.float32(sign)
    for i in range(len(total)):
        last[i] = a * trial[i] + b * last[i]
        total[i] += s * last[i]
