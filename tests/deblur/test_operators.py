import numpy as np
import pytest
from scipy import ndimage

from hybridcam.deblurring.arrays import pixel_grid, project, smooth
from hybridcam.deblurring.operators import Blur, Chain, ColourMatrix, Downsample, Patched, Warp, block_centres

SIZE = (53, 37)  # not whole blocks


def turned(size, angle):
    cos, sin = np.cos(angle), np.sin(angle)
    return project(np.array([[cos, -sin, 3], [sin, cos, -1.6], [angle / 2000, 0, 1]]), pixel_grid(size))


def random_image(size, channels, seed=0):
    return np.random.default_rng(seed).standard_normal((size[1], size[0], channels), np.float32)


def curved_paths(length):
    along = np.linspace(-0.5, 0.5, 2 * length + 2)[:, None, None, None]
    centres = block_centres(SIZE)
    return length * (along * [1, 0.3] + np.sin(5 * along) * centres[..., ::-1] / 150)


def operators(channels):
    rng = np.random.default_rng(channels)
    blurs = {f"blur {length} px": Blur(curved_paths(length), SIZE) for length in (0, 9, 128)}
    cases = {name: (blur, blur.source_size) for name, blur in blurs.items()}
    cases["scattered blur"] = (blur := Blur(rng.uniform(-40, 40, (9, 3, 4, 2)), SIZE, rng.random(9))), blur.source_size
    cases["warp"] = Warp(rng.uniform(-3, 56, (3, 20, 31, 2)), SIZE), SIZE
    cases["downsample"] = Downsample(SIZE, 2.2, 3), SIZE
    cases["mix"] = ColourMatrix(rng.random((2, channels))), SIZE
    rows, columns = rng.integers(37, size=40), rng.permutation(53)[:40]
    patch = Warp(rng.uniform(2, 30, (4, 1, 40, 2)), SIZE)
    cases["smooth warp"] = Warp(turned(SIZE, 0.05), SIZE), SIZE
    cases["patched"] = Patched(Warp(pixel_grid(SIZE) * 0.9, SIZE), patch, (rows, columns)), SIZE
    blur = blurs["blur 9 px"]
    cases["chain"] = Chain(Warp(blur.source_points() * 0.7 + 6, SIZE), blur, Downsample(SIZE, 1, 2)), SIZE
    return cases


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_each_adjoint_is_exact(channels):
    for name, (operator, size) in operators(channels).items():
        image = random_image(size, channels)
        seen = operator.forward(image)
        other = random_image(seen.shape[1::-1], seen.shape[2], seed=1)
        back = operator.adjoint(other)
        tolerance = 1e-5 * np.linalg.norm(seen) * np.linalg.norm(other) / np.sqrt(seen.size) * 10
        assert back.shape == image.shape, name
        assert abs(np.vdot(seen.astype(float), other) - np.vdot(image.astype(float), back)) < tolerance, name


def test_blur_along_whole_pixels_is_a_convolution():
    offsets, shares = np.array([(-3, 0), (0, 0), (2, 1), (5, -4)]), np.array([1.0, 2, 3, 4])
    blur = Blur(offsets[:, None, None] + 0 * block_centres(SIZE), SIZE, shares)
    image, (x, y) = random_image(blur.source_size, 3), blur.margin
    moved = [image[y + dy : y + dy + SIZE[1], x + dx : x + dx + SIZE[0]] for dx, dy in offsets]
    assert np.allclose(blur.forward(image), np.average(moved, 0, shares), atol=1e-5)


def test_blur_agrees_with_sampling_every_pixels_path():
    path = np.linspace(-6, 6, 30)[:, None, None, None] * [1, 0.43]
    blur = Blur(path + 0 * block_centres(SIZE), SIZE)
    image = ndimage.gaussian_filter(random_image(blur.source_size, 3), (1, 1, 0))
    direct = Warp(pixel_grid(SIZE) + blur.margin + path, blur.source_size).forward(image)
    assert np.abs(blur.forward(image) - direct).max() < 2e-3


def test_warp_reproduces_a_quadratic_and_gives_zero_outside():
    def surface(points):
        return (0.01 * points[..., :1] ** 2 - 0.3 * points[..., 1:] + 2).astype(np.float32)

    positions = np.random.default_rng(0).uniform(1, 33, (9, 9, 2))
    positions[0, :3] = (-5, 4), (4, 1e9), (np.nan, 3)
    warped = Warp(positions, SIZE).forward(surface(pixel_grid(SIZE)))
    assert np.allclose(warped[1:], surface(positions)[1:], atol=1e-4)
    assert not warped[0, :3].any()


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("angle", [0, 0.004, -0.06])
def test_a_smooth_warp_gives_what_scattered_points_do(angle, channels):
    rng, size = np.random.default_rng(0), (200, 90)
    image, positions = smooth(rng.random((90, 200, channels), np.float32), 1.0), turned(size, angle)
    order = rng.permutation(200 * 90)
    scattered = Warp(positions.reshape(1, -1, 2)[:, order], size).forward(image)[0]
    whole = Warp(positions, size).forward(image).reshape(-1, channels)[order]
    assert 0.5 < np.mean(whole > 0) < 1
    assert np.abs(whole - scattered).max() < 2e-3


def test_downsampling_keeps_positions_and_brightness():
    reduced = Downsample((64, 48), 2, 4)
    assert np.allclose(reduced.forward(np.ones((48, 64, 1), np.float32)), 1)
    assert np.allclose(
        reduced.forward(pixel_grid((64, 48)))[2:-2, 2:-2], (pixel_grid((16, 12)) * 4 + 1.5)[2:-2, 2:-2], atol=1e-3
    )


def test_an_image_of_the_wrong_layout_is_refused():
    with pytest.raises(ValueError, match="float32"):
        Warp(pixel_grid(SIZE), SIZE).forward(np.zeros((37, 53, 3)))
