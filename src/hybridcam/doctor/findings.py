"""What `doctor` finds."""

from dataclasses import dataclass

from hybridcam.capture.genicam.listing import Listing


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    message: str  # what was found and, unless ok, the remedy


@dataclass(frozen=True)
class SerialPort:
    device: str
    description: str


@dataclass(frozen=True)
class Examination:
    ok: bool
    producers: list[Listing]
    serial_ports: list[SerialPort]
    boards: list[str]  # looked for only without a rig, whose own board is among the checks
    checks: list[Check]
    warnings: list[str]


def outcome(name: str, problems: list[str | None] | list[str], otherwise: str) -> list[Check]:
    return [Check(name, False, problem) for problem in problems if problem] or [Check(name, True, otherwise)]
