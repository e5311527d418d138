"""What a session stores beside its frames. Each kind is a channel of `events.mcap`, in the order of `TOPICS`."""

from pydantic import BaseModel, ConfigDict

EVENTS_FILE = "events.mcap"

TRIGGER_CLOCK = "trigger"  # its name among a session's clocks; it ticks in nanoseconds


class Event(BaseModel):
    model_config = ConfigDict(frozen=True)


class ClockSample(Event):
    """A clock showed `ticks` at some moment between two readings of the host's."""

    clock: str
    ticks: int
    before_ns: int
    after_ns: int


class Started(Event):
    """The session's first slow frame began when the trigger source's clock showed `ticks`."""

    ticks: int


class Stopped(Event):
    """The last pulse has been played."""

    slow_frames: int


class Fault(Event):
    source: str
    message: str


class Closed(Event):
    """The recorder finished."""

    cut_short: str | None = None  # why it ended before it was meant to
    whole: bool = False  # it saw every frame stored, on schedule


class Marked(Event):
    """Something happened when the trigger source's clock showed `ticks`."""

    kind: str  # "trigger" for what began the recording; else "motion" or "pin"
    ticks: int


class Notice(Event):
    """What is no fault, but whoever uses the session should know."""

    message: str


# New kinds go at the end: a channel's number is part of the format.
TOPICS: dict[type[Event], str] = {
    ClockSample: "/clock",
    Started: "/trigger/started",
    Stopped: "/trigger/stopped",
    Fault: "/fault",
    Closed: "/closed",
    Marked: "/mark",
    Notice: "/notice",
}
