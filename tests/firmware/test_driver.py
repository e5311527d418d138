"""The driver, through named serial ports and URLs."""

import random
import socket
import threading
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.session.clocks import ClockFit
from hybridcam.capture.session.events import ClockSample, Fault, Started, Stopped
from hybridcam.capture.triggers.board.connection import BoardConnection, open_port
from hybridcam.capture.triggers.board.finding import describe_boards, find_board
from hybridcam.capture.triggers.board.image import IMAGE
from hybridcam.capture.triggers.board.program import TICK_HZ
from hybridcam.capture.triggers.board.protocol import Command, Unframer, framed
from hybridcam.capture.triggers.board.source import LONGEST_SILENCE_S, BoardSource
from hybridcam.capture.triggers.source import InputEdge, expect_input, has_input
from hybridcam.capture.triggers.virtual_line import Listener
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.clock import DriftingClock
from hybridcam.simulators.trigger import SimulatedTrigger
from hybridcam.simulators.truth import Truth
from tests.firmware.benches import FirmwareBench, worst_error_ns
from tests.firmware.terminals import PluggedBoard, Terminal
from tests.support import wait_until, write_rig

FIRST_IMAGE = Path(__file__).with_name("without-input.ihx")  # boards in labs still have it


@pytest.fixture
def plugged():
    with closing(PluggedBoard()) as board:
        yield board


@pytest.fixture
def connect(tmp_path):
    return lambda port, **sync: closing(
        BoardSource(load_rig(write_rig(tmp_path, sync={"source": "board", "port": port, **sync})))
    )


def events_until(source, kind):
    events = []
    wait_until(lambda: events.extend(source.poll()) or any(isinstance(event, kind) for event in events))
    return events


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def plug_in(monkeypatch, **makers):
    ports = [SimpleNamespace(device=name, vid=maker) for name, maker in makers.items()]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)


@pytest.mark.parametrize("image", [IMAGE, FIRST_IMAGE], ids=["shipped", "first release"])
def test_it_plays_a_rig_on_the_firmware(tmp_path, connect, image):
    strobe = {"delay_us": 1000, "width_us": 200}
    with closing(FirmwareBench(tmp_path, image)) as bench:
        with connect(bench.name, strobe=strobe) as source:
            assert has_input(source) == (image == IMAGE)
            source.start(3)
            events = events_until(source, Stopped)
        assert worst_error_ns(bench.edges(), source.schedule, 3) < 100
    assert (len(of(Started, events)), events[-1]) == (1, Stopped(slow_frames=3))
    assert (source.schedule.strobe.offset_ns, *source.schedule.strobe.exposures_ns) == pytest.approx(
        (1e6, 2e5), abs=1100
    )


def test_the_fitted_clock_says_when_the_pulses_began(tmp_path):
    with (
        closing(SimulatedTrigger(load_rig(write_rig(tmp_path)))) as source,
        closing(Listener(source.wiring)) as trigger_line,
    ):
        source.start(20)
        events, train = events_until(source, Stopped), trigger_line.train()
    fit, (started,) = ClockFit.from_samples(of(ClockSample, events), 1e9), of(Started, events)
    error_ns = fit.to_host(np.array([started.ticks], float))[0] - train.start_ns
    assert abs(error_ns) < fit.uncertainty_ns + 100e3 < 5e6  # a round trip takes 10 ms


def test_noise_in_both_directions_costs_only_time(plugged, connect):
    rng, spoilt = random.Random(0), []

    def noisy(data):
        if not data or len(spoilt) >= 6 or rng.random() < 0.6:
            return data
        spoilt.append(place := rng.randrange(1, len(data) - 1))
        return data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]

    plugged.answer = lambda data: noisy(plugged.obey(noisy(data)))
    with connect(plugged.name) as source:
        source.start(5)
        assert events_until(source, Stopped)[-1] == Stopped(slow_frames=5)
    assert (len(spoilt), [train.slow_frames for train in plugged.trains]) == (6, [5])


