"""The timeline of a camera that no board triggers. Nothing holds it to the schedule, so its own timestamps say
when each frame began, and the host's clock is the measure."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.session.events import ClockSample, Started
from hybridcam.capture.session.files import EventFile
from hybridcam.capture.session.frame_ids import frames_between
from hybridcam.capture.session.manifest import StreamDescription
from hybridcam.capture.session.timeline import Timeline, given_timeline, triggers_on_host
from hybridcam.rigs.schedule import Line

UNSEEN_LATENCY_NS = 1e6  # of a transfer: arrivals cannot show it, and it is all that places a clock that cannot be read


def host_timeline(
    name: str, frames: NDArray[Any], stream: StreamDescription, line: Line, events: EventFile
) -> Timeline:
    if not len(frames):
        return given_timeline(frames)
    samples = [sample for sample in events.of(ClockSample) if sample.clock == name]
    host_ns, clock_uncertainty_ns = triggers_on_host(frames, stream, samples)
    started = events.of(Started)
    triggers_ns = host_ns - (started[0].ticks if started else host_ns[0] - line.offset_ns)
    # Frames that are placed by their arrival can come in a bunch, but never out of order.
    order = np.arange(len(frames))
    triggers_ns = np.minimum.accumulate((triggers_ns - order * 1e3)[::-1])[::-1] + order * 1e3

    phases = (triggers_ns - line.offset_ns) / line.period_ns
    sync_error_ns = float(np.sqrt(np.mean((phases - np.rint(phases)) ** 2))) * line.period_ns
    counts = np.cumsum([0, *(frames_between(*ids) for ids in pairwise(map(int, frames["frame_id"])))])
    return Timeline(
        rows=order,
        pulses=counts,
        starts_ns=np.rint(triggers_ns + stream.trigger_delay_us * 1e3).astype(np.int64),
        exposures_ns=frames["exposure_ns"].astype(np.int64),
        sync_error_ns=sync_error_ns,
        uncertainty_ns=float(
            np.linalg.norm([sync_error_ns, clock_uncertainty_ns, 0 if samples else UNSEEN_LATENCY_NS])
        ),
    )
