"""Put a camera into the state that the rig asks for, one group of features at a time."""

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.capabilities import EXPOSURE_FEATURES, Capabilities, standard_format
from hybridcam.capture.genicam.features import MICROSECONDS, Features
from hybridcam.rigs.model import CameraSettings, FeatureValue
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS

FRAME_TRIGGERS = ("FrameStart", "ExposureStart", "AcquisitionStart")  # older cameras start each frame by the last
MIRRORS = ("ReverseX", "ReverseY")
LINE_FILTERS = ("LineDebouncerTimeAbs", "LineDebouncerTime", "LineFilterWidth", "BslInputFilterTime")
RATE_SWITCHES = ("AcquisitionFrameRateEnable", "AcquisitionFrameRateEnabled")


def release_triggers(features: Features) -> None:
    """Leave the camera free-running on one exposure, as other software expects to find it."""
    for name in ("SequencerMode", "SequencerConfigurationMode", "SequenceEnable", "SequenceConfigurationMode"):
        features.prefer(name, False)
    for selector in features.choices("TriggerSelector") or [""]:
        features.prefer("TriggerSelector", selector)
        features.prefer("TriggerMode", "Off")
    features.prefer("TriggerSelector", *FRAME_TRIGGERS)
    features.prefer("ExposureMode", "Timed")


def set_binning(features: Features, binning: int) -> None:
    """Offsets limit sizes, and binning and the pixel format limit both, so the offsets are cleared first."""
    for name in ("CenterX", "CenterY"):
        features.prefer(name, False)
    for name in ("OffsetX", "OffsetY"):
        features.prefer(name, 0)
    for name in ("BinningVertical", "BinningHorizontal"):
        if binning > 1:
            features.set(name, binning)
        else:
            features.prefer(name, 1)


def set_image(features: Features, settings: CameraSettings, warnings: list[str]) -> None:
    region = settings.region
    set_binning(features, settings.binning)
    mirrors = {name: value for name, value in named_features(settings).items() if name in MIRRORS}
    for name, value in mirrors.items():  # they may rename the Bayer formats
        _set_named(features, name, value)
    _set_pixel_format(
        features, settings.pixel_format, *(bool(name in mirrors and features.get(name)) for name in MIRRORS)
    )
    for name, wanted in {
        "Width": region.width,
        "Height": region.height,
        "OffsetX": region.x,
        "OffsetY": region.y,
    }.items():
        if wanted and (accepted := features.set(name, wanted)) != wanted:
            warnings.append(f"the camera took {accepted} for {name}, not {wanted}: it has fixed steps")


def _set_pixel_format(features: Features, wanted: str, reverse_x: bool, reverse_y: bool) -> None:
    """A mirrored mosaic may be named as the sensor has it or as it arrives: each frame says which it is."""
    offered = {standard: name for name in features.choices("PixelFormat") if (standard := standard_format(name))}
    if wanted not in offered and (mirrored := PIXEL_FORMATS[wanted].mirrored(reverse_x, reverse_y).name) in offered:
        wanted = mirrored
    if wanted not in offered:
        raise CaptureError(
            f"the camera has no `pixel_format` {wanted}: it offers {', '.join(offered) or 'no usable one'}"
        )
    features.set("PixelFormat", offered[wanted])


def set_gain(features: Features, can: Capabilities, gain_db: float) -> None:
    features.prefer("GainSelector", "All", "AnalogAll")
    name = can.gain_feature
    if gain_db and name in (None, "GainRaw"):
        remedy = "set GainRaw, which is in the maker's own units, under `features`" if name else "leave `gain_db` out"
        raise CaptureError(f"the camera has no gain in decibels: {remedy}")
    if name and gain_db:
        features.set(name, gain_db)
    elif name:
        features.prefer_nearest(name, 0)


def enable_chunks(features: Features, can: Capabilities) -> None:
    if can.chunks and features.prefer("ChunkModeActive", True):
        for chunk in can.chunks:
            if features.prefer("ChunkSelector", chunk):
                features.prefer("ChunkEnable", True)


def lift_rate_limit(features: Features) -> None:
    """A frame rate left switched on makes a triggered camera ignore pulses."""
    for name in RATE_SWITCHES:
        features.prefer(name, False)


def set_rate(features: Features, can: Capabilities, rate_fps: float, warnings: list[str]) -> None:
    for name in RATE_SWITCHES:
        features.prefer(name, True)
    if can.rate_feature is None:
        warnings.append(
            "the camera has no frame rate setting and runs at a rate of its own: try the sync source `software`"
        )
        return
    if "FixedRate" in features.entries("TriggerSource"):  # Allied Vision's way of keeping a rate
        features.prefer("TriggerSelector", "FrameStart")
        features.prefer("TriggerSource", "FixedRate")
    if abs((accepted := features.set(can.rate_feature, rate_fps)) / rate_fps - 1) > 0.01:
        warnings.append(f"the camera runs at {accepted:.5g} fps, not {rate_fps:g}")


def set_trigger(features: Features, source: str, widths_ns: tuple[float, ...] | None) -> None:
    """If the pulses' widths are given, they are to set the exposure, as far as the camera agrees."""
    if widths_ns and set(features.choices("TriggerSelector")) == {"FrameStart", "ExposureActive"}:
        features.set("TriggerSelector", "ExposureActive")  # Point Grey's bulb mode
    else:
        features.prefer("TriggerSelector", *FRAME_TRIGGERS)
    features.set("TriggerSource", source)
    if source.lower().startswith("line") and (
        not features.has("LineSelector") or features.prefer("LineSelector", source)
    ):
        features.prefer("LineMode", "Input")
        features.prefer("LineInverter", False)
        for name in LINE_FILTERS:
            features.prefer_nearest(name, 0)
    for mode in ("Off", "On"):  # some cameras lock these while triggering is on, and others offer them only then
        features.set("TriggerMode", mode)
        if widths_ns:
            features.prefer("ExposureMode", "TriggerWidth")
        features.prefer("TriggerActivation", *(["LevelHigh"] if widths_ns else []), "RisingEdge")
        features.prefer("TriggerOverlap", "ReadOut", "PreviousFrame")
        features.prefer("TriggerDelayEnabled", False)
        for name in ("TriggerDelay", "TriggerDelayAbs"):
            features.prefer_nearest(name, 0)
    if not widths_ns or features.get("ExposureMode") != "TriggerWidth":
        return
    for name in ("ExposureOverlapTimeMax", "ExposureOverlapTimeMaxAbs"):  # Basler overlaps only as much as is promised
        features.prefer_nearest(name, min(widths_ns) / 1e3 / features.scale(name, MICROSECONDS))


def named_features(settings: CameraSettings) -> dict[str, FeatureValue]:
    """The last value that the rig file gives each."""
    return {name: value for step in settings.features for name, value in step.items()}


def set_named_features(features: Features, settings: CameraSettings) -> None:
    for step in settings.features:
        for name, value in step.items():
            _set_named(features, name, value)


def _set_named(features: Features, name: str, value: FeatureValue) -> None:
    try:
        if name in EXPOSURE_FEATURES or (features.set(name, value) != "Off" and name == "ExposureAuto"):
            raise CaptureError(f"{name} would make the stored exposures untrue: use `exposures_ms`")
    except CaptureError as error:
        raise CaptureError(f"features: {error}") from None
