"""Find out whether a camera stamps the other end of its exposures than the rig file says."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.session.clocks import Times
from hybridcam.capture.session.events import ClockSample
from hybridcam.capture.session.manifest import StreamDescription
from hybridcam.capture.session.timeline import SUSPECT_OFFSET_NS, common_shifts, triggers_on_host
from hybridcam.rigs.schedule import Line

EXAMINED_FRAMES = 2000


def with_true_marks(
    frames: NDArray[Any],
    stream: StreamDescription,
    samples: Sequence[ClockSample],
    line: Line,
    to_schedule: Callable[[Times], Times] | None,
) -> StreamDescription:
    """The stream, with `timestamp_marks` corrected if the frames rule it out and agree with the other end.

    No frame can arrive before its exposure is over. And with `to_schedule`, which turns the host's time into that of
    a hardware trigger's schedule, every frame must start on a pulse.
    """
    frames = frames[:EXAMINED_FRAMES]
    if not (samples and len(frames)) or np.isnan(frames["ticks"]).any():
        return stream

    def fits(candidate: StreamDescription) -> bool:
        triggers_ns, margin_ns = triggers_on_host(frames, candidate, samples)
        tolerance_ns = margin_ns + SUSPECT_OFFSET_NS
        # In a cycle, a frame's own exposure may still be mislabelled.
        if (frames["host_ns"] - triggers_ns).min() < frames["exposure_ns"].min() - tolerance_ns:
            return False
        if to_schedule is None:
            return True
        phases = (to_schedule(triggers_ns) - line.offset_ns) / line.period_ns
        return bool(abs(common_shifts(phases, len(phases))[0]) * line.period_ns < tolerance_ns)

    other_end = "exposure_start" if stream.timestamp_marks == "exposure_end" else "exposure_end"
    other = stream.model_copy(update={"timestamp_marks": other_end})
    return other if not fits(stream) and fits(other) else stream
