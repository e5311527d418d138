"""Derive when each frame was exposed from the facts that a session stores.

Time zero is the start of the schedule, and the trigger source's clock is the measure. Frames are
matched to pulses by time, never by counting: a missed trigger leaves no gap in a camera's frame ids.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.session.clocks import ClockFit, PulseClock, Times, sample_table, unwrapped
from hybridcam.capture.session.events import TRIGGER_CLOCK, ClockSample, Started, Stopped
from hybridcam.capture.session.files import EventFile
from hybridcam.capture.session.manifest import StreamDescription
from hybridcam.rigs.schedule import Line

MATCH_WINDOW = 0.3  # of a period: a frame further than this from every pulse belongs to none
SUSPECT_OFFSET_NS = 250e3
PHASE_RUN_FRAMES = 200  # enough to average jitter away, and too few for the clocks' errors to change much
EARLIEST_ARRIVAL = 0.25  # of a period: how early a frame can seem when the camera overstates its readout time

# What ties a stream's frames to the schedule, from the best to the worst.
Anchor = Literal["latch", "promptest_arrival", "own_arrival", "first_frame"]


@dataclass(frozen=True)
class Timeline:
    """One stream's frames in time order, without any that could not be placed."""

    rows: NDArray[np.intp]  # in the stream's table of frames
    pulses: NDArray[np.int64]
    starts_ns: NDArray[np.int64]
    exposures_ns: NDArray[np.int64]
    sync_error_ns: float = 0  # root mean square of the timestamps' distance from their pulses
    uncertainty_ns: float = 0  # of a start
    problems: list[str] = field(default_factory=list)
    rate_fps: float | None = None  # as measured
    late_ns: float = 0  # the furthest that a frame started from its time in the schedule; negative if early
    doubt: str | None = None  # that one of the problems which says that the frames may be on the wrong pulses


def given_timeline(frames: NDArray[Any]) -> Timeline:
    """For imported frames, whose timestamps are their starts."""
    rows = np.argsort(frames["ticks"], kind="stable")
    starts, exposures = (frames[column][rows].astype(np.int64) for column in ("ticks", "exposure_ns"))
    return Timeline(rows, np.arange(len(rows)), starts, exposures, rate_fps=_typical_rate(np.diff(starts)))


def triggered_timeline(
    name: str, frames: NDArray[Any], stream: StreamDescription, line: Line, events: EventFile
) -> Timeline:
    if not len(frames):
        return given_timeline(frames)
    stopped, problems = events.of(Stopped), []
    total = stopped[-1].slow_frames * line.per_slow_frame if stopped else None
    triggers_ns, margin_ns, anchor = _triggers_on_schedule(name, frames, stream, line, events)
    if anchor == "first_frame":
        problems.append("the record of when the pulses began is lost, so the first frame is taken as the first pulse")

    pulses, misfits, shift = _nearest_pulses((triggers_ns - line.offset_ns) / line.period_ns, anchor)
    rows = _best_frame_of_each_pulse(pulses, np.abs(misfits))
    offset_ns = shift * line.period_ns
    doubt = _doubt(anchor, margin_ns, line.period_ns - abs(offset_ns))
    if doubt and total and len(rows) and anchor != "own_arrival":
        pulses += _shift_into_run(pulses[rows[0]], pulses[rows[-1]], total)
    rows = rows[pulses[rows] >= 0]
    if len(rows) < len(frames):
        problems.append(f"{len(frames) - len(rows)} stored frames match no trigger pulse and are left out")
    if total is not None:
        rows = rows[pulses[rows] < total]

    unexplained_ns = max(abs(offset_ns) - margin_ns, 0) if anchor == "latch" else 0
    scatter_ns = float(np.sqrt(np.mean(misfits[rows] ** 2))) * line.period_ns if len(rows) else 0.0
    if unexplained_ns > SUSPECT_OFFSET_NS:
        problems.append(
            f"timestamps lie {offset_ns / 1e3:+.0f} us from their pulses: "
            "check `timestamp_marks` and `trigger_delay_us`"
        )
    # Frames that reach from the first pulse to the last leave no room for a shift.
    fills_run = len(rows) > 0 and (pulses[rows[0]], pulses[rows[-1]] + 1) == (0, total)
    doubt = f"{doubt}, so its frames may all be off by whole periods" if doubt and not fills_run else None
    if doubt:
        problems.append(doubt)
        margin_ns = max(margin_ns, line.period_ns)

    starts_ns = line.offset_ns + pulses[rows] * line.period_ns + stream.trigger_delay_us * 1e3
    return Timeline(
        rows=rows,
        pulses=pulses[rows],
        starts_ns=np.rint(starts_ns).astype(np.int64),
        exposures_ns=frames["exposure_ns"][rows].astype(np.int64),
        sync_error_ns=math.hypot(scatter_ns, unexplained_ns),
        uncertainty_ns=math.hypot(scatter_ns, unexplained_ns, margin_ns),
        problems=[f"{name}: {problem}" for problem in problems],
        rate_fps=_typical_rate(np.diff(pulses[rows]) * line.period_ns),
        doubt=doubt,
    )


