import pytest

from tests.cameras import acquire, open_bench, values
from tests.support import write_rig


def test_the_gain_changes_on_an_open_camera(tmp_path):
    settings = {"region": {"width": 64, "height": 48}, "pixel_format": "Mono12"}
    with open_bench(write_rig(tmp_path, settings, lr=False, simulation={"scene": "still"}), None) as bench:
        (before,) = acquire(bench, 1)
        bench[0].set_gain(-6)
        (after,) = acquire(bench, 1)
    assert (values(after).mean() - 64) / (values(before).mean() - 64) == pytest.approx(0.501, abs=0.005)
    assert bench[0].info.accepted == {"Gain": -6}
