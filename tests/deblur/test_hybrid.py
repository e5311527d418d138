from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from hybridcam.deblurring.arrays import anchor_points, project
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Box, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid import runs
from hybridcam.deblurring.methods.hybrid.method import deblur_hybrid
from hybridcam.deblurring.methods.hybrid.rig_fit import find_rig
from hybridcam.deblurring.restore.tiles import tiles_of
from hybridcam.simulators.scenes import view_of
from tests.deblur.scenes import Filmed
from tests.support import light_psnr

STILLS = {"rate_fps": 6.25, "exposures_ms": [159.5]}


@pytest.fixture(scope="module")
def shake(tmp_path_factory):
    return Filmed(tmp_path_factory.mktemp("shake"), 6)


def middle_frame(filmed, **options):
    (sharp,) = deblur_hybrid(*filmed.streams(), Job(range(len(filmed.slow) // 2, len(filmed.slow) // 2 + 1), **options))
    return sharp


@pytest.mark.parametrize(("scene", "gain_db"), [("shake", 6), ("rotation", 4.5), ("zoom", 5)])
def test_camera_motion_is_undone(tmp_path, scene, gain_db):
    filmed = Filmed(tmp_path, 3, simulation={"scene": scene})
    assert filmed.gain_db(middle_frame(filmed)) > gain_db


def test_a_single_photograph_with_its_fast_frames(tmp_path):
    filmed = Filmed(tmp_path, 1, hr=STILLS, simulation={"speed_px_per_s": 150})
    assert filmed.gain_db(middle_frame(filmed)) > 6


@pytest.mark.long
def test_a_blur_of_128_px(tmp_path):
    sizes = {"hr": STILLS | {"region": {"width": 640, "height": 480}}, "lr": {"region": {"width": 160, "height": 120}}}
    filmed = Filmed(tmp_path, 3, **sizes, simulation={"speed_px_per_s": 900})
    sharp = middle_frame(filmed)
    assert np.linalg.norm(np.diff(sharp.paths, axis=1), axis=2).sum(1).max() > 128
    assert filmed.gain_db(sharp) > 10


@pytest.mark.parametrize(("slow", "fast"), [("Mono8", "Mono8"), ("BayerGB8", "Mono12"), ("Mono12", "BayerRG12")])
@pytest.mark.long
def test_mono_and_colour_cameras_mix(tmp_path, slow, fast):
    formats = {"hr": {"pixel_format": slow, "black_level": 4}, "lr": {"pixel_format": fast, "black_level": 4}}
    filmed = Filmed(tmp_path, 3, **formats)
    sharp = middle_frame(filmed)
    assert (filmed.gain_db(sharp) > 5, sharp.notes) == (True, [])


def test_a_still_scene_is_not_harmed(tmp_path):
    filmed = Filmed(tmp_path, 3, simulation={"scene": "still"})
    assert filmed.gain_db(middle_frame(filmed)) > -0.5


@pytest.mark.parametrize("level", [0, 0.3, 1])
def test_flat_frames_stay_flat(shake, level):
    def flattened(frames):
        return Stream.of(
            [replace(f, light=np.full_like(f.light, level), clipped=f.clipped | (level == 1)) for f in frames]
        )

    (sharp,) = deblur_hybrid(flattened(shake.slow[:2]), flattened(shake.fast[:8]), Job(range(1), fast=True))
    assert np.allclose(sharp.light, level, atol=5e-3)


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_cameras_are_fitted_to_each_other(shake, mirrored):
    flip = np.array([[-1, 0, 79], [0, 1, 0], [0, 0, 1]]) if mirrored else np.eye(3)
    fast = [replace(frame, light=frame.light[:, ::-1].copy()) if mirrored else frame for frame in shake.fast]
    registration, corners = find_rig(Stream.of(shake.slow), Stream.of(fast)).rig.registration, anchor_points((80, 60))
    true = np.linalg.inv(flip @ view_of(shake.rig, "lr").from_slow)
    assert np.abs(project(registration.to_slow, corners) - project(true, corners)).max() < 0.4
    assert np.allclose(registration.colour, np.diag([0.86, 0.95, 0.78]), atol=0.04)


def test_streams_that_never_overlap_are_refused(shake):
    later = [replace(frame, start_s=frame.start_s + 10) for frame in shake.fast]
    with pytest.raises(DeblurError, match="share one zero"):
        find_rig(Stream.of(shake.slow), Stream.of(later))


def test_a_lost_fast_frame_is_bridged_and_a_long_gap_is_reported(shake):
    fast = [frame for index, frame in enumerate(shake.fast) if index != 5 and not 16 <= index < 20]
    results = list(deblur_hybrid(Stream.of(shake.slow), Stream.of(fast), Job(range(6), fast=True)))
    assert [bool(sharp.notes) for sharp in results] == [False] * 4 + [True, False]
    assert np.array_equal(results[4].light, shake.slow[4].light)
    assert shake.gain_db(results[1]) > 3


def test_a_frame_is_the_same_whichever_others_are_wanted(shake):
    done = []
    together = list(deblur_hybrid(*shake.streams(), Job(range(1, 6), fast=True, on_progress=done.append)))
    assert np.allclose(middle_frame(shake, fast=True).light, together[2].light, atol=1e-5)
    assert sum(done) == pytest.approx(5)


@pytest.mark.long
def test_a_region_matches_the_whole(shake):
    box = Box(240, 170, 70, 60)
    part = middle_frame(shake, region=box)
    truth, whole = box.cut(shake.truth(part.time_s)), box.cut(middle_frame(shake).light)
    assert light_psnr(part.light, truth) > max(light_psnr(whole, truth) - 0.3, 25)


@pytest.mark.long
def test_tiles_join_without_a_seam(shake, monkeypatch):
    whole = middle_frame(shake, fast=True)
    monkeypatch.setattr(runs, "tiles_of", partial(tiles_of, largest=40_000))
    tiled = middle_frame(shake, fast=True)
    assert not np.array_equal(tiled.light, whole.light)
    assert light_psnr(tiled.light[:, 120:200], whole.light[:, 120:200]) > 33
    assert shake.psnr(tiled) > shake.psnr(whole) - 0.7


def test_only_a_window_of_frames_is_read_at_a_time(shake):
    later = [replace(frame, start_s=frame.start_s + 0.24) for frame in (*shake.slow, *shake.fast)]
    slow, fast, read = Stream.of(shake.slow + later[:6]), Stream.of(shake.fast + later[6:]), []
    counted = Stream(slow.starts_s, slow.exposures_s, lambda index: read.append(index) or slow.load(index))
    next(deblur_hybrid(counted, fast, Job(range(12), fast=True)))
    assert sorted(read) == [0, 1, 2, 3, 4, 5, 6, 10]  # each once; the last two only because the rig is fitted to them
