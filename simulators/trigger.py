"""The `simulated` sync source: the real driver, with a simulated board on its port."""

import numpy as np

from hybridcam.capture.triggers.board.connection import BoardConnection
from hybridcam.capture.triggers.board.program import TICK_HZ
from hybridcam.capture.triggers.board.source import BoardSource
from hybridcam.capture.triggers.virtual_line import VirtualTriggerLine
from hybridcam.rigs.model import Rig
from hybridcam.simulators.board import SimulatedBoard
from hybridcam.simulators.board_port import BoardPort
from hybridcam.simulators.clock import DriftingClock
from hybridcam.simulators.truth import event_times_s


class SimulatedTrigger(BoardSource):
    def start(self, slow_frames: int | None) -> None:
        super().start(slow_frames)
        self.board.pull_start_pin()  # there is nobody else to pull it

    def expect_input(self) -> None:
        self.board.drive_input(round(time_s * TICK_HZ) for time_s in event_times_s(self._rig))  # a light barrier

    def close(self) -> None:
        super().close()
        self.wiring.remove()

    def _connect(self, rig: Rig) -> BoardConnection:
        self.wiring = VirtualTriggerLine.create()
        clock = DriftingClock(TICK_HZ, np.random.default_rng([rig.simulation.seed, 0]))
        self.board = SimulatedBoard(clock, self.wiring.announce)
        self._rig = rig
        return BoardConnection(BoardPort(self.board))
