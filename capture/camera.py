"""The contract that every camera backend keeps.

A backend is a callable that takes a `CameraSetup` and returns an open, configured `Camera`. It is
registered under the entry-point group `hybridcam.cameras`, and runs in a process of its own.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

from pydantic import BaseModel, ConfigDict, PositiveFloat

from hybridcam.rigs.model import CameraSettings, Rig
from hybridcam.rigs.schedule import Line

ExposureSource = Literal["measured", "pulse_width", "sequencer", "commanded", "assumed", "imported"]
EXPOSURE_ASSUMED = "the camera has no exposure setting, so the rig file's value is only assumed"


@dataclass(frozen=True)
class CameraSetup:
    """What a backend is called with.

    Attributes:
        name: The camera's key in the rig file, `hr` or `lr`.
        rig: The whole rig; `settings` is this camera's part of it.
        line: The triggers that this camera will get, in nanoseconds.
        wiring: The trigger source's virtual trigger line, or None where the triggers come by cable.
    """

    name: str
    rig: Rig
    line: Line
    wiring: Any = None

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
    """What an open camera says about itself. Sessions store it. None stands for what the camera does not say.

    Attributes:
        model: The maker's and the model's names.
        serial: The serial number.
        tick_hz: The rate of the clock behind `RawFrame.ticks` and `read_clock`.
        readout_ms: From the end of an exposure until the sensor has been read out.
        rolling_shutter_ms: From the top row's start to the bottom row's: 0 for a global shutter, and negative if the
            bottom row is first.
        overlaps_readout: Whether it can expose while it reads the last frame out.
        triggered_by: What starts a frame: a hardware trigger `line`, a `software` trigger, or its own `free` run.
        fastest_fps: The highest frame rate with these settings.
        exposures_ns: The cycle of exposures as accepted; empty if it is exactly the schedule's.
        cycling: The means by which it changes its exposure.
        link: How it reaches the host.
        warnings: Where it could not do quite what the rig asks. They reach the user.
        accepted: The features that were written, by name, as read back.
        features: Every feature that could be read once it was set up, by name.
    """

    model_config = ConfigDict(frozen=True)

    model: str
    serial: str = ""
    tick_hz: PositiveFloat = 1e9
    readout_ms: float | None = None
    rolling_shutter_ms: float | None = None
    overlaps_readout: bool | None = None
    triggered_by: Literal["line", "software", "free"] = "line"
    fastest_fps: float | None = None
    exposures_ns: tuple[PositiveFloat, ...] = ()
    cycling: str | None = None
    link: LinkInfo | None = None
    warnings: tuple[str, ...] = ()
    accepted: dict[str, Any] = {}
    features: dict[str, Any] = {}


@dataclass(frozen=True)
class RawFrame:
    """A frame as it arrived.

    Attributes:
        data: `height` rows of `row_bytes` each, packed as the camera sent them. It must never change afterwards.
        width: In pixels.
        height: In pixels.
        row_bytes: From one row's start to the next, padding included.
        pixel_format: A GenICam name that a rig file accepts, such as `BayerRG12p`.
        frame_id: The camera's count of the frames that it sent. It may wrap.
        ticks: The camera's timestamp at `CameraInfo.tick_hz`, or None if it has none.
        host_ns: The arrival, by `host_ns()`.
        exposure_ns: The length of the exposure.
        exposure_source: How that is known.
        incomplete_before: The frames since the last whole one that arrived in part, and were thrown away.
    """

    data: bytes
    width: int
    height: int
    row_bytes: int
    pixel_format: str
    frame_id: int
    ticks: int | None
    host_ns: int
    exposure_ns: int
    exposure_source: ExposureSource
    incomplete_before: int = 0


class Camera(Protocol):
    """Any method may raise `CaptureError`; `close` is called whatever happens."""

    info: CameraInfo

    def arm(self, pulses: int | None) -> None:
        """Return once the next trigger would be obeyed.

        Args:
            pulses: How many triggers will come, or None if they go on until further notice.
        """

    def grab(self, timeout_s: float) -> RawFrame | None:
        """The oldest frame not yet delivered, or None if none comes in time.

        Args:
            timeout_s: The longest wait, in seconds.
        """

    def read_clock(self) -> int | None:
        """The timestamp clock now, in ticks of `info.tick_hz`, or None if the camera cannot say."""

    def disarm(self) -> None:
        """Stop obeying triggers. The camera can be armed again."""

    def close(self) -> None:
        """Release the camera, armed or not."""


@runtime_checkable
class AdjustableGain(Protocol):
    """What a `Camera` may also have. One without it is opened again to change its gain."""

    def set_gain(self, gain_db: float) -> None:
        """Change the gain, armed or not, and replace `info` with one that says so.

        Frames that were exposed earlier may still be waiting. After a `CaptureError` that refuses the value, the camera
        goes on as it was.

        Args:
            gain_db: As the rig file's key of that name, in decibels.
        """
