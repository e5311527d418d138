"""The contract that every camera backend keeps.

A backend is a callable that takes a `CameraSetup` and returns an open, configured `Camera`. It is
registered under the entry-point group `hybridcam.cameras`, and runs in a process of its own.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

from pydantic import BaseModel, ConfigDict, PositiveFloat

from hybridcam.rigs.model import CameraSettings, Rig
from hybridcam.rigs.schedule import Line

ExposureSource = Literal["measured", "pulse_width", "sequencer", "commanded", "assumed", "imported"]
EXPOSURE_ASSUMED = "the camera has no exposure setting, so the rig file's value is only assumed"


@dataclass(frozen=True)
class CameraSetup:
    name: str  # "hr" or "lr"
    rig: Rig
    line: Line  # the triggers that this camera will get
    wiring: Any = None  # from the trigger source, for cameras that have no real cable to it

    @property
    def settings(self) -> CameraSettings:
        return self.rig.cameras.by_name()[self.name]


class LinkInfo(BaseModel):
    """How a camera reaches the host."""

    model_config = ConfigDict(frozen=True)

    kind: str  # "GigE", "USB", or the producer's own word
    interface: str  # cameras on the same one may share its bandwidth
    bytes_per_s: float | None = None  # what the link can carry
    camera_bytes_per_s: float | None = None  # what the camera's own limit and packet delay let through
    frame_bytes: int  # on the link, with packet headers
    buffer_bytes: int  # of all the buffers that wait for frames


class CameraInfo(BaseModel):
    """What an open camera says about itself. Sessions store it."""

    model_config = ConfigDict(frozen=True)

    model: str
    serial: str = ""
    tick_hz: PositiveFloat = 1e9  # of the clock behind its timestamps
    readout_ms: float | None = None
    rolling_shutter_ms: float | None = None  # top row's start to bottom row's; 0 is global, None unknown
    overlaps_readout: bool | None = None  # whether it can expose while it reads the last frame out
    triggered_by: Literal["line", "software", "free"] = "line"
    fastest_fps: float | None = None  # with these settings
    exposures_ns: tuple[
        PositiveFloat, ...
    ] = ()  # the cycle as it accepted it, where that may differ from the schedule's
    cycling: str | None = None  # the means by which it changes its exposure
    link: LinkInfo | None = None
    warnings: tuple[str, ...] = ()  # where it could not do quite what the rig asks
    accepted: dict[str, Any] = {}  # its settings, as read back


@dataclass(frozen=True)
class RawFrame:
    """A frame as it arrived."""

    data: bytes
    width: int
    height: int
    row_bytes: int
    pixel_format: str
    frame_id: int
    ticks: int | None  # the camera's timestamp
    host_ns: int  # arrival, by `host_ns()`
    exposure_ns: int
    exposure_source: ExposureSource
    incomplete_before: int = 0  # frames since the last whole one that arrived in part, and were thrown away


class Camera(Protocol):
    """Any method may raise `CaptureError`; `close` is called whatever happens."""

    info: CameraInfo

    def arm(self, pulses: int | None) -> None:
        """Return once the next trigger would be obeyed. `pulses` is how many will come, where that is known."""

    def grab(self, timeout_s: float) -> RawFrame | None:
        """The oldest frame not yet delivered, or None if none comes in time."""

    def read_clock(self) -> int | None:
        """The timestamp clock's ticks now, or None if the camera cannot say."""

    def disarm(self) -> None:
        """Stop obeying triggers. The camera can be armed again."""

    def close(self) -> None: ...
