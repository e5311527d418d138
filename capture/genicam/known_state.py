"""Undo whatever another program left set, so that the rig file alone decides a camera's pixels and timing."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam import configuring
from hybridcam.capture.genicam.features import GENICAM_ERRORS, Features
from hybridcam.rigs.model import FeatureValue

LONGEST_LOAD_S = 5.0
OF_THE_NETWORK = ("GevSCPSPacketSize", "GevSCPD")  # they suit the computer, so a maker's defaults know no better
MEASURED_AGAINST = (*configuring.MIRRORS, "BlackLevel", "BlackLevelRaw")  # a calibration or `black_level` rests on them

AUTOMATIC = (
    *("ExposureAuto", "GainAuto", "BalanceWhiteAuto", "BlackLevelAuto", "pgrExposureCompensationAuto"),
    *("AcquisitionFrameRateAuto", "SharpnessAuto", "SharpeningAuto", "HueAuto", "SaturationAuto"),
)
PROCESSING = (
    *(
        "GammaEnable",
        "GammaEnabled",
        "SharpeningEnable",
        "SharpnessEnabled",
        "DenoisingEnable",
        "EdgeFilter",
        "PgiMode",
    ),
    *("HueEnabled", "SaturationEnable", "SaturationEnabled", "ColorAdjustmentEnable", "ColorTransformationMode"),
    *("BslColorSpace", "BslColorSpaceMode", "BslLightSourcePreset", "LightSourcePreset", "LightSourceSelector"),
    *("pgrHDRModeEnabled", "HDR_Mode", "MedianFilter", "CrosshairOverlay", "ImageCompressionMode", "pgrPixelBigEndian"),
)
LAYOUT = (*configuring.MIRRORS, "HorizontalFlip", "MultiRoiEnable", "BslMultipleROIRowsEnable")
TIMING = ("StreamHoldEnable", "GlobalResetReleaseModeEnable", "EnableBurstAcquisition")

# In order. Gamma is set while it can be, since some cameras have no switch for it.
NEUTRAL: dict[str, tuple[FeatureValue, ...]] = {
    **dict.fromkeys(AUTOMATIC, (False,)),
    "Gamma": (1.0,),
    **dict.fromkeys((*PROCESSING, *LAYOUT, *TIMING), (False,)),
    **dict.fromkeys(("DecimationHorizontal", "DecimationVertical"), (1,)),
    **dict.fromkeys(("SensorShutterMode", "ShutterMode"), ("Global", "Rolling")),
    "DigitalShift": (0,),
    "TestImageSelector": ("Off",),
    "AcquisitionMode": ("Continuous",),
}
# For each choice of a selector.
SELECTED: dict[tuple[str, str], tuple[FeatureValue, ...]] = {
    ("TestPatternGeneratorSelector", "TestPattern"): ("Off", "Normal"),
    ("LUTSelector", "LUTEnable"): (False,),
    ("ColorTransformationSelector", "ColorTransformationEnable"): (False,),
    ("BalanceRatioSelector", "BalanceRatio"): (1.0,),
    ("BalanceRatioSelector", "BalanceRatioAbs"): (1.0,),
}


def reset(features: Features, named: Iterable[str], warnings: list[str]) -> None:
    """The maker's defaults reach features that are unknown here; what is not neutral in them is then switched off.

    `named` are the features that the rig file is about to set.
    """
    with suppress(CaptureError):  # a killed program leaves it streaming, and so locked
        features.run("AcquisitionStop")
    configuring.release_triggers(features)
    restored = {name.removesuffix("Raw") for name in named}
    before = {name: features.get(name) for name in MEASURED_AGAINST if name.removesuffix("Raw") not in restored}
    with _warning(warnings):
        _load_defaults(features)
    configuring.release_triggers(features)
    for name, values in NEUTRAL.items():
        with _warning(warnings):
            features.prefer(name, *values)
    for (selector, name), values in SELECTED.items():
        for choice in (features.choices(selector) or [""]) if features.has(name) else []:
            with _warning(warnings):
                features.prefer(selector, choice)
                features.prefer(name, *values)
    configuring.lift_rate_limit(features)
    warnings += [
        f"{name} was {value} and is now {now}: to keep a setting, give it under `features`"
        for name, value in before.items()
        if value is not None and (now := features.get(name)) not in (value, None)
    ]


def _load_defaults(features: Features) -> None:
    if not (features.prefer("UserSetSelector", "Default") and features.writable("UserSetLoad")):
        return
    kept = {name: value for name in OF_THE_NETWORK if (value := features.get(name)) is not None}
    features.run("UserSetLoad")
    deadline = time.monotonic() + LONGEST_LOAD_S
    with suppress(*GENICAM_ERRORS):  # not every camera can say
        while not features.node_map.get_node("UserSetLoad").is_done() and time.monotonic() < deadline:
            time.sleep(0.01)
    features.forget_cached()
    for name, value in kept.items():
        features.prefer(name, value)


@contextmanager
def _warning(warnings: list[str]) -> Iterator[None]:
    try:
        yield
    except CaptureError as error:  # the user did not ask for this, and could not get round it
        warnings.append(f"a setting could not be made neutral: {error}")
