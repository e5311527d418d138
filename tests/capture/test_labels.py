"""Checking exposures against brightness. A label may be left unverified, but a verified one must be right."""

import numpy as np
import pytest

from hybridcam.capture.session.brightness import light_warnings
from hybridcam.capture.session.files import FRAME_TABLE
from hybridcam.capture.session.labels import check_labels

CYCLE = np.array([30e6, 35e6, 42e6])
COUNT = 600
INDEX = np.arange(COUNT)


def table(light=1.0, lag=2, cycle=CYCLE, noise=0.003, pedestal=0, seed=0):
    """Frames whose writes applied `lag` frames late, and the exposures that they really had."""
    true_ns = cycle[(INDEX - lag) % len(cycle)]
    frames = np.zeros(COUNT, FRAME_TABLE)
    frames["source"], frames["exposure_ns"] = "commanded", cycle[INDEX % len(cycle)]
    frames["brightness"] = pedestal + true_ns / 3e5 * light * np.random.default_rng(seed).normal(1, noise, COUNT)
    return frames, true_ns


def outcome(frames, true_ns, cycle=CYCLE):
    """The share verified, once those are seen to be right."""
    labels = check_labels(frames, cycle, 0)
    assert np.array_equal(labels.exposures_ns[labels.verified], true_ns[labels.verified])
    return labels.verified.mean()


@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"light": np.exp(np.sin(INDEX / 60))},
        {"light": np.where(INDEX < 300, 1, 35 / 30)},  # a lamp that looks like the next exposure
        {"light": np.where(INDEX % 97 == 50, 42 / 35, 1)},  # flashes that do
        {"lag": INDEX // 100},
        {"lag": np.random.default_rng(1).integers(5, size=COUNT)},
        {"pedestal": 8},  # a black level that the rig file leaves out
        {"noise": 0.015},
    ],
)
def test_late_writes_are_corrected_in_a_changing_scene(scene):
    assert outcome(*table(**scene)) >= 0.95


@pytest.mark.parametrize("cycle", [[10e6, 20e6], [10e6, 10e6, 20e6], list(np.geomspace(5e6, 40e6, 8))])
def test_other_cycles_are_verified(cycle):
    assert outcome(*table(cycle=np.array(cycle), lag=1), cycle) >= 0.95


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("noise", [0.03, 0.06, 0.2])
def test_unsteady_light_verifies_nothing_wrong(noise, seed):
    assert outcome(*table(noise=noise, seed=seed, lag=np.random.default_rng(seed).integers(3, size=COUNT))) < 0.95


@pytest.mark.parametrize("brightness", [0, 100, 4095, np.nan])
def test_frames_that_tell_nothing_keep_their_claims_unverified(brightness):
    frames, _ = table()
    frames["brightness"] = brightness
    labels = check_labels(frames, CYCLE, 0)
    assert not labels.verified.any()
    assert np.array_equal(labels.exposures_ns, frames["exposure_ns"])


def test_a_measured_exposure_is_never_changed():
    frames, true_ns = table()
    frames["source"][::2], frames["exposure_ns"][::2] = "measured", true_ns[::2] + 14_000
    true_ns[::2] += 14_000
    assert outcome(frames, true_ns) == 1


@pytest.mark.parametrize(
    ("hz", "depth", "noise", "warned"),
    [(100, 0.5, 0.003, True), (120, 0.5, 0.003, True), (100, 0, 0.03, False), (100, 0, 0.2, True)],
)
def test_flicker_is_told_from_motion(hz, depth, noise, warned):
    starts_s, exposures_s = INDEX / 15, CYCLE[INDEX % 3] / 1e9
    moments_s = starts_s + exposures_s * np.linspace(0, 1, 200)[:, None]
    lamp = 1 + depth * np.cos(2 * np.pi * (hz + 0.02) * moments_s).mean(axis=0)
    frames, _ = table(light=lamp * np.exp(np.sin(INDEX / 30)), lag=0, noise=noise)
    assert bool(light_warnings(frames, starts_s * 1e9, 0)) == warned
