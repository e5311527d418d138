"""The compiled firmware in s51: its timing, its limits, and noise on its serial line."""

import random
from contextlib import closing
from dataclasses import replace

import pytest

from hybridcam.capture.triggers.board.connection import BoardConnection
from hybridcam.capture.triggers.board.planning import plan
from hybridcam.capture.triggers.board.program import TICK_NS, Program
from hybridcam.capture.triggers.board.protocol import END, LAP_TICKS, Command, Order, Result, State, framed, request
from hybridcam.rigs.loading import load_rig
from tests.firmware.benches import finish, start, worst_error_ns
from tests.firmware.test_contract import exchange
from tests.support import write_rig

LONG = pytest.mark.long
RING_START = 0xC0  # in the chip's memory, just above the stack

pytestmark = pytest.mark.parametrize("bench", ["firmware"], indirect=True)


@LONG
@pytest.mark.parametrize(
    ("rig", "slow_frames"),
    [("sim-hybrid", 250), ("sim-hybrid-stills", 250), ({"rate_fps": 15, "exposures_ms": [30, 35, 42]}, 150)],
    ids=["25 and 100 fps", "6.25 and 100 fps", "30, 35 and 42 ms"],
)
def test_edges_keep_to_the_schedule_under_ceaseless_traffic(bench, link, tmp_path, rig, slow_frames):
    program = plan(load_rig(rig if isinstance(rig, str) else write_rig(tmp_path, rig, lr=False)))
    start(link, program, slow_frames)
    assert finish(link).state == State.FINISHED
    error_ns = worst_error_ns(bench.edges(), program.schedule, slow_frames)
    print(f"worst edge: {error_ns:.3f} ns")
    assert error_ns < 5000


