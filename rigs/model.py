"""The rig file, as validated data. `docs/reference/rig-file.md` describes every key."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    model_validator,
)

from hybridcam.rigs.errors import SettingError
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS, find_pixel_format
from hybridcam.rigs.section import AnyCase, OneOrMany, RigPath, Section
from hybridcam.rigs.simulation import Simulation
from hybridcam.rigs.sync import Sync

RIG_VERSION = 1
LARGEST_SIDE = 16_384
LARGEST_RATIO = 64
MOST_EXPOSURES = 8
SHORTEST_GAP_MS = 0.01  # between one exposure's end and the next trigger

TimestampMark = Literal["trigger", "exposure_start", "exposure_end"]
Cycling = Literal["trigger_width", "sequencer", "software_trigger", "live_writes"]  # the best first
FeatureValue = bool | int | float | str
Gains = tuple[PositiveFloat, PositiveFloat, PositiveFloat]


def _check_features(given: object) -> object:
    steps = given if isinstance(given, list | tuple) else [] if given is None else [given]
    for step in steps:
        if not isinstance(step, dict):
            raise ValueError("give each feature as `Name: value`")
        for name, value in step.items():
            if not isinstance(value, FeatureValue):
                raise ValueError(f"`{name}` needs one value: a number, a word, or true or false")
    return steps


class Region(Section):
    width: int = Field(ge=16, le=LARGEST_SIDE)
    height: int = Field(ge=16, le=LARGEST_SIDE)
    x: NonNegativeInt = 0
    y: NonNegativeInt = 0


class CameraSettings(Section):
    backend: Annotated[str, AnyCase]
    region: Region
    rate_fps: float = Field(ge=0.01, le=100_000)
    exposures_ms: Annotated[tuple[Annotated[float, Field(ge=0.001)], ...], OneOrMany] = Field(
        min_length=1, max_length=MOST_EXPOSURES
    )
    pixel_format: Annotated[str, AfterValidator(lambda name: find_pixel_format(name).name)] = "Mono8"
    gain_db: float = Field(0, ge=-24, le=72)
    black_level: NonNegativeFloat = 0
    white_balance: Gains = (1, 1, 1)
    timestamp_marks: Annotated[TimestampMark, AnyCase] = "exposure_start"
    trigger_delay_us: NonNegativeFloat = 0
    rolling_shutter_ms: float | None = Field(None, ge=-1000, le=1000)  # top row's start to bottom row's; 0 is global

    # For real cameras
    producer: RigPath | None = None
    serial: str | None = Field(None, coerce_numbers_to_str=True)
    binning: int = Field(1, ge=1, le=16)
    trigger_line: str | None = None
    cycling: Annotated[Literal["auto", Cycling], AnyCase] = "auto"
    packet_size_bytes: int | None = Field(None, ge=220, le=16_404)
    packet_delay_us: NonNegativeFloat | None = None
    features: Annotated[tuple[dict[str, FeatureValue], ...], BeforeValidator(_check_features)] = ()

    @property
    def period_ms(self) -> float:
        return 1000 / self.rate_fps

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        longest, room = max(self.exposures_ms), self.period_ms - SHORTEST_GAP_MS
        if longest > room + 1e-9:
            raise SettingError(
                ("exposures_ms",),
                f"an exposure of {longest:g} ms does not fit the {self.period_ms:.6g} ms period "
                f"of {self.rate_fps:g} fps: "
                f"shorten it to {int(room * 1000 + 1e-6) / 1000:g} ms or less, or lower `rate_fps`",
            )
        if self.black_level >= 2 ** (PIXEL_FORMATS[self.pixel_format].bits - 1):
            raise SettingError(
                ("black_level",),
                f"a black level of {self.black_level:g} is half of {self.pixel_format}'s range or more",
            )
        if self.region.width % (group := PIXEL_FORMATS[self.pixel_format].group):
            raise SettingError(("region", "width"), f"{self.pixel_format} needs a width that is a multiple of {group}")
        return self


class Cameras(Section):
    hr: CameraSettings
    lr: CameraSettings | None = None

    def by_name(self) -> dict[str, CameraSettings]:
        return {"hr": self.hr} if self.lr is None else {"hr": self.hr, "lr": self.lr}

    @property
    def ratio(self) -> int:
        """Fast frames to a slow one; 1 without a fast camera."""
        return 1 if self.lr is None else round(self.lr.rate_fps / self.hr.rate_fps)

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.lr is None:
            return self
        if not 1 <= self.ratio <= LARGEST_RATIO or abs(self.ratio * self.hr.rate_fps / self.lr.rate_fps - 1) > 1e-3:
            nearest = min(max(self.ratio, 1), LARGEST_RATIO) * self.hr.rate_fps
            raise SettingError(
                ("lr", "rate_fps"),
                f"the fast rate must be 1 to {LARGEST_RATIO} whole times the slow one's {self.hr.rate_fps:g} fps: "
                f"use {nearest:g}",
            )
        if len(self.lr.exposures_ms) > 1:
            raise SettingError(("lr", "exposures_ms"), "only the slow camera cycles its exposure: give one value")
        if self.hr.backend == self.lr.backend == "genicam" and self.hr.producer == self.lr.producer:
            for name, camera in self.by_name().items():
                if camera.serial is None or (name == "lr" and camera.serial == self.hr.serial):
                    raise SettingError(
                        (name, "serial"), "give each camera its own `serial`: `hybridcam doctor` lists them"
                    )
        return self


class Rig(Section):
    version: int = Field(RIG_VERSION, ge=1)
    name: str = ""
    cameras: Cameras
    sync: Sync
    calibration: RigPath | None = None
    simulation: Simulation = Simulation()

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, given: object) -> object:
        version = given.get("version") if isinstance(given, dict) else None
        if isinstance(version, int) and version > RIG_VERSION:
            message = (
                f"this rig file is version {version}, and this hybridcam reads up to {RIG_VERSION}: upgrade hybridcam"
            )
            raise SettingError(("version",), message)
        return given

    @model_validator(mode="after")
    def _check_faults(self) -> Self:
        for index, fault in enumerate(self.simulation.faults):
            if fault.camera not in self.cameras.by_name():
                raise SettingError(
                    ("simulation", "faults", index, "camera"), f"this rig has no camera `{fault.camera}`"
                )
        return self
