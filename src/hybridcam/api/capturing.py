"""Record a session in the foreground."""

import math
import threading
import time
from collections.abc import Callable
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Literal

from hybridcam.api.inspecting import SessionSummary, inspect
from hybridcam.capture.recorder.arming import Arming
from hybridcam.capture.recorder.devices import POLL_INTERVAL_S
from hybridcam.capture.recorder.motion import DEFAULT_THRESHOLD, MotionSettings
from hybridcam.capture.recorder.recorder import Recorder, Status, watched_camera
from hybridcam.capture.recorder.usable_rig import load_usable_rig
from hybridcam.capture.session.events import Fault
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
    wait_for: Literal["motion", "pin"] | None = None,
    before_seconds: float = 0,
    motion_region: tuple[int, int, int, int] | None = None,
    motion_threshold: float | None = None,
) -> SessionSummary:
    """Record a session, at once or around an event.

    Args:
        rig: A rig file, or the name of a shipped rig.
        session: The new session's folder, which must not exist or must be empty.
        seconds: How long to record from the trigger on, rounded to whole slow frames. 0 needs `before_seconds`.
        frames: The same as a number of slow frames. With neither, it records until `stop` is set.
        stop: Setting this ends the recording early and cleanly.
        on_progress: Called with a `Progress` as the work goes on.
        wait_for: The event that triggers it: `motion` in the fast camera, or an edge on the sync board's input `pin`.
        before_seconds: How much to keep from before that event.
        motion_region: Where motion counts: x, y, width and height in the fast camera's pixels. None is everywhere.
        motion_threshold: How much change is motion, in standard deviations of the noise. None is 8.

    Returns:
        The session's summary. Its `failed` is true if the recording is empty or off its schedule.

    Raises:
        HybridcamError: The request or the rig is wrong, it was stopped before the event, or a device or the disk
            failed. What was recorded until then is kept.
    """
    _check_length(seconds, frames, before_seconds, stop is not None)
    _check_event(wait_for, before_seconds, (motion_region, motion_threshold) != (None, None))
    settings, folder, should_stop = load_usable_rig(Path(rig)), Path(session), (stop or threading.Event()).is_set
    motion = MotionSettings(motion_region, DEFAULT_THRESHOLD if motion_threshold is None else motion_threshold)
    motion.check(watched_camera(settings), settings.cameras.by_name()[watched_camera(settings)])
    check_free(folder)

    on_progress(Progress("opening the cameras"))
    with Recorder(settings, should_stop) as recorder:
        slow_frames = frames if seconds is None else recorder.slow_frames_after(seconds)
        if wait_for is None:
            recorder.record(folder, slow_frames, _showing(on_progress, slow_frames))
        else:
            recorder.stream(before_seconds)
            recorder.watch(motion if wait_for == "motion" else None)
            recorder.arm(Arming(wait_for, lambda: folder, slow_frames, before_seconds))
            _wait_for_trigger(recorder, should_stop, on_progress)
            _finish_span(recorder, should_stop, on_progress)
    return inspect(folder)


def _check_length(seconds: float | None, frames: int | None, before_seconds: float, can_stop: bool) -> None:
    if seconds is not None and frames is not None:
        raise HybridcamError("give the length in seconds or in frames, not both")
    if not isinstance(frames, Integral | None):
        raise HybridcamError(f"the number of frames must be a whole number, not {frames!r}")
    if not 0 <= before_seconds < math.inf:
        raise HybridcamError(f"the seconds before the trigger must be 0 or more, not {before_seconds}")
    length = frames if seconds is None else seconds
    if length is None and not can_stop:
        raise HybridcamError("give the recording's length in seconds or in frames")
    if length is not None and not (0 < length < math.inf or (length == 0 and before_seconds)):
        raise HybridcamError(f"the recording's length must be more than 0, not {length}")


def _check_event(wait_for: str | None, before_seconds: float, motion_is_set: bool) -> None:
    if wait_for not in (None, "motion", "pin"):
        raise HybridcamError(f"a recording can wait for `motion` or `pin`, not `{wait_for}`")
    if before_seconds and wait_for is None:
        raise HybridcamError("the seconds before the trigger need an event to wait for: add --wait-for motion or pin")
    if motion_is_set and wait_for != "motion":
        raise HybridcamError("a motion region or threshold needs --wait-for motion")


def _wait_for_trigger(recorder: Recorder, should_stop: Callable[[], bool], on_progress: OnProgress) -> None:
    awaited = "motion" if recorder.motion else "the sync board's input"
    on_progress(Progress(f"armed: waiting for {awaited}", notice=True))
    while recorder.span is None:
        if should_stop():
            raise HybridcamError("stopped before the trigger, so nothing was recorded")
        message, level = f"waiting for {awaited}", recorder.motion_level
        if recorder.motion and level is not None:
            message += f": level {level:.1f}, threshold {recorder.motion.threshold:g}"
        on_progress(Progress(message))
        time.sleep(POLL_INTERVAL_S)
        faults = [event.message for event in recorder.poll() if isinstance(event, Fault)]
        if recorder.span is None and (recorder.devices.failures or recorder.arming is None):
            raise HybridcamError(recorder.devices.failures or faults[-1])


def _finish_span(recorder: Recorder, should_stop: Callable[[], bool], on_progress: OnProgress) -> None:
    span = recorder.span
    assert span is not None
    show = _showing(on_progress, span.end and span.end - span.first)
    try:
        while status := recorder.span_status():
            show(status)
            if should_stop():
                recorder.end()
            time.sleep(POLL_INTERVAL_S)
            recorder.poll()
        failure = recorder.devices.failures or span.cut_short
    except OSError as error:
        failure = f"cannot write to the disk: {error.strerror or error}"
    if failure:
        raise HybridcamError(f"{failure}; what was recorded until then is in {span.folder}")


def _showing(on_progress: OnProgress, slow_frames: int | None) -> Callable[[Status], None]:
    warned = False

    def show(status: Status) -> None:
        nonlocal warned
        if status.strained and not warned:
            warned = True
            on_progress(Progress(SLOW_DISK, notice=True))
        counts = ", ".join(f"{name} {count}" for name, count in status.frames.items())
        fraction = slow_frames and min(status.frames["hr"] / slow_frames, 1)
        on_progress(Progress(f"recording: {counts} frames" + ", waiting for the disk" * status.strained, fraction))

    return show
