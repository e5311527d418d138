"""Each flaw is checked against what it means, worked out here from instants of a perfect rig."""

import cv2
import numpy as np
import pytest

from hybridcam.rigs.errors import RigError
from hybridcam.rigs.loading import load_rig
from hybridcam.rigs.schedule import Schedule
from hybridcam.simulators.frames import SimulatedFrames
from hybridcam.simulators.scenes import build_scene, view_of
from hybridcam.simulators.truth import Truth
from tests.support import light_psnr, write_rig

NOISELESS = {"full_well_electrons": 1e12, "hot_pixel_fraction": 0}
SLOW, FAST = {"region": {"width": 128, "height": 96}}, {"region": {"width": 64, "height": 48}}


def rig_with(folder, hr=None, lr=None, **simulation):
    return load_rig(write_rig(folder, SLOW | (hr or {}), FAST | (lr or {}), simulation=NOISELESS | simulation))


def frames_of(rig, name):
    return SimulatedFrames(rig, name, Schedule.of(rig).lines[name], np.random.default_rng(0))


def by_instants(rig, name, start_s, exposure_s, readout_s=0.0, brightness=lambda _: 1):
    scene, view = build_scene(rig), view_of(rig, name)
    opens_s = start_s + np.linspace(0, readout_s, view.size[1]) - min(readout_s, 0)
    total, count = 0, 0
    for time_s in np.arange(start_s + 5e-5, opens_s.max() + exposure_s, 1e-4):
        is_open = ((opens_s <= time_s) & (time_s < opens_s + exposure_s))[:, None, None]
        total, count = total + is_open * brightness(time_s) * scene.at(time_s, view), count + is_open
    return total / count


@pytest.mark.parametrize("scene", ["shake", "objects"])
@pytest.mark.parametrize(("name", "exposure_ms", "readout_ms"), [("hr", 20, 30), ("hr", 0.5, -30), ("lr", 9.5, 8)])
def test_each_row_of_a_rolling_shutter_has_its_own_time(tmp_path, scene, name, exposure_ms, readout_ms):
    rig = rig_with(tmp_path, **{name: {"rolling_shutter_ms": readout_ms}}, scene=scene)
    exposed = build_scene(rig).expose(0.1, exposure_ms / 1e3, view_of(rig, name))
    perfect = rig_with(tmp_path, scene=scene)
    assert light_psnr(exposed, by_instants(perfect, name, 0.1, exposure_ms / 1e3, readout_ms / 1e3)) > 47
    assert light_psnr(exposed, by_instants(perfect, name, 0.1, exposure_ms / 1e3)) < 37
    assert np.array_equal(Truth(rig).at(0.1), Truth(perfect).at(0.1))


def test_the_true_rolling_shutter_overrides_the_stated_one(tmp_path):
    stated = frames_of(rig_with(tmp_path, {"rolling_shutter_ms": 20}), "hr").pixels(1)
    for section in ({}, {"rolling_shutter_ms": 5}):
        hidden = rig_with(tmp_path, section, true_rolling_shutter_ms={"hr": 20})
        assert np.array_equal(frames_of(hidden, "hr").pixels(1), stated)


def test_flicker_weights_the_instants_of_each_row(tmp_path):
    rig = rig_with(tmp_path, {"rolling_shutter_ms": 15}, flicker={"depth": 0.8, "mains_hz": 50})
    exposed = build_scene(rig).expose(0.1, 0.025, view_of(rig, "hr"))
    lit = by_instants(rig_with(tmp_path), "hr", 0.1, 0.025, 0.015, lambda t: 1 + 0.8 * np.sin(2 * np.pi * 100 * t))
    assert light_psnr(exposed, lit) > 47


def test_a_still_scene_flickers_from_frame_to_frame(tmp_path):
    rig = rig_with(tmp_path, lr={"exposures_ms": 2}, scene="still", loop_s=0.2, flicker={"depth": 0.2, "mains_hz": 60})
    frames, pulses = frames_of(rig, "lr"), np.arange(100, 110)
    levels = np.array([np.median(frames.pixels(pulse)) - 64 for pulse in pulses])
    expected = 1 + 0.2 * np.sinc(120 * 0.002) * np.sin(2 * np.pi * 120 * (pulses / 100 + 0.001))
    assert levels / levels.mean() == pytest.approx(expected, abs=0.003)


