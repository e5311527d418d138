"""Find camera backends and trigger sources by name, so that a lab can add its own from another package."""

from importlib.metadata import EntryPoint, entry_points

from hybridcam.capture.errors import CaptureError


def camera_backend(name: str) -> EntryPoint:
    return _find("hybridcam.cameras", name, "camera backend")


def trigger_source(name: str) -> EntryPoint:
    return _find("hybridcam.triggers", name, "sync source")


def _find(group: str, name: str, kind: str) -> EntryPoint:
    installed = entry_points(group=group)
    if name not in installed.names:
        raise CaptureError(f"unknown {kind} `{name}`: use one of {', '.join(sorted(installed.names))}")
    return installed[name]
