"""Rounding a rig's times to ticks, and what is offered when the board cannot play them."""

import re

import pytest
import yaml
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.triggers.board.planning import plan
from hybridcam.capture.triggers.board.program import Program
from hybridcam.rigs.loading import load_rig
from hybridcam.rigs.model import Rig
from tests.support import SMALL_RIG, merged


def rig(hr, lr, **sync):
    return merged(SMALL_RIG, {"cameras": {"hr": hr, "lr": lr}, "sync": sync})


def planned(settings):
    return plan(Rig.model_validate(settings))


def following_advice(settings, error):
    for keys, value in re.findall(r"`([\w.]+): ([^`]+)`", str(error)):
        change = yaml.safe_load(value)
        for key in reversed(keys.split(".")):
            change = {key: change}
        settings = merged(settings, change)
    return settings


def test_the_papers_rig_in_ticks():
    assert plan(load_rig("sim-hybrid")) == Program(4, 9216, (36_404,), slow_delay=18, fast_width=8755)


@pytest.mark.parametrize("ratio", [1, 2, 4, 16, 64])
def test_at_1000_hz_a_slow_exposure_still_ends_with_its_last_fast_one(ratio):
    fast = {"rate_fps": 1000, "exposures_ms": [0.5]}
    program = planned(rig({"rate_fps": 1000 / ratio, "exposures_ms": [ratio - 0.5]}, fast))
    assert (program.fast_period, program.slow_widths) == (922, ((ratio - 1) * 922 + program.fast_width,))


def test_close_edges_are_refused_with_the_least_change():
    with pytest.raises(CaptureError, match=r"under 10 us apart.* has `cameras.hr.exposures_ms: \[39.5\]`$"):
        planned(rig({"exposures_ms": [39.503]}, {}))


def test_too_high_a_rate_is_refused_with_the_highest_that_works():
    wanted = rig({"rate_fps": 500, "exposures_ms": [1]}, {"rate_fps": 4000, "exposures_ms": [0.1]})
    with pytest.raises(CaptureError, match="cannot pulse this fast") as refusal:
        planned(wanted)
    program = planned(following_advice(wanted, refusal.value))
    assert 0 <= program.slow_period - program.work < 2 * program.ratio


def test_a_strobe_beyond_the_period_is_refused():
    with pytest.raises(CaptureError, match="under the slow camera's period of 40000 us"):
        planned(rig({}, {}, strobe={"width_us": 40_000}))


near = st.integers(0, 25)


@settings(max_examples=40, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.lists(near, min_size=1, max_size=8), near, near, near, near, near)
def test_the_schedule_that_is_offered_works(slow_ends, fast_end, slow_delay, fast_delay, strobe_delay, strobe_width):
    wanted = rig(
        {"exposures_ms": [39.99 - end / 1000 for end in slow_ends], "trigger_delay_us": slow_delay},
        {"exposures_ms": [9.99 - fast_end / 1000], "trigger_delay_us": fast_delay},
        strobe={"delay_us": strobe_delay, "width_us": 1 + strobe_width},
    )
    try:
        program = planned(wanted)
    except CaptureError as refusal:
        program = planned(following_advice(wanted, refusal))
    assert program.is_playable()


@pytest.mark.parametrize("asked", [{"start": "pin"}, {"strobe": {"width_us": 100}}])
def test_what_only_the_board_does_is_refused_without_it(asked):
    with pytest.raises(ValueError, match="needs the sync board"):
        Rig.model_validate(rig({}, {}, source="software", **asked))
