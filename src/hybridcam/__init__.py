"""Record motion blur in a form that can be undone, and then undo it.

The names below are the whole public API; `docs/reference/api.md` describes them. Each is imported on first
use, so that starting the command line costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hybridcam.api.arrays import deblur_frames as deblur_frames
    from hybridcam.api.arrays import open_recording as open_recording
    from hybridcam.api.batches import BatchResult as BatchResult
    from hybridcam.api.batches import batch as batch
    from hybridcam.api.calibrating import CalibrationResult as CalibrationResult
    from hybridcam.api.calibrating import calibrate as calibrate
    from hybridcam.api.capturing import record as record
    from hybridcam.api.client import Client as Client
    from hybridcam.api.converting import export_frames as export_frames
    from hybridcam.api.converting import import_frames as import_frames
    from hybridcam.api.deblurring import DeblurResult as DeblurResult
    from hybridcam.api.deblurring import deblur as deblur
    from hybridcam.api.inspecting import SessionSummary as SessionSummary
    from hybridcam.api.inspecting import StreamSummary as StreamSummary
    from hybridcam.api.inspecting import inspect as inspect
    from hybridcam.api.panoramas import PanoramaResult as PanoramaResult
    from hybridcam.api.panoramas import panorama as panorama
    from hybridcam.api.planning import Plan as Plan
    from hybridcam.api.planning import plan as plan
    from hybridcam.api.trimming import trim as trim
    from hybridcam.capture.camera import Camera as Camera
    from hybridcam.capture.camera import CameraInfo as CameraInfo
    from hybridcam.capture.camera import CameraSetup as CameraSetup
    from hybridcam.capture.camera import RawFrame as RawFrame
    from hybridcam.capture.errors import CaptureError as CaptureError
    from hybridcam.capture.session.clocks import host_ns as host_ns
    from hybridcam.capture.session.reading import Mark as Mark
    from hybridcam.errors import HybridcamError as HybridcamError
    from hybridcam.io.arrays import Frames as Frames
    from hybridcam.pipeline.batching.entry import BatchEntry as BatchEntry
    from hybridcam.progress import Progress as Progress

_HOMES = {
    "BatchEntry": "hybridcam.pipeline.batching.entry",
    "BatchResult": "hybridcam.api.batches",
    "CalibrationResult": "hybridcam.api.calibrating",
    "Camera": "hybridcam.capture.camera",
    "CameraInfo": "hybridcam.capture.camera",
    "CameraSetup": "hybridcam.capture.camera",
    "CaptureError": "hybridcam.capture.errors",
    "Client": "hybridcam.api.client",
    "DeblurResult": "hybridcam.api.deblurring",
    "Frames": "hybridcam.io.arrays",
    "HybridcamError": "hybridcam.errors",
    "Mark": "hybridcam.capture.session.reading",
    "PanoramaResult": "hybridcam.api.panoramas",
    "Plan": "hybridcam.api.planning",
    "Progress": "hybridcam.progress",
    "RawFrame": "hybridcam.capture.camera",
    "SessionSummary": "hybridcam.api.inspecting",
    "StreamSummary": "hybridcam.api.inspecting",
    "batch": "hybridcam.api.batches",
    "calibrate": "hybridcam.api.calibrating",
    "deblur": "hybridcam.api.deblurring",
    "deblur_frames": "hybridcam.api.arrays",
    "export_frames": "hybridcam.api.converting",
    "host_ns": "hybridcam.capture.session.clocks",
    "import_frames": "hybridcam.api.converting",
    "inspect": "hybridcam.api.inspecting",
    "open_recording": "hybridcam.api.arrays",
    "panorama": "hybridcam.api.panoramas",
    "plan": "hybridcam.api.planning",
    "record": "hybridcam.api.capturing",
    "trim": "hybridcam.api.trimming",
}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'hybridcam' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
