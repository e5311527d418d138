"""The `sync` section: what triggers the cameras."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hybridcam.rigs.errors import SettingError
from hybridcam.rigs.section import AnyCase, Section

LONGEST_US = 1e8


class Strobe(Section):
    """One pulse on the board's spare line for each slow frame."""

    width_us: float = Field(ge=1, le=LONGEST_US)
    delay_us: float = Field(0, ge=0, le=LONGEST_US)  # after the slow exposure starts


class Sync(Section):
    source: Annotated[str, AnyCase]
    port: str | None = Field(None, min_length=1)  # a device's name or a pyserial URL; None: look for the board
    start: Annotated[Literal["host", "pin"], AnyCase] = "host"
    strobe: Strobe | None = None

    @model_validator(mode="after")
    def _check_board(self) -> Self:
        for key, asked in {"start": self.start == "pin", "strobe": self.strobe}.items():
            if asked and self.source in ("software", "free"):
                raise SettingError((key,), f"this needs the sync board: remove `{key}`, or set `source` to `board`")
        return self
