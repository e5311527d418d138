import numpy as np
import pytest

from hybridcam.deblurring.sensor.develop import Coding, develop
from hybridcam.deblurring.sensor.response import LINEAR, SRGB, Response

RAW = Coding(LINEAR, 12, raw=True, black_level=95)


def noisy_ramp(shot=1e-4, read=4e-6):
    light = np.tile(np.linspace(0.01, 0.8, 300), (200, 1))
    noisy = light + np.sqrt(shot * light + read) * np.random.default_rng(0).standard_normal(light.shape)
    return light, np.rint(noisy * 4000 + 95).astype(np.uint16)


@pytest.mark.parametrize("mosaic", ["RGGB", "GRBG", "GBRG", "BGGR"])
@pytest.mark.parametrize("shape", [(20, 30), (21, 31)])
def test_each_mosaic_gives_its_colours_after_black_level_and_white_balance(mosaic, shape):
    cell = np.array([{"R": 1095, "G": 2095, "B": 495}[colour] for colour in mosaic], np.uint16).reshape(2, 2)
    pixels = np.tile(cell, (11, 16))[: shape[0], : shape[1]]
    frame = develop(pixels, Coding(LINEAR, 12, True, 95, mosaic, (2, 1, 3)), 0, 1)
    assert frame.light.shape == (*shape, 3)
    assert np.allclose(frame.light, [0.5, 0.5, 0.3], atol=1e-3)
    assert ((frame.precision > 0).sum(2) == 1).all()
    assert frame.precision[0, 0, "RGB".index(mosaic[0])] > 0


def test_noise_is_measured_from_the_frame():
    light, pixels = noisy_ramp()
    variance = 1 / develop(pixels, RAW, 0, 1).precision[..., 0]
    ratios = variance.mean(0) / (1e-4 * light[0] + 4e-6)
    assert np.allclose(ratios[light[0] > 0.05], 1, atol=0.1)
    assert np.allclose(ratios, 1, atol=0.25)  # the read term is extrapolated


def test_hot_pixels_are_left_out_but_a_point_of_light_is_not():
    light, pixels = noisy_ramp()
    pixels[50, 40] = 4095
    pixels[99:102, 39:42] += np.outer([12, 45, 12], [12, 45, 12]).astype(np.uint16)
    frame = develop(pixels, RAW, 0, 1)
    assert np.argwhere(frame.precision[..., 0] == 0).tolist() == [[50, 40]]
    assert frame.light[50, 40, 0] == pytest.approx(light[50, 40], abs=0.01)


@pytest.mark.parametrize("top", [4095, 3900])
def test_clipping_is_found_also_below_the_largest_code(top):
    _, pixels = noisy_ramp()
    pixels[:40, :40] = top
    assert np.array_equal(develop(pixels, RAW, 0, 1).clipped[..., 0], pixels == top)


@pytest.mark.parametrize("response", [LINEAR, SRGB, Response.parse("2.2")])
def test_a_response_goes_there_and_back(response):
    pixels = np.arange(256, dtype=np.uint8).reshape(16, 16)
    frame = develop(pixels, Coding(response, 8), 0, 1)
    assert np.array_equal(response.encode(frame.light[..., 0], 8), pixels)
    assert np.isfinite(frame.precision).all()
    assert Response.parse(str(response)) == response
