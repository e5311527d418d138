"""What the HTTP API gives. The OpenAPI description is made from these and from `requests`."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from hybridcam.api.inspecting import SessionSummary

CameraName = Literal["hr", "lr"]
RigState = Literal["opening", "ready", "armed", "recording", "disk_full", "disconnected"]
WaitFor = Literal["button", "pin", "motion"]
JobKind = Literal["deblur", "trim", "export", "calibrate"]
JobState = Literal["queued", "running", "done", "failed", "cancelled"]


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
    sync_error_us: float | None = Field(description="How far recent frames are from their schedule")


class RecordingStatus(BaseModel):
    name: str
    seconds: float = Field(description="So far, with those from before the trigger")
    planned_seconds: float | None
    frames: dict[str, int]
    lost: dict[str, int]
    waiting_for: WaitFor | None = Field(None, description="While the rig is armed and the trigger has not come")
    rearm: bool = False
    triggers: int = Field(0, description="Sessions begun since the request")
    warnings: list[str] = Field([], description="Such as that the buffer held less than `before_seconds`")


class RecordingOutcome(BaseModel):
    name: str | None = Field(description="Null if no session could be begun")
    problems: list[str]


class MotionStatus(BaseModel):
    camera: str
    region: tuple[int, int, int, int] | None = Field(description="x, y, width and height; null is the whole frame")
    threshold: float
    level: float | None = Field(description="In standard deviations of the noise; null while that is being learnt")


class RigStatus(BaseModel):
    rig: str
    state: RigState
    problem: str | None = Field(description="Why the rig is disconnected, or that the disk is full")
    cameras: dict[str, CameraStatus]
    recording: RecordingStatus | None = Field(description="The one in progress, or the one that is armed")
    last_recording: RecordingOutcome | None = Field(description="Of a series, the last that had problems, if any had")
    motion: MotionStatus | None = Field(description="While motion is being watched")
    calibration: str | None = Field(description="The name of the file that new sessions carry")
    buffer_seconds: float = Field(description="The most that `before_seconds` may be")
    buffered_seconds: float = Field(description="What the buffer holds now; a change of settings empties it")
    disk_free_bytes: int
    disk_seconds_left: float | None


class Job(BaseModel):
    id: int
    kind: JobKind = "deblur"
    session: str
    first_frame: int
    last_frame: int
    quality: str | None = Field(None, description="Of deblurring")
    state: JobState = "queued"
    fraction: float = 0
    message: str = ""
    result: int | None = Field(None, description="Its number among the session's results, once done")
    output: str | None = Field(None, description="The name of the session, export or calibration made, once done")
    calibration: dict[str, Any] | None = Field(None, description="What calibrating found, as `calibrate --json` says")
    warnings: list[str] = []


class Estimate(BaseModel):
    seconds: float = Field(description="On an idle machine")


class Status(RigStatus):
    version: str
    jobs: list[Job] = Field(description="Those queued or running")


class Notice(BaseModel):
    id: int
    utc: datetime
    kind: Literal[
        "armed",
        "disarmed",
        "recording_started",
        "recording_ended",
        "fault",
        "connected",
        "settings_changed",
        "session_changed",
        "job_ended",
    ]
    message: str
    session: str | None


class Measures(BaseModel):
    histogram: list[float] = Field(description="The share of raw values in each of equal bins over their range")
    clipped_fraction: float
    focus: float = Field(description="Relative: it peaks when the middle of a given scene is sharpest")


class SessionEntry(BaseModel):
    name: str
    started_utc: datetime | None = None
    notes: str = ""
    bytes: int = 0
    recording: bool = False
    problem: str | None = Field(None, description="Why it cannot be opened")
    problems: list[str] = Field([], description="What shows at a glance: cut short, not closed, or frames lost")


class TrashEntry(BaseModel):
    id: int
    name: str
    deleted_utc: datetime
    bytes: int


class Result(BaseModel):
    number: int
    first_frame: int
    last_frame: int
    quality: str | None
    region: tuple[int, int, int, int] | None = Field(description="x, y, width and height; null is the whole frame")
    upsample: bool
    warnings: list[str]


class SessionDetail(BaseModel):
    name: str
    summary: SessionSummary
    results: list[Result]


class TimedFrame(BaseModel):
    index: int
    start_ms: float
    exposure_ms: float


class Activity(BaseModel):
    time_ms: float
    level: float = Field(description="The peak around that time, in the unit of the live motion level")


class Overview(BaseModel):
    """Times are on the clock of `TimedFrame` and of the session's marks."""

    start_ms: float
    end_ms: float
    activity: list[Activity]
