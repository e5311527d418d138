"""Record a session in the foreground."""

import math
import threading
from numbers import Integral
from os import PathLike
from pathlib import Path

from hybridcam.api.inspecting import SessionSummary, inspect
from hybridcam.capture.recorder.recorder import Recorder, Status
from hybridcam.capture.recorder.usable_rig import load_usable_rig
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.staging import check_free
from hybridcam.progress import OnProgress, Progress, ignore

SLOW_DISK = "the disk is not keeping up: frames wait in memory, and any that do not fit are counted as lost"


@user_errors()
def record(
    rig: str | PathLike[str],
    session: str | PathLike[str],
    *,
    seconds: float | None = None,
    frames: int | None = None,
    stop: threading.Event | None = None,
    on_progress: OnProgress = ignore,
) -> SessionSummary:
    """Record `seconds`, or `frames` slow frames, with a rig file or a shipped rig.

    Setting `stop` ends the recording early and cleanly; with neither length it is the only end.
    """
    if seconds is not None and frames is not None:
        raise HybridcamError("give the length in seconds or in frames, not both")
    if not isinstance(frames, Integral | None):
        raise HybridcamError(f"the number of frames must be a whole number, not {frames!r}")
    length = frames if seconds is None else seconds
    if length is None and stop is None:
        raise HybridcamError("give the recording's length in seconds or in frames")
    if length is not None and not 0 < length < math.inf:
        raise HybridcamError(f"the recording's length must be more than 0, not {length}")
    settings, folder = load_usable_rig(Path(rig)), Path(session)
    check_free(folder)

    on_progress(Progress("opening the cameras"))
    with Recorder(settings, (stop or threading.Event()).is_set) as recorder:
        slow_frames = frames if seconds is None else recorder.schedule.slow_frames_in(seconds)
        warned = False

        def show(status: Status) -> None:
            nonlocal warned
            if status.strained and not warned:
                warned = True
                on_progress(Progress(SLOW_DISK, notice=True))
            counts = ", ".join(f"{name} {count}" for name, count in status.frames.items())
            fraction = slow_frames and min(status.frames["hr"] / slow_frames, 1)
            on_progress(Progress(f"recording: {counts} frames" + ", waiting for the disk" * status.strained, fraction))

        recorder.record(folder, slow_frames, show)
    return inspect(folder)
