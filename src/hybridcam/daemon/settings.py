"""The few settings that a request may change, checked as a rig file's are, and the rig file that holds them."""

import yaml
from pydantic import ValidationError

from hybridcam.daemon.archive import Archive
from hybridcam.daemon.refusals import NotFoundError
from hybridcam.daemon.requests import SettingsRequest
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.rigs.calibration import calibration_of
from hybridcam.rigs.model import Rig


@user_errors()
def changed_rig(rig: Rig, request: SettingsRequest, archive: Archive) -> Rig:
    settings = rig.model_dump(exclude_unset=True)
    for name, changes in request.model_dump(include={"hr", "lr"}, exclude_none=True).items():
        if name not in rig.cameras.by_name():
            raise HybridcamError(f"this rig has no camera `{name}`")
        settings["cameras"][name] |= changes
    if request.calibration is not None:
        settings["calibration"] = archive.calibrations().get(request.calibration)
        if request.calibration and not settings["calibration"]:
            raise NotFoundError(f"there is no calibration `{request.calibration}`")
    try:
        changed = Rig.model_validate(settings)
    except ValidationError as error:
        mistake = error.errors()[0]
        where = ".".join(key for key in mistake["loc"][1:] if isinstance(key, str))
        problem = str(mistake.get("ctx", {}).get("error", mistake["msg"]))
        raise HybridcamError(f"{where}: {problem}" if where else problem) from None
    if changed.calibration != rig.calibration:
        calibration_of(changed)
    return changed


def changed_gains(before: Rig, after: Rig) -> dict[str, float]:
    """The new gains in dB, if nothing else differs."""
    others = {"cameras": {name: {"gain_db"} for name in before.cameras.by_name()}}
    if before.model_dump(exclude=others) != after.model_dump(exclude=others):
        return {}
    old = before.cameras.by_name()
    return {name: each.gain_db for name, each in after.cameras.by_name().items() if each.gain_db != old[name].gain_db}


def rig_file_text(rig: Rig) -> str:
    """Its paths are absolute, so it works wherever on this machine it is put."""
    settings = {"version": rig.version} | rig.model_dump(mode="json", exclude_unset=True)
    if settings.get("calibration") is None:
        settings.pop("calibration", None)
    text: str = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return f"# Saved from a running `hybridcam serve`.\n{text}"
