import numpy as np
import pytest

from hybridcam.deblurring.operators import Blur, block_centres
from hybridcam.deblurring.optim.preconditioner import TilePreconditioner
from hybridcam.deblurring.optim.prior import TotalVariation
from hybridcam.deblurring.optim.solver import Observation, initial_guess, measure_curvature, solve
from hybridcam.deblurring.restore.highlights import with_lamps_apart
from hybridcam.simulators.textures import street
from tests.support import light_psnr

SIZE, NOISE = (160, 128), 0.003


def blurs():
    """Three straight paths. A weightless sample gives all of them one margin, and so one canvas."""
    along = np.linspace(-7, 7, 30)[:, None]
    paths = [np.vstack([along * direction, (8, 8)]) for direction in ((1, 0), (0, 1), (0.7, -0.7))]
    return [Blur(path[:, None, None] + 0 * block_centres(SIZE), SIZE, np.r_[np.ones(30), 0]) for path in paths]


@pytest.fixture
def scene():
    return street((600, 450), np.random.default_rng(0))[200:350, 100:282].copy()


def observe(scene):
    rng = np.random.default_rng(1)
    values = [blur.forward(scene) + NOISE * rng.standard_normal((128, 160, 3), np.float32) for blur in blurs()]
    return [
        Observation(b, v.clip(None, 1), np.full_like(v, NOISE**-2), v >= 1)
        for b, v in zip(blurs(), values, strict=True)
    ]


def recovered_db(observations, scene):
    image = solve(observations, TotalVariation(20), initial_guess(observations), 8, 12)
    return light_psnr(image, scene, border=11)


def test_several_blurs_recover_more_than_one(scene):
    observations = observe(scene)
    assert recovered_db(observations, scene) > max(recovered_db(observations[:1], scene) + 3, 32)


def test_something_in_only_one_observation_is_rejected(scene):
    observations = observe(scene)
    clean_db = recovered_db(observations, scene)
    observations[2].values[50:80, 60:90] = 0.9
    assert recovered_db(observations, scene) > clean_db - 3


def test_a_clipped_highlight_does_not_ring(scene):
    clean_db = recovered_db(observe(scene), scene)
    scene[70:76, 90:96] = 5
    assert recovered_db(observe(scene), scene) > clean_db - 3


def test_black_stays_black(scene):
    observations = [Observation(o.operator, 0 * o.values, o.precision) for o in observe(scene)]
    assert not solve(observations, TotalVariation(20), initial_guess(observations), 2, 5).any()


def test_a_lamp_keeps_its_size_and_leaves_no_ripples(scene):
    scene[66:74, 86:94] = 40
    observations, prior = observe(scene), TotalVariation(20)
    plain = solve(observations, prior, initial_guess(observations), 2, 5)
    apart = with_lamps_apart(observations, prior, plain)
    near = np.s_[50:90, 70:110]
    assert light_psnr(apart[near], scene[near], border=1) > light_psnr(plain[near], scene[near], border=1) + 2
    assert 64 <= np.count_nonzero(apart.min(2) > 0.95) <= 100


def test_nine_steps_gain_ten_decibels(scene):
    observations = observe(scene)
    image = solve(observations, TotalVariation(20, 0.01), initial_guess(observations), 3, 3)
    assert light_psnr(image, scene, border=11) > light_psnr(initial_guess(observations), scene, border=11) + 10


def test_the_preconditioner_is_symmetric_and_positive(scene):
    observations = observe(scene)
    curvature = measure_curvature(
        observations, scene.shape, observations[0].operator.adjoint(observations[0].precision)
    )
    inverse = TilePreconditioner(curvature, TotalVariation(20).around(scene).blocks()).apply
    first, second = np.random.default_rng(2).standard_normal((2, *scene.shape), np.float32)
    assert np.vdot(first, inverse(first)) > 0
    assert float(np.vdot(first, inverse(second))) == pytest.approx(np.vdot(second, inverse(first)), rel=1e-3)


def test_shading_does_not_speckle_a_strong_colour(scene, monkeypatch):
    yellow = np.float32([0.9, 0.5, 0.01]) * scene.mean(2, keepdims=True)
    with_gains = recovered_db(observe(yellow), yellow)
    monkeypatch.setattr("hybridcam.deblurring.optim.prior.channel_gains", np.ones_like)
    assert with_gains > recovered_db(observe(yellow), yellow) + 0.5
