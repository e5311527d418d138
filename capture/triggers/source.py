"""The contract of whatever plays the schedule.

A source is a callable that takes the rig and returns an open `TriggerSource`. It is registered under
the entry-point group `hybridcam.triggers`, and runs in the recorder's own process.
"""

from typing import Any, Protocol

from hybridcam.capture.session.events import Event
from hybridcam.rigs.schedule import Schedule


class InputEdge(Event):
    """The source's input fell, as a light barrier or a microphone makes it. Its bounces are not reported.

    Attributes:
        ticks: When, in nanoseconds on the source's clock, as in `Started`.
    """

    ticks: int


class TriggerSource(Protocol):
    schedule: Schedule  # as it will really be played
    wiring: Any  # handed to every camera's process; None where there are real cables

    def start(self, slow_frames: int | None) -> None:
        """Play that many slow frames' worth of pulses, or until stopped."""

    def poll(self) -> list[Event]:
        """What has happened since the last call: `Started`, clock samples, `InputEdge`s, faults, and last `Stopped`.

        It does not wait. It raises `CaptureError` if the source has been lost.
        """

    def stop(self) -> None:
        """End after the slow frame in progress, or the next if that is under 20 ms away."""

    def close(self) -> None: ...


def has_input(source: TriggerSource) -> bool:
    """Whether `poll` can report an `InputEdge`. A source says so with an attribute `has_input`."""
    return bool(getattr(source, "has_input", False))


def expect_input(source: TriggerSource) -> None:
    """Tell a playing source that its input is waited for. A simulated one then connects its light barrier."""
    getattr(source, "expect_input", lambda: None)()