@pytest.mark.long
def test_a_run_outlasts_noise_that_lets_no_request_through(plugged, connect):
    with connect(plugged.name) as source:
        source.start(None)
        events = events_until(source, Started)
        plugged.answer = lambda data: plugged.obey(data[:3] + b"?" + data[3:])
        time.sleep(LONGEST_SILENCE_S + 1)
        plugged.answer = plugged.obey
        source.stop()
        events += events_until(source, Stopped)
    assert not of(Fault, events)
    assert events[-1].slow_frames > 25 * (LONGEST_SILENCE_S + 1)


def test_a_start_whose_reply_is_lost_plays_once(plugged, connect):
    lost = []

    def lose_one(data):
        reply = plugged.obey(data)
        return lost.append(reply) or b"" if plugged.trains and not lost else reply

    plugged.answer = lose_one
    with connect(plugged.name) as source:
        source.start(1)
        assert len(of(Started, events_until(source, Stopped))) == len(plugged.trains) == len(lost) == 1


def test_it_waits_out_the_reset_on_opening(plugged, connect):
    awake_at = time.monotonic() + 1
    plugged.answer = lambda data: plugged.obey(data) if time.monotonic() > awake_at else b"\x00\xff\xc0F\xb9"
    with connect(plugged.name) as source:
        source.start(1)
        assert events_until(source, Stopped)[-1] == Stopped(slow_frames=1)


@pytest.mark.parametrize(
    ("mishap", "message"), [("reset", "restarted while it was playing"), ("unplug", "disconnected")]
)
def test_losing_the_board_is_noticed(plugged, connect, mishap, message):
    with connect(plugged.name) as source:
        source.start(None)
        events_until(source, Started)
        (plugged.board.reset if mishap == "reset" else plugged.close)()
        with pytest.raises(CaptureError, match=message):
            events_until(source, Stopped)


def test_a_board_that_gave_up_on_the_host_says_so(plugged, connect, monkeypatch):
    monkeypatch.setattr("hybridcam.capture.triggers.board.source.LONGEST_SILENCE_S", 0.1)
    monkeypatch.setattr("hybridcam.capture.triggers.board.source.REPORT_INTERVAL_S", 0.25)
    with connect(plugged.name) as source:
        source.start(None)
        *_, fault, stopped = events_until(source, Stopped)
    assert isinstance(fault, Fault)
    assert stopped.slow_frames == plugged.trains[-1].slow_frames


def test_the_clock_goes_on_through_a_wrap(connect):
    clock = DriftingClock(TICK_HZ, np.random.default_rng(0))
    with closing(PluggedBoard(clock)) as plugged, connect(plugged.name) as source:
        ticks_at, shift = clock.ticks_at, 2**32 - clock.ticks() - TICK_HZ // 2
        clock.ticks_at = lambda time_ns: ticks_at(time_ns) + shift
        source.start(25)
        samples = of(ClockSample, events_until(source, Stopped))
    assert samples[-1].ticks > 2**32 / TICK_HZ * 1e9
    assert samples[-1].ticks - samples[0].ticks == pytest.approx(samples[-1].after_ns - samples[0].after_ns, rel=0.5)


def test_closing_stops_the_pulses_and_the_next_program_can_start(plugged, connect):
    for _ in range(2):
        with connect(plugged.name) as source:
            source.start(None)
            events_until(source, Started)
    assert [train.slow_frames is None for train in plugged.trains] == [True, False, True, False]


def test_a_pin_start_comes_when_the_pin_falls(plugged, connect):
    with connect(plugged.name, start="pin") as source:
        source.start(2)
        time.sleep(0.3)
        assert not of(Started, source.poll())
        plugged.board.pull_start_pin()
        assert len(of(Started, events_until(source, Stopped))) == 1


