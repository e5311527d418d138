"""Describe a rig as it is now."""

import shutil
from pathlib import Path

from hybridcam.capture.recorder.camera_process import CameraProcess
from hybridcam.capture.recorder.messages import Health
from hybridcam.capture.recorder.recorder import DISK_RESERVE_BYTES, Recorder
from hybridcam.daemon.models import CameraStatus, MotionStatus, RigState, RigStatus
from hybridcam.daemon.recordings import Recordings
from hybridcam.rigs.model import CameraSettings, Rig

DISK_FULL = f"the disk has less than {DISK_RESERVE_BYTES >> 20} MiB free"


def rig_status(
    rig: Rig, recorder: Recorder | None, recordings: Recordings, failure: str | None, disk: Path
) -> RigStatus:
    """`recorder` is None while the cameras are not open, and `failure` says why if they cannot be."""
    open_cameras = {camera.name: camera for camera in recorder.devices.cameras} if recorder else {}
    recording, free = recordings.status(recorder), free_bytes(disk)
    state: RigState
    if recording and not recording.waiting_for:
        state = "recording"
    elif failure or not recorder:
        state = "disconnected" if failure else "opening"
    else:
        state = "disk_full" if free < DISK_RESERVE_BYTES else "armed" if recording else "ready"
    usable_bytes = max(free - DISK_RESERVE_BYTES, 0)
    return RigStatus(
        rig=rig.name,
        state=state,
        problem=DISK_FULL if state == "disk_full" else failure,
        cameras={name: _camera(settings, open_cameras.get(name)) for name, settings in rig.cameras.by_name().items()},
        recording=recording,
        last_recording=recordings.last,
        motion=_motion(recorder) if recorder else None,
        calibration=rig.calibration.name if rig.calibration else None,
        buffer_seconds=recorder.ring_s if recorder else 0,
        buffered_seconds=round(recorder.held_s, 2) if recorder else 0,
        disk_free_bytes=free,
        disk_seconds_left=round(usable_bytes / sum(recorder.bytes_per_s().values())) if recorder else None,
    )


def free_bytes(disk: Path) -> int:
    try:
        return shutil.disk_usage(disk).free
    except OSError:  # the disk has been taken away
        return 0


def _motion(recorder: Recorder) -> MotionStatus | None:
    if (settings := recorder.motion) is None:
        return None
    level = recorder.motion_level and round(recorder.motion_level, 1)
    return MotionStatus(
        camera=recorder.watched_camera, region=settings.region, threshold=settings.threshold, level=level
    )


def _camera(settings: CameraSettings, camera: CameraProcess | None) -> CameraStatus:
    info = camera.info if camera and not camera.failure else None
    health = camera.health if camera and info else Health()
    return CameraStatus(
        connected=info is not None,
        model=info.model if info else None,
        width=settings.region.width,
        height=settings.region.height,
        pixel_format=settings.pixel_format,
        rate_fps=settings.rate_fps,
        exposures_ms=list(settings.exposures_ms),
        gain_db=settings.gain_db,
        measured_fps=round(health.rate_fps, 3),
        lost=health.lost,
        sync_error_us=health.sync_error_us and round(health.sync_error_us, 1),
    )
