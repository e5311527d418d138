"""The timeline of a camera that no board triggers. Nothing holds it to the schedule, so its own timestamps say
when each frame began, and the host's clock is the measure."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.session.clocks import Times
from hybridcam.capture.session.events import Started, Stopped
from hybridcam.capture.session.files import EventFile
from hybridcam.capture.session.frame_ids import frames_between
from hybridcam.capture.session.manifest import StreamDescription
from hybridcam.capture.session.timeline import Timeline, given_timeline, samples_of, triggers_on_host
from hybridcam.rigs.schedule import Line

UNSEEN_LATENCY_NS = 1e6  # of a transfer: arrivals cannot show it, and it is all that places a clock that cannot be read
EARLIEST_START = 0.25  # of a period: how long before its software trigger the clocks' errors may put a frame


def host_timeline(
    name: str, frames: NDArray[Any], stream: StreamDescription, line: Line, events: EventFile
) -> Timeline:
    if not len(frames):
        return given_timeline(frames)
    samples = samples_of(name, events)
    host_ns, clock_uncertainty_ns = triggers_on_host(frames, stream, samples)
    started = events.of(Started)
    triggers_ns = host_ns - (started[0].ticks if started else host_ns[0] - line.offset_ns)
    # Frames that are placed by their arrival can come in a bunch, but never out of order.
    order = np.arange(len(frames))
    triggers_ns = np.minimum.accumulate((triggers_ns - order * 1e3)[::-1])[::-1] + order * 1e3

    phases = (triggers_ns - line.offset_ns) / line.period_ns
    counts = np.cumsum([0, *(frames_between(*ids) for ids in pairwise(map(int, frames["frame_id"])))])
    pulses = counts + _unseen_losses(phases - counts, counts[-1] + 1, stream, line, events)
    lateness_ns = (phases - pulses) * line.period_ns
    misalignment_ns = float(np.sqrt(np.mean((phases - np.rint(phases)) ** 2))) * line.period_ns
    span_ns = triggers_ns[-1] - triggers_ns[0]
    return Timeline(
        rows=order,
        pulses=pulses,
        starts_ns=np.rint(triggers_ns + stream.trigger_delay_us * 1e3).astype(np.int64),
        exposures_ns=frames["exposure_ns"].astype(np.int64),
        sync_error_ns=float(np.sqrt(np.mean(lateness_ns**2))),
        uncertainty_ns=math.hypot(misalignment_ns, clock_uncertainty_ns, 0 if samples else UNSEEN_LATENCY_NS),
        rate_fps=float(counts[-1] * 1e9 / span_ns) if span_ns else None,
        late_ns=float(lateness_ns[np.abs(lateness_ns).argmax()]),
    )


def _unseen_losses(
    periods_late: Times, counted: int, stream: StreamDescription, line: Line, events: EventFile
) -> NDArray[np.int64] | int:
    """How many software triggers before each frame left no gap in the ids: ignored, or lost before the first frame.

    They show as lateness that is never made up, and can be no more than the frames that are missing.
    """
    if stream.device.triggered_by != "software" or not (stopped := events.of(Stopped)):
        return 0
    missing = max(stopped[-1].slow_frames * line.per_slow_frame - counted, 0)
    lasting = np.minimum.accumulate(periods_late[::-1])[::-1]
    losses: NDArray[np.int64] = np.clip(np.floor(lasting + EARLIEST_START), 0, missing).astype(np.int64)
    return losses