def test_the_input_is_reported_on_the_boards_clock_without_its_bounces(plugged, connect):
    with connect(plugged.name) as source:
        source.start(None)
        events, pulsed_ns = events_until(source, Started), []
        for _ in range(3):
            time.sleep(0.2)
            pulsed_ns.append(plugged.board.pulse_input())
            plugged.board.pulse_input()
            events += events_until(source, InputEdge)
        source.stop()
        events += events_until(source, Stopped)
    ticks = [edge.ticks - of(Started, events)[0].ticks for edge in of(InputEdge, events)]
    assert [plugged.trains[0].host_time_ns(each) for each in ticks] == pytest.approx(pulsed_ns, abs=3000)
    assert not of(Fault, events)


def test_the_simulated_input_falls_as_each_crossing_begins(tmp_path):
    rig = load_rig(write_rig(tmp_path, simulation={"scene": "event", "still_s": 0.5, "speed_px_per_s": 2000}))
    with closing(SimulatedTrigger(rig)) as source:
        source.start(40)
        expect_input(source)
        events = events_until(source, Stopped)
    times_s = [(edge.ticks - of(Started, events)[0].ticks) / 1e9 for edge in of(InputEdge, events)]
    assert times_s[:1] == pytest.approx([0.5], abs=2e-6)
    assert times_s == pytest.approx(Truth(rig).motion_starts_s(9)[: len(times_s)], abs=2e-6)


def test_an_edge_that_could_not_be_stamped_is_owned_up_to(plugged, connect):
    with connect(plugged.name) as source:
        source.start(None)
        (started,) = of(Started, events_until(source, Started))
        plugged.answer, pulsed_ns = lambda data: b"", []
        for _ in range(2):
            time.sleep(0.1)
            pulsed_ns.append(plugged.board.pulse_input())
        plugged.answer = plugged.obey
        events = events_until(source, Fault)
    (edge,) = of(InputEdge, events)
    assert plugged.trains[0].host_time_ns(edge.ticks - started.ticks) == pytest.approx(pulsed_ns[0], abs=3000)
    assert "not every edge is marked" in of(Fault, events)[0].message


def test_a_url_leads_to_a_board(plugged, connect):
    def serve():
        with server.accept()[0] as connection:
            while data := connection.recv(4096):
                connection.sendall(plugged.obey(data))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        with connect(f"socket://127.0.0.1:{server.getsockname()[1]}") as source:
            source.start(1)
            assert events_until(source, Stopped)[-1] == Stopped(slow_frames=1)


def test_the_board_is_found_and_other_makers_ports_are_left_alone(plugged, monkeypatch, tmp_path):
    heard = []
    with closing(Terminal(lambda data: heard.append(data) or b"")) as instrument:
        plug_in(monkeypatch, **{instrument.name: 0x1234, str(tmp_path / "gone"): 0x0403, plugged.name: 0x1A86})
        assert find_board() == plugged.name
        assert describe_boards() == [f"sync board on {plugged.name}, protocol 1"]
    assert not heard


def test_no_board_or_two_is_an_error(plugged, monkeypatch):
    plug_in(monkeypatch)
    with pytest.raises(CaptureError, match=r"no USB serial adapter.*`sync\.port`"):
        find_board()
    with closing(PluggedBoard()) as second:
        plug_in(monkeypatch, **{plugged.name: 0x0403, second.name: 0x0403})
        with pytest.raises(CaptureError, match=r"choose one with `sync\.port`"):
            find_board()


def test_a_port_that_is_missing_taken_or_silent_is_named(plugged, connect, tmp_path):
    with pytest.raises(CaptureError, match=r"nowhere cannot be opened"):
        connect(str(tmp_path / "nowhere"))
    with connect(plugged.name), pytest.raises(CaptureError, match="another program"):
        connect(plugged.name)
    with pytest.raises(CaptureError, match=r"no sync board answers on loop://.*hybridcam flash"):
        BoardConnection(open_port("loop://"), patience_s=0.1).ask(Command.STATUS)


def test_other_firmware_is_told_from_ours(plugged, connect):
    plugged.answer = lambda data: b"".join(framed(b"\x02" + reply[1:]) for reply in Unframer().feed(plugged.obey(data)))
    with pytest.raises(CaptureError, match=r"speaks version 2.*hybridcam flash"):
        connect(plugged.name)
