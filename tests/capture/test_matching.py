"""Frames are put on the right pulses, whatever the clocks, the cameras and the host get up to."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hybridcam.capture.camera import CameraInfo
from hybridcam.capture.session.events import ClockSample, Started, Stopped
from hybridcam.capture.session.files import FRAME_TABLE
from hybridcam.capture.session.manifest import Meaning, StreamDescription
from hybridcam.capture.session.timeline import triggered_timeline
from hybridcam.capture.triggers.board.program import TICK_NS
from hybridcam.rigs.schedule import Line

BEGAN_NS = 7e12  # on the host's clock


@dataclass(frozen=True)
class World:
    rate_hz: int = 1000
    seconds: float = 5
    seed: int = 0
    board_ppm: float = 100
    camera_ppm: float = -100
    missed_first: int = 3
    missed_share: float = 0.05  # and as many again are lost
    marks: str = "exposure_end"
    counter: tuple[float, int] = (125e6, 32)  # its rate and bits
    latency_ms: float = 30
    held_ms: float = 1  # the longest that the serial adapter holds a reply
    duties: tuple[float, ...] = (0.9,)
    knows_widths: bool = True
    latches: bool = True
    delay_us: float = 20  # the session always says 20


class Events(list):
    def of(self, kind):
        return [event for event in self if isinstance(event, kind)]


def drifting(host_ns, ppm):
    """A crystal that also warms up: its rate changes by a tenth of its error in an hour."""
    since_ns = host_ns - BEGAN_NS
    return since_ns * (1 + ppm * 1e-6 * (1 - 0.05 * since_ns / 3600e9))


def record(world):
    """The timeline of such a recording, and the pulse that each stored frame really had."""
    rng, (tick_hz, bits) = np.random.default_rng(world.seed), world.counter
    period_ns = round(1e9 / world.rate_hz / TICK_NS) * TICK_NS
    line = Line(
        period_ns=period_ns, offset_ns=0, exposures_ns=[duty * period_ns for duty in world.duties], per_slow_frame=1
    )
    total, first_tick = round(world.seconds * world.rate_hz), rng.integers(2**40)

    def camera_ticks(host_ns):
        return (np.rint(drifting(host_ns, world.camera_ppm) * tick_hz / 1e9) + first_tick) % 2**bits

    pulses = np.flatnonzero(rng.random(total) >= 2 * world.missed_share)
    pulses = pulses[pulses >= world.missed_first]
    triggers_ns = BEGAN_NS + pulses * period_ns
    for _ in range(2):
        triggers_ns += pulses * period_ns - drifting(triggers_ns, world.board_ppm)
    widths_ns = np.array(line.exposures_ns)[pulses % len(world.duties)]
    stamped_ns = (
        triggers_ns
        + world.delay_us * 1e3
        + widths_ns * (world.marks == "exposure_end")
        + rng.normal(0, 2e3, len(pulses))
    )
    arrivals_ns = triggers_ns + widths_ns + world.latency_ms * 1e6 + rng.exponential(2e6, len(pulses))
    counted_ns = np.array(line.exposures_ns)[np.arange(len(pulses)) % len(world.duties)]
    frames = np.zeros(
        len(pulses), [(name, FRAME_TABLE[name]) for name in ("ticks", "host_ns", "exposure_ns", "source")]
    )
    frames["ticks"], frames["host_ns"] = camera_ticks(stamped_ns), np.maximum.accumulate(arrivals_ns)
    frames["exposure_ns"] = widths_ns if world.knows_widths else counted_ns
    frames["source"] = "measured" if world.knows_widths else "pulse_width"

    events = Events([Started(ticks=10**10), Stopped(slow_frames=total)])
    read_ns = BEGAN_NS + np.r_[np.arange(-32, 0) * 15e6, np.arange(0, world.seconds + 0.3, 0.25) * 1e9]
    clocks = {"trigger": (drifting(read_ns, world.board_ppm) + 1e10, world.held_ms * 1e6)}
    if world.latches:
        clocks["lr"] = camera_ticks(read_ns), 0
    for clock, (ticks, held_ns) in clocks.items():
        out_ns, back_ns = 60e3 + rng.exponential(200e3, (2, len(read_ns)))
        back_ns += rng.uniform(0, held_ns, len(read_ns)) + 20e6 * (rng.random(len(read_ns)) < 0.1)  # or a busy host
        rows = np.rint([ticks, read_ns - out_ns, read_ns + back_ns]).astype(np.int64).T.tolist()
        events += [ClockSample(clock=clock, ticks=at, before_ns=before, after_ns=after) for at, before, after in rows]
    stream = StreamDescription(
        device=CameraInfo(model="imagined", tick_hz=tick_hz),
        meaning=Meaning(raw=True, response="linear"),
        timestamp_marks=world.marks,
        trigger_delay_us=20,
    )
    return triggered_timeline("lr", frames, stream, line, events), pulses


def worlds(rate_hz, seconds):
    drifts = st.sampled_from([-100, 100]) | st.floats(-100, 100)
    return st.builds(
        World,
        rate_hz=st.just(rate_hz),
        seconds=st.just(seconds),
        seed=st.integers(0, 2**32),
        board_ppm=drifts,
        camera_ppm=drifts,
        missed_first=st.integers(0, 200),
        marks=st.sampled_from(["exposure_start", "exposure_end"]),
        counter=st.sampled_from([(125e6, 32), (1e6, 32), (1e6, 24), (1e9, 32), (1e9, 50)]),
        latency_ms=st.floats(0, 250),
        held_ms=st.sampled_from([1, 2, 16] if seconds > 600 or rate_hz == 100 else [1, 2]),
        duties=st.sampled_from([(0.95,), (0.1,), (0.45, 0.525, 0.63)]),
        knows_widths=st.booleans() if rate_hz == 100 else st.just(True),
    )


@pytest.mark.parametrize(
    ("rate_hz", "seconds", "examples"),
    [
        (100, 30, 50),
        (1000, 10, 50),
        pytest.param(100, 3600, 30, marks=pytest.mark.long),
        pytest.param(1000, 3600, 12, marks=pytest.mark.long),
    ],
)
def test_every_frame_is_matched_to_its_own_pulse(rate_hz, seconds, examples):
    @settings(max_examples=examples, deadline=None, derandomize=True, phases=[Phase.generate])
    @given(worlds(rate_hz, seconds))
    def check(world):
        timeline, pulses = record(world)
        assert np.array_equal(timeline.rows, np.arange(len(pulses)))
        assert np.array_equal(timeline.pulses, pulses)
        assert not [problem for problem in timeline.problems if "whole periods" not in problem]

    check()


def test_the_sync_error_is_the_cameras_jitter_and_not_the_serial_ports():
    timeline, _ = record(World(rate_hz=100, seconds=20))
    assert timeline.sync_error_ns < 30e3 < timeline.uncertainty_ns < 500e3


def test_a_camera_without_a_latch_is_anchored_by_the_last_pulse():
    timeline, pulses = record(World(rate_hz=100, latches=False, missed_share=0, latency_ms=35))
    assert np.array_equal(timeline.pulses, pulses)
    assert timeline.problems == ["lr: the camera's clock cannot be read, so its frames may all be off by whole periods"]
    assert timeline.uncertainty_ns > 9e6


@pytest.mark.parametrize("handicap", [{"latches": False}, {"held_ms": 400}])
def test_frames_that_fill_the_run_need_no_good_clock(handicap):
    timeline, pulses = record(World(missed_share=0, missed_first=0, **handicap))
    assert (list(timeline.pulses), timeline.problems) == (list(pulses), [])


def test_clocks_too_loose_for_the_rate_are_reported():
    timeline, _ = record(World(held_ms=400))
    assert "the clocks agree only to" in " ".join(timeline.problems)


def test_a_wrong_trigger_delay_is_reported_and_moves_no_frame():
    timeline, pulses = record(World(rate_hz=100, delay_us=2020))
    assert np.array_equal(timeline.pulses, pulses)
    assert re.fullmatch(r"lr: timestamps lie \+[12]\d\d\d us from their pulses: .*", *timeline.problems)
