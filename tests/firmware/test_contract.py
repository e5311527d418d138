"""What a sync board must do: the Python one, and the compiled firmware in s51."""

import struct
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from hybridcam.capture.triggers.board.connection import BoardConnection
from hybridcam.capture.triggers.board.program import TICK_NS, Program
from hybridcam.capture.triggers.board.protocol import (
    ESCAPE,
    LAP_TICKS,
    Command,
    Order,
    Reply,
    Result,
    State,
    Unframer,
    framed,
    request,
)
from tests.firmware.benches import ask_until, finish, start, worst_error_ns

HYBRID = Program(ratio=4, fast_period=2304, slow_widths=(8000,), slow_delay=18, fast_width=2000)
EXACT_NS = 100  # a tenth of a tick

# s51 reads its console, through which the pin and the reset go, only every few million ticks.
through_console = pytest.mark.parametrize(
    "bench", ["python", pytest.param("firmware", marks=pytest.mark.long)], indirect=True
)


def exchange(port, data, sequence):
    """Send any bytes; the replies, up to the one with that sequence number."""
    port.timeout, unframer, replies, deadline = 0.05, Unframer(), [], time.monotonic() + 60
    port.write(data)
    while not replies or replies[-1].sequence != sequence:
        assert time.monotonic() < deadline
        replies += [Reply.unpack(message) for message in unframer.feed(port.read(1))]
    return replies


def test_after_a_reset_the_lines_are_idle_and_the_clock_runs(bench, link):
    first, second = (link.ask(Command.STATUS).reply for _ in range(2))
    assert (first.version, first.result, first.state, first.run, first.slow_frames) == (1, 0, State.RESET, 0, 0)
    assert 0 < second.clock - first.clock < 2**26
    assert not any(len(times) for times in bench.edges().values())


@pytest.mark.parametrize(
    ("program", "slow_frames"),
    [
        pytest.param(HYBRID, 1, id="single shot"),
        pytest.param(Program(1, 5000, (1000, 2000, 4991, 9, 80, 79, 1280, 1279)), 17, id="eight exposures"),
        pytest.param(Program(64, 922, (58_000,), fast_width=461), 2, id="ratio 64 at 1,000 Hz"),
        pytest.param(Program(1, 922, (300, 700), fast_width=500), 100, id="ratio 1 at 1,000 Hz"),
        pytest.param(Program(5, 3840, (19_169,), fast_width=3825), 3, id="edges 15 ticks apart"),
        pytest.param(Program(2, 2000, (3982,), 9, 0, 1982, 18, 3955), 5, id="six edges 9 ticks apart"),
        pytest.param(Program(3, 1500, (4000, 300), 700, 2000, 100, 4400, 1000), 5, id="pulses that overlap frames"),
        pytest.param(Program(1, 147_456, (140_000,), strobe_delay=70_000, strobe_width=50), 2, id="over 16 bits"),
    ],
)
def test_the_pins_play_the_schedule(bench, link, program, slow_frames):
    assert start(link, program, slow_frames).result == Result.DONE
    last = finish(link)
    assert (last.state, last.run, last.slow_frames) == (State.FINISHED, 1, slow_frames)
    assert last.clock - last.time_zero >= slow_frames * program.slow_period
    assert worst_error_ns(bench.edges(), program.schedule, slow_frames) < EXACT_NS


def test_time_zero_is_on_the_clock_that_the_pins_keep(bench, link):
    zeros = []
    for run, program in enumerate([HYBRID, replace(HYBRID, slow_delay=500, fast_delay=100)], 1):
        start(link, program, 1, run)
        zeros.append(finish(link).time_zero + program.slow_delay)
    assert np.diff(bench.edges()["hr"][::2]) / TICK_NS == pytest.approx(np.diff(zeros), abs=2)


def test_a_stop_ends_with_a_whole_frame_and_the_count_follows_the_clock(bench, link):
    start(link, HYBRID, 0)
    playing = ask_until(link, lambda reply: reply.slow_frames > 10)
    assert 0 <= playing.slow_frames - (playing.clock - playing.time_zero) / HYBRID.slow_period <= 3  # 20 ms ahead
    stopping = link.ask(Command.STOP).reply
    link.ask(Command.STOP)
    last = finish(link)
    assert (last.state, last.slow_frames) == (State.FINISHED, stopping.slow_frames)
    assert worst_error_ns(bench.edges(), HYBRID.schedule, last.slow_frames) < EXACT_NS


def test_a_repeated_start_plays_once(bench, link):
    replies = [start(link, HYBRID, 20), start(link, HYBRID, 20)]
    finish(link)
    replies.append(start(link, HYBRID, 20))
    assert [reply.result for reply in replies] == [Result.DONE] * 3
    assert replies[-1].state == State.FINISHED
    assert worst_error_ns(bench.edges(), HYBRID.schedule, 20) < EXACT_NS


