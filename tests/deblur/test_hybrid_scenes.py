"""The hybrid method beyond camera motion: objects, depth, upsampling, and doing no harm."""

from dataclasses import replace

import numpy as np
import pytest

from hybridcam.deblurring.frames import Box, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid.fast import first_motion, track_frames
from hybridcam.deblurring.methods.hybrid.method import deblur_hybrid
from hybridcam.deblurring.methods.hybrid.rig_fit import find_rig
from hybridcam.deblurring.methods.hybrid.settings import BEST, FAST
from hybridcam.deblurring.methods.hybrid.window import Target, deblur_window
from hybridcam.deblurring.restore.rigid import PyramidLevel
from hybridcam.simulators.rendering import PlanarScene, Plane
from hybridcam.simulators.scenes import view_of
from tests.deblur.scenes import Filmed
from tests.support import light_psnr


def object_cover(filmed, time_s):
    planes = [Plane(np.repeat(plane.texture[..., 3:], 4, 2), plane.pose) for plane in filmed.scene.planes[1:]]
    black = Plane(0 * filmed.scene.planes[0].texture, filmed.scene.planes[0].pose)
    return PlanarScene([black, *planes], 1).at(time_s, view_of(filmed.rig, "hr"))[..., 0] > 0.5


def gain_within(filmed, sharp, mask):
    truth = filmed.truth(sharp.time_s)[mask][None]
    return light_psnr(sharp.light[mask][None], truth) - light_psnr(filmed.slow[sharp.source].light[mask][None], truth)


def test_two_objects_are_matted_and_deblurred_and_the_still_background_is_kept(tmp_path):
    filmed = Filmed(tmp_path, 3, simulation={"scene": "objects"})
    (sharp,) = deblur_hybrid(*filmed.streams(), Job(range(1, 2), save=frozenset({"mattes"})))
    cover, matte = object_cover(filmed, sharp.time_s), sharp.extras["mattes"][..., 0] > 0.5
    assert (cover & matte).sum() / (cover | matte).sum() > 0.8
    assert gain_within(filmed, sharp, cover) > 4
    far = np.zeros_like(cover)
    far[195:, :150] = True
    assert gain_within(filmed, sharp, far) > -0.5


@pytest.mark.parametrize("scene", ["depth", "turning"])
def test_depth_and_out_of_plane_rotation(tmp_path, scene):
    filmed = Filmed(tmp_path, 3, simulation={"scene": scene})
    (sharp,) = deblur_hybrid(*filmed.streams(), Job(range(1, 2)))
    assert gain_within(filmed, sharp, object_cover(filmed, sharp.time_s)) > 4
    assert filmed.gain_db(sharp) > 3


def test_planes_that_no_one_homography_fits_fall_back_on_flow(tmp_path):
    simulation = {"scene": "depth", "speed_px_per_s": 400, "loop_s": 0.24}
    filmed = Filmed(tmp_path, 3, hr={"pixel_format": "BayerRG12"}, simulation=simulation)
    (sharp,) = deblur_hybrid(*filmed.streams(), Job(range(1, 2), fast=True))
    assert not any(note.startswith("most") for note in sharp.notes)
    assert filmed.gain_db(sharp) > 1


def test_dense_flow_alone_deblurs_a_translating_object(tmp_path):
    filmed = Filmed(tmp_path, 3, simulation={"scene": "crossing", "loop_s": 0.12})
    (sharp,) = deblur_hybrid(*filmed.streams(), Job(range(1, 2)), settings=replace(BEST, layers=[]))
    assert gain_within(filmed, sharp, object_cover(filmed, sharp.time_s)) > 2
    assert 0.3 < sharp.misfit < 2


def test_upsampling_gives_a_steady_sharp_frame_for_each_fast_one(tmp_path):
    filmed = Filmed(tmp_path, 5)
    results = list(deblur_hybrid(*filmed.streams(), Job(range(5), fast=True, upsample=True)))
    assert [(sharp.number, sharp.time_s) for sharp in results] == [(n, f.middle_s) for n, f in enumerate(filmed.fast)]
    assert min(filmed.gain_db(sharp) for sharp in results) > 1.5
    brightness = [sharp.light.mean() / filmed.truth(sharp.time_s).mean() for sharp in results]
    assert np.abs(np.diff(brightness)).max() < 0.004
    assert np.abs(np.diff([filmed.psnr(sharp) for sharp in results])).max() < 2


def test_the_check_catches_a_wrong_path(tmp_path):
    filmed = Filmed(tmp_path, 1, simulation={"speed_px_per_s": 200})
    (frame,), registration = filmed.slow, find_rig(*filmed.streams()).rig.registration
    right = first_motion(
        filmed.fast, track_frames(filmed.fast, frame.middle_s), registration, frame.size, (0, frame.end_s)
    )
    wrong = replace(right, knots=right.knots[:, [1, 0, 2, 3, 4, 5, 6, 7]] * [2, -2, 1, 1, 1, 1, 1, 1])
    unrefined = replace(
        FAST,
        camera=[PyramidLevel(binning=1, rounds=3, steps=10, prior_strength=20, refine=False)],
        layers=[],
        local=None,
    )

    def solved_along(motion):
        wanted = [Target(0, frame, {None: frame.middle_s})]
        return next(deblur_window([frame], wanted, filmed.fast, motion, registration, unrefined, Job(range(1))))

    good, bad = solved_along(right), solved_along(wrong)
    assert (good.notes, filmed.gain_db(good) > 2) == ([], True)
    assert bad.notes[0].startswith("most of the frame is kept as recorded")
    assert filmed.gain_db(bad) > -0.5


def test_borders_and_clipped_highlights_do_not_ring(tmp_path):
    filmed = Filmed(tmp_path, 3, hr={"gain_db": 6}, lr={"gain_db": 6})
    assert 0.02 < filmed.slow[1].clipped.mean() < 0.5
    (sharp,) = deblur_hybrid(Stream.of(filmed.slow), Stream.of(filmed.fast), Job(range(1, 2)))
    truth, border = filmed.truth(sharp.time_s) * 10 ** (6 / 20), np.ones((240, 320), bool)
    Box(8, 8, 304, 224).cut(border)[:] = False
    for part in (border, filmed.slow[1].clipped.any(2)):
        after, before = (
            light_psnr(light[part][None], truth[part][None]) for light in (sharp.light, filmed.slow[1].light)
        )
        assert after > before + 1
