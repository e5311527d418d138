"""What the recorder and a camera's process say to each other. Pulses are counted from the schedule's start."""

from dataclasses import dataclass
from pathlib import Path

from hybridcam.capture.camera import CameraInfo
from hybridcam.capture.recorder.motion import MotionSettings
from hybridcam.capture.session.manifest import Manifest, StreamDescription


@dataclass(frozen=True)
class Record:
    """To the camera: arm, and store every frame in the session until told to finish."""

    folder: Path
    manifest: Manifest
    pulses: int | None


@dataclass(frozen=True)
class Stream:
    """To the camera: arm for good, and keep the latest frames in memory."""

    description: StreamDescription
    ring_frames: int


@dataclass(frozen=True)
class RecordSpan:
    """To a streaming camera: store the frames from pulse `first`, which may be past, up to but without `end`."""

    folder: Path
    manifest: Manifest
    first: int
    end: int | None


@dataclass(frozen=True)
class Finish:
    """To the camera: the recording ends before pulse `end`; collect the last frames and close the file."""

    end: int


@dataclass(frozen=True)
class Peek:
    """To a streaming camera: answer with the next `RawFrame` that you can spare the time for."""


@dataclass(frozen=True)
class Watch:
    """To a streaming camera: send a mark whenever motion begins, or with None stop looking."""

    settings: MotionSettings | None


@dataclass(frozen=True)
class SetGain:
    """To a streaming camera, which answers with `GainAnswer`."""

    gain_db: float


@dataclass(frozen=True)
class GainAnswer:
    info: CameraInfo | None = None  # None if the camera cannot have that gain while it is open


@dataclass(frozen=True)
class Armed:
    pass


@dataclass(frozen=True)
class Health:
    """From an armed camera, several times a second. Only one that is streaming knows of losses, rate and sync."""

    stored: int = 0  # in the present recording
    lost: int = 0  # since it was armed
    rate_fps: float = 0
    sync_error_us: float | None = None
    strained: bool = False  # it is falling behind the camera or the disk
    on_schedule: bool = False  # the recording's frames are known to have kept to their pulses
    motion_level: float | None = None


@dataclass(frozen=True)
class Finished:
    pass
