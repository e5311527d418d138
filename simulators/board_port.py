"""A pyserial port with a simulated board at its other end."""

import time
from collections import deque

import serial

from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.triggers.board.connection import BITS_PER_BYTE
from hybridcam.capture.triggers.board.protocol import BAUD
from hybridcam.simulators.board import SimulatedBoard


class BoardPort(serial.SerialBase):
    """Bytes take as long as they would on a serial line."""

    def __init__(self, board: SimulatedBoard, baudrate: int = BAUD) -> None:
        super().__init__(baudrate=baudrate, timeout=0)
        self.name = "the simulated port"
        self._board = board
        self._replies: deque[tuple[int, bytes]] = deque()  # each with the time at which it has arrived
        self._arrived = bytearray()

    @property
    def in_waiting(self) -> int:
        while self._replies and self._replies[0][0] <= host_ns():
            self._arrived += self._replies.popleft()[1]
        return len(self._arrived)

    def write(self, data: bytes, /) -> int:  # type: ignore[override]
        heard_ns = host_ns() + self._crossing_ns(data)
        if reply := self._board.receive(data, heard_ns):
            self._replies.append((heard_ns + self._crossing_ns(reply), reply))
        return len(data)

    def read(self, size: int = 1, /) -> bytes:
        deadline_ns = host_ns() + round((self.timeout or 0) * 1e9)
        while self.in_waiting < size and host_ns() < deadline_ns:
            until_ns = min(self._replies[0][0], deadline_ns) if self._replies else deadline_ns
            time.sleep(max(until_ns - host_ns(), 0) / 1e9)
        data, self._arrived = bytes(self._arrived[:size]), self._arrived[size:]
        return data

    def _crossing_ns(self, data: bytes) -> int:
        return round(len(data) * BITS_PER_BYTE * 1e9 / self.baudrate)