def test_another_schedule_does_not_disturb_the_one_that_plays(bench, link):
    start(link, HYBRID, 0)
    refusal = start(link, Program(1, 5000, (1000,)), 3, run=2)
    assert (refusal.result, refusal.run) == (Result.BUSY, 1)
    link.ask(Command.STOP)
    played = finish(link).slow_frames
    assert worst_error_ns(bench.edges(), HYBRID.schedule, played) < EXACT_NS


def test_what_cannot_be_played_is_refused(bench, link):
    for changes in [
        {"ratio": 0},
        {"ratio": 65},
        {"slow_widths": ()},
        {"slow_widths": (8000,) * 9},
        {"slow_widths": (8000, 0)},
        {"slow_widths": (9216,)},
        {"slow_widths": (8000, 8000, 9210)},
        {"slow_delay": 8},
        {"fast_delay": 9216},
        {"fast_width": 2304},
        {"strobe_width": 9216},
        {"strobe_width": 100, "strobe_delay": 9215},
        {"fast_period": 600, "fast_width": 300, "slow_widths": (1000,)},
        {"fast_period": 2**25},
    ]:
        refusal = start(link, replace(HYBRID, **changes), 1)
        assert (refusal.result, refusal.state, refusal.run) == (Result.UNPLAYABLE, State.RESET, 0), changes
    assert {start(link, HYBRID, 1, **odd).result for odd in [{"run": 0}, {"patience_laps": 0}]} == {Result.UNPLAYABLE}
    assert not any(len(times) for times in bench.edges().values())


def test_the_lines_go_idle_after_a_whole_frame_when_the_host_falls_silent(bench, link):
    for run in range(1, 100):  # asking ends the silence, so on a slow simulator try a longer one
        began = start(link, HYBRID, 0, run, patience_laps=2)
        time.sleep(0.4 * run)
        last = link.ask(Command.STOP).reply
        if last.state == State.DESERTED:
            break
        finish(link)
    assert last.state == State.DESERTED
    assert LAP_TICKS < last.time_zero + last.slow_frames * HYBRID.slow_period - began.clock < 3 * LAP_TICKS
    counts = {"hr": 2 * last.slow_frames, "lr": 8 * last.slow_frames, "strobe": 0}
    edges = {name: times[len(times) - counts[name] :] for name, times in bench.edges().items()}
    assert worst_error_ns(edges, HYBRID.schedule, last.slow_frames) < EXACT_NS


def test_only_a_report_has_the_input(bench, link):
    start(link, HYBRID, 0)
    status, report = (link.ask(command).reply for command in (Command.STATUS, Command.REPORT))
    assert (status.input_edges, report.input_edges, report.result, report.run) == (None, 0, Result.DONE, 1)


@through_console
def test_the_pin_starts_a_waiting_schedule(bench, link):
    waiting = start(link, HYBRID, 3, wait_for_pin=True)
    later = ask_until(link, lambda reply: reply.clock > waiting.clock + 100_000)
    assert (later.state, later.slow_frames) == (State.WAITING, 0)
    bench.pull_start_pin()
    assert finish(link).time_zero > later.clock
    assert worst_error_ns(bench.edges(), HYBRID.schedule, 3) < EXACT_NS


def test_a_stop_calls_off_a_waiting_schedule(bench, link):
    start(link, HYBRID, 3, wait_for_pin=True)
    last = link.ask(Command.STOP).reply
    assert (last.state, last.slow_frames) == (State.FINISHED, 0)
    assert not any(len(times) for times in bench.edges().values())


@through_console
def test_a_reset_shows(bench, link):
    start(link, HYBRID, 0)
    bench.reset()
    last = finish(link)
    assert (last.state, last.run, last.slow_frames) == (State.RESET, 0, 0)


def test_odd_messages_are_named_and_spoilt_ones_ignored(bench):
    order = Order(HYBRID, 1, 0, 255).pack()
    with closing(bench.port()) as port:
        BoardConnection(port, patience_s=60).ask(Command.STATUS)
        for sequence, message, result in [
            (0xC0, struct.pack("4B", 2, 0xC0, Command.START, 1) + order, Result.WRONG_VERSION),
            (0xDB, request(0xDB, 9), Result.UNKNOWN_COMMAND),
            (3, request(3, Command.START, 1, order[:-1]), Result.UNKNOWN_COMMAND),
            (4, request(4, Command.START, 1, order + bytes(256)), Result.UNKNOWN_COMMAND),
            (5, request(5, Command.STOP, 0, b"?"), Result.UNKNOWN_COMMAND),
        ]:
            assert [reply.result for reply in exchange(port, framed(message), sequence)] == [result]
        whole = framed(request(6, Command.START, 1, order))
        spoilt = whole[:30] + bytes([whole[30] ^ 1]) + whole[31:] + whole[:30] + ESCAPE + whole[30:] + whole[:-5]
        (reply,) = exchange(port, spoilt + framed(request(7, Command.STATUS)), 7)
    assert (reply.result, reply.state) == (Result.DONE, State.RESET)
