"""Sync sources for a rig with no board. They only say when the schedule starts and ends: each camera's process
then triggers its camera, or lets it run."""

from dataclasses import replace

from hybridcam.capture.session.clocks import SAMPLE_INTERVAL_S, host_ns, sample_clock
from hybridcam.capture.session.events import TRIGGER_CLOCK, Event, Started, Stopped
from hybridcam.capture.triggers.virtual_line import PulseTrain, VirtualTriggerLine
from hybridcam.rigs.model import Rig
from hybridcam.rigs.schedule import Schedule

LEAD_NS = 20_000_000  # so that a camera hears of a change before it takes effect


class AnnouncedSchedule:
    """Plays the schedule by announcing it on a virtual trigger line."""

    def __init__(self, rig: Rig) -> None:
        self.schedule = Schedule.of(rig)
        self.wiring = VirtualTriggerLine.create()
        self._train: PulseTrain | None = None
        self._news: list[Event] = []
        self._sampled_ns = 0

    def start(self, slow_frames: int | None) -> None:
        train = PulseTrain(host_ns() + LEAD_NS, 1.0, slow_frames)
        self._news, self._sampled_ns = [Started(ticks=train.start_ns)], 0
        self._play(train)

    def poll(self) -> list[Event]:
        news, self._news = self._news, []
        if self._train is None:
            return news
        total = self._train.slow_frames
        ended = total is not None and self._slow_frames_by(self._train, host_ns()) >= total
        if ended or host_ns() - self._sampled_ns > SAMPLE_INTERVAL_S * 1e9:
            self._sampled_ns = host_ns()
            news += filter(None, [sample_clock(TRIGGER_CLOCK, host_ns)])
        if ended and total is not None:
            news.append(Stopped(slow_frames=total))
            self._train = None
        return news

    def stop(self) -> None:
        if self._train is not None:
            last = int(self._slow_frames_by(self._train, host_ns() + LEAD_NS)) + 1
            if self._train.slow_frames is None or last < self._train.slow_frames:
                self._play(replace(self._train, slow_frames=last))

    def close(self) -> None:
        self.wiring.remove()

    def _play(self, train: PulseTrain) -> None:
        self._train = train
        self.wiring.announce(train)

    def _slow_frames_by(self, train: PulseTrain, time_ns: int) -> float:
        return (time_ns - train.start_ns) / self.schedule.slow_period_ns


class SoftwareTriggers(AnnouncedSchedule):
    """Each frame gets a software trigger."""


class FreeRunning(AnnouncedSchedule):
    """The cameras start together, and then keep the rate by their own clocks."""
