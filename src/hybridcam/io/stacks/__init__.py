"""Files in which a camera or its software stores a run of frames, each of which can be read by itself."""

from collections.abc import Callable
from pathlib import Path

from hybridcam.io.images.reading import head_of
from hybridcam.io.recording import Recording
from hybridcam.io.stacks import norpix, phantom, photron, tiff

FORMATS = (phantom, norpix, tiff, photron)  # each has `SUFFIXES`, `recognises(path, head)` and `read(path)`


def stack_reader(path: Path) -> Callable[[Path], Recording] | None:
    head = head_of(path)
    return next((module.read for module in FORMATS if module.recognises(path, head)), None)
