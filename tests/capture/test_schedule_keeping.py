"""A session gives the rate and the lateness that its frames really had, and says when it is not what was asked."""

import json

import numpy as np
import pytest

import hybridcam
from hybridcam.capture.camera import CameraInfo, RawFrame
from hybridcam.capture.recorder.pulse_counter import PulseCounter
from hybridcam.capture.session.clocks import ClockFit, PulseClock
from hybridcam.capture.session.events import TRIGGER_CLOCK, ClockSample, Closed, Started, Stopped
from hybridcam.capture.session.health import quick_problems
from hybridcam.capture.session.manifest import Manifest, Meaning, StreamDescription, create_session
from hybridcam.capture.session.reading import Session
from hybridcam.capture.session.writing import EventWriter, StreamWriter
from hybridcam.rigs.schedule import Line, Schedule
from hybridcam.simulators.gentl.model import Model
from tests.cameras import producer_rig
from tests.support import run

PULSES, ZERO_NS = 400, 10**12
ON_TIME_MS = 10.0 * np.arange(PULSES)


class Recording:
    """A 100 fps camera whose frames start at those times. Every clock is the host's."""

    def __init__(self, triggered_by, starts_ms, exposure_ms=4, stated="exposure_start", stamps_end=False):
        exposure_ns = round(exposure_ms * 1e6)
        self.line = Line(period_ns=1e7, offset_ns=0, exposures_ns=[exposure_ns], per_slow_frame=1)
        self.stream = StreamDescription(
            device=CameraInfo(model="imagined", triggered_by=triggered_by),
            meaning=Meaning(raw=True, response="linear"),
            timestamp_marks=stated,
        )
        self.frames = [
            RawFrame(
                bytes(16),
                4,
                4,
                4,
                "Mono8",
                number,
                start + exposure_ns * stamps_end,
                start + exposure_ns + 3 * 10**6,
                exposure_ns,
                "measured",
            )
            for number, start in enumerate(ZERO_NS + round(start_ms * 1e6) for start_ms in starts_ms)
        ]
        self.samples = {
            clock: [
                ClockSample(clock=clock, ticks=at, before_ns=at - 10**4, after_ns=at + 10**4)
                for at in range(ZERO_NS, ZERO_NS + 5 * 10**9, 10**9)
            ]
            for clock in ("hr", TRIGGER_CLOCK)
        }

    def stored(self, folder):
        manifest = Manifest(streams={"hr": self.stream}, schedule=Schedule(lines={"hr": self.line}))
        create_session(folder, manifest)
        with EventWriter(folder, manifest) as log, StreamWriter(folder, "hr", manifest) as writer:
            for frame in self.frames:
                writer.add(frame)
            log.add([*self.samples["hr"], *self.samples[TRIGGER_CLOCK]])
            log.add([Started(ticks=ZERO_NS), Stopped(slow_frames=PULSES), Closed()])
        return hybridcam.inspect(folder)

    def live(self):
        counter, clock = PulseCounter(self.stream, self.line), ClockFit.from_samples(self.samples[TRIGGER_CLOCK], 1e9)
        counter.samples.extend(self.samples["hr"])
        batches = [self.frames[start : start + 5] for start in range(0, len(self.frames), 5)]
        return counter, [pulse for batch in batches for pulse in counter.place(batch, PulseClock(clock, ZERO_NS))]


def test_triggers_that_fall_behind_are_reported_in_full(tmp_path):
    recording = Recording("software", 1.05 * ON_TIME_MS)
    summary = recording.stored(tmp_path)
    stream = summary.streams["hr"]
    assert (stream.rate_fps, stream.scheduled_fps, stream.late_ms, stream.lost) == (95.2381, 100, 199.5, 0)
    assert stream.sync_error_us == pytest.approx(199_500 / 3**0.5, rel=0.01)
    assert summary.failed
    assert (
        "hr is off its schedule: frames came at 95.24 fps for a scheduled 100, up to 199.5 ms late"
        in summary.problems[0]
    )
    assert quick_problems(tmp_path) == summary.problems
    assert recording.live()[0].sync_error_us > 25_000


def test_a_moments_lateness_is_a_warning(tmp_path):
    summary = Recording("software", ON_TIME_MS + np.r_[np.zeros(100), np.arange(20, 0, -1), np.zeros(280)]).stored(
        tmp_path
    )
    assert (summary.failed, summary.problems, summary.streams["hr"].late_ms) == (False, [], 20)
    assert "up to 20.0 ms late" in summary.warnings[0]


