"""The deblurring methods by name, and which one suits a recording. Each has a module here with its `METHOD`."""

from importlib import import_module

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import SAME_EXPOSURE
from hybridcam.errors import HybridcamError
from hybridcam.io.recording import Recording
from hybridcam.pipeline.methods.base import Method
from hybridcam.rigs.model import MOST_EXPOSURES

NAMES = ("hybrid", "varying", "dual", "video")


def choose_method(recording: Recording, name: str | None) -> Method:
    return find_method(_default_for(recording) if name is None else name)


def find_method(name: str) -> Method:
    if name.lower() not in NAMES:
        raise HybridcamError(f"unknown method `{name}`: use one of {', '.join(NAMES)}")
    method: Method = import_module(f"{__name__}.{name.lower()}").METHOD
    return method


def _default_for(recording: Recording) -> str:
    exposures_ns = recording.tracks["hr"].exposures_ns
    if "lr" in recording.tracks:
        return "hybrid"
    if recording.kind != "photos":
        return "varying" if recording.kind == "timed" and _cycles(exposures_ns) else "video"
    if np.ptp(exposures_ns) <= SAME_EXPOSURE * exposures_ns.max():
        return "dual"
    from hybridcam.pipeline.methods.varying import suits_photos

    return "varying" if suits_photos(recording) else "dual"


def _cycles(exposures_ns: Array) -> bool:
    """A few values that keep changing, unlike automatic exposure, which drifts. Lost frames may break the order."""
    logs = np.log(exposures_ns)
    values = 1 + int(np.count_nonzero(np.diff(np.sort(logs)) > SAME_EXPOSURE))
    return 1 < values <= MOST_EXPOSURES and bool(np.mean(np.abs(np.diff(logs)) > SAME_EXPOSURE) >= 0.5)
