"""Each flaw of a real rig is found from the frames alone, and a spoilt recording is mended or named."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

import hybridcam
from hybridcam.deblurring.frames import Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid.method import deblur_hybrid
from hybridcam.deblurring.methods.hybrid.rig_fit import find_rig
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.truth import Truth
from tests.deblur.scenes import Filmed
from tests.support import light_psnr, read_rgb, result_psnr, table_rows

LENS, CLOCK = {"fast_lens": {"distortion": -0.05, "vignetting": 0.3}}, {"fast_clock": {"offset_ms": 12}}
ROLLING, FLICKER = {"true_rolling_shutter_ms": {"hr": 20}}, {"flicker": {"depth": 0.4, "mains_hz": 60}}


def fitted(folder, count=4, **simulation):
    filmed = Filmed(folder, count, simulation=simulation)
    rig = find_rig(*filmed.streams()).rig
    return rig, rig.first_row_delay_s(*filmed.streams()), rig.findings(*filmed.streams())[1:]


@pytest.mark.parametrize("scene", ["shake", "still", "objects"])
def test_a_perfect_rig_is_given_no_flaw(tmp_path, scene):
    assert fitted(tmp_path, scene=scene)[2] == []


def test_lens_clock_and_shutter_are_found_together(tmp_path):
    rig, delay_s, findings = fitted(tmp_path, **LENS, **CLOCK, **ROLLING)
    assert (delay_s, rig.slow_readout_s) == pytest.approx((0.012, 0.020), abs=0.0008)
    assert rig.lens.distortion[:2].sum() == pytest.approx(0.05, abs=0.012)
    assert rig.lens.transmission(np.zeros(2)) == pytest.approx(0.7, abs=0.04)
    assert findings[0] == f"the fast camera is {delay_s * 1e3:.1f} ms late"


@pytest.mark.parametrize(("scene", "offset_ms"), [("shake", -70), ("objects", 15)])
def test_a_clock_is_found_from_afar_and_from_a_moving_thing_alone(tmp_path, scene, offset_ms):
    _, delay_s, _ = fitted(tmp_path, 6, scene=scene, fast_clock={"offset_ms": offset_ms})
    assert delay_s == pytest.approx(offset_ms / 1e3, abs=0.0008)


@pytest.mark.parametrize(("slow_ms", "fast_ms"), [(-15, 0), (0, 8)])
def test_a_rolling_shutter_is_put_on_the_right_camera(tmp_path, slow_ms, fast_ms):
    rig, delay_s, _ = fitted(tmp_path, 6, true_rolling_shutter_ms={"hr": slow_ms, "lr": fast_ms})
    assert np.multiply((rig.slow_readout_s, rig.fast_readout_s, delay_s), 1e3) == pytest.approx(
        (slow_ms, fast_ms, 0), abs=1.6
    )


@pytest.mark.long
def test_drift_is_followed_through_a_long_recording(tmp_path):
    rig, *_ = fitted(tmp_path, 70, fast_clock={"drift_ppm": 3000})
    assert rig.drift == pytest.approx(0.003, abs=0.0003)


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return Filmed(tmp_path_factory.mktemp("good"), 6)


@pytest.mark.parametrize(
    "flaws", [pytest.param(FLICKER, marks=pytest.mark.long), LENS | CLOCK | ROLLING | FLICKER], ids=["flicker", "all"]
)
def test_flaws_cost_little_and_give_no_warning(good, tmp_path, flaws):
    filmed = Filmed(tmp_path, 6, simulation=flaws)
    flawed, perfect = (next(deblur_hybrid(*each.streams(), Job(range(1, 2)))) for each in (filmed, good))
    assert filmed.psnr(flawed) > good.psnr(perfect) - 2
    assert (flawed.notes, flawed.rig[-1]) == ([], "the light flickers at 120 Hz by about 40%")


def shifted(frames, seconds):
    return [replace(frame, start_s=frame.start_s + seconds) for frame in frames]


def showing(frames, sources):
    """The frames' times, with other frames' pixels."""
    return [replace(source, start_s=frame.start_s) for frame, source in zip(frames, sources, strict=True)]


def knocked(frames, from_s):
    return [replace(f, light=np.roll(f.light, (2, -3), (0, 1))) if f.start_s >= from_s else f for f in frames]


# Each gives the slow and the fast frames, and a word that a warning must hold unless the result is mended.
SPOILERS = {
    "a clock 28 ms out": lambda slow, fast: (slow, shifted(fast, -0.028), None),
    "a clock too far out": lambda slow, fast: (slow, showing(fast, fast[20:] + fast[:20]), "times"),
    "a rate 25% out": lambda slow, fast: (slow, [replace(f, start_s=1.25 * f.start_s) for f in fast], "rates"),
    "a clock that jumps": lambda slow, fast: (slow, fast[:12] + shifted(fast[12:], 0.015), "times"),
    "fast frames reversed": lambda slow, fast: (slow, showing(fast, fast[::-1]), "order"),
    "fast frames swapped in pairs": lambda slow, fast: (
        slow,
        showing(fast, [fast[k ^ 1] for k in range(len(fast))]),
        "order",
    ),
    "slow frames swapped": lambda slow, fast: (showing(slow, [slow[k] for k in (0, 4, 2, 3, 1, 5)]), fast, "order"),
    "half the exposure stated": lambda slow, fast: (
        [replace(f, exposure_s=f.exposure_s / 2) for f in slow],
        fast,
        "exposures",
    ),
    "another scene": lambda slow, fast: (
        slow,
        [replace(f, light=np.roll(f.light.swapaxes(0, 1), 25, 0).reshape(f.light.shape)) for f in fast],
        "same scene",
    ),
    "a knocked camera": lambda slow, fast: (slow, knocked(fast, 0.1), "knocked"),
    "a frozen fast camera": lambda slow, fast: (slow, showing(fast, fast[:1] * len(fast)), "fast frames"),
    "a capped fast lens": lambda slow, fast: (slow, [replace(f, light=0 * f.light) for f in fast], "same scene"),
}


@pytest.mark.long
@pytest.mark.parametrize("name", SPOILERS)
def test_a_spoilt_recording_is_mended_or_kept_with_its_cause(good, name):
    slow, fast, cause = SPOILERS[name](good.slow, good.fast)
    for sharp in deblur_hybrid(Stream.of(slow), Stream.of(fast), Job(range(1, 3))):
        recorded = slow[sharp.source]
        truth = good.truth(next(frame.middle_s for frame in good.slow if frame.light is recorded.light))
        gain_db = light_psnr(sharp.light, truth) - light_psnr(recorded.light, truth)
        assert gain_db > 6 or (cause and gain_db > -0.05 and cause in " ".join(sharp.notes))


def test_frames_of_another_scene_are_kept_and_named(good):
    slow, fast, _ = SPOILERS["another scene"](good.slow[:2], good.fast[:8])
    sharp = next(deblur_hybrid(Stream.of(slow), Stream.of(fast), Job(range(1), fast=True)))
    assert np.array_equal(sharp.light, slow[0].light)
    assert "do not show the same scene" in sharp.notes[0]


@pytest.mark.parametrize(("scene", "gain_db"), [("shake", 2.5), ("still", -1)])
def test_a_preview_sharpens_what_is_blurred_and_leaves_what_is_not(tmp_path, scene, gain_db):
    filmed = Filmed(tmp_path, 3, simulation={"scene": scene})
    (sharp,) = deblur_hybrid(*filmed.streams(), Job(range(1, 2), fast=True, preview=True))
    assert filmed.gain_db(sharp) > gain_db


def test_a_preview_says_that_it_is_rough_on_what_moves(tmp_path):
    filmed = Filmed(tmp_path, 3, simulation={"scene": "objects"})
    (sharp,) = deblur_hybrid(*filmed.streams(), Job(range(1, 2), fast=True, preview=True))
    assert any("a preview is rough" in note for note in sharp.notes)


def test_a_preview_of_a_good_recording_has_no_warning(tmp_path):
    filmed = Filmed(tmp_path, 12, simulation={"speed_px_per_s": 600})
    results = deblur_hybrid(*filmed.streams(), Job(range(12), fast=True, preview=True))
    assert [sharp.notes for sharp in results] == [[]] * 12


@pytest.mark.long
def test_the_shipped_flawed_rig_is_nearly_as_good_as_the_perfect_one(tmp_path):
    scores = {}
    for rig in ("sim-hybrid", "sim-hybrid-flawed"):
        hybridcam.record(rig, tmp_path / rig, frames=6)
        result = hybridcam.deblur(tmp_path / rig, tmp_path / f"{rig}-sharp")
        scores[rig] = result_psnr(result.output, rig)
        assert result.warnings == []
    errors = []
    for row in table_rows(result.output):
        truth = SRGB.from_light(Truth(load_rig(rig)).at(float(row["start_us"]) / 1e6))
        true, found = (np.uint8(255 * each[..., 1]) for each in (truth, read_rgb(result.output / row["file"]) / 65535))
        corners = cv2.goodFeaturesToTrack(true[24:-24, 24:-24], 200, 0.05, 30) + 24
        errors.append(np.linalg.norm(cv2.calcOpticalFlowPyrLK(true, found, corners, None)[0] - corners, axis=2).max())
    print(f"{scores}; features are off by {max(errors):.2f} px at most")
    assert scores["sim-hybrid-flawed"] > scores["sim-hybrid"] - 2
    assert max(errors) < 0.5
