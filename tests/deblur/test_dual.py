from dataclasses import replace

import cv2
import numpy as np
import pytest

from hybridcam.deblurring.arrays import anchor_points, pixel_grid, project
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.dual import deconvolution, method, window
from hybridcam.deblurring.methods.dual.alignment import align_photos
from hybridcam.deblurring.methods.dual.method import deblur_photos
from hybridcam.deblurring.methods.dual.softness import NATURAL_PX, shared_softness
from hybridcam.deblurring.operators.crop import Crop
from hybridcam.deblurring.operators.gaussian import GaussianBlur
from hybridcam.deblurring.sensor.develop import Coding, develop
from hybridcam.deblurring.sensor.response import SRGB
from tests.deblur.shaken import BEYOND, Shaken
from tests.support import light_psnr

BEST, FAST = Job(range(1)), Job(range(1), fast=True)
SHAKEN = Shaken()


def gain_db(photos, job=BEST, shaken=SHAKEN, scene=None):
    sharp = deblur_photos(photos, job)
    assert not sharp.notes
    return shaken.psnr(sharp.light, scene) - shaken.psnr(photos[0].light, scene)


def with_disc(scene, x, y, radius, light):
    return cv2.circle(scene.copy(), (2 * (x + BEYOND), 2 * (y + BEYOND)), 2 * radius, light, -1)


@pytest.mark.parametrize(
    ("operator", "seen"), [(Crop((3, 5), (20, 11), (31, 17)), (11, 20)), (GaussianBlur(1.7), (17, 31))]
)
def test_each_adjoint_is_exact(operator, seen):
    image, other = (np.random.default_rng(0).standard_normal((*shape, 3), np.float32) for shape in ((17, 31), seen))
    assert np.vdot(operator.forward(image), other) == pytest.approx(np.vdot(image, operator.adjoint(other)), rel=1e-4)


@pytest.mark.parametrize(("noise", "least_db"), [(0.01, 10), (0.02, 7)])
def test_a_pair_is_deblurred_through_noise(noise, least_db):
    photos = [SHAKEN.photo(0, noise=noise), SHAKEN.photo(1, noise=noise, moved=(6, -4, 1.5))]
    assert gain_db(photos) > least_db


@pytest.mark.long
def test_feedback_gains_where_blur_varies_over_the_frame(monkeypatch):
    photos = [SHAKEN.photo(0, roll=2.0), SHAKEN.photo(1, roll=-1.5)]
    with_feedback = gain_db(photos)
    monkeypatch.setattr(method, "BEST", replace(method.BEST, uniform_feedback=0, feedback=0, finest_feedback=0))
    without = SHAKEN.psnr(deblur_photos(photos, BEST).light) - SHAKEN.psnr(photos[0].light)
    assert with_feedback > max(without + 4, 12)


@pytest.mark.long
def test_the_first_photo_is_believed_where_occluders_differ():
    first, second = with_disc(SHAKEN.scene, 60, 60, 18, 0.7), with_disc(SHAKEN.scene, 160, 110, 18, 0.01)
    photos = [SHAKEN.photo(0, scene=first), SHAKEN.photo(1, scene=second)]
    sharp = deblur_photos(photos, BEST)
    discs = Box(50, 50, 20, 20), Box(150, 100, 20, 20)
    assert SHAKEN.psnr(sharp.light, first) > SHAKEN.psnr(photos[0].light, first) + 10
    for disc in discs:
        assert disc.cut(sharp.light).mean() == pytest.approx(disc.cut(SHAKEN.view(scene=first)).mean(), rel=0.08)
        assert disc.cut(sharp.extras["weights-2"]).mean() < 25 < 200 < disc.cut(sharp.extras["weights-1"]).mean()
    assert np.median(sharp.extras["weights-2"]) > 230


def test_clipped_highlights_stay_white_and_leave_no_dark_halo():
    shaken = Shaken((320, 240))
    scene = shaken.scene
    for x, y, radius in ((50, 50, 2), (270, 60, 4), (160, 180, 12)):
        scene = with_disc(scene, x, y, radius, 4.0)
    photos = [shaken.photo(number, scene=scene) for number in (0, 1)]
    assert all(photo.clipped.any() for photo in photos)
    light, truth = deblur_photos(photos, BEST).light, shaken.view(scene=scene)
    near = cv2.dilate((truth > 1).astype(np.uint8), np.ones((25, 25), np.uint8)) > 0
    too_dark = (SRGB.from_light(truth) - SRGB.from_light(light))[near] > 0.15
    assert shaken.psnr(light, scene) > shaken.psnr(photos[0].light, scene) + 6
    assert too_dark.mean() < 0.02
    assert Box(156, 176, 8, 8).cut(light).min() > 0.9