def triggers_on_host(
    frames: NDArray[Any], stream: StreamDescription, samples: Sequence[ClockSample]
) -> tuple[Times, float]:
    """When, by the host's clock, each frame's trigger came, and how well that is known."""
    delay_ns, exposures_ns, tick_hz = stream.trigger_delay_us * 1e3, frames["exposure_ns"], stream.device.tick_hz
    latest_ns = frames["host_ns"] - (stream.device.readout_ms or 0) * 1e6 - exposures_ns - delay_ns
    if np.isnan(frames["ticks"]).any():
        return latest_ns, float(exposures_ns.max())
    latched, before_ns, after_ns = sample_table(samples)
    ticks, latched = unwrapped([frames["ticks"], latched], [frames["host_ns"], after_ns], tick_hz)
    device_ns = ticks * (1e9 / tick_hz) - stream.stamped_after_start_ns(exposures_ns) - delay_ns
    fit = (
        ClockFit.from_bounds(latched * (1e9 / tick_hz), before_ns, after_ns)
        if samples
        else ClockFit.from_arrivals(device_ns, latest_ns)
    )
    return fit.to_host(device_ns), fit.uncertainty_ns


def samples_of(clock: str, events: EventFile) -> list[ClockSample]:
    return [sample for sample in events.of(ClockSample) if sample.clock == clock]


def pulse_clock_of(events: EventFile) -> PulseClock | None:
    samples, started = samples_of(TRIGGER_CLOCK, events), events.of(Started)
    return PulseClock(ClockFit.from_samples(samples, 1e9), started[0].ticks) if samples and started else None


def _typical_rate(intervals_ns: NDArray[Any]) -> float | None:
    """A few lost frames do not change it, but a camera that ignores every other trigger has half its rate."""
    interval_ns = float(np.quantile(intervals_ns, 0.5, method="lower")) if len(intervals_ns) else 0
    return 1e9 / interval_ns if interval_ns else None


def _triggers_on_schedule(
    name: str, frames: NDArray[Any], stream: StreamDescription, line: Line, events: EventFile
) -> tuple[Times, float, Anchor]:
    """When, after time zero, each frame's trigger came; how well that is known; and what it rests on."""
    samples, board = samples_of(name, events), pulse_clock_of(events)
    host_ns, margin_ns = triggers_on_host(frames, stream, samples)
    if board is None:
        return host_ns - host_ns[0] + line.offset_ns, margin_ns, "first_frame"
    triggers_ns, stamped = board.schedule_ns(host_ns), not np.isnan(frames["ticks"]).any()
    if stream.timestamp_marks == "exposure_end" or not stamped:
        triggers_ns = _with_true_widths(triggers_ns, frames, line)
    anchor: Anchor = "own_arrival" if not stamped else "latch" if samples else "promptest_arrival"
    return triggers_ns, margin_ns + board.trigger_clock.uncertainty_ns, anchor


def _nearest_pulses(phases: Times, anchor: Anchor) -> tuple[NDArray[np.int64], Times, float]:
    """Each frame's pulse, and in periods its distance from that and the shift that was taken off first.

    What is left of the clocks' errors, or of a wrong `timestamp_marks`, shifts neighbouring frames alike.
    """
    shifts = common_shifts(phases, len(phases) if anchor == "own_arrival" else PHASE_RUN_FRAMES)
    typical = shifts[0] if anchor == "first_frame" else np.median(shifts)
    shifts -= np.floor(typical + (0.5 if anchor in ("latch", "first_frame") else EARLIEST_ARRIVAL))
    pulses = np.rint(phases - shifts).astype(np.int64)
    return pulses, phases - shifts - pulses, float(np.median(shifts))


def _doubt(anchor: Anchor, margin_ns: float, next_pulse_ns: float) -> str | None:
    if anchor == "latch" and margin_ns > next_pulse_ns:
        return f"the clocks agree only to {margin_ns / 1e3:.0f} us"
    return "the camera's clock cannot be read" if anchor in ("promptest_arrival", "own_arrival") else None


def _shift_into_run(first: int, last: int, total: int) -> int:
    """The fewest periods that bring those pulses among the `total` played; none if no shift can."""
    return min(max(-first, 0), total - 1 - last) if last - first < total else 0


def _with_true_widths(triggers_ns: Times, frames: NDArray[Any], line: Line) -> Times:
    """A camera that exposes for the pulse's width only guesses which that was, so its frames go to the nearest end."""
    guessed = frames["source"] == "pulse_width"
    if len(line.exposures_ns) == 1 or not guessed.any():
        return triggers_ns
    ends_ns = triggers_ns + frames["exposure_ns"]
    pulses = np.floor((ends_ns - line.offset_ns) / line.period_ns).astype(np.int64) + np.array([[-1], [0], [1]])
    candidates_ns = ends_ns - np.array(line.exposures_ns)[pulses % len(line.exposures_ns)]
    nearest = np.abs(candidates_ns - line.offset_ns - pulses * line.period_ns).argmin(axis=0)
    return np.where(guessed, np.choose(nearest, candidates_ns), triggers_ns)


def common_shifts(phases: Times, run_frames: int) -> Times:
    """How far, in periods, the frames around each one lie from the pulses. It never jumps by a whole period."""
    borders = np.linspace(0, len(phases), max(len(phases) // run_frames, 1) + 1).astype(np.intp)
    angles = (2 * np.pi * (phases - np.floor(phases))).astype(np.float32)
    sines, cosines = (np.add.reduceat(part(angles), borders[:-1], dtype=float) for part in (np.sin, np.cos))
    shifts = np.unwrap(np.arctan2(sines, cosines)) / (2 * np.pi)
    result: Times = np.interp(np.arange(len(phases)), (borders[:-1] + borders[1:] - 1) / 2, shifts)
    return result


def _best_frame_of_each_pulse(pulses: NDArray[np.int64], distances: Times) -> NDArray[np.intp]:
    order = np.flatnonzero(distances < MATCH_WINDOW)
    if (np.diff(pulses[order]) > 0).all():
        return order
    order = order[np.lexsort((distances[order], pulses[order]))]
    return order[np.unique(pulses[order], return_index=True)[1]]
