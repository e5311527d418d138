"""The two boards under test, each with a pyserial port, a start pin, a reset button and a logic analyser."""

import os
import re
import select
import subprocess
import threading
import time
import tty
from contextlib import suppress

import numpy as np

from hybridcam.capture.triggers.board.connection import open_port
from hybridcam.capture.triggers.board.image import IMAGE
from hybridcam.capture.triggers.board.program import TICK_HZ, TICK_NS
from hybridcam.capture.triggers.board.protocol import RUNNING, Command, Order
from hybridcam.simulators.board import SimulatedBoard
from hybridcam.simulators.board_port import BoardPort
from hybridcam.simulators.clock import DriftingClock
from tests.support import require_tool, wait_until

PINS = {"hr": 1, "lr": 2, "strobe": 4}


def scheduled_edges(schedule, slow_frames):
    """Of each line, the times in ns at which it should turn on, off, on and so forth."""
    edges = {name: np.zeros(0) for name in PINS}
    for name, line in (schedule.lines | {"strobe": schedule.strobe}).items():
        if line:
            pulses = range(slow_frames * line.per_slow_frame)
            edges[name] = np.ravel([(line.trigger_ns(k), line.trigger_ns(k) + line.exposure_ns(k)) for k in pulses])
    return edges


class PythonBench:
    def __init__(self):
        self._runs = {}
        self._board = SimulatedBoard(DriftingClock(TICK_HZ, np.random.default_rng(0)), self._hear)
        self.pull_start_pin, self.reset = self._board.pull_start_pin, self._board.reset

    def port(self):
        return BoardPort(self._board)

    def edges(self):
        """Of each line, the times in ns of all its edges so far."""
        played = [(start, scheduled_edges(schedule, frames)) for start, (schedule, frames) in self._runs.items()]
        return {name: np.concatenate([[], *(start + edges[name] for start, edges in played)]) for name in PINS}

    def close(self):
        pass

    def _hear(self, train):
        self._runs[train.start_ns] = self._board.order.program.schedule, train.slow_frames


class FirmwareBench:
    """The shipped image in the s51 simulator. A thread joins its UART to a pseudo-terminal.

    The input pin falls and rises in turn at the ticks in `input_ticks`. The chip `51R` has an AT89S52's watchdog.
    """

    def __init__(self, folder, image=IMAGE, input_ticks=(), chip="C52"):
        s51 = require_tool("s51", "sdcc-ucsim")
        self._log, self._console = folder / "pins.vcd", folder / "console.txt"
        self._terminal = os.openpty()
        tty.setraw(self._terminal[1])
        self.name = os.ttyname(self._terminal[1])
        rxd, txd = folder / "rxd", folder / "txd"  # on a terminal, s51 would take Ctrl-X for itself
        os.mkfifo(rxd)
        os.mkfifo(txd)
        self._rxd, self._txd = os.open(rxd, os.O_RDWR), os.open(txd, os.O_RDWR)
        commands = [
            "set memory uart_0_cfg 1 1",  # look for input at every cycle
            f'set hw vcd[0] output "{self._log}"',
            "set hw vcd[0] add port1_value",
            "set hw vcd[0] start",
        ]
        if len(input_ticks):
            changes = (f"#{round(at * TICK_NS)}\nb11111{index % 2}11 !\n" for index, at in enumerate(input_ticks))
            header = "$timescale 1ns $end\n$var wire 8 ! port3_pins $end\n$enddefinitions $end\n"
            (folder / "input.vcd").write_text(header + "".join(changes) + f"#{10**15}\n")
            commands += ["set hw vcd[0] new 1", f'set hw vcd[1] input "{folder / "input.vcd"}"', "set hw vcd[1] start"]
        (folder / "setup.txt").write_text("\n".join(commands) + "\n")
        options = ["-c", "-", "-g", "-C", folder / "setup.txt", image]
        with self._console.open("wb") as console:
            self._process = subprocess.Popen(
                [s51, "-b", "-t", chip, "-X", "11059200", "-S", f"in={rxd},out={txd}", *options],
                stdin=subprocess.PIPE,
                stdout=console,
                stderr=console,
            )
        self._closing = threading.Event()
        self._cable = threading.Thread(target=self._relay, daemon=True)
        self._cable.start()

    def port(self):
        return open_port(self.name)

    def pull_start_pin(self):
        self._command("set hw port[3] 0xfb")

    def reset(self):
        self._command("reset")

    def hang(self):
        """Send the processor into an endless loop, with its interrupts still on."""
        self._command("set memory rom 0x1ff0 0x80 0xfe\npc 0x1ff0")

    def highest_stack(self):
        self._command("state")
        pattern = re.compile(r"Max value of stack pointer= (\w+),")
        wait_until(lambda: pattern.search(self._console.read_text()), 600)
        return int(pattern.search(self._console.read_text())[1], 16)

    def edges(self):
        """Ends the simulation. Port 1's log, in picoseconds, is split into its lines; all began high."""
        self._quit()
        changes = re.findall(r"^#(\d+)\s+(?:\$dumpvars\s+)?b([01]+) ", self._log.read_text(), re.MULTILINE)
        times_ns = np.array([int(time) for time, _ in changes]) / 1e3
        levels = np.array([0xFF] + [int(bits, 2) for _, bits in changes])
        assert (levels | sum(PINS.values()) == 0xFF).all()
        return {name: times_ns[np.diff(levels & pin) != 0] for name, pin in PINS.items()}

    def close(self):
        self._quit()
        self._closing.set()
        self._cable.join()
        for end in (*self._terminal, self._rxd, self._txd):
            os.close(end)

    def _command(self, text):
        self._process.stdin.write(f"{text}\n".encode())
        self._process.stdin.flush()

    def _quit(self):
        self._process.kill()  # it writes its log line by line
        self._process.communicate()

    def _relay(self):
        other = {self._terminal[0]: self._rxd, self._txd: self._terminal[0]}
        for end in other.values():
            os.set_blocking(end, False)
        while not self._closing.is_set():
            for end in select.select(list(other), [], [], 0.05)[0]:
                with suppress(BlockingIOError):  # as on a serial line, what nobody collects is lost
                    os.write(other[end], os.read(end, 4096))


def start(link, program, slow_frames, run=1, wait_for_pin=False, patience_laps=255):
    return link.ask(Command.START, run, Order(program, slow_frames, wait_for_pin, patience_laps).pack()).reply


def ask_until(link, condition, timeout_s=1800):
    """The first reply that meets the condition. Until then, the line is never quiet."""
    deadline = time.monotonic() + timeout_s
    while not condition(reply := link.ask(Command.STATUS).reply):
        assert time.monotonic() < deadline, reply
    return reply


def finish(link):
    return ask_until(link, lambda reply: reply.state not in RUNNING)


def worst_error_ns(edges, schedule, slow_frames):
    """Every edge must be there, and no other. The first one sets the time."""
    wanted = scheduled_edges(schedule, slow_frames)
    assert {name: len(times) for name, times in edges.items()} == {name: len(times) for name, times in wanted.items()}
    errors_ns = np.concatenate([edges[name] - wanted[name] for name in PINS])
    return np.abs(errors_ns - errors_ns[0]).max()