def random_program(rng):
    """Mostly as fast as is allowed, and with edges that crowd together."""
    ratio = rng.choice([1, 1, 2, 3, 8, 64])
    shape = Program(ratio, 0, (), rng.choice([0, 0, 9, 85]), 0, rng.random() < 0.8, 0, rng.random() < 0.4)
    period = -(-shape.work // ratio) + rng.choice([-1, 0, 0, 0, 0, 700])

    def some_time(limit):
        return rng.choice([rng.randrange(1, limit), rng.randrange(1, 200), limit - rng.randrange(1, 200)])

    return replace(
        shape,
        fast_period=period,
        slow_widths=tuple(some_time(ratio * period) for _ in range(rng.choice([1, 2, 8]))),
        fast_width=shape.fast_width * some_time(period),
        strobe_delay=shape.strobe_width * some_time(ratio * period),
        strobe_width=shape.strobe_width * some_time(ratio * period),
    )


@pytest.mark.parametrize("count", [8, pytest.param(150, marks=LONG)])
def test_it_accepts_just_what_the_driver_does_and_plays_all_that_exactly(bench, port, link, count):
    rng, played = random.Random(count), []
    for run in range(1, count + 1):
        program = random_program(rng)
        slow_frames = 100_000 // program.slow_period + 1
        accepted = start(link, program, slow_frames, run).result == Result.DONE
        assert accepted == program.is_playable(), program
        if accepted:
            port.write(random.Random(run).randbytes(150))  # noise at the line's full rate, for half of the run
            assert finish(link).state == State.FINISHED, program
            played.append((program, slow_frames))
    assert count / 3 < len(played) < count
    edges = bench.edges()
    for program, slow_frames in played:
        pulses = {"hr": 1, "lr": program.ratio * bool(program.fast_width), "strobe": bool(program.strobe_width)}
        own = {name: edges[name][: 2 * slow_frames * each] for name, each in pulses.items()}
        edges = {name: edges[name][len(times) :] for name, times in own.items()}
        assert worst_error_ns(own, program.schedule, slow_frames) < TICK_NS / 10, program


AT_THE_LIMIT = {
    "1,000 Hz at ratio 1": Program(1, 922, (300, 700), fast_width=500),
    "1,486 Hz at ratio 4": Program(4, 620, (2000,), fast_width=500),
    "1,749 Hz at ratio 64": Program(64, 527, (20_000,), fast_width=300),
}


@pytest.mark.parametrize(
    "program", [pytest.param(each, id=name, marks=[LONG] * (each.ratio > 1)) for name, each in AT_THE_LIMIT.items()]
)
def test_at_its_highest_rates_it_answers_every_request_and_plays_through_noise(bench, program):
    with closing(bench.port()) as port:
        link = BoardConnection(port, patience_s=100)
        start(link, program, 0)
        for sequence in range(0xB8, 0xC8):  # each is sent once; some have bytes to escape
            assert exchange(port, framed(request(sequence, Command.REPORT)), sequence)[-1].state == State.PLAYING
        port.write(random.Random(0).randbytes(600))
        assert link.ask(Command.STOP).reply.state == State.PLAYING
        last = finish(link)
    assert last.state == State.FINISHED
    assert worst_error_ns(bench.edges(), program.schedule, last.slow_frames) < TICK_NS / 10


@pytest.mark.parametrize(("noisy_laps", "state"), [(12, State.PLAYING), pytest.param(80, State.DESERTED, marks=LONG)])
def test_noise_outlasts_the_patience_for_silence_but_not_for_ever(bench, noisy_laps, state):
    order = Order(Program(4, 9216, (36_403,), fast_width=8755), 0, 0, 6).pack()
    noise = random.Random(1).randbytes(noisy_laps * LAP_TICKS // 320)  # a byte takes 320 ticks
    with closing(bench.port()) as port:
        BoardConnection(port, patience_s=100).ask(Command.STATUS)
        data = framed(request(1, Command.START, 1, order)) + noise + framed(request(2, Command.STATUS))
        assert exchange(port, data, 2)[-1].state == state


def spoilt_message(rng):
    """Noise, or a real message that is cut short or has wrong, missing or extra bytes."""
    order = Order(Program(rng.randint(1, 8), 2000, (1000,), fast_width=500), 1, 0, 255).pack()
    command = rng.choice(list(Command))
    whole = framed(request(rng.randrange(256), command, rng.randint(2, 255), order * (command == Command.START)))
    inside, place = bytearray(whole[1:-1]), rng.randrange(len(whole) - 2)
    match rng.randrange(6):
        case 0:
            return rng.randbytes(rng.randint(1, 30))
        case 1:
            return END + inside[:place]
        case 2:
            inside[place] ^= 1 << rng.randrange(8)
        case 3:
            for place in rng.sample(range(len(inside)), 3):
                inside[place] ^= rng.randint(1, 255)
        case 4:
            del inside[place]
        case 5:
            inside.insert(place + (place == 0), rng.randrange(256))
    return END + inside + END


@pytest.mark.parametrize("count", [100, pytest.param(10_000, marks=LONG)])
def test_spoilt_messages_neither_hang_it_nor_start_or_stop_anything(bench, count):
    """The first half meet an idle board, and the second half a playing one."""
    rng, program = random.Random(count), Program(4, 9216, (36_403,), fast_width=8755)
    with closing(bench.port()) as port:
        link = BoardConnection(port, patience_s=100)
        for state, run in [(State.RESET, 0), (State.PLAYING, 1)]:
            if run:
                start(link, program, 0, run)
            for _ in range(count // 100):
                port.write(b"".join(spoilt_message(rng) for _ in range(50)))
                reply = link.ask(Command.STATUS).reply
                assert (reply.state, reply.run) == (state, run)
        link.ask(Command.STOP)
        played = finish(link).slow_frames
    if count > 100:  # s51 is slow to read its console
        assert bench.highest_stack() < RING_START
    assert worst_error_ns(bench.edges(), program.schedule, played) < TICK_NS / 10
