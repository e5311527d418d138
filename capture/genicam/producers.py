"""Find GenTL producers, and the cameras behind them."""

import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from genicam import gentl
from harvesters.core import Harvester, ParameterKey, ParameterSet

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.features import GENICAM_ERRORS, reason

SEARCH_PATH = "GENICAM_GENTL64_PATH"
LOCK_WAIT_S = 7.0  # a GigE camera stays locked until its dead owner's heartbeat times out, usually in 3 to 6 s
LOCK_RETRY_S = 0.25
LOCKED = (gentl.AccessDeniedException, gentl.ResourceInUseException, gentl.BusyException)


@dataclass(frozen=True)
class FoundCamera:
    serial: str
    vendor: str
    model: str
    transport: str

    @classmethod
    def of(cls, device: Any) -> "FoundCamera":
        known = device.property_dict
        facts = known["serial_number"] or known["id_"], known["vendor"], known["model"], known["tl_type"]
        return cls(*((fact or "").strip() for fact in facts))

    def __str__(self) -> str:
        return f"{self.serial} ({self.vendor} {self.model})"


def find_producers(named: Path | None = None) -> list[Path]:
    """The named file, those in the named folder, or those on the search path."""
    if named and not named.exists():
        raise CaptureError(f"the GenTL producer {named} does not exist: `hybridcam doctor` lists those installed")
    places = [named] if named else [Path(part) for part in os.environ.get(SEARCH_PATH, "").split(os.pathsep) if part]
    files = (
        file for place in places for file in ([place] if place.is_file() else sorted(place.glob("*.[cC][tT][iI]")))
    )
    return list(dict.fromkeys(file.resolve() for file in files))


class _Complaints(logging.Handler):
    """harvesters only logs why a producer did not load."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.first: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record.msg, Exception):
            self.first = self.first or reason(record.msg)


@contextmanager
def loaded(producer: Path) -> Iterator[Any]:
    """A harvester of that producer alone. It is updated only here, since an update destroys open cameras."""
    complaints, logger = _Complaints(), logging.Logger("harvesters", logging.WARNING)
    logger.addHandler(complaints)
    harvester = Harvester(config=ParameterSet({ParameterKey.LOGGER: logger}))
    try:
        harvester.add_file(str(producer))
        harvester.update()
        if complaints.first and not harvester.device_info_list:
            raise CaptureError(f"the GenTL producer {producer} does not load: {complaints.first}")
        yield harvester
    finally:
        with suppress(*GENICAM_ERRORS):  # a camera that has gone cannot be closed properly
            harvester.reset()


@contextmanager
def opened(producer: Path | None, serial: str | None) -> Iterator[tuple[FoundCamera, Any]]:
    """The camera with that serial number, or the only one, and its image acquirer."""
    producers, seen, failures = find_producers(producer), [], []
    if not producers:
        raise CaptureError(
            f"no GenTL producer (.cti file) is in {producer or SEARCH_PATH}: "
            f"install the camera maker's software, then set {SEARCH_PATH} or name the file as the camera's `producer`"
        )
    for path in producers:
        entered = False
        try:
            with loaded(path) as harvester:
                cameras = [FoundCamera.of(device) for device in harvester.device_info_list]
                seen += cameras
                matches = [index for index, camera in enumerate(cameras) if serial in (None, camera.serial)]
                entered = bool(matches)
                if len({cameras[index].serial for index in matches}) > 1:
                    raise CaptureError(f"give the camera's `serial`, one of {', '.join(map(str, cameras))}")
                if matches:
                    yield cameras[matches[0]], _acquirer(harvester, matches[0], cameras[matches[0]])
                    return
        except CaptureError as error:
            if entered:
                raise
            failures.append(str(error))  # one maker's broken producer must not hide another's camera
    wanted = "no camera is connected" if serial is None else f"no camera has the serial number {serial}"
    found = f"found {', '.join(map(str, seen))}" if seen else "check its cable, its power and its maker's driver"
    raise CaptureError("; ".join(failures if len(failures) == len(producers) else [f"{wanted}: {found}", *failures]))


def _acquirer(harvester: Any, index: int, camera: FoundCamera) -> Any:
    deadline = time.monotonic() + LOCK_WAIT_S
    settings = {
        ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False,
        ParameterKey.TIMEOUT_PERIOD_ON_UPDATE_EVENT_DATA_CALL: 0,
    }
    interrupt_handler = signal.getsignal(signal.SIGINT)
    try:
        while True:
            try:
                return harvester.create(index, config=ParameterSet(dict(settings)))
            except LOCKED:
                if time.monotonic() > deadline:
                    raise CaptureError(
                        f"the camera {camera} is in use: close the other program, or unplug the camera for a moment"
                    ) from None
                time.sleep(LOCK_RETRY_S)
    except GENICAM_ERRORS as error:
        raise CaptureError(f"the camera {camera} cannot be opened: {reason(error)}") from None
    finally:
        if interrupt_handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, interrupt_handler)  # harvesters has put in its own
