"""The compiled firmware's input pin and watchdog, in s51."""

from contextlib import closing

import numpy as np
import pytest

from hybridcam.capture.triggers.board.connection import BoardConnection
from hybridcam.capture.triggers.board.program import TICK_NS, Program
from hybridcam.capture.triggers.board.protocol import Command, State
from tests.firmware.benches import FirmwareBench, finish, start, worst_error_ns

USUAL = Program(4, 9216, (36_403,), fast_width=8755)
FASTEST = Program(1, 922, (300, 700), fast_width=500)
BOUNCING = [0, 3, 40, 90, 700, 2000, 2100, 9000, 9500, 9600]  # ticks at which a contact closes and opens
APART_TICKS = 200_003


def bouncing_falls():
    """For longer than any test runs, since nobody knows how far s51 gets before it is spoken to."""
    return np.add.outer(np.arange(1, 3000) * APART_TICKS, BOUNCING).ravel()


@pytest.mark.parametrize(
    "program", [pytest.param(USUAL, id="100 Hz", marks=pytest.mark.long), pytest.param(FASTEST, id="1,000 Hz")]
)
def test_each_event_is_stamped_once_at_its_first_fall_and_moves_no_edge(tmp_path, program):
    with closing(FirmwareBench(tmp_path, input_ticks=bouncing_falls())) as bench, closing(bench.port()) as port:
        link, stamps, edges = BoardConnection(port, patience_s=100), {}, 0
        start(link, program, 0)
        while len(stamps) < 4:
            reply = link.ask(Command.REPORT, edges).reply
            if reply.input_edges == edges + 1 and reply.input_clock not in stamps.values():
                stamps[reply.input_edges] = reply.input_clock
            edges = reply.input_edges
        link.ask(Command.STOP)
        last = finish(link)
        assert worst_error_ns(bench.edges(), program.schedule, last.slow_frames) < TICK_NS / 10
        clock_began = bench.edges()["hr"][0] / TICK_NS - last.time_zero
    events, late_ticks = np.divmod(np.array(list(stamps.values())) + clock_began, APART_TICKS)
    print(f"stamps are late by {late_ticks.min() * TICK_NS / 1e3:.0f} to {late_ticks.max() * TICK_NS / 1e3:.0f} us")
    assert list(np.diff(events)) == list(np.diff(list(stamps)))
    assert late_ticks.max() * TICK_NS < 150e3


def test_the_fall_that_starts_a_run_is_no_event_nor_are_its_bounces(tmp_path):
    with closing(FirmwareBench(tmp_path, input_ticks=bouncing_falls())) as bench, closing(bench.port()) as port:
        link = BoardConnection(port, patience_s=100)
        start(link, USUAL, 3, wait_for_pin=True)
        assert (finish(link).slow_frames, link.ask(Command.REPORT).reply.input_edges) == (3, 0)


@pytest.mark.long
def test_the_watchdog_leaves_a_working_board_alone_and_restarts_one_that_hangs(tmp_path):
    slowest_to_check = Program(64, 922, tuple(range(1000, 8000, 922)), fast_width=461)
    with closing(FirmwareBench(tmp_path, chip="51R")) as bench, closing(bench.port()) as port:
        link = BoardConnection(port, patience_s=100)
        for run, program in enumerate([slowest_to_check, FASTEST], 1):
            start(link, program, 300_000 // program.slow_period, run)
            port.write(bytes(range(256)))
            assert finish(link).state == State.FINISHED
        start(link, USUAL, 0, run=3)
        bench.hang()
        last = finish(link)
        assert (last.state, last.run) == (State.RESET, 0)
        assert all(len(times) % 2 == 0 for times in bench.edges().values())  # every line is idle
