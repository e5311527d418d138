"""Which of a camera's features do each job: the standard name first, then the older ones."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, get_args

from hybridcam.capture.genicam.features import Features
from hybridcam.rigs.model import Cycling
from hybridcam.rigs.pixel_formats import find_pixel_format

EXPOSURE_FEATURES = ("ExposureTime", "ExposureTimeAbs", "ExposureTimeRaw", "AcquisitionExpTime")
LATCHES = (
    ("TimestampLatch", "TimestampLatchValue"),
    ("TimestampLatch", "Timestamp"),
    ("GevTimestampControlLatch", "GevTimestampValue"),
)
USEFUL_CHUNKS = ("ExposureTime", "Timestamp")


@dataclass(frozen=True)
class Capabilities:
    exposure_feature: str | None
    gain_feature: str | None
    rate_feature: str | None
    cycling: list[Cycling]  # the best first
    sequencer: Literal["standard", "older"] | None
    trigger_lines: list[str]
    software_trigger: bool
    trigger_overlap: bool | None  # None: it has no such setting, and decides for itself
    chunks: list[str]
    clock_latch: tuple[str, str] | None  # the command, and the feature that then holds the time
    pixel_formats: list[str]  # by the camera's names; only those that can be recorded

    @classmethod
    def of(cls, features: Features) -> "Capabilities":
        """What a trigger can do depends on `TriggerSelector`, which must stand at the one that starts frames."""
        exposure = next(filter(features.is_number, EXPOSURE_FEATURES), None)
        triggerable = features.has("TriggerMode")
        sources, overlaps = features.entries("TriggerSource") if triggerable else {}, features.entries("TriggerOverlap")
        software = "Software" in sources and features.has("TriggerSoftware")
        lines = sorted(source for source in sources if source.startswith("Line"))
        sequencer = _sequencer(features)
        means = {
            "trigger_width": triggerable and "TriggerWidth" in features.entries("ExposureMode"),
            "sequencer": exposure and sequencer,
            "software_trigger": exposure and software,
            "live_writes": exposure,
        }
        return cls(
            exposure_feature=exposure,
            gain_feature=next(filter(features.is_number, ("Gain", "GainAbs", "GainRaw")), None),
            rate_feature=next(filter(features.is_number, ("AcquisitionFrameRate", "AcquisitionFrameRateAbs")), None),
            cycling=[name for name in get_args(Cycling) if means[name]],
            sequencer=sequencer,
            trigger_lines=lines,
            software_trigger=software,
            trigger_overlap=bool(overlaps.keys() - {"Off"}) if overlaps else None,
            chunks=[chunk for chunk in USEFUL_CHUNKS if _has_chunk(features, chunk)],
            clock_latch=next((pair for pair in LATCHES if all(map(features.has, pair))), None),
            pixel_formats=list(filter(standard_format, features.entries("PixelFormat"))),
        )


def standard_format(name: str) -> str | None:
    with suppress(ValueError):
        return find_pixel_format(name).name
    return None


def _sequencer(features: Features) -> Literal["standard", "older"] | None:
    if features.has("SequencerMode"):
        return "standard"
    return "older" if features.has("SequenceEnable") and features.has("SequenceSetStore") else None


def _has_chunk(features: Features, chunk: str) -> bool:
    return features.has(f"Chunk{chunk}") and chunk in features.entries("ChunkSelector")
