from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import convolution_matrix

from hybridcam.deblurring.planning.noise_factor import Spectra, near_multiples, noise_factor
from hybridcam.deblurring.planning.search import Goal, best_on_grid


def blur(length, width):
    taps = [1.0] * int(length) + [length % 1]
    return convolution_matrix(np.array(taps) / length, width)


def from_the_equations(exposures, speed=0.69, width=300):
    """Equations 13 and 16 with dense matrices."""
    normals = [blur(speed * exposure, width).T @ blur(speed * exposure, width) for exposure in exposures]
    inverse = np.linalg.inv(sum(normals))
    covariance = inverse @ sum(n * variance for n, variance in zip(normals, exposures, strict=True)) @ inverse.T
    return np.sqrt(np.trace(covariance) / width / sum(exposures))


def spaced(values, count, gap):
    return [list(chosen) for chosen in combinations(values, count) if min(np.diff(chosen)) >= gap]


def test_the_papers_sequence_is_the_best_of_all_286():
    sequences = spaced(range(30, 51), 3, 5)
    assert len(sequences) == 286
    assert min(sequences, key=lambda exposures: noise_factor(exposures, 0.69, 300)) == [30, 35, 42]
    assert best_on_grid(np.arange(30.0, 51), 3, 5, Goal(0.69, 0.69, 300)) == [30, 35, 42]
    assert from_the_equations([30, 35, 42]) == pytest.approx(9.80, abs=0.005)
    assert from_the_equations([42, 42, 42]) == pytest.approx(19.76, abs=0.005)


@pytest.mark.parametrize(
    ("exposures", "speed", "width"),
    [([30, 35, 42], 0.69, 300), ([42] * 3, 0.69, 300), ([10, 20], 1, 64), ([7], 0.1, 2), ([30, 41, 44, 50], 3, 40)],
)
def test_the_fast_noise_factor_equals_the_equations(exposures, speed, width):
    assert noise_factor(exposures, speed, width) == pytest.approx(from_the_equations(exposures, speed, width))


@pytest.mark.parametrize("exposures", [[30, 35, 42], [42, 42, 42]])
def test_deconvolved_noise_grows_by_the_predicted_factor(exposures):
    rng, lines = np.random.default_rng(1), 1500
    sharp = rng.random((300, lines))
    smears = [blur(0.69 * exposure, 300) for exposure in exposures]
    frames = [a @ sharp + rng.normal(0, np.sqrt(t), (len(a), lines)) for a, t in zip(smears, exposures, strict=True)]
    error = np.linalg.lstsq(np.vstack(smears), np.vstack(frames))[0] - sharp
    assert error.std() / np.sqrt(sum(exposures)) == pytest.approx(noise_factor(exposures, 0.69, 300), rel=0.02)


def test_a_range_of_speeds_gets_the_best_worst_case():
    goal = Goal(0.3, 0.6, 80)
    best = best_on_grid(np.arange(30.0, 45), 3, 4, goal)
    assert goal.worst(best)[0] == pytest.approx(min(goal.worst(each)[0] for each in spaced(range(30, 45), 3, 4)))
    assert goal.worst(best)[0] < goal.worst(best_on_grid(np.arange(30.0, 45), 3, 4, Goal(0.6, 0.6, 80)))[0]


def test_a_search_too_large_to_list_is_as_good_as_a_full_one_of_a_coarser_grid():
    goal = Goal(0.69, 0.69, 300)
    fine, coarse = best_on_grid(np.arange(30, 50.1, 0.25), 6, 8, goal), best_on_grid(np.arange(30.0, 51), 6, 2, goal)
    assert min(np.diff(fine)) >= 2
    assert goal.worst(fine)[0] <= goal.worst(coarse)[0]


def test_near_multiples_are_found():
    assert near_multiples([30, 35, 42]) == []
    assert near_multiples([20, 33, 40.5]) == [(20, 40.5, 2)]


def test_the_joint_spectrum_fills_the_nulls_and_a_coded_shutter_keeps_more():
    spectra = Spectra.of([20, 24, 29], 1)
    assert max(min(gains) for gains in spectra.each) < 0.001 < 0.01 < min(spectra.joint)
    assert spectra.equal == spectra.each[2]
    assert np.mean(spectra.coded[256:]) > np.mean(spectra.joint[256:])
