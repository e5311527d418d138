"""When each camera is triggered and for how long it exposes: pure data, derived from a rig."""

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

from hybridcam.rigs.model import Rig


class Line(BaseModel):
    """One camera's triggers. They are evenly spaced, and the exposures repeat in order."""

    model_config = ConfigDict(frozen=True)

    period_ns: PositiveFloat
    offset_ns: float  # of the first trigger, after the schedule starts
    exposures_ns: tuple[PositiveFloat, ...] = Field(min_length=1)
    per_slow_frame: PositiveInt

    def trigger_ns(self, pulse: int) -> float:
        return self.offset_ns + pulse * self.period_ns

    def exposure_ns(self, pulse: int) -> float:
        return self.exposures_ns[pulse % len(self.exposures_ns)]


class Schedule(BaseModel):
    model_config = ConfigDict(frozen=True)

    lines: dict[str, Line]  # by camera
    strobe: Line | None = None

    @classmethod
    def of(cls, rig: Rig) -> "Schedule":
        """The camera that is slower to respond is triggered earlier, so that exposures start together."""
        cameras = rig.cameras.by_name()
        longest_delay_us = max(camera.trigger_delay_us for camera in cameras.values())
        lines = {}
        for name, camera in cameras.items():
            count = rig.cameras.ratio if name == "lr" else 1
            lines[name] = Line(
                period_ns=rig.cameras.hr.period_ms * 1e6 / count,
                offset_ns=(longest_delay_us - camera.trigger_delay_us) * 1e3,
                exposures_ns=tuple(round(exposure * 1e6) for exposure in camera.exposures_ms),
                per_slow_frame=count,
            )
        strobe = rig.sync.strobe and Line(
            period_ns=lines["hr"].period_ns,
            offset_ns=(longest_delay_us + rig.sync.strobe.delay_us) * 1e3,
            exposures_ns=(rig.sync.strobe.width_us * 1e3,),
            per_slow_frame=1,
        )
        return cls(lines=lines, strobe=strobe)

    @property
    def slow_period_ns(self) -> float:
        return self.lines["hr"].period_ns

    def slow_frames_in(self, seconds: float) -> int:
        return max(round(seconds * 1e9 / self.slow_period_ns), 1)
