"""The hybrid method's way in from a recording."""

from collections.abc import Iterator

from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid.method import deblur_hybrid, spans
from hybridcam.deblurring.sensor.response import Response
from hybridcam.errors import HybridcamError
from hybridcam.io.calibrations import calibration_in
from hybridcam.io.recording import Recording
from hybridcam.pipeline.methods.base import Method


def _run(recording: Recording, response: Response | None, job: Job) -> Iterator[SharpFrame]:
    if "lr" not in recording.tracks:
        raise HybridcamError(f"the hybrid method needs a fast stream, and {recording.name} has no `lr` frames")
    slow_ns, fast_ns = (float(recording.tracks[name].exposures_ns.max()) for name in ("hr", "lr"))
    if slow_ns < fast_ns / 2:
        raise HybridcamError(
            f"the hr frames of {recording.name} are exposed for {slow_ns / 1e3:g} us, far less than the lr frames' "
            f"{fast_ns / 1e3:g} us, so those cannot show their blur: check the streams' names and the times' unit"
        )
    slow, fast = recording.tracks["hr"].stream(response), recording.tracks["lr"].stream(response)
    return deblur_hybrid(slow, fast, job, None if recording.calibration is None else calibration_in(recording))


METHOD = Method(
    "hybrid", _run, (6, 2, 0.9), saves=("mattes", "tracks"), options=("upsample", "calibration"), spans=spans
)
