"""The part of the endless schedule that one session holds. Positions are slow frames since the schedule began."""

import math
from dataclasses import dataclass
from pathlib import Path

from hybridcam.capture.session.writing import EventWriter


@dataclass
class Span:
    """A recording in progress."""

    folder: Path
    log: EventWriter
    first: int
    end: int | None
    trigger_s: float  # after the session's start
    shortfall: str | None  # says so if the pre-trigger part is shorter than was asked
    cut_short: str | None = None  # why
    ending: bool = False

    def covers(self, position: float) -> bool:
        return self.first <= position < (math.inf if self.end is None else self.end)


def span_around(trigger: float, before: int, after: int | None, oldest: float, cycle: int) -> tuple[int, int | None]:
    """The first slow frame and the end of a span that holds the trigger, and starts on a whole cycle of exposures.

    The frame in progress at the trigger is the first of those `after` it, or with none the last of those `before`.
    Nothing older than `oldest` is still in memory.
    """
    split = math.floor(trigger) + (after == 0)
    first = cycle * max((split - before) // cycle, math.ceil(oldest / cycle))
    return first, None if after is None else max(split + after, first + 1)


def span_from(press: float, frames: int | None, oldest: float, cycle: int) -> tuple[int, int | None]:
    """The same for a plain press of the button, which gets exactly its frames from the next whole cycle."""
    first = cycle * math.ceil(max(math.floor(press), oldest) / cycle)
    return first, None if frames is None else first + frames


def describe_shortfall(asked_s: float, kept_s: float, cause: str) -> str:
    if kept_s < 0:
        return f"the recording begins {-kept_s:.3g} s after its trigger: {cause}"
    return f"only {kept_s:.3g} s of the {asked_s:g} s asked for before the trigger could be kept: {cause}"
