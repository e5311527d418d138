from dataclasses import replace

import cv2
import numpy as np
import pytest

from hybridcam.deblurring.arrays import pixel_grid, project
from hybridcam.deblurring.frames import Box, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.video.frame_solve import SHARED_BLUR_NOTE, STAYED_BLURRED_NOTE, UNMOVED_NOTE
from hybridcam.deblurring.methods.video.method import deblur_video
from hybridcam.deblurring.restore.outlines import MAGENTA, STILL_BLURRED
from hybridcam.deblurring.sensor.develop import Coding, develop
from hybridcam.deblurring.sensor.response import LINEAR, SRGB
from hybridcam.simulators.rendering import Plane, shift, to_centre
from tests.deblur.clips import PERIOD_S, SIZE, Clip, moved, read_out, shaking, sliding, stream_of
from tests.support import light_psnr, outside_data, read_rgb


def deblurred(stream, wanted=None, known=False, fast=True, doubted=SRGB, **job):
    return list(deblur_video(stream, known, Job(wanted or range(len(stream)), fast, **job), doubted))


def gain_db(clip, stream, sharp, part=np.s_[8:-8, 8:-8]):
    truth = clip.truth(sharp.source)[part]
    return light_psnr(sharp.light[part], truth) - light_psnr(stream.load(sharp.source).light[part], truth)


@pytest.fixture(scope="module")
def shaken():
    clip, done = Clip(shaking, 7, 0.7, gains=np.linspace(0.8, 1, 7)), []
    stream = stream_of(clip.pixels)
    return clip, stream, deblurred(stream, save=frozenset({"flow"}), on_progress=done.append), sum(done)


def test_every_shaken_frame_is_sharper_and_keeps_its_time_and_brightness(shaken):
    clip, stream, results, progress = shaken
    assert [sharp.time_s for sharp in results] == pytest.approx(np.arange(7) * PERIOD_S)
    assert progress == pytest.approx(7)
    gains = [gain_db(clip, stream, sharp) for sharp in results]
    assert min(gains) > 9
    assert [sharp.notes + sharp.rig for sharp in results] == [[]] * 7
    for sharp in results:
        assert sharp.light.mean() == pytest.approx(clip.truth(sharp.source).mean(), rel=0.01)


def test_the_flow_is_better_than_dis(shaken):
    clip, _, results, _ = shaken
    grid, matcher = pixel_grid(SIZE), cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    errors = []
    for index, sharp in enumerate(results[:-1]):
        dis = matcher.calc(*(cv2.cvtColor(p, cv2.COLOR_RGB2GRAY) for p in clip.pixels[index : index + 2]), None)
        truth = project(clip.true_motion(index), grid) - grid
        errors.append([np.linalg.norm(f - truth, axis=2)[16:-16, 16:-16].mean() for f in (sharp.extras["flow"], dis)])
    ours, theirs = np.mean(errors, 0)
    print(f"end-point error: {ours:.2f} px, DIS {theirs:.2f} px")
    assert ours < 0.3 * theirs
    assert not results[-1].extras


@pytest.mark.long
def test_a_frame_does_not_depend_on_which_others_are_wanted(shaken):
    _, stream, results, _ = shaken
    region = Box(100, 70, 60, 50)
    (alone,) = deblurred(stream, range(3, 4), region=region)
    assert np.allclose(alone.light, region.cut(results[3].light), atol=1e-4)


def test_known_exposures_are_used_even_if_they_are_wrong():
    clip = Clip(sliding, 4, 0.6)
    right, wrong = (stream_of(clip.pixels, duty * PERIOD_S) for duty in (0.6, 0.01))
    assert gain_db(clip, right, *deblurred(right, range(1, 2), known=True)) > 4
    assert gain_db(clip, wrong, *deblurred(wrong, range(1, 2), known=True)) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("pose", [shaking, sliding, lambda _: np.eye(3)], ids=["shaking", "sliding", "still"])
def test_a_sharp_clip_comes_back_unharmed(pose):
    stream = stream_of(Clip(pose, 4, 0.001).pixels)
    for sharp in deblurred(stream):
        assert light_psnr(sharp.light, stream.load(sharp.source).light + 1e-6) > 50
        assert sharp.notes == [UNMOVED_NOTE]


def test_a_moving_object_is_sharpened_and_leaves_no_ghost():
    clip = Clip(shaking, 5, 0.8, [moved(lambda t: shaking(t) @ shift(260 * (t - 0.08), 0))])
    stream = stream_of(clip.pixels)
    (sharp,) = deblurred(stream, range(2, 3), fast=False)
    assert gain_db(clip, stream, sharp, np.s_[76:116, 102:154]) > 3  # on it
    assert gain_db(clip, stream, sharp, np.s_[56:136, 70:186]) > 7  # around it
    assert gain_db(clip, stream, sharp, np.s_[8:50, 8:-8]) > 11


def test_a_cut_is_noticed_and_nothing_crosses_it():
    first, second = Clip(sliding, 3, 0.6), Clip(sliding, 3, 0.6, seed=5)
    before, after = deblurred(stream_of(first.pixels + second.pixels), range(2, 4))
    assert not any("cut" in note for note in before.notes)
    assert "cut" in after.notes[0]
    assert gain_db(first, stream_of(first.pixels), before) > 2.7
    assert gain_db(second, stream_of(second.pixels), replace(after, source=0)) > 4


