"""Build the producer, and handle its cameras from outside: pulse their lines, unplug them, look at their registers."""

import shutil
import struct
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hybridcam.simulators.gentl.description import describe_camera, describe_module
from hybridcam.simulators.gentl.model import REGISTERS, SOURCES, Model

STAMP_PIXELS = 32
FLAGS = ["-std=gnu11", "-O1", "-Wall", "-Werror", "-shared", "-fPIC", "-fvisibility=hidden"]


def compile_producer(folder: Path, compiler: str = "cc") -> Path:
    library = folder / "producer.so"
    subprocess.run([compiler, *FLAGS, *sorted(SOURCES.glob("*.c")), "-o", library, "-lm", "-ldl"], check=True)
    return library


class Producer:
    """A copy of the library in a folder of its own, with up to four cameras, by serial number. Any process may
    load `path`; this object keeps nothing but that, so any process may use it too."""

    def __init__(
        self,
        library: Path,
        folder: Path,
        cameras: Mapping[str, Model],
        interface_fails: Literal["opening", "listing"] | None = None,
    ) -> None:
        folder.mkdir(parents=True)
        if interface_fails:  # another interface, which is listed before the cameras' own
            (folder / f"interface.{interface_fails}").touch()
        self.path = Path(shutil.copy(library, folder / "hybridcam-test.cti"))
        (folder / "module.xml").write_text(describe_module(), "utf-8")
        (folder / "cameras.txt").write_text("".join(f"{serial} {model.usb:d}\n" for serial, model in cameras.items()))
        for serial, model in cameras.items():
            self._file(serial, "xml").write_text(describe_camera(model), "utf-8")
            np.array(model.registers(), np.int64).tofile(self._file(serial, "registers"))
            self._file(serial, "line").touch()

    def pulse(self, serial: str, pulses: Iterable[tuple[float, float]]) -> None:
        """Put pulses on Line1, in time order: each one's rise by `host_ns()`, past or future, and its width in ns."""
        with self._file(serial, "line").open("ab") as line:
            line.write(b"".join(struct.pack("qq", round(rise_ns), round(width_ns)) for rise_ns, width_ns in pulses))

    def unplug(self, serial: str) -> None:
        self._registers(serial)[REGISTERS.index("Unplugged")] = 1

    def plug_in(self, serial: str) -> None:
        self._registers(serial)[REGISTERS.index("Unplugged")] = 0

    def register(self, serial: str, name: str) -> int:
        return int(self._registers(serial)[REGISTERS.index(name)])

    def _registers(self, serial: str) -> NDArray[np.int64]:
        return np.memmap(self._file(serial, "registers"), np.int64)

    def _file(self, serial: str, suffix: str) -> Path:
        return self.path.with_name(f"{serial}.{suffix}")


def true_exposure_ns(pixels: NDArray[Any]) -> int:
    """The exposure that the camera really applied, which it writes into the start of the first row."""
    bits = np.atleast_3d(pixels)[0, :STAMP_PIXELS, 0] > 0
    return sum(1 << int(place) for place in np.flatnonzero(bits))
