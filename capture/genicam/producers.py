"""Load GenTL producers, and open the cameras behind them."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from genicam import gentl
from harvesters.core import DeviceInfo, Harvester, Interface, ParameterKey, ParameterSet

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.features import GENICAM_ERRORS, reason
from hybridcam.capture.genicam.listing import SEARCH_PATH, FoundCamera, find_producers

LOCK_WAIT_S = 7.0  # a GigE camera stays locked until its dead owner's heartbeat times out, usually in 3 to 6 s
LOCK_RETRY_S = 0.25
LOCKED = (gentl.AccessDeniedException, gentl.ResourceInUseException, gentl.BusyException)
IN_USE = (2, 4, 5, 6)  # of GenTL's DEVICE_ACCESS_STATUS; a camera is read-only to all but its owner


class _Complaints(logging.Handler):
    """harvesters only logs why a producer did not load."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.first: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record.msg, Exception):
            self.first = self.first or reason(record.msg)


class _Harvester(Harvester):  # type: ignore[misc]
    """harvesters gives up its search at the first interface that fails, such as a VPN's network adapter."""

    def find_cameras(self) -> list[str]:
        """Call it once. Returns why any interface could not be searched."""
        failures = []
        self._open_gentl_producers()
        self._open_systems()
        for system in self._systems:
            system.update_interface_info_list(self.timeout_for_update)
            for listed in system.interface_info_list:
                try:
                    self._search(system, listed.create_interface())
                except GENICAM_ERRORS as error:
                    failures.append(f"the interface {listed.id_} cannot be searched: {reason(error)}")
        return failures

    def _search(self, system: Any, port: Any) -> None:
        port.open()
        self._ifaces.append(interface := Interface(module=port, parent=system))
        port.update_device_info_list(self.timeout_for_update)
        self.device_info_list.extend(DeviceInfo(module=device, parent=interface) for device in port.device_info_list)


@contextmanager
def loaded(producer: Path) -> Iterator[tuple[Any, list[str]]]:
    """A harvester of that producer alone, and why any of its interfaces could not be searched."""
    complaints, logger = _Complaints(), logging.Logger("harvesters", logging.WARNING)
    logger.addHandler(complaints)
    harvester, failures = _Harvester(config=ParameterSet({ParameterKey.LOGGER: logger})), []
    try:
        harvester.add_file(str(producer))
        try:
            failures = harvester.find_cameras()
        except GENICAM_ERRORS as error:
            complaints.first = complaints.first or reason(error)
        if complaints.first and not harvester.device_info_list and not failures:
            raise CaptureError(f"the GenTL producer {producer} does not load: {complaints.first}")
        yield harvester, failures
    finally:
        with suppress(*GENICAM_ERRORS):  # a camera that has gone cannot be closed properly
            harvester.reset()


@contextmanager
def opened(producer: Path | None, serial: str | None) -> Iterator[tuple[FoundCamera, Any]]:
    """The camera with that serial number, or the only one, and its image acquirer."""
    if not (producers := find_producers(producer)):
        raise CaptureError(
            f"no GenTL producer (.cti file) is in {producer or SEARCH_PATH}: "
            f"install the camera maker's software, then set {SEARCH_PATH} or name the file as the camera's `producer`"
        )
    search = _Search(serial)
    with ExitStack() as held:
        # Several producers may see a camera that only one can open, so each has a turn before any is waited for.
        found = search.open_through(producers, held, 0) or search.open_through([*search.locked], held, LOCK_WAIT_S)
        if not found:
            raise CaptureError(search.explanation(len(producers)))
        yield found


class _Search:
    def __init__(self, serial: str | None) -> None:
        self.locked: dict[Path, None] = {}  # the producers that were denied the camera, in order
        self._serial = serial
        self._seen: list[FoundCamera] = []
        self._unloaded: list[str] = []
        self._unsearched: list[str] = []
        self._refusals: list[str] = []

    def open_through(self, producers: list[Path], held: ExitStack, wait_s: float) -> tuple[FoundCamera, Any] | None:
        for path in producers:
            with ExitStack() as trial:
                try:
                    harvester, unsearched = trial.enter_context(loaded(path))
                except CaptureError as error:
                    self._unloaded.append(str(error))
                    continue
                self._unsearched += unsearched
                if found := self._open(path, harvester, wait_s):
                    held.push(trial.pop_all())
                    return found
        return None

    def explanation(self, producers: int) -> str:
        if self._refusals or len(self._unloaded) == producers:
            return "; ".join(dict.fromkeys(self._refusals or self._unloaded))
        wanted = "no camera is connected" if self._serial is None else f"no camera has the serial number {self._serial}"
        seen = ", ".join(map(str, dict.fromkeys(self._seen)))
        found = f"found {seen}" if seen else "check its cable, its power and its maker's driver"
        return "; ".join([f"{wanted}: {found}", *self._unloaded, *self._unsearched])

    def _open(self, path: Path, harvester: Any, wait_s: float) -> tuple[FoundCamera, Any] | None:
        cameras = [FoundCamera.of(device) for device in harvester.device_info_list]
        self._seen += cameras
        if self._serial is None and len({camera.serial for camera in cameras}) > 1:
            raise CaptureError(f"give the camera's `serial`, one of {', '.join(map(str, cameras))}")
        for index, camera in enumerate(cameras):
            if self._serial not in (None, camera.serial):
                continue
            self._serial = camera.serial
            try:
                return camera, _acquirer(harvester, index, wait_s)
            except LOCKED as error:
                status = harvester.device_info_list[index].property_dict["access_status"]
                self._refusals.append(_denial(camera, status, error))
                self.locked[path] = None
            except GENICAM_ERRORS as error:
                self._refusals.append(f"the camera {camera} cannot be opened through {path.name}: {reason(error)}")
        return None


def _denial(camera: FoundCamera, status: int | None, error: Exception) -> str:
    """Older producers give one answer for a camera that is in use and for one that is out of reach."""
    in_use = "close the other program, or unplug the camera for a moment"
    if status in IN_USE or not isinstance(error, gentl.AccessDeniedException):
        return f"the camera {camera} is in use: {in_use}"
    if camera.transport == "GEV":
        remedy = "give it an address in its network card's subnet, with the maker's IP tool"
    elif sys.platform == "linux":
        remedy = "install the maker's udev rules and plug it in again"
    else:
        remedy = "install the maker's driver for it, and use the same maker's producer"
    return f"access to the camera {camera} is denied: {remedy}; or if another program has it, {in_use}"


def _acquirer(harvester: Any, index: int, wait_s: float) -> Any:
    deadline, interrupt_handler = time.monotonic() + wait_s, signal.getsignal(signal.SIGINT)
    try:
        while True:
            try:
                return harvester.create(index, config=ParameterSet({ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False}))
            except LOCKED:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(LOCK_RETRY_S)
    finally:
        if interrupt_handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, interrupt_handler)  # harvesters has put in its own
