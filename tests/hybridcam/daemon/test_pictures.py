import cv2
import numpy as np
import pytest

from hybridcam.daemon.pictures import display, measure
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.io.sessions import read_session


@pytest.mark.parametrize("stream", ["hr", "lr"])
def test_the_quick_picture_looks_like_the_developed_frame(recorded, stream):
    track = read_session(recorded / "session").tracks[stream]
    quick = display(track.pixels(0), track.pixel_format, track.meaning)
    assert cv2.PSNR(quick, SRGB.encode(track.stream().load(0).light, 8)) > 35


def test_focus_falls_with_blur_and_not_with_brightness():
    scene = cv2.GaussianBlur(np.random.default_rng(0).uniform(0, 240, (200, 200)), (0, 0), 1)

    def focus(picture):
        return measure(picture.astype(np.uint8), 8, picture.astype(np.uint8)).focus

    blurred = [focus(cv2.GaussianBlur(scene, (0, 0), sigma)) for sigma in (0.5, 1, 2, 4)]
    assert blurred == sorted(set(blurred), reverse=True)
    assert focus(scene / 2) == pytest.approx(focus(scene), rel=0.03)


def test_the_histogram_and_clipping_are_of_the_raw_values():
    pixels = np.repeat(np.array([0, 2048, 2048, 4095], np.uint16), 100).reshape(20, 20)
    measures = measure(pixels, 12, np.zeros((20, 20), np.uint8))
    assert {at: share for at, share in enumerate(measures.histogram) if share} == {0: 0.25, 32: 0.5, 63: 0.25}
    assert measures.clipped_fraction == 0.25
