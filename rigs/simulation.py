"""The `simulation` section: what simulated cameras look at, and what goes wrong with them."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from hybridcam.rigs.errors import SettingError
from hybridcam.rigs.section import AnyCase, OneOrMany, RigPath, Section

SceneName = Literal["shake", "rotation", "zoom", "objects", "crossing", "depth", "turning", "still"]


class Fault(Section):
    camera: Annotated[Literal["hr", "lr"], AnyCase]
    kind: Annotated[Literal["missed_trigger", "lost_frame", "stall", "disconnect"], AnyCase]
    frames: Annotated[tuple[NonNegativeInt, ...], OneOrMany] = ()  # counted from 0
    probability: float = Field(0, ge=0, le=1)  # for every other frame
    seconds: PositiveFloat = 0.5  # of a stall

    @model_validator(mode="after")
    def _check_when(self) -> Self:
        if not self.frames and not self.probability:
            raise SettingError((), "a fault needs `frames` or `probability` to say when it happens")
        return self


class Simulation(Section):
    scene: Annotated[SceneName, AnyCase] = "shake"
    speed_px_per_s: NonNegativeFloat = Field(600, le=20_000)
    loop_s: PositiveFloat = Field(0.64, le=10)  # the motion repeats after about this long
    photo: RigPath | None = None
    footage: RigPath | None = None
    footage_fps: PositiveFloat | None = None
    seed: NonNegativeInt = 0
    full_well_electrons: float = Field(10_000, ge=100)
    read_noise_electrons: NonNegativeFloat = 8
    hot_pixel_fraction: float = Field(2e-5, ge=0, le=0.01)
    overlaps_readout: bool = True
    faults: tuple[Fault, ...] = ()

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.photo and self.footage:
            raise SettingError(("photo",), "give `photo` or `footage`, not both")
        for key, path in (("photo", self.photo), ("footage", self.footage)):
            if path and not path.exists():
                raise SettingError((key,), f"{path} does not exist")
        return self
