"""The `simulation` section: what simulated cameras look at, and what goes wrong with them."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from hybridcam.rigs.errors import SettingError
from hybridcam.rigs.section import AnyCase, OneOrMany, RigPath, Section

SceneName = Literal["shake", "rotation", "zoom", "objects", "crossing", "depth", "turning", "event", "still"]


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


class Lens(Section):
    distortion: float = Field(0, ge=-0.25, le=0.25)  # the share by which the corners move outwards; barrel is negative
    vignetting: float = Field(0, ge=0, le=0.9)  # the share of the light that the corners lose


class ClockError(Section):
    """How much later a camera exposes than its timestamps say."""

    offset_ms: float = Field(0, ge=-1000, le=1000)
    drift_ppm: float = Field(0, ge=-500_000, le=500_000)  # microseconds more with each second


class Flicker(Section):
    depth: float = Field(0, ge=0, le=0.95)  # the light swings by this share of its mean, up and down
    mains_hz: float = Field(50, ge=1, le=1000)  # a lamp flickers at twice this


class RollingShutters(Section):
    hr: float | None = Field(None, ge=-1000, le=1000)
    lr: float | None = Field(None, ge=-1000, le=1000)


class Simulation(Section):
    scene: Annotated[SceneName, AnyCase] = "shake"
    speed_px_per_s: NonNegativeFloat = Field(600, le=20_000)
    loop_s: PositiveFloat = Field(0.64, le=10)  # the motion repeats after about this long
    still_s: PositiveFloat = Field(3, le=60)  # in the scene `event`, before each crossing
    photo: RigPath | None = None
    footage: RigPath | None = None
    footage_fps: PositiveFloat | None = None
    seed: NonNegativeInt = 0
    full_well_electrons: float = Field(10_000, ge=100)
    read_noise_electrons: NonNegativeFloat = 8
    hot_pixel_fraction: float = Field(2e-5, ge=0, le=0.01)
    overlaps_readout: bool = True
    faults: tuple[Fault, ...] = ()

    # Flaws that deblurring is not told of
    fast_lens: Lens = Lens()
    fast_clock: ClockError = ClockError()
    flicker: Flicker = Flicker()
    true_rolling_shutter_ms: RollingShutters = RollingShutters()  # whatever the cameras' sections state
    disparity_px: float = Field(0, ge=-1000, le=1000)  # of the nearest things, as the fast camera sits to the right

    @model_validator(mode="after")
    def _check_scene(self) -> Self:
        if self.footage and self.disparity_px:
            raise SettingError(("disparity_px",), "footage has no depths: remove `disparity_px`, or use a `scene`")
        if self.scene == "event" and self.speed_px_per_s < 1:
            raise SettingError(("speed_px_per_s",), "in the scene `event` something must cross: give 1 or more")
        return self

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.photo and self.footage:
            raise SettingError(("photo",), "give `photo` or `footage`, not both")
        for key, path in (("photo", self.photo), ("footage", self.footage)):
            if path and not path.exists():
                raise SettingError((key,), f"{path} does not exist")
        return self
