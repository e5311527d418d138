"""Keep a part of a session."""

import itertools
import math
from os import PathLike
from pathlib import Path

from hybridcam.api.inspecting import SessionSummary, inspect
from hybridcam.capture.session.durability import sync_folder
from hybridcam.capture.session.reading import Session
from hybridcam.capture.session.trimming import choose_part, verify_part, write_part
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.staging import staged
from hybridcam.progress import OnProgress, Progress, ignore


@user_errors()
def trim(
    session: str | PathLike[str],
    output: str | PathLike[str],
    *,
    from_s: float = 0,
    to_s: float | None = None,
    on_progress: OnProgress = ignore,
) -> SessionSummary:
    """Copy a part of a session into a new one, with its notes, calibration and marks. The original is not changed.

    The part is the slow frames that start within the range, each with its fast frames. It is read back and compared
    with the original before it gets its name.

    Args:
        session: The session's folder.
        output: The new session's folder, which must not exist or must be empty.
        from_s: Where the part begins, in seconds from the session's first frame.
        to_s: Where it ends, likewise; None for the session's end.
        on_progress: Called with a `Progress` as the work goes on.

    Returns:
        The new session's summary.

    Raises:
        HybridcamError: The range holds no frame, a frame in it is damaged, or the copy cannot be made.
    """
    if not 0 <= from_s < math.inf:
        raise HybridcamError(f"the part must begin 0 or more seconds after the first frame, not {from_s:g}")
    if to_s is not None and not to_s > from_s:
        raise HybridcamError(f"the part must end after it begins, at {from_s:g} s, and not at {to_s:g} s")
    original = Session(Path(session))
    part = choose_part(original, from_s, to_s)
    done, steps = itertools.count(1), 2 * sum(map(len, part.frames.values()))
    with staged(Path(output)) as draft:
        write_part(original, part, draft, lambda: on_progress(Progress("copying the frames", next(done) / steps)))
        verify_part(original, part, draft, lambda: on_progress(Progress("checking the copy", next(done) / steps)))
    for folder in (Path(output), Path(output).resolve().parent):  # the original may be deleted next
        sync_folder(folder)
    return inspect(output)
