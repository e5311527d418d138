"""The contract of whatever plays the schedule.

A source is a callable that takes the rig and returns an open `TriggerSource`. It is registered under
the entry-point group `hybridcam.triggers`, and runs in the recorder's own process.
"""

from typing import Any, Protocol

from hybridcam.capture.session.events import Event
from hybridcam.rigs.schedule import Schedule


class TriggerSource(Protocol):
    schedule: Schedule  # as it will really be played
    wiring: Any  # handed to every camera's process; None where there are real cables

    def start(self, slow_frames: int | None) -> None:
        """Play that many slow frames' worth of pulses, or until stopped."""

    def poll(self) -> list[Event]:
        """What has happened since the last call: `Started`, clock samples, faults, and at last `Stopped`.

        It does not wait. It raises `CaptureError` if the source has been lost.
        """

    def stop(self) -> None:
        """End after the slow frame in progress, or the next if that is under 20 ms away."""

    def close(self) -> None: ...
