"""Recording around an event, with simulated devices in real time."""

import itertools
import json
import shutil
import threading
import time

import numpy as np
import pytest

import hybridcam
from hybridcam.capture.errors import CaptureError, SessionError
from hybridcam.capture.recorder.arming import Arming
from hybridcam.capture.recorder.recorder import DISK_RESERVE_BYTES, Recorder
from hybridcam.capture.recorder.span import span_around
from hybridcam.capture.session.activity import activity_trace
from hybridcam.capture.session.events import Fault, Started
from hybridcam.capture.session.health import quick_problems
from hybridcam.capture.session.reading import Session
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.truth import Truth
from tests.support import run, wait_until, write_rig

TINY = {"region": {"width": 128, "height": 96}}, {"region": {"width": 64, "height": 48}}
EVENTS = {"scene": "event", "still_s": 0.607, "speed_px_per_s": 1400, "flicker": {"depth": 0.5, "mains_hz": 60}}


def counts(summary):
    return [(stream.frames, stream.lost) for stream in summary.streams.values()]


def poll_until(recorder, condition, timeout_s=60):
    events = []
    wait_until(lambda: events.extend(recorder.poll()) or condition(), timeout_s)
    return events


def finished(recorder):
    poll_until(recorder, lambda: recorder.span)
    span = recorder.span
    poll_until(recorder, lambda: recorder.span is None)
    return hybridcam.inspect(span.folder)


@pytest.fixture(scope="module")
def streaming(tmp_path_factory):
    rig = write_rig(tmp_path_factory.mktemp("rig"), *TINY, simulation={"scene": "still"})
    with Recorder(load_rig(rig)) as recorder:
        recorder.stream(1)
        yield recorder


@pytest.mark.parametrize("event", ["motion", pytest.param("pin", marks=pytest.mark.long)])
def test_record_waits_for_an_event_and_keeps_what_came_before(tmp_path, event):
    rig = write_rig(tmp_path, *TINY, simulation=EVENTS | {"still_s": 1.02})
    options = "--wait-for", event, "--before-seconds", 0.4, "--seconds", 0.2, "--json"
    done = run("record", rig, "-o", tmp_path / "s", *options)
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["problems"]) == (0, [])
    assert [stream["frames"] for stream in summary["streams"].values()] == [15, 60]
    ((time_s, kind),) = (mark.values() for mark in summary["marks"])
    assert (kind, 0.4 <= time_s < 0.44) == ("trigger", True)
    times_s, levels = activity_trace(Session(tmp_path / "s").streams["lr"])
    assert times_s[np.argmax(levels > 8)] == pytest.approx(time_s, abs=0.011)


@pytest.mark.parametrize("events", [2, pytest.param(100, marks=pytest.mark.long)])
def test_armed_again_it_catches_every_event_under_flicker(tmp_path, events):
    rig, numbers = load_rig(write_rig(tmp_path, *TINY, simulation=EVENTS)), itertools.count()
    with Recorder(rig) as recorder:
        recorder.stream(10)  # so that a slow disk only delays the sessions
        zero_ticks = recorder._clock.started_ticks
        recorder.arm(Arming("motion", lambda: tmp_path / str(next(numbers)), 5, 0.2, again=True))
        poll_until(recorder, lambda: (tmp_path / str(events - 1)).exists() and not recorder.span, 30 + events)
    errors_s = []
    for number, start_s in enumerate(Truth(rig).motion_starts_s(events + 1.0)[:events]):
        summary, session = hybridcam.inspect(tmp_path / str(number)), Session(tmp_path / str(number))
        assert (counts(summary), summary.problems) == ([(10, 0), (40, 0)], [])
        (mark,) = summary.marks
        pulses = ((session.events.of(Started)[0].ticks - zero_ticks) + mark.time_s * 1e9) / recorder.schedule.lines[
            "lr"
        ].period_ns
        errors_s.append(pulses * 0.01 - start_s)
    print(f"marks lie {min(errors_s) * 1e3:+.1f} to {max(errors_s) * 1e3:+.1f} ms from the motion's start")
    assert np.abs(errors_s).max() <= 0.02


def test_the_boards_input_triggers_and_a_second_edge_is_marked(streaming, tmp_path):
    poll_until(streaming, lambda: streaming.held_s > 0.3)
    streaming.arm(Arming("pin", lambda: tmp_path / "s", 15, 0.2, "a drop"))
    first_ns = streaming.devices.trigger.board.pulse_input()
    time.sleep(0.1)
    second_ns = streaming.devices.trigger.board.pulse_input()
    summary = finished(streaming)
    assert (counts(summary), summary.problems, summary.notes) == ([(20, 0), (80, 0)], [], "a drop")
    trigger, second = summary.marks
    assert (trigger.kind, second.kind, streaming.arming) == ("trigger", "pin", None)
    assert second.time_s - trigger.time_s == pytest.approx((second_ns - first_ns) / 1e9, abs=1e-3)
    assert 0.2 <= trigger.time_s < 0.241


