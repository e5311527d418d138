"""The means of giving each frame its exposure. What they say of a frame is a claim: a chunk may outrank it,
and `hybridcam.capture.session.labels` checks it against the frame's brightness."""

from contextlib import suppress

from hybridcam.capture.camera import ExposureSource
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.capabilities import Capabilities
from hybridcam.capture.genicam.features import MICROSECONDS, Features
from hybridcam.rigs.model import Cycling
from hybridcam.rigs.schedule import Line

SUITED: dict[str, tuple[Cycling, ...]] = {
    "line": ("trigger_width", "sequencer", "live_writes"),
    "software": ("sequencer", "software_trigger", "live_writes"),
    "free": ("sequencer", "live_writes"),
}
NEEDED_SYNC = {"trigger_width": "a sync board", "software_trigger": "the sync source `software`"}
SEQUENCER_EVENTS = ("ExposureStart", "FrameStart", "ExposureEnd", "FrameEnd")  # any of which comes once a frame
DECOY_SHARE = 0.97  # of the longest exposure


class ExposureFeature:
    def __init__(self, features: Features, name: str) -> None:
        self._features, self._name = features, name
        base_us = features.quantity(MICROSECONDS, "ExposureTimeBaseAbs") if name == "ExposureTimeRaw" else None
        self._unit_ns = 1e3 * (base_us or features.scale(name, MICROSECONDS))

    def write(self, exposure_ns: float) -> float:
        """Returns what the camera accepted."""
        try:
            return float(self._features.set(self._name, round(exposure_ns / self._unit_ns, 12)) * self._unit_ns)
        except CaptureError as error:
            raise CaptureError(f"an exposure of {exposure_ns / 1e6:g} ms was refused: {error}") from None

    def write_decoy(self, exposures_ns: tuple[float, ...]) -> float:
        """Leave a value that no frame will have. A chunk that then shows it only echoes this feature."""
        for share in (DECOY_SHARE, 1 / DECOY_SHARE):
            with suppress(CaptureError):  # it is beyond the feature's range
                return self.write(max(exposures_ns) * share)
        return 0


class Cycle:
    """As it stands, for a camera whose exposure needs nothing from the host while it records."""

    def __init__(self, exposures_ns: tuple[float, ...], source: ExposureSource, decoy_ns: float = 0) -> None:
        self.exposures_ns, self._source, self._decoy_ns = exposures_ns, source, decoy_ns

    def exposure_ns(self, position: int) -> float:
        return self.exposures_ns[position % len(self.exposures_ns)]

    def label(self, position: int, chunk_ns: float) -> tuple[float, ExposureSource]:
        """A frame's exposure and how it is known. `chunk_ns` is what its chunk says, or 0."""
        if chunk_ns and abs(chunk_ns - self._decoy_ns) > 2:
            return chunk_ns, "measured"
        return self.exposure_ns(position), self._source

    def restart(self) -> None:
        """Make the next frame the cycle's first."""

    def before_trigger(self, pulse: int) -> None:
        pass

    def after_frame(self, position: int) -> None:
        pass


class _Written(Cycle):
    def __init__(self, exposures_ns: tuple[float, ...], feature: ExposureFeature) -> None:
        super().__init__(exposures_ns, "commanded")
        self._feature = feature

    def label(self, position: int, chunk_ns: float) -> tuple[float, ExposureSource]:
        """Here an echo of the last write looks just like a measurement, so a chunk is only the better claim."""
        return chunk_ns or self.exposure_ns(position), "commanded"

    def restart(self) -> None:
        self._feature.write(self.exposures_ns[0])


class WriteBeforeTrigger(_Written):
    def before_trigger(self, pulse: int) -> None:
        self._feature.write(self.exposure_ns(pulse))


class LiveWrites(_Written):
    def after_frame(self, position: int) -> None:
        self._feature.write(self.exposure_ns(position + 1))


