import numpy as np
import pytest

from hybridcam.deblurring.motion.flow import reversed_flow
from hybridcam.deblurring.optim.structure_prior import StructureTensorVariation


def test_reversed_flow_puts_the_faster_thing_in_front_and_uncovers_the_background():
    flow = np.zeros((20, 60, 2), np.float32)
    flow[:, 20:35, 0] = 6
    expected = np.zeros_like(flow)
    expected[:, 26:41, 0] = -6
    assert np.array_equal(reversed_flow(flow), expected)


@pytest.mark.parametrize("channels", [1, 3])
def test_the_structure_prior_is_symmetric_and_smooths_along_an_edge_more_than_across(channels):
    image = np.full((24, 30, channels), 0.2, np.float32)
    image[:, 15:] = 0.8
    noisy = image + np.random.default_rng(0).normal(0, 0.002, image.shape).astype(np.float32)
    quadratic = StructureTensorVariation(10, 0.005).around(noisy)

    def cost(left, right):
        product = np.zeros_like(right)
        quadratic.add_product(right, product)
        return float(np.vdot(left, product))

    first, second = np.random.default_rng(1).standard_normal((2, *image.shape), np.float32)
    assert cost(first, second) == pytest.approx(cost(second, first), abs=1e-5 * cost(first, first))
    assert cost(first, first) > 0
    across, _, along = (plane[12, 14] for plane in quadratic.tensors)
    assert along > 10 * across
