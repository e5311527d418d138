"""Load a rig whose devices are about to be opened.

The model cannot check these things, since a session's stored rig must load without the backends and files it names.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hybridcam.capture.backends import camera_backend, trigger_source
from hybridcam.capture.errors import CaptureError
from hybridcam.rigs.calibration import calibration_of
from hybridcam.rigs.errors import RigError, SettingError
from hybridcam.rigs.loading import load_rig
from hybridcam.rigs.model import Rig


def load_usable_rig(rig: str | Path) -> Rig:
    return load_rig(rig, _check_what_it_names)


def _check_what_it_names(rig: Rig) -> None:
    for name, camera in rig.cameras.by_name().items():
        with _blaming("cameras", name, "backend"):
            camera_backend(camera.backend)
    with _blaming("sync", "source"):
        trigger_source(rig.sync.source)
    with _blaming("calibration"):
        calibration_of(rig)


@contextmanager
def _blaming(*keys: str) -> Iterator[None]:
    try:
        yield
    except (CaptureError, RigError) as error:
        raise SettingError(keys, str(error)) from None
