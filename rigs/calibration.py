"""The calibration file: how a rig's two cameras relate. `docs/how-to/calibration.md` describes it."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, ValidationError, model_validator

from hybridcam.rigs.errors import RigError
from hybridcam.rigs.model import Rig
from hybridcam.rigs.text import read_text

CALIBRATION_VERSION = 2  # version 1 has no lens and no readouts
LARGEST_FILE_BYTES = 60 * 2**20

Triple = tuple[float, float, float]
Term = Annotated[float, Field(ge=-10, le=10)]
LensTerms = tuple[Term, Term, Term, Term]
Row = Annotated[list[float], Field(min_length=1, max_length=3)]


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")


class ToneCurve(Stored):
    """Matching levels of one of the fast camera's channels: as recorded, and as a linear camera would record them."""

    recorded: list[float] = Field(min_length=2)
    linear: list[float]

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if len(self.linear) != len(self.recorded) or self.recorded != sorted(set(self.recorded)):
            raise ValueError("`recorded` must rise, and `linear` must be as long")
        return self


class StoredImage(Stored):
    """A 16-bit PNG file in Base64, whose values run from `low` to `high`."""

    png: str
    low: float
    high: float


class CameraCalibration(Stored):
    width: PositiveInt
    height: PositiveInt
    dark: StoredImage | None = None
    flat: StoredImage | None = None
    readout_us: float = Field(0, ge=-1e6, le=1e6)  # of a rolling shutter that the recording did not state


class Calibration(Stored):
    version: int = CALIBRATION_VERSION
    cameras: dict[Literal["hr", "lr"], CameraCalibration] = Field(min_length=2)
    fast_to_slow: tuple[Triple, Triple, Triple]
    softness_px: PositiveFloat = Field(le=10)
    colour_matrix: list[Row] = Field(min_length=1, max_length=3)
    colour_offset: Row
    tone_curves: list[ToneCurve]
    delay_us: float
    distortion: LensTerms = (0, 0, 0, 0)
    vignetting: LensTerms = (0, 0, 0, 0)
    residuals: dict[str, float] = {}

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if not len(self.colour_matrix) == len(self.colour_offset) == len(self.tone_curves):
            raise ValueError("`colour_matrix`, `colour_offset` and `tone_curves` need an entry for each fast channel")
        if len({len(row) for row in self.colour_matrix}) > 1:
            raise ValueError("the rows of `colour_matrix` differ in length")
        return self

    def mismatch(self, shapes: dict[str, tuple[int, int, int]]) -> str | None:
        """Why it does not suit cameras of these (width, height, colour channels), if it does not."""
        channels = {"hr": len(self.colour_matrix[0]), "lr": len(self.colour_matrix)}
        for name, camera in self.cameras.items():
            if shapes.get(name) != (camera.width, camera.height, channels[name]):
                kind = "mono" if channels[name] == 1 else "colour"
                return f"it was made for an {name} camera of {camera.width}x{camera.height} in {kind}: calibrate again"
        return None


def parse_calibration(stored: Any, source: object) -> Calibration:
    version = stored.get("version") if isinstance(stored, dict) else None
    if isinstance(version, int) and version > CALIBRATION_VERSION:
        raise RigError(f"{source} is version {version}, and this hybridcam reads up to {CALIBRATION_VERSION}: upgrade")
    try:
        return Calibration.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        raise RigError(f"{source} is not a calibration: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def load_calibration(path: Path) -> Calibration:
    try:
        return parse_calibration(json.loads(read_text(path, LARGEST_FILE_BYTES)), path)
    except OSError as error:
        raise RigError(f"the calibration {path} cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise RigError(f"{path} is not a calibration: {error}") from None


def calibration_of(rig: Rig) -> dict[str, Any] | None:
    """The calibration that a rig names, checked against it, as a session stores it."""
    if rig.calibration is None:
        return None
    calibration = load_calibration(rig.calibration)
    shapes = {
        name: (camera.region.width, camera.region.height, 1 if camera.pixel_format.startswith("Mono") else 3)
        for name, camera in rig.cameras.by_name().items()
    }
    if problem := calibration.mismatch(shapes):
        raise RigError(f"the calibration {rig.calibration} does not suit this rig: {problem}")
    return calibration.model_dump(mode="json", exclude_unset=True)
