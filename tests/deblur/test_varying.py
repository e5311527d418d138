from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Box, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.varying.measuring import measure_objects
from hybridcam.deblurring.methods.varying.method import WINDOW, deblur_varying, spans
from hybridcam.deblurring.motion.linking import link_tracks
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.simulators.rendering import Plane, shift
from tests.deblur.passing import Passing, centroid, gravel, post, steady, thing


@cache
def plain():
    return Passing(thing(steady(128, 80, 300)))


def least_gain_db(passing, results, plane=0):
    shown = [sharp for sharp in results if passing.coverage(sharp.source, plane).sum() > 500]
    return min(passing.gain_db(sharp.light, sharp.source, plane) for sharp in shown)


def deblurred(frames, **options):
    return list(deblur_varying(Stream.of(frames), Job(range(len(frames)), True, **options)))


def in_perspective(t):
    return shift(128, 80) @ np.array([[1, 0, 0], [0, 1, 0], [0.0016, 0, 1]]) @ shift(260 * t, 10)


def one_colour(pose):
    return Plane(np.full((90, 140, 4), (0.6, 0.2, 0.1, 1), np.float32), pose)


@pytest.mark.parametrize(
    ("plane", "backdrop", "least_db"),
    [
        pytest.param(lambda: thing(steady(128, 80, -170, 200)), None, 6, id="diagonal"),
        pytest.param(lambda: thing(steady(128, 80, 300)), gravel, 4, id="bright textured background"),
        pytest.param(lambda: one_colour(steady(128, 80, 300)), gravel, 8, id="one colour"),
        pytest.param(lambda: thing(steady(128, 80, 110), (100, 60)), None, 3.5, id="outvotes its background"),
        pytest.param(
            lambda: thing(lambda t: shift(128 + 280 * t + 150 * t * t, 70 + 150 * t * t)), None, 4, id="curve"
        ),
        pytest.param(lambda: thing(in_perspective), None, 4, id="perspective"),
    ],
)
def test_an_object_is_sharpened_in_every_frame(plane, backdrop, least_db):
    passing = Passing(plane(), backdrop=backdrop)
    assert least_gain_db(passing, passing.deblur()) > least_db


def test_the_best_quality_beats_the_fast_and_leaves_the_background_untouched():
    passing, done = plain(), []
    (best,), (fast,) = passing.deblur(range(4, 5), fast=False, on_progress=done.append), passing.deblur(range(4, 5))
    assert passing.gain_db(best.light, 4) > max(passing.gain_db(fast.light, 4) + 0.2, 10)
    assert (best.time_s, best.notes, sum(done)) == (passing.frames[4].middle_s, [], pytest.approx(1))
    assert np.ptp(best.paths[0], axis=0) == pytest.approx([300 * 0.035, 0], abs=0.2)
    for away in (np.s_[:40], np.s_[120:], np.s_[:, :60], np.s_[:, 190:]):
        np.testing.assert_allclose(best.light[away], passing.frames[4].light[away], rtol=0.005)


@pytest.mark.parametrize("rows", [(40, 120), (70, 95)], ids=["apart", "crossing"])
def test_two_objects_get_their_own_velocities(rows):
    passing = Passing(thing(steady(128, rows[0], 300, 20)), thing(steady(128, rows[1], -270), seed=2))
    results = passing.deblur()
    assert min(least_gain_db(passing, results, plane) for plane in (0, 1)) > 4
    assert {len(sharp.paths) for sharp in results} == {2}


@pytest.mark.parametrize("marked", [False, True])
def test_an_occluder_stays_in_front_and_the_cutout_is_whole(marked):
    passing = Passing(thing(steady(128, 80, 300)), post(135, 18))
    occluder = passing.coverage(0, 1) > 0.01 if marked else None
    results = passing.deblur(occluder=occluder, save=frozenset({"cutouts"}))
    assert least_gain_db(passing, results) > 5
    behind = np.s_[65:95, 129:141]
    assert np.abs(results[4].light[behind] - passing.truth(4)[behind]).max() < 0.02
    assert results[4].extras["cutouts-1"][behind][..., 3].min() > 0.9 * 65535


def test_mattes_cutouts_and_streaks():
    passing = plain()
    (sharp,) = passing.deblur(range(4, 5), save=frozenset({"mattes", "cutouts", "streaks"}))
    coverage, cutout = passing.coverage(4), sharp.extras["cutouts-1"] / 65535
    assert np.abs(sharp.extras["mattes-1"][..., 0] - coverage).sum() < 0.08 * coverage.sum()
    assert np.abs(cutout[..., :3] - SRGB.from_light(passing.truth(4)))[coverage > 0.99].mean() < 0.06
    trail = np.abs(sharp.extras["streaks"] / 65535 - SRGB.from_light(sharp.light)).mean(2)[65:95]
    assert trail[:, 75:85].mean() > 0.05 > 0.005 > trail[:, 100:].mean()


def glare(size):
    """So bright that much of it clips."""
    return (0.8 + 0.4 * gravel(size)).astype(np.float32)


def test_no_specks_lie_around_an_object_on_a_bright_background():
    passing = Passing(thing(steady(128, 80, 300)), backdrop=glare)
    (sharp,) = passing.deblur(range(4, 5), fast=False)
    errors = np.abs(SRGB.from_light(sharp.light.clip(0, 1)) - SRGB.from_light(passing.truth(4).clip(0, 1))).max(2)
    beside = cv2.dilate(passing.coverage(4), np.ones((5, 5))) < 0.01
    assert (errors[beside].max() < 0.06, sharp.notes) == (True, []), errors[beside].max()
    assert passing.gain_db(sharp.light.clip(0, 1), 4) > 8


