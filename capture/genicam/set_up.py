"""Set a camera up for a rig. The order matters: each step unlocks, or sets the limits of, those after it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from hybridcam.capture.camera import EXPOSURE_ASSUMED, CameraInfo, CameraSetup
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam import configuring, known_state
from hybridcam.capture.genicam.capabilities import Capabilities
from hybridcam.capture.genicam.exposure import Cycle, ExposureFeature, make_cycle, means_to_try
from hybridcam.capture.genicam.features import MICROSECONDS, Features
from hybridcam.capture.genicam.transport import negotiate_packets, set_packets
from hybridcam.rigs.model import Cycling

HOST_TRIGGERED: dict[str, Literal["software", "free"]] = {"software": "software", "free": "free"}
TRIAL_EXPOSURE_NS = 1e6
READOUT_FEATURES = ("SensorReadoutTime", "ReadoutTimeAbs")
SHUTTER_FEATURES = ("SensorShutterMode", "ShutterMode", "SensorShutterType")
FASTEST_RATE_FEATURES = (
    *("BslResultingAcquisitionFrameRate", "ResultingFrameRate", "ResultingFrameRateAbs"),
    *("AcquisitionResultingFrameRate", "AcquisitionFrameRateLimit"),
)


class Configuration:
    """Making one sets the camera up. It needs only the features, and so also runs on a description alone.

    Args:
        features: The camera's.
        setup: What the rig asks of it.
        tick_hz: The rate of its timestamp clock.
        frame_arrives: Lets the camera run, and says whether a whole frame came.

    Attributes:
        can: What the camera has.
        cycle: What gives each frame its exposure.
    """

    def __init__(
        self, features: Features, setup: CameraSetup, tick_hz: float, frame_arrives: Callable[[], bool]
    ) -> None:
        self._features, self._settings, self._line, self._tick_hz = features, setup.settings, setup.line, tick_hz
        self._triggered_by: Literal["line", "software", "free"] = HOST_TRIGGERED.get(setup.rig.sync.source, "line")
        self._warnings: list[str] = []
        known_state.reset(features, configuring.named_features(self._settings), self._warnings)
        can = self.can = Capabilities.of(features)
        candidates = means_to_try(can, self._settings.cycling, self._triggered_by, self._line)
        self._source = None if self._triggered_by == "free" else self._trigger_source()
        self._exposure = ExposureFeature(features, can.exposure_feature) if can.exposure_feature else None

        configuring.set_image(features, self._settings, self._warnings)
        configuring.set_gain(features, can, self._settings.gain_db)
        configuring.enable_chunks(features, can)
        set_packets(features, self._settings, tick_hz)
        if self._exposure:
            with suppress(CaptureError):
                self._exposure.write(min(TRIAL_EXPOSURE_NS, *self._line.exposures_ns))
        negotiate_packets(features, self._settings, frame_arrives, self._warnings)
        self._means, self.cycle = self._first_that_works(candidates)

    def describe(self, model: str, serial: str) -> CameraInfo:
        features, warnings = self._features, self._warnings.copy()
        readout_us = features.quantity(MICROSECONDS, *READOUT_FEATURES)
        readout_ms, shutter = readout_us / 1e3 if readout_us else None, str(features.get(*SHUTTER_FEATURES))
        overlap = features.get("TriggerOverlap") if self._source else None
        if not self._exposure and not self._means:
            warnings.append(EXPOSURE_ASSUMED)
        if shutter.startswith("GlobalReset"):
            warnings.append(f"in the shutter mode {shutter} each row is exposed for longer than the last: use a strobe")
        return CameraInfo(
            model=model,
            serial=serial,
            tick_hz=self._tick_hz,
            readout_ms=readout_ms,
            rolling_shutter_ms={"Global": 0.0, "Rolling": readout_ms}.get(shutter),
            overlaps_readout=None if overlap is None else overlap != "Off",
            triggered_by=self._triggered_by,
            fastest_fps=self._fastest_fps or None,
            exposures_ns=self.cycle.exposures_ns,
            cycling=self._means,
            warnings=tuple(dict.fromkeys(warnings)),
            accepted=features.read_back(),
            features=features.snapshot(),
        )

    def _first_that_works(self, candidates: list[Cycling | None]) -> tuple[Cycling | None, Cycle]:
        """A model may declare a means, and still refuse the way in which we set it up."""
        failures: list[tuple[Cycling | None, CaptureError]] = []
        for means in candidates:
            try:
                cycle = self._set_timing(means)
            except CaptureError as error:
                failures.append((means, error))
                configuring.release_triggers(self._features)
                configuring.lift_rate_limit(self._features)
                continue
            self._warnings += [
                f"the exposure is cycled by {means}, since the sequencer could not be set up: {error}"
                for failed, error in failures
                if failed == "sequencer"
            ]
            return means, cycle
        raise failures[-1][1]

    def _set_timing(self, means: Cycling | None) -> Cycle:
        features, exposure, exposures_ns = self._features, self._exposure, self._line.exposures_ns
        by_width, decoy_ns = means == "trigger_width", 0.0
        if exposure and by_width:
            decoy_ns = exposure.write_decoy(exposures_ns)
        elif exposure:
            exposure.write(max(exposures_ns))  # what the camera says of its frame rate then holds for them all
        if self._source:
            configuring.set_trigger(features, self._source, exposures_ns if by_width else None)
        if by_width and features.get("ExposureMode") != "TriggerWidth":
            raise CaptureError("`cycling: trigger_width` is something that this camera lacks: use auto")
        configuring.set_named_features(features, self._settings)
        if not self._source:
            configuring.set_rate(features, self.can, self._settings.rate_fps, self._warnings)
        self._fastest_fps: float | None = features.get(*FASTEST_RATE_FEATURES)
        if by_width:
            return Cycle(exposures_ns, "pulse_width", decoy_ns)
        cycle = make_cycle(means, self._line, exposure, features, self.can.sequencer == "older")
        cycle.restart()
        return cycle

    def _trigger_source(self) -> str:
        if self._triggered_by == "software":
            if not self.can.software_trigger:
                raise CaptureError("the camera has no software trigger: use the sync source `free`")
            return "Software"
        if source := self._settings.trigger_line or next(iter(self.can.trigger_lines), None):
            return source
        offered = ", ".join(self._features.choices("TriggerSource")) or "none"
        raise CaptureError(
            f"the camera has no trigger line (its sources: {offered}): "
            "name one as `trigger_line`, or use the sync source `software` or `free`"
        )
