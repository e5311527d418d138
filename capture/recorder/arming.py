"""What an armed recorder waits for, and what it records then."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

WaitFor = Literal["button", "pin", "motion"]


@dataclass(frozen=True)
class Arming:
    """An order to record around an event.

    Attributes:
        wait_for: The event: `Recorder.fire`, an edge on the sync board's input, or motion.
        new_folder: Called at each trigger for the session's folder. It may raise `SessionError`, which disarms.
        slow_frames: How many to record from the trigger on; None until `Recorder.end`.
        before_s: How much to keep from before the trigger.
        notes: The operator's, for each session.
        again: Whether to stay armed after a recording.
    """

    wait_for: WaitFor
    new_folder: Callable[[], Path]
    slow_frames: int | None
    before_s: float = 0
    notes: str = ""
    again: bool = False
