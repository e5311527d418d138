"""What the HTTP API takes. The OpenAPI description is made from these and from `models`."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, Strict, ValidationInfo, field_validator
from pydantic_core import PydanticCustomError

from hybridcam.daemon.models import CameraName, WaitFor
from hybridcam.rigs.model import LARGEST_SIDE, MOST_EXPOSURES

LONGEST_NOTES = 10_000
LONGEST_RECORDING_S = 30 * 86_400

_Offset = Annotated[int, Strict(), Field(ge=0, le=LARGEST_SIDE)]
_Side = Annotated[int, Strict(), Field(ge=1, le=LARGEST_SIDE)]
Region = Annotated[tuple[_Offset, _Offset, _Side, _Side], Strict(False), Field(description="x, y, width and height")]


class RequestBody(BaseModel):
    """A misspelt key is refused, not ignored."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class MotionSettings(RequestBody):
    region: Region | None = Field(None, description="In the fast camera's pixels; null is the whole frame")
    threshold: float | None = Field(None, gt=0, description="The level that triggers; null is the default")


class RecordingRequest(RequestBody):
    before_seconds: float = Field(0, ge=0, description="Also keep this much from before the trigger")
    seconds: float | None = Field(
        None, ge=0, le=LONGEST_RECORDING_S, description="From the trigger; null is until stopped"
    )
    name: str | None = Field(None, description="The session's folder; by default the date and time")
    notes: str = Field("", max_length=LONGEST_NOTES)
    wait_for: WaitFor | None = Field(None, description="Arm, and wait for this; with null the request is the trigger")
    motion: MotionSettings | None = Field(None, description="Replaces those of `PUT /motion`")
    rearm: bool = Field(False, description="Arm again after each session; they are NAME-001, NAME-002 and so on")

    @field_validator("seconds")
    @classmethod
    def _check_length(cls, seconds: float | None, info: ValidationInfo) -> float | None:
        if seconds == 0 and not info.data.get("before_seconds"):
            raise PydanticCustomError("empty", "Input should be greater than 0, unless `before_seconds` is")
        return seconds

    @field_validator("motion")
    @classmethod
    def _check_motion(cls, motion: MotionSettings | None, info: ValidationInfo) -> MotionSettings | None:
        if motion and info.data.get("wait_for") != "motion":
            raise PydanticCustomError("unused", "a region or threshold is only for waiting for motion")
        return motion

    @field_validator("rearm")
    @classmethod
    def _check_rearm(cls, rearm: bool, info: ValidationInfo) -> bool:
        if rearm and None in (info.data.get("wait_for"), info.data.get("seconds")):
            raise PydanticCustomError("endless", "arming again needs something to wait for, and a length in seconds")
        return rearm


class CameraChanges(RequestBody):
    exposures_ms: list[float] | None = Field(None, min_length=1, max_length=MOST_EXPOSURES)
    gain_db: float | None = None
    rate_fps: float | None = None


class SettingsRequest(RequestBody):
    hr: CameraChanges | None = None
    lr: CameraChanges | None = None
    calibration: str | None = Field(None, description="One of `GET /calibrations` for new sessions, or empty for none")


class PlanRequest(RequestBody):
    speed_px_per_ms: float | None = None
    width_px: int | None = Field(None, description="The object's length along its motion")
    frames: int | None = Field(None, description="How many exposures to choose")
    min_ms: float | None = None
    max_ms: float | None = Field(None, description="By default the longest that fits the rig's rate")
    gap_ms: float | None = None
    exposures_ms: list[float] | None = Field(None, description="To be judged as they are; give no limits with them")


class SessionChanges(RequestBody):
    name: str | None = None
    notes: str | None = Field(None, max_length=LONGEST_NOTES)


class RestoreRequest(RequestBody):
    name: str | None = Field(None, description="By default the one that it had")


class RangeRequest(RequestBody):
    session: str
    first_frame: int = Field(0, ge=0, description="Of the slow camera")
    last_frame: int | None = Field(None, ge=0, description="Included; null is the session's last")


class JobRequest(RangeRequest):
    quality: Literal["best", "fast", "preview"] = "best"
    region: Region | None = Field(None, description="In the slow camera's pixels; null is the whole frame")
    upsample: bool = Field(False, description="A sharp frame for each fast frame")


class PreviewRequest(RequestBody):
    session: str
    frame: int = Field(ge=0, description="Of the slow camera")
    region: Region | None = Field(None, description="In the slow camera's pixels; null is the whole frame")


class TrimRequest(RangeRequest):
    name: str = Field(description="Of the new session")


class ExportRequest(RangeRequest):
    format: Literal["mp4", "tif"] = Field("mp4", description="A clip to look at, or a stack with the values unchanged")
    stream: CameraName = "hr"
    result: int | None = Field(None, description="Export this deblurred result in place of the recorded frames")


class CalibrationRequest(RequestBody):
    session: str = Field(description="Of a textured scene, with the rig shaken")
    dark: str | None = Field(None, description="A session with the lens capped")
    flat: str | None = Field(None, description="A session of an evenly lit surface")
