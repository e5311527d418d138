"""Find out whether a camera stamps the other end of its exposures than the rig file says."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.session.clocks import PulseClock
from hybridcam.capture.session.events import ClockSample
from hybridcam.capture.session.manifest import StreamDescription
from hybridcam.capture.session.timeline import SUSPECT_OFFSET_NS, common_shifts, triggers_on_host
from hybridcam.rigs.schedule import Line

EXAMINED_FRAMES = 2000
# An exposure that nearly fills its period ends just before the next pulse, so a small offset is no evidence.
TELLING_TOLERANCES, TELLING_PERIODS = 3, 0.09


def with_true_marks(
    frames: NDArray[Any],
    stream: StreamDescription,
    samples: Sequence[ClockSample],
    line: Line,
    pulse_clock: PulseClock | None,
) -> StreamDescription:
    """The stream, with `timestamp_marks` corrected if the frames rule it out and agree with the other end.

    No frame can arrive before its exposure is over. And with the `pulse_clock` of a hardware trigger, every frame must
    start on a pulse.
    """
    frames = frames[:EXAMINED_FRAMES]
    if not (samples and len(frames)) or np.isnan(frames["ticks"]).any():
        return stream

    def evidence(candidate: StreamDescription) -> tuple[bool, bool]:
        """Whether the frames agree with it, and whether they rule it out."""
        triggers_ns, margin_ns = triggers_on_host(frames, candidate, samples)
        tolerance_ns = margin_ns + SUSPECT_OFFSET_NS
        # In a cycle, a frame's own exposure may still be mislabelled.
        if (frames["host_ns"] - triggers_ns).min() < frames["exposure_ns"].min() - tolerance_ns:
            return False, True
        if pulse_clock is None:
            return True, False
        tolerance_ns += pulse_clock.trigger_clock.uncertainty_ns
        phases = (pulse_clock.schedule_ns(triggers_ns) - line.offset_ns) / line.period_ns
        offset_ns = abs(float(common_shifts(phases, len(phases))[0])) * line.period_ns
        telling_ns = max(TELLING_TOLERANCES * tolerance_ns, TELLING_PERIODS * line.period_ns)
        return offset_ns < tolerance_ns, offset_ns > telling_ns

    other_end = "exposure_start" if stream.timestamp_marks == "exposure_end" else "exposure_end"
    other = stream.model_copy(update={"timestamp_marks": other_end})
    return other if evidence(stream)[1] and evidence(other)[0] else stream