def test_a_recording_can_end_at_the_button(streaming, tmp_path):
    poll_until(streaming, lambda: streaming.held_s > 0.5)
    streaming.arm(Arming("button", lambda: tmp_path / "s", 0, 0.4))
    streaming.fire()
    summary = finished(streaming)
    assert (counts(summary), summary.problems, quick_problems(tmp_path / "s")) == ([(10, 0), (40, 0)], [], [])
    assert 0.36 <= summary.marks[0].time_s < 0.401


def test_a_new_gain_is_not_mixed_with_the_old_and_the_missing_part_is_said(streaming, tmp_path):
    poll_until(streaming, lambda: streaming.held_s > 0.2)
    streaming.begin(tmp_path / "before", 1, 0.2)
    finished(streaming)
    with pytest.raises(CaptureError, match=r"lr: `gain_db`: .* 72"):
        streaming.set_gain("lr", 100)
    assert streaming.set_gain("lr", -6)
    poll_until(streaming, lambda: streaming.held_s > 0.1)
    streaming.begin(tmp_path / "after", 2, 1)
    summary = finished(streaming)
    assert summary.problems == []
    assert (
        "of the 1 s asked for before the trigger could be kept: the gain had only just changed" in summary.warnings[0]
    )
    before, after = (Session(tmp_path / name) for name in ("before", "after"))
    light = [each.streams["lr"].file.frames["brightness"] - 64 for each in (before, after)]
    assert light[1] / light[0].mean() == pytest.approx(0.5, abs=0.02)
    assert after.manifest.rig["cameras"]["lr"]["gain_db"] == -6


def test_a_nearly_full_disk_cuts_the_recording_short_and_the_session_says_so(streaming, tmp_path, monkeypatch):
    streaming.begin(tmp_path / "s", None)
    usage = shutil.disk_usage(tmp_path)._replace(free=DISK_RESERVE_BYTES - 1)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    summary = finished(streaming)
    assert summary.failed
    assert (
        summary.problems == quick_problems(tmp_path / "s") == ["the recording was cut short: the disk is nearly full"]
    )
    with pytest.raises(CaptureError, match="less than 256 MiB free"):
        streaming.begin(tmp_path / "next", 1)


def test_an_event_that_cannot_be_recorded_disarms_with_a_fault(streaming):
    def refuse():
        raise SessionError("no name is free")

    streaming.arm(Arming("pin", refuse, 1, again=True))
    time.sleep(0.06)
    streaming.devices.trigger.board.pulse_input()
    events = poll_until(streaming, lambda: streaming.arming is None)
    assert Fault(source="recorder", message="the event could not be recorded: no name is free") in events


@pytest.mark.parametrize(
    ("arguments", "extent"),
    [
        ((50.5, 10, 5, 0, 1), (40, 55)),
        ((50.5, 10, 0, 0, 1), (41, 51)),
        ((50.5, 0, 5, 0, 3), (48, 55)),  # back to a whole cycle of exposures
        ((50.5, 10, None, 44.2, 1), (45, None)),
        ((50.5, 10, 1, 60, 1), (60, 61)),  # noticed too late
    ],
)
def test_a_span_holds_its_trigger_if_that_is_still_in_memory(arguments, extent):
    assert span_around(*arguments) == extent


def test_a_plain_recording_is_triggered_at_its_start(recorded):
    assert [(mark.time_s, mark.kind) for mark in hybridcam.inspect(recorded / "session").marks] == [(0, "trigger")]


def test_stopping_before_the_event_leaves_nothing(tmp_path):
    rig, stop = write_rig(tmp_path, *TINY, simulation={"scene": "still"}), threading.Event()
    with pytest.raises(hybridcam.HybridcamError, match="stopped before the trigger"):
        hybridcam.record(
            rig, tmp_path / "s", wait_for="motion", stop=stop, on_progress=lambda p: "level" in p.message and stop.set()
        )
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wait_for": "sound"}, "`motion` or `pin`, not `sound`"),
        ({"before_seconds": 1}, "need an event to wait for"),
        ({"wait_for": "pin", "before_seconds": float("nan")}, "must be 0 or more, not nan"),
        ({"wait_for": "pin", "seconds": 0}, "must be more than 0"),
        ({"wait_for": "pin", "motion_threshold": 5}, "needs --wait-for motion"),
        ({"wait_for": "motion", "motion_threshold": 0}, "threshold must be more than 0"),
        ({"wait_for": "motion", "motion_region": (40, 0, 30, 10)}, "is not inside lr's 64x48 frame"),
        ({"wait_for": "motion", "motion_region": (0, 0, 4, 20)}, "at least 8x8"),
        ({"wait_for": "motion", "before_seconds": 1e5}, "can be kept from before the trigger"),
    ],
)
def test_a_wrong_request_is_refused_with_its_cause(tmp_path, options, message):
    rig = write_rig(tmp_path, *TINY, simulation={"scene": "still"})
    with pytest.raises(hybridcam.HybridcamError, match=message):
        hybridcam.record(rig, tmp_path / "s", **{"seconds": 1} | options)
    assert not (tmp_path / "s").exists()