def test_the_fast_lens_moves_and_darkens_a_point_by_its_radius(tmp_path):
    picture = np.zeros((240, 320, 3), np.uint8)
    cv2.circle(picture, (255, 185), 5, (255, 255, 255), -1)
    cv2.imwrite(str(tmp_path / "dot.png"), picture)

    def dot(**lens):
        rig = rig_with(tmp_path, scene="still", photo="dot.png", fast_lens=lens)
        moments = cv2.moments(build_scene(rig).expose(0, 0.01, view_of(rig, "lr"))[..., 0])
        return np.array([moments["m10"], moments["m01"]]) / moments["m00"] - (31.5, 23.5), moments["m00"]

    (ideal, light), (seen, _), corner = dot(), dot(distortion=-0.1), np.hypot(31.5, 23.5)
    assert seen == pytest.approx(ideal * (1 - 0.1 * (seen @ seen) / corner**2), abs=0.05)
    assert dot(vignetting=0.4)[1] / light == pytest.approx(1 - 0.4 * (ideal @ ideal) / corner**2, abs=0.005)


@pytest.mark.parametrize(("offset_ms", "drift_ppm", "pulse"), [(12, 0, 5), (-8, 130, 5000), (0, 250_000, 71)])
def test_the_fast_clock_is_late_by_its_offset_and_drift(tmp_path, offset_ms, drift_ppm, pulse):
    flawed = rig_with(tmp_path, fast_clock={"offset_ms": offset_ms, "drift_ppm": drift_ppm})
    true_s = pulse / 100 * (1 + drift_ppm / 1e6) + offset_ms / 1e3
    perfect = rig_with(tmp_path)
    green = (frames_of(flawed, "lr").pixels(pulse)[..., 1] - 64.0) / 4031 / 0.95
    scores = [light_psnr(green, by_instants(perfect, "lr", true_s + by, 0.0095)[..., 1]) for by in (-5e-4, 0, 5e-4)]
    assert scores[1] > max(50, scores[0], scores[2])
    assert np.array_equal(frames_of(flawed, "hr").pixels(3), frames_of(perfect, "hr").pixels(3))


def test_a_baseline_shifts_each_depth_by_its_own_disparity(tmp_path):
    rigs = rig_with(tmp_path, scene="depth"), rig_with(tmp_path, scene="depth", disparity_px=20)
    for plane, nearness in zip(build_scene(rigs[1]).planes, (0.3, 0.65, 1), strict=True):
        beside, through = (plane.tracks(0, 0, view_of(rig, "lr"))[0] for rig in rigs[::-1])
        assert (beside - through).mean(0) == pytest.approx([-20 * nearness * 0.985 / 2, 0], abs=0.1)
    assert np.array_equal(*(Truth(rig).at(0.1) for rig in rigs))


def test_footage_shows_a_rolling_shutter(tmp_path):
    (tmp_path / "f").mkdir()
    for number, level in enumerate((0, 255)):
        cv2.imwrite(str(tmp_path / f"f/{number}.png"), np.full((48, 64, 3), level, np.uint8))
    rig = rig_with(tmp_path, {"rolling_shutter_ms": 10}, footage="f", footage_fps=100)
    rows = build_scene(rig).expose(0, 0.01, view_of(rig, "hr")).mean((1, 2))
    assert rows == pytest.approx(np.linspace(0, 1, 96), abs=1e-4)


@pytest.mark.parametrize("name", ["hr", "lr"])
def test_nothing_changes_until_an_event_starts(tmp_path, name):
    rig = rig_with(tmp_path, scene="event", still_s=0.333, speed_px_per_s=500)
    frames, line = frames_of(rig, name), Schedule.of(rig).lines[name]
    starts_s = Truth(rig).motion_starts_s(2)
    assert starts_s == pytest.approx([0.333, 1.013, 1.693])
    pulses = np.arange(round(2e9 / line.period_ns))
    changed = np.array([np.abs(frames.pixels(pulse) - frames.pixels(0).astype(int)).max() > 20 for pulse in pulses])
    onsets_s = pulses[1:][changed[1:] & ~changed[:-1]] * line.period_ns / 1e9
    assert np.array_equal(np.rint(onsets_s * 1e9 / line.period_ns), np.array(starts_s) * 1e9 // line.period_ns)


@pytest.mark.parametrize(
    ("simulation", "cause"),
    [
        ({"scene": "event", "speed_px_per_s": 0}, "something must cross"),
        ({"footage": ".", "disparity_px": 4}, "footage has no depths"),
        ({"fast_lens": {"distortion": 5}}, "distortion"),
        ({"flicker": {"mains": 60}}, "did you mean `mains_hz`"),
    ],
)
def test_flaws_that_cannot_be_shown_are_refused(tmp_path, simulation, cause):
    with pytest.raises(RigError, match=cause):
        rig_with(tmp_path, **simulation)
