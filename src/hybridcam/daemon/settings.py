"""The few settings that a request may change, checked as a rig file's are."""

from pydantic import ValidationError

from hybridcam.daemon.models import SettingsRequest
from hybridcam.errors import HybridcamError
from hybridcam.rigs.model import Rig


def changed_rig(rig: Rig, request: SettingsRequest) -> Rig:
    settings = rig.model_dump(exclude_unset=True)
    for name, changes in request.model_dump(exclude_none=True).items():
        if name not in rig.cameras.by_name():
            raise HybridcamError(f"this rig has no camera `{name}`")
        settings["cameras"][name] |= changes
    try:
        return Rig.model_validate(settings)
    except ValidationError as error:
        mistake = error.errors()[0]
        where = ".".join(key for key in mistake["loc"][1:] if isinstance(key, str))
        problem = str(mistake.get("ctx", {}).get("error", mistake["msg"]))
        raise HybridcamError(f"{where}: {problem}" if where else problem) from None