class Sequencer(Cycle):
    def __init__(
        self, exposures_ns: tuple[float, ...], feature: ExposureFeature, features: Features, older: bool
    ) -> None:
        self._features, self._switch = features, "SequenceEnable" if older else "SequencerMode"
        (_program_older if older else _program_standard)(features, feature, exposures_ns)
        super().__init__(exposures_ns, "sequencer", feature.write_decoy(exposures_ns))

    def restart(self) -> None:
        self._features.set(self._switch, False)
        self._features.set(self._switch, True)


def _first_index(features: Features, selector: str) -> int:
    """JAI counts from 1."""
    return (
        max(int(features.limits(selector)[0]), 0) if features.is_number(selector) and features.writable(selector) else 0
    )


def _program_standard(features: Features, feature: ExposureFeature, exposures_ns: tuple[float, ...]) -> None:
    features.set("SequencerConfigurationMode", "On")
    if features.prefer("SequencerFeatureSelector", "ExposureTime"):
        features.prefer("SequencerFeatureEnable", True)
    advance = next(filter(features.entries("SequencerTriggerSource").__contains__, SEQUENCER_EVENTS), "FrameStart")
    # Basler's first ace keeps path 0 for going back to the start; the ace 2, which has ExposureStart, does not.
    path = int(advance == "FrameStart" and features.node_map.device_info.vendor_name.startswith("Basler"))
    first = _first_index(features, "SequencerSetSelector")
    for index, exposure_ns in enumerate(exposures_ns):
        features.set("SequencerSetSelector", first + index)
        feature.write(exposure_ns)
        features.prefer("SequencerPathSelector", _first_index(features, "SequencerPathSelector") + path)
        features.set("SequencerTriggerSource", advance)
        features.set("SequencerSetNext", first + (index + 1) % len(exposures_ns))
        features.run("SequencerSetSave")
    features.prefer("SequencerSetStart", first)
    features.set("SequencerConfigurationMode", "Off")


def _program_older(features: Features, feature: ExposureFeature, exposures_ns: tuple[float, ...]) -> None:
    features.prefer("SequenceConfigurationMode", "On")
    features.prefer("SequenceAdvanceMode", "Auto")
    features.set("SequenceSetTotalNumber", len(exposures_ns))
    for index, exposure_ns in enumerate(exposures_ns):
        features.set("SequenceSetIndex", _first_index(features, "SequenceSetIndex") + index)
        features.prefer("SequenceSetExecutions", 1)
        feature.write(exposure_ns)
        features.run("SequenceSetStore")
    features.prefer("SequenceConfigurationMode", "Off")


def means_to_try(can: Capabilities, named: str, triggered_by: str, line: Line) -> list[Cycling | None]:
    """The best first. None where one write at set-up will do, or where nothing can be done about a single exposure."""
    usable = [means for means in can.cycling if means in SUITED[triggered_by]]
    if named == "auto":
        if len(set(line.exposures_ns)) == 1:
            return [None] if can.exposure_feature else [*usable, None]
        if not usable:
            raise CaptureError(
                "the camera has no exposure setting, so it cannot cycle: give one value in `exposures_ms`"
            )
        return [*usable]
    if chosen := [means for means in usable if means == named]:
        return [*chosen]
    cause = f"needs {NEEDED_SYNC[named]}" if named in can.cycling else "is something that this camera lacks"
    raise CaptureError(f"`cycling: {named}` {cause}: use {' or '.join([*usable, 'auto'])}")


def make_cycle(
    means: Cycling | None, line: Line, feature: ExposureFeature | None, features: Features, older: bool
) -> Cycle:
    if feature is None:
        return Cycle(line.exposures_ns, "assumed")
    exposures_ns = tuple(map(feature.write, line.exposures_ns))
    if means == "sequencer":
        return Sequencer(exposures_ns, feature, features, older)
    if means:
        return (WriteBeforeTrigger if means == "software_trigger" else LiveWrites)(exposures_ns, feature)
    return Cycle(exposures_ns, "commanded")