def test_a_lamp_in_a_corner_is_solved_apart_and_the_rest_is_left_alone(monkeypatch):
    shaken = Shaken((330, 250))
    scene = with_disc(shaken.scene, 295, 215, 4, 8.0)
    photos = [shaken.photo(number, scene=scene) for number in (0, 1)]
    apart = deblur_photos(photos, BEST).light
    monkeypatch.setattr(window, "lamp_box", lambda image: None)
    plain = deblur_photos(photos, BEST).light
    around, truth = Box(270, 190, 50, 50), shaken.view(scene=scene)
    assert np.array_equal(apart[:, :150], plain[:, :150])
    with_lamp, without = (light_psnr(around.cut(light), around.cut(truth), 1) for light in (apart, plain))
    assert with_lamp > without + 2


@pytest.mark.parametrize("sharp_first", [True, False])
@pytest.mark.long
def test_a_sharp_photo_is_not_made_worse(sharp_first):
    sharp, shaken = SHAKEN.photo(0, length=0, noise=0.01), SHAKEN.photo(1, noise=0.01)
    result = deblur_photos([sharp, shaken] if sharp_first else [shaken, sharp], BEST)
    # After a shaken first photo, the result may lie anywhere along that photo's blur.
    pose = cv2.findTransformECC(result.light, SHAKEN.view(), np.eye(2, 3, dtype=np.float32), cv2.MOTION_AFFINE)[1]
    truth = cv2.warpAffine(SHAKEN.view(), pose, SHAKEN.size, flags=cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP)[..., None]
    assert light_psnr(result.light, truth, 12) > SHAKEN.psnr(sharp.light) - 0.2


@pytest.mark.long
def test_a_third_photo_helps_whatever_its_exposure():
    photos = [SHAKEN.photo(n, noise=0.01, gain=gain) for n, gain in enumerate((1, 0.4, 1.5))]
    assert gain_db(photos) > gain_db(photos[:2]) + 0.3 > 6


def test_a_tile_or_a_region_matches_the_whole(monkeypatch):
    photos, box, progress = [SHAKEN.photo(0), SHAKEN.photo(1)], Box(90, 60, 64, 48), []
    whole = deblur_photos(photos, FAST).light  # it stops short of convergence, each tile at another place
    assert light_psnr(deblur_photos(photos, replace(FAST, region=box)).light, box.cut(whole)) > 36
    monkeypatch.setattr(deconvolution, "LARGEST_TILE", 120 * 120)
    assert light_psnr(deblur_photos(photos, replace(FAST, on_progress=progress.append)).light, whole) > 36
    assert sum(progress) == pytest.approx(1)


@pytest.mark.parametrize("degrees", [4, -20, 90])
def test_a_turned_photo_is_aligned(degrees):
    photos = align_photos([SHAKEN.photo(0), SHAKEN.photo(1, moved=(12, -9, degrees))])
    left, _, right = project(photos[1].homography, anchor_points(photos[0].frame.size))[3:6]
    across, down = right - left
    assert np.degrees(np.arctan2(-down, across)) == pytest.approx(degrees, abs=1)


@pytest.mark.long
def test_different_scenes_are_refused():
    with pytest.raises(DeblurError, match=r"photo 2 .* different scenes"):
        deblur_photos([SHAKEN.photo(0), Shaken(seed=5).photo(1)], FAST)


@pytest.mark.parametrize("level", [0, 128, 255])
def test_blank_photos_are_refused(level):
    blank = develop(np.full((40, 60), level, np.uint8), Coding(SRGB, 8), 0, 1)
    with pytest.raises(DeblurError, match="too little detail"):
        deblur_photos([blank, blank], FAST)


@pytest.mark.parametrize("size", [(16, 16), (90, 17), (33, 47)])
def test_a_tiny_photo_given_twice_comes_back(size):
    photo = SHAKEN.photo(0, length=0).cropped(Box(60, 70, *size))
    assert light_psnr(deblur_photos([photo, photo], FAST).light, photo.light) > 27


@pytest.mark.parametrize(("sigma", "expected"), [(0.8, 0), (2.4, np.sqrt(2.4**2 - NATURAL_PX**2))])
def test_softness_is_measured_at_edges(sigma, expected):
    squares = (pixel_grid((400, 400)) // 40).sum(2) % 2 * 0.3 + 0.1
    assert shared_softness([cv2.GaussianBlur(squares, (0, 0), sigma)]) == pytest.approx(expected, abs=0.35)


@pytest.mark.long
def test_a_kernel_of_99_px_is_found():
    shaken = Shaken((640, 480))
    assert gain_db([shaken.photo(0, length=97), shaken.photo(1, length=70)], shaken=shaken) > 7
