"""What every section of a rig file has in common."""

import difflib
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo, model_validator

from hybridcam.rigs.errors import SettingError


class Section(BaseModel):
    """Frozen settings whose keys may be in any letter case, and whose unknown keys are refused with a suggestion."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return {} if given is None else given
        settings = {}
        for key, value in given.items():
            name = str(key).strip().lower()
            if name not in cls.model_fields:
                similar = difflib.get_close_matches(name, cls.model_fields, 1)
                remedy = f"did you mean `{similar[0]}`?" if similar else f"use one of {', '.join(cls.model_fields)}"
                raise SettingError((str(key),), f"unknown key `{key}`: {remedy}")
            if isinstance(value, bool) and cls.model_fields[name].annotation in (int, float):
                raise SettingError((name,), f"`{name}` should be a number")
            settings[name] = value
        return settings


def _beside_rig_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder")
    return path if folder is None else Path(folder, Path(str(path).replace("\\", "/")).expanduser()).absolute()


RigPath = Annotated[Path, AfterValidator(_beside_rig_file)]  # a relative path starts from the rig file's folder
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
OneOrMany = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
