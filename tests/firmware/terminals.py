"""A serial port with a name, and anything at its far end."""

import os
import select
import threading
import tty

import numpy as np

from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.triggers.board.program import TICK_HZ
from hybridcam.simulators.board import SimulatedBoard
from hybridcam.simulators.clock import DriftingClock


class Terminal:
    """A thread gives what the host writes to `answer`, and writes back what that returns."""

    def __init__(self, answer):
        self.answer = answer
        self._far, self._near = os.openpty()
        tty.setraw(self._near)
        self.name = os.ttyname(self._near)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        """As when the adapter is unplugged."""
        if not self._closing.is_set():
            self._closing.set()
            self._thread.join()
            os.close(self._far)
            os.close(self._near)

    def _serve(self):
        while not self._closing.is_set():
            if select.select([self._far], [], [], 0.05)[0]:
                os.write(self._far, self.answer(os.read(self._far, 4096)))


class PluggedBoard(Terminal):
    """The Python board. `trains` is what it has announced to the cameras."""

    def __init__(self, clock=None):
        self.trains = []
        self.board = SimulatedBoard(clock or DriftingClock(TICK_HZ, np.random.default_rng(0)), self.trains.append)
        super().__init__(self.obey)

    def obey(self, data):
        return self.board.receive(data, host_ns())
