import cv2
import numpy as np
import pytest

from hybridcam.deblurring.arrays import pixel_grid
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.panorama.method import make_panorama
from hybridcam.deblurring.motion.registration import Pyramid, align
from hybridcam.simulators.rendering import shift
from tests.deblur.clips import (
    FOCAL,
    PERIOD_S,
    SIZE,
    Clip,
    backdrop,
    moved,
    read_out,
    shaking,
    sliding,
    stream_of,
    turning,
)
from tests.support import light_psnr


def stitched(pixels, projection=None, fast=True, readout_s=None):
    return make_panorama(stream_of(pixels, readout_s=readout_s), False, projection, Job(range(len(pixels)), fast))


def found_in(panorama, truth):
    """The part of the panorama that shows the true picture, in that one's pixels."""
    centre = truth[40:-40, 60:-60]
    x, y = cv2.minMaxLoc(cv2.matchTemplate(panorama, centre, cv2.TM_CCOEFF_NORMED))[3]
    homography = align(Pyramid(truth), Pyramid(panorama), shift(x - 60, y - 40)).homography
    return cv2.warpPerspective(
        panorama, homography, truth.shape[1::-1], flags=cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
    )


@pytest.mark.parametrize(
    ("pose", "duty_cycle"),
    [
        (turning, 0.5),
        pytest.param(turning, 1.0, marks=pytest.mark.long),
        pytest.param(sliding, 0.5, marks=pytest.mark.long),
        pytest.param(sliding, 1.0, marks=pytest.mark.long),
    ],
)
def test_the_duty_cycle_is_found_and_the_picture_is_sharp(pose, duty_cycle):
    clip = Clip(pose, 11, duty_cycle)
    made = stitched(clip.pixels, "plane")
    truth, recorded = clip.truth(5), stream_of(clip.pixels).load(5).light
    print(f"duty cycle {made.duty_cycle:.3f}")
    assert made.duty_cycle == pytest.approx(duty_cycle, abs=0.03)
    assert light_psnr(found_in(made.light, truth), truth, 8) > light_psnr(recorded, truth, 8) + 6
    assert made.light.shape[1] > SIZE[0] + 140


@pytest.mark.long
def test_a_rolling_shutter_costs_under_2_db():
    def pan(t):
        return sliding(t) @ shift(7 * np.sin(27 * t), 5 * np.cos(23 * t))

    plain, rolling = (Clip(pan, 9, 0.5, readout_s=readout_s) for readout_s in (0, 0.03))
    truth = plain.truth(4)
    global_db, stated, estimated = (
        light_psnr(found_in(stitched(clip.pixels, "plane", readout_s=readout_s).light, truth), truth, 8)
        for clip, readout_s in ((plain, None), (rolling, 0.03), (rolling, None))
    )
    print(f"global {global_db:.1f} dB, rolling and stated {stated:.1f} dB, estimated {estimated:.1f} dB")
    assert min(stated, estimated) > global_db - 2


@pytest.mark.long
def test_brightness_is_evened_out_and_a_passer_by_is_left_out():
    gains, walker = np.geomspace(0.8, 1.25, 11) * 0.8, moved(lambda t: shift(350 * (t - 0.2), 20))
    made = stitched(Clip(sliding, 11, 0.5, [walker], gains).pixels)
    assert made.projection == "plane"
    empty = Clip(sliding, 0, 0.5)
    for index in (2, 5, 8):
        truth = empty.scene.at(index * PERIOD_S, empty.view) * np.float32(0.8)
        shown = found_in(made.light, truth)
        assert shown[8:-8, 8:-8].mean() == pytest.approx(truth[8:-8, 8:-8].mean(), rel=0.02)
        assert light_psnr(shown[80:150, 80:180], truth[80:150, 80:180]) > 26


def around(angles, duty_cycle=0.5):
    """Frames from the middle of a cylinder that is papered with the backdrop, and the paper at the frames' scale."""
    paper, rng = cv2.GaussianBlur(backdrop(1500, 260), (0, 0), 1), np.random.default_rng(0)
    x, y = np.moveaxis((pixel_grid(SIZE) - (np.array(SIZE, np.float32) - 1) / 2) / FOCAL, -1, 0)

    def view(angle):
        across, down = 2 * FOCAL * (np.arctan(x) + np.float32(angle)) + 300, 2 * FOCAL * y / np.hypot(x, 1) + 260
        return cv2.remap(paper, across, down, cv2.INTER_LINEAR)

    offsets = duty_cycle * ((np.arange(16) + 0.5) / 16 - 0.5)
    blurred = [
        np.mean([view(a + step * k) for k in offsets], 0) for a, step in zip(angles, np.gradient(angles), strict=True)
    ]
    return [read_out(light, rng) for light in blurred], cv2.resize(
        paper, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA
    )


@pytest.mark.long
@pytest.mark.parametrize("upward", [False, True])
def test_a_pan_of_over_half_a_turn_goes_on_a_cylinder(upward):
    angles = 0.085 * np.arange(42) + 0.05 * np.sin(np.arange(42) / 2) + 0.1
    pixels, paper = around(angles)
    pixels = [np.ascontiguousarray(frame.swapaxes(0, 1)) for frame in pixels] if upward else pixels
    with pytest.raises(DeblurError, match="too wide for a plane"):
        stitched(pixels, "plane")
    made = stitched(pixels)
    light = np.ascontiguousarray(made.light.swapaxes(0, 1)) if upward else made.light
    assert made.projection == "cylinder"
    assert light.shape[1] == pytest.approx(FOCAL * (np.ptp(angles) + 2 * np.arctan(SIZE[0] / 2 / FOCAL)), rel=0.01)
    assert light.shape[0] == pytest.approx(SIZE[1], abs=8)
    for left in range(130, 1100, 160):  # so that every seam lies in one of the parts
        truth = np.ascontiguousarray(paper[55:205, left : left + 220])
        assert light_psnr(found_in(light, truth), truth) > 27


def test_a_clip_that_does_not_pan_is_refused():
    with pytest.raises(DeblurError, match="does not pan"):
        stitched(Clip(lambda t: shaking(t / 8), 4, 0.5).pixels)


def test_unrelated_frames_are_refused():
    with pytest.raises(DeblurError, match="cannot be aligned"):
        stitched(list(np.random.default_rng(0).integers(0, 256, (5, 192, 256, 3), np.uint8)))
