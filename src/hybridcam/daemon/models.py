"""What the HTTP API takes and gives. The OpenAPI description is made from these."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from hybridcam.api.inspecting import SessionSummary
from hybridcam.rigs.model import MOST_EXPOSURES

LONGEST_NOTES = 10_000
LONGEST_RECORDING_S = 30 * 86_400

CameraName = Literal["hr", "lr"]
RigState = Literal["opening", "ready", "recording", "disconnected"]
JobState = Literal["queued", "running", "done", "failed", "cancelled"]


class RequestBody(BaseModel):
    """A misspelt key is refused, not ignored."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class RecordingRequest(RequestBody):
    seconds: float | None = Field(None, gt=0, le=LONGEST_RECORDING_S, description="From now; null is until stopped")
    before_seconds: float = Field(0, ge=0, description="Also keep this much from before the request")
    name: str | None = Field(None, description="The session's folder; by default the date and time")
    notes: str = Field("", max_length=LONGEST_NOTES)


class CameraChanges(RequestBody):
    exposures_ms: list[float] | None = Field(None, min_length=1, max_length=MOST_EXPOSURES)
    gain_db: float | None = None
    rate_fps: float | None = None


class SettingsRequest(RequestBody):
    hr: CameraChanges | None = None
    lr: CameraChanges | None = None


class PlanRequest(RequestBody):
    speed_px_per_ms: float | None = None
    width_px: int | None = Field(None, description="The object's length along its motion")
    frames: int | None = Field(None, description="How many exposures to choose")
    min_ms: float | None = None
    max_ms: float | None = Field(None, description="By default the longest that fits the rig's rate")
    gap_ms: float | None = None
    exposures_ms: list[float] | None = Field(None, description="To be judged as they are; give no limits with them")


class JobRequest(RequestBody):
    session: str
    first_frame: int = Field(0, ge=0)
    last_frame: int | None = Field(None, ge=0, description="Included; null is the session's last")
    quality: Literal["best", "fast"] = "best"


class CameraStatus(BaseModel):
    connected: bool
    model: str | None
    width: int
    height: int
    pixel_format: str
    rate_fps: float
    exposures_ms: list[float]
    gain_db: float
    measured_fps: float
    lost: int = Field(description="Since the camera was opened")
    sync_error_us: float | None


class RecordingStatus(BaseModel):
    name: str
    seconds: float = Field(description="So far, with those from before the request")
    planned_seconds: float | None
    frames: dict[str, int]
    lost: dict[str, int]


class RigStatus(BaseModel):
    rig: str
    state: RigState
    problem: str | None = Field(description="Why the rig is disconnected")
    cameras: dict[str, CameraStatus]
    recording: RecordingStatus | None
    buffer_seconds: float = Field(description="The most that `before_seconds` may be")
    disk_free_bytes: int
    disk_seconds_left: float | None


class Job(BaseModel):
    id: int
    session: str
    first_frame: int
    last_frame: int
    quality: str
    state: JobState = "queued"
    fraction: float = 0
    message: str = ""
    result: int | None = Field(None, description="Its number among the session's results, once done")
    warnings: list[str] = []


class Status(RigStatus):
    version: str
    jobs: list[Job] = Field(description="Those queued or running")


class Notice(BaseModel):
    id: int
    utc: datetime
    kind: Literal["recording_started", "recording_ended", "fault", "connected", "settings_changed", "job_ended"]
    message: str
    session: str | None


class Measures(BaseModel):
    histogram: list[float] = Field(description="The share of raw values in each of equal bins over their range")
    clipped_fraction: float
    focus: float = Field(description="Relative: it peaks when the middle of a given scene is sharpest")


class SessionEntry(BaseModel):
    name: str
    started_utc: datetime | None
    notes: str
    bytes: int
    problem: str | None = Field(description="Why it cannot be opened")


class Result(BaseModel):
    number: int
    first_frame: int
    last_frame: int


class SessionDetail(BaseModel):
    name: str
    summary: SessionSummary
    results: list[Result]


class TimedFrame(BaseModel):
    index: int
    start_ms: float
    exposure_ms: float