def test_ignored_software_triggers_are_losses_and_not_lateness(tmp_path):
    summary = Recording("software", np.delete(ON_TIME_MS, [0, *range(50, 58)])).stored(tmp_path)
    assert (summary.problems, summary.streams["hr"].late_ms) == (["hr: 9 of 400 frames are lost"], 0)


@pytest.mark.parametrize(
    ("triggered_by", "starts_ms", "rate_fps", "failed"),
    [
        ("line", ON_TIME_MS[::2], 50, True),
        ("line", np.delete(ON_TIME_MS, range(0, PULSES, 9)), 100, False),
        ("free", ON_TIME_MS[:320] * 1.25, 80, True),
        ("free", 80 + ON_TIME_MS * 1.0001, 99.99, False),
    ],
)
def test_the_rate_is_the_frames_own(tmp_path, triggered_by, starts_ms, rate_fps, failed):
    summary = Recording(triggered_by, starts_ms).stored(tmp_path)
    assert (summary.streams["hr"].rate_fps, summary.failed) == (pytest.approx(rate_fps, abs=1e-3), failed)


@pytest.mark.parametrize(
    ("triggered_by", "exposure_ms", "stamps_end"),
    [("line", 9.95, True), ("line", 9.5, True), ("line", 1, True), ("line", 6, False), ("software", 9, True)],
)
def test_a_timestamp_at_the_other_end_of_the_exposure_is_found_and_allowed_for(
    tmp_path, triggered_by, exposure_ms, stamps_end
):
    stated, true = ("exposure_start", "exposure_end")[:: 1 if stamps_end else -1]
    recording = Recording(triggered_by, ON_TIME_MS, exposure_ms, stated, stamps_end)
    summary = recording.stored(tmp_path)
    assert list(Session(tmp_path).streams["hr"].timeline.starts_ns) == list(ON_TIME_MS * 1e6)
    assert summary.problems == []
    assert f"hr: the timestamps mark `{true}`, not `{stated}`" in summary.warnings[0]
    assert recording.live()[1] == list(range(PULSES))


@pytest.mark.parametrize(("stamps_end", "error_ms"), [(False, -0.5), (True, 0.5)])
def test_a_clock_error_as_long_as_the_gap_between_exposures_moves_no_frame(tmp_path, stamps_end, error_ms):
    stated = "exposure_end" if stamps_end else "exposure_start"
    recording = Recording("line", ON_TIME_MS + error_ms, 9.5, stated, stamps_end)
    assert recording.stored(tmp_path).warnings == []
    assert list(Session(tmp_path).streams["hr"].timeline.pulses) == recording.live()[1] == list(range(PULSES))


def test_record_fails_when_no_frame_arrives(tmp_path):
    done = run("record", producer_rig(tmp_path, model=Model(blocked=True))[0], "--frames", 2, "-o", tmp_path / "s")
    assert (done.returncode, "complete" in done.stdout) == (1, False)
    assert "error: hr: the recording has no frames: let this program through the firewall" in done.stderr
    assert "the recording has no frames" in quick_problems(tmp_path / "s")[0]


def test_record_fails_when_each_trigger_takes_too_long_to_send(tmp_path):
    rig, _ = producer_rig(tmp_path, model=Model(write_ns=14_000_000), hr={"rate_fps": 100, "exposures_ms": [9.5]})
    done = run("record", rig, "--frames", 60, "-o", tmp_path / "s", "--json")
    summary, starts_ns = json.loads(done.stdout), Session(tmp_path / "s").streams["hr"].timeline.starts_ns
    assert (done.returncode, summary["failed"]) == (1, True)
    assert summary["streams"]["hr"]["late_ms"] == pytest.approx(starts_ns[-1] / 1e6 - 590, abs=1)
    assert summary["streams"]["hr"]["rate_fps"] == pytest.approx(59e9 / np.ptp(starts_ns), abs=0.01)
    assert "the host could not send the triggers in time" in done.stderr


def test_a_rig_with_no_board_cannot_wait_for_its_input(tmp_path):
    with pytest.raises(hybridcam.HybridcamError, match="`software` has no input to wait for"):
        hybridcam.record(producer_rig(tmp_path)[0], tmp_path / "s", seconds=1, wait_for="pin")
