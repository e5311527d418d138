"""Find the sequence with the least noise factor at its worst speed (section 2.4).

A cheap estimate from the spectra ranks the sequences, and the exact figure decides among the best.
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.planning.noise_factor import autocorrelation, noise_factor

SPEED_STEP_PX = 0.25  # of the longest blur between the speeds that are tried; nulls move with its fraction
MOST_SPEEDS, RANKING_SPEEDS = 41, 9
# Work is counted and not timed, so that every machine gives the same plan.
EXACT_BUDGET = 400 * 300**2  # evaluations times width squared
RANKING_BUDGET = 4e7  # spectrum values for each exposure
MOST_FREQUENCIES = 512


@dataclass(frozen=True)
class Goal:
    """An object `width` pixels long, at any speed in a range; speeds are in pixels per unit of exposure."""

    slowest: float
    fastest: float
    width: int

    @property
    def evaluations(self) -> int:
        return max(EXACT_BUDGET // max(self.width, 300) ** 2, 12)

    def speeds(self, longest: float) -> Array:
        """The fastest first, as it is most often the worst."""
        needed = int(np.ceil((self.fastest - self.slowest) * longest / SPEED_STEP_PX)) + 1
        return np.linspace(self.fastest, self.slowest, min(needed, MOST_SPEEDS, self.evaluations // 3))

    def worst(self, exposures: list[float]) -> tuple[float, float]:
        """The largest noise factor, and the speed that gives it."""
        return max((noise_factor(exposures, speed, self.width), float(speed)) for speed in self.speeds(max(exposures)))


def best_on_grid(values: Array, count: int, gap: int, goal: Goal) -> list[float]:
    """The best `count` of the ascending `values` that lie at least `gap` places apart."""
    ranking, room = _Ranking(values, goal), len(values) - (count - 1) * (gap - 1)
    affordable = int(RANKING_BUDGET / ranking.powers.shape[1])
    if comb(room, count) <= affordable:
        choices = np.array(list(combinations(range(room), count))) + np.arange(count) * (gap - 1)
    else:
        choices = _descents(ranking, room, count, gap, affordable)
    return best_of(values[choices[np.argsort(ranking.estimate(choices), kind="stable")[: goal.evaluations]]], goal)


def best_of(sequences: Array, goal: Goal) -> list[float]:
    """Of sequences with the most promising first, as many as the budget allows."""
    best, least, spent = sequences[0], np.inf, 0
    for sequence in sequences:
        worst = 0.0
        for speed in goal.speeds(sequence.max()):
            worst, spent = max(worst, noise_factor(sequence, speed, goal.width)), spent + 1
            if worst >= least:
                break
        else:
            best, least = sequence, worst
        if spent >= goal.evaluations:
            break
    return [float(value) for value in best]


class _Ranking:
    """Equation 16 with each Toeplitz matrix replaced by the nearest circulant one, which a DFT diagonalises."""

    def __init__(self, values: Array, goal: Goal) -> None:
        speeds = goal.speeds(values[-1])
        speeds = speeds[:: -(-len(speeds) // RANKING_SPEEDS)]
        lags = min(goal.width, MOST_FREQUENCIES)
        columns = np.array([[autocorrelation(speed * value, lags) for speed in speeds] for value in values])
        columns *= 1 - np.arange(lags) / goal.width
        powers = np.maximum(2 * np.fft.rfft(columns, 2 * lags).real - columns[..., :1], 1e-12)
        self.values, self.speeds = values.astype(np.float32), len(speeds)
        self.powers = powers.reshape(len(values), -1).astype(np.float32)

    def estimate(self, choices: Array) -> Array:
        """Roughly the squared noise factor of each row of indices, at its worst speed."""
        parts = []
        for some in np.array_split(choices, max(choices.size * self.powers.shape[1] // 2**18, 1)):
            powers, exposures = self.powers[some], self.values[some]
            noise = (exposures[:, None] @ powers)[:, 0] / np.square(powers.sum(1))
            parts.append(noise.reshape(len(some), self.speeds, -1).mean(2).max(1) / exposures.sum(1))
        return np.concatenate(parts)


def _descents(ranking: _Ranking, room: int, count: int, gap: int, budget: int) -> Array:
    """Sequences met while moving one exposure at a time to its best place, from several starts."""
    rng, spacing = np.random.default_rng(0), np.arange(count) * (gap - 1)
    met: list[Array] = []
    while budget > 0:
        # Short exposures blur less, so most starts lie among them.
        places, score = np.sort(rng.choice(rng.integers(count, room + 1), count, replace=False)), np.inf
        unimproved = 0
        while unimproved < count and budget > 0:
            others = np.delete(places + spacing, (len(met) + 1) % count)
            free = np.flatnonzero(np.abs(np.arange(len(ranking.values))[:, None] - others).min(1) >= gap)
            choices = np.sort(np.column_stack([np.tile(others, (len(free), 1)), free]))
            estimates = ranking.estimate(choices)
            order = np.argsort(estimates)
            met.append(choices[order[:3]])
            unimproved = 0 if estimates[order[0]] < score * (1 - 1e-6) else unimproved + 1
            places, score, budget = choices[order[0]] - spacing, estimates[order[0]], budget - len(choices) - 8
    return np.unique(np.concatenate(met), axis=0)
