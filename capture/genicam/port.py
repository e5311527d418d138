"""A camera's control channel, on which a request that times out is made again. GigE sends them as bare datagrams."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from genicam import genapi, gentl

ATTEMPTS = 3
PASSING_ERRORS = (gentl.TimeoutException, gentl.IoException, gentl.BusyException)  # producers differ in which they give

Result = TypeVar("Result")


class RetryingPort(genapi.AbstractPort):  # type: ignore[misc]
    """It takes the place of harvesters' port, so every feature has it. Keep it while the node map is used."""

    def __init__(self, remote_device: Any) -> None:
        super().__init__()
        self._port = remote_device.port
        self._repeats_writes = True
        remote_device.node_map.connect(self, self._port.name)

    def get_access_mode(self) -> Any:
        return genapi.EAccessMode.RW

    def read(self, address: int, length: int) -> bytes:
        data: bytes = _retried(lambda: self._port.read(address, length))[1]
        return data

    def write(self, address: int, value: bytes) -> None:
        if self._repeats_writes:
            _retried(lambda: self._port.write(address, value))
        else:
            with suppress(*PASSING_ERRORS):
                self._port.write(address, value)

    def at_most_once(self, action: Callable[[], None]) -> None:
        """For a trigger: only its answer may have been lost, and an extra frame misleads more than a missing one."""
        self._repeats_writes = False
        try:
            action()
        finally:
            self._repeats_writes = True


def _retried(request: Callable[[], Result]) -> Result:
    for _ in range(ATTEMPTS - 1):
        with suppress(*PASSING_ERRORS):
            return request()
    return request()
