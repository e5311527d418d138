"""What a method is asked to do, in the terms that all of them share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Box


def _ignore(_: float) -> None:
    pass


def _afresh(work: Callable[[], Any]) -> Any:
    return work()


@dataclass(frozen=True)
class Job:
    wanted: range  # the frames to deblur; their neighbours may still be read
    fast: bool = False  # trade quality for time
    region: Box | None = None  # results show only this part of the frame
    on_progress: Callable[[float], None] = _ignore  # told each further amount of work done, in frames
    save: frozenset[str] = frozenset()  # the extras that the user wants; a method may leave out the others
    upsample: bool = False  # a result for each fast frame
    occluder: Array | None = None  # (height, width) bool: what stands in front of moving objects
    box: Box | None = None  # a hint: around the moving object in the first frame
    preview: bool = False  # with `fast`: the quickest look that a method has
    direction_deg: float | None = None  # a hint: of its motion, anticlockwise from rightwards
    # Does the method's one piece of work on the recording as a whole, or recalls it from an earlier job's frames.
    once: Callable[[Callable[[], Any]], Any] = _afresh

    def scaled(self, frames: float) -> "Job":
        """For a part of the work, each unit of whose progress is worth that many frames."""
        return replace(self, on_progress=lambda done: self.on_progress(done * frames))