def test_what_no_neighbour_matches_is_outlined_and_named():
    clip = Clip(lambda _: np.eye(3), 3, 0.5, [moved(lambda t: shift(4000 * (t - PERIOD_S), 30))])
    (sharp,) = deblurred(stream_of(clip.pixels), range(1, 2))
    assert sharp.notes == [STAYED_BLURRED_NOTE]
    rows, columns = np.nonzero((sharp.extras[STILL_BLURRED] == MAGENTA).all(2))
    assert (columns.mean(), rows.mean()) == pytest.approx((SIZE[0] / 2, SIZE[1] / 2 + 30), abs=25)
    assert rows.min() > 70


@pytest.mark.parametrize("kernel", [np.eye(5), np.ones((1, 15))], ids=["diagonal", "level"])
def test_a_blur_that_all_frames_share_is_named(kernel):
    scene, rng = Clip(lambda _: np.eye(3), 1, 0.5).truth(0), np.random.default_rng(0)
    pixels = [read_out(cv2.filter2D(scene, -1, kernel / kernel.sum()), rng) for _ in range(3)]
    assert [sharp.notes for sharp in deblurred(stream_of(pixels), range(1, 2))] == [[SHARED_BLUR_NOTE]]


@pytest.mark.long
def test_linear_values_in_a_file_that_says_srgb_are_noticed():
    clip = Clip(shaking, 5, 0.7, response=LINEAR)
    stream, truth = stream_of(clip.pixels), SRGB.to_light(clip.truth(2))
    (told,), (trusting,) = (deblurred(stream, range(2, 3), doubted=doubted) for doubted in (SRGB, None))
    assert "fits the response linear" in told.notes[0]
    assert not any("response" in note for note in trusting.notes)
    assert light_psnr(told.light, truth, 8) > light_psnr(trusting.light, truth, 8) + 5


@pytest.mark.parametrize(
    ("readout_s", "stated"),
    [
        (0.03, False),
        pytest.param(0.03, True, marks=pytest.mark.long),
        pytest.param(-0.02, False, marks=pytest.mark.long),
    ],
)
def test_a_rolling_shutter_costs_under_2_db(shaken, readout_s, stated):
    clip, _, plain, _ = shaken
    rolling = Clip(shaking, 7, 0.7, gains=clip.gains, readout_s=readout_s)
    results = deblurred(stream_of(rolling.pixels, readout_s=readout_s if stated else None), range(2, 5))
    ours, global_db = (
        np.mean([light_psnr(s.light, clip.truth(s.source), 12) for s in each]) for each in (results, plain[2:5])
    )
    print(f"rolling {readout_s}, stated {stated}: {ours:.1f} dB, global {global_db:.1f} dB")
    assert ours > global_db - 2
    assert bool(results[0].rig) != stated


@pytest.mark.parametrize("size", [(16, 16), (300, 17), (61, 47)])
@pytest.mark.parametrize("level", [0, 255, None], ids=["black", "white", "textured"])
def test_tiny_or_blank_frames_give_finite_results(size, level):
    scene = cv2.GaussianBlur(np.random.default_rng(0).integers(0, 256, (60, 320), np.uint8), (0, 0), 1.5)
    pixels = [np.full(size[::-1], level or 0, np.uint8) for _ in range(3)]
    if level is None:
        pixels = [scene[: size[1], 2 * k : 2 * k + size[0]].copy() for k in range(3)]
    for known in (False, True):
        results = deblurred(stream_of(pixels), known=known)
        assert [sharp.light.shape for sharp in results] == [(size[1], size[0], 1)] * 3
        assert all(np.isfinite(sharp.light).all() for sharp in results)


@pytest.mark.long
def test_a_long_clip_does_not_flicker_between_windows():
    clip = Clip(shaking, 18, 0.7)
    results = deblurred(stream_of(clip.pixels))
    scores = [light_psnr(sharp.light, clip.truth(sharp.source), 8) for sharp in results]
    assert min(scores[1:-1]) > 28
    assert np.ptp([sharp.light.mean() / clip.truth(sharp.source).mean() for sharp in results]) < 0.005


@pytest.mark.long
def test_real_hand_held_frames_get_sharper_and_steadier():
    files = sorted(outside_data("handheld/bridge").glob("*.jpg"))[7:]
    pixels = [np.ascontiguousarray(read_rgb(file)[240:600, 560:1120]) for file in files]
    stream = Stream.of([develop(p, Coding(SRGB, 8), k / 30, 1 / 30) for k, p in enumerate(pixels)])
    before = [np.abs(np.diff(p / 255, axis=0)).mean() for p in pixels]
    results = deblurred(stream, fast=False)
    after = [np.abs(np.diff(SRGB.from_light(sharp.light), axis=0)).mean() for sharp in results]
    assert min(after) > 1.2 * min(before)
    assert np.std(after) < 0.7 * np.std(before)
    # Ringing would add gradient beyond the sharpest frame's. The last frame's path is extrapolated, and overshoots.
    assert max(after[:-1]) < 1.25 * max(before)
    assert after[-1] < 1.4 * max(before)


@pytest.mark.long
def test_clipped_lamps_come_out_as_points():
    texture = cv2.circle(np.zeros((200, 300, 4), np.float32), (150, 120), 7, (30, 24, 15, 1), -1)
    clip = Clip(shaking, 5, 0.7, [Plane(texture, lambda t: to_centre(SIZE) @ shaking(t))])
    stream = stream_of(clip.pixels, 0.7 * PERIOD_S)
    (sharp,) = deblurred(stream, range(2, 3), known=True, fast=False)
    true, recorded, found = (light.min(2) > 0.95 for light in (clip.truth(2), stream.load(2).light, sharp.light))
    assert found[true].mean() > 0.9
    assert (found & ~true).sum() < 0.6 * (recorded & ~true).sum()