def test_tracks_give_the_speed_at_each_frame():
    passing = Passing(thing(steady(128, 80, -170, 100)), count=6)
    points = list(link_tracks(sharp.tracks for sharp in passing.deblur(save=frozenset({"tracks"}))))
    assert [(point.number, point.time_s) for point in points] == [(1, frame.middle_s) for frame in passing.frames]
    truth = [centroid(passing.coverage(index)) for index in range(6)]
    assert max(abs(point.position_px - place) for point, place in zip(points, truth, strict=True)) < 0.25
    assert max(abs(point.velocity_px_per_s - (-170 + 100j)) for point in points) < 2


def test_an_outline_shows_only_what_stays_blurred():
    frames, rng = Passing(thing(steady(128, 110, 300)), count=6).frames, np.random.default_rng(2)
    for frame in frames:
        frame.light[10:40, 100:140] = rng.random((3, 4, 3)).repeat(10, 0).repeat(10, 1)
    sharp = deblurred(frames)[3]
    rows, columns = np.nonzero((sharp.extras["still blurred"] == (1, 0, 1)).all(2))
    assert (rows.min(), rows.max(), columns.min(), columns.max()) == pytest.approx((10, 40, 100, 140), abs=10)
    assert sharp.notes


def test_a_region_is_a_part_of_the_whole_result():
    region = Box(100, 50, 60, 40)
    (part,), (whole,) = plain().deblur(range(2, 3), region=region), plain().deblur(range(2, 3))
    assert np.array_equal(part.light, region.cut(whole.light))


def test_grey_frames_with_flicker_and_one_damaged():
    passing = plain()
    gains = 1 + 0.06 * np.sin(2.0 * np.arange(9))
    frames = [
        replace(
            f,
            light=f.light[..., 1:2] * np.float32(gain),
            precision=f.precision[..., 1:2].copy(),
            clipped=f.clipped[..., 1:2],
        )
        for f, gain in zip(passing.frames, gains, strict=True)
    ]
    stream = replace(Stream.of(frames), load=lambda index: None if index == 3 else frames[index])
    results = list(deblur_varying(stream, Job(range(9), True)))
    assert [sharp.source for sharp in results] == [0, 1, 2, 4, 5, 6, 7, 8]
    assert np.ptp([sharp.light[:40].mean() for sharp in results]) < 0.002
    near, truth = passing.coverage(4) > 0, passing.truth(4)[..., 1:2]
    assert (results[3].light - truth)[near].std() < 0.6 * (frames[4].light / gains[4] - truth)[near].std()


def test_highlights_that_only_long_exposures_clip_are_no_motion():
    passing = Passing(thing(steady(128, 80, 300)), backdrop=lambda size: 1.6 * gravel(size))
    results = passing.deblur()
    assert least_gain_db(passing, results) > 3
    assert {len(sharp.paths) for sharp in results} == {1}


@pytest.mark.long
def test_objects_enter_and_leave_a_long_recording():
    early, late = thing(steady(370, 60, 300)), thing(steady(370, 100, -330), seed=2)
    passing = Passing(early, late, count=48)
    results = passing.deblur()
    assert [sharp.source for sharp in results] == list(range(48))
    assert min(least_gain_db(passing, results, plane) for plane in (0, 1)) > 4
    np.testing.assert_allclose(results[24].light, passing.frames[24].light, rtol=0.005)


@pytest.mark.parametrize("count", [3, 18, 19, 31, 100])
def test_windows_show_each_frame_once_with_its_neighbours(count):
    assert [index for span in spans(count) for index in span.own] == list(range(count))
    assert all(set(span.own) <= set(span.read) and len(span.read) == min(count, WINDOW) for span in spans(count))


def black(size):
    return np.zeros((size[1], size[0], 3), np.float32)


@pytest.mark.parametrize("backdrop", [None, black])
def test_a_still_scene_comes_back_unharmed(backdrop):
    passing = Passing(count=6, backdrop=backdrop)
    for sharp, frame in zip(passing.deblur(), passing.frames, strict=True):
        assert np.array_equal(sharp.light, frame.light)
        assert sharp.notes == ["kept as recorded: nothing moves"]


def test_a_blinking_lamp_is_not_an_object():
    frames = Passing(count=6).frames
    for frame in frames[::3]:
        frame.light[60:90, 100:130] = 0.9
    for sharp, frame in zip(deblurred(frames), frames, strict=True):
        assert np.array_equal(sharp.light, frame.light)
        assert "could not be followed" in sharp.notes[0]


def test_a_moving_camera_is_named():
    frames = [replace(f, light=np.roll(f.light, (3 * k, 7 * k), (0, 1))) for k, f in enumerate(plain().frames)]
    assert all("needs a still camera" in sharp.notes[0] for sharp in deblurred(frames))


def test_an_object_that_is_not_rigid_is_left_as_it_was():
    frames, rng = Passing().frames, np.random.default_rng(2)
    for k, frame in enumerate(frames):
        frame.light[60:100, 20 + 20 * k : 70 + 20 * k] = rng.random((4, 5, 3)).repeat(10, 0).repeat(10, 1)
    for sharp, frame in zip(deblurred(frames), frames, strict=True):
        np.testing.assert_allclose(sharp.light, frame.light, rtol=0.005)
        assert sharp.notes


def test_too_few_frames_are_refused():
    with pytest.raises(DeblurError, match="at least 3 frames"):
        deblurred(plain().frames[:2])


def test_speed_and_length_are_measured():
    ((speed, length),) = measure_objects(Stream.of(plain().frames))
    assert (speed, length) == (pytest.approx(300, rel=0.02), pytest.approx(72, rel=0.1))
