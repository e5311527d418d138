"""The `genicam` camera backend."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, Literal

from hybridcam.capture.camera import EXPOSURE_ASSUMED, CameraInfo, CameraSetup, RawFrame
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam import configuring
from hybridcam.capture.genicam.capabilities import Capabilities
from hybridcam.capture.genicam.exposure import ExposureFeature, choose_means, make_cycle
from hybridcam.capture.genicam.features import GENICAM_ERRORS, Features, reason
from hybridcam.capture.genicam.producers import FoundCamera, opened
from hybridcam.capture.genicam.streaming import Stream
from hybridcam.capture.genicam.transport import describe_link, set_packets
from hybridcam.capture.genicam.triggering import FreeRun, HardwareTrigger, SoftwareTrigger
from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.session.frame_ids import frames_between
from hybridcam.rigs.model import Cycling

POLL_NS = 1e6
LONGEST_SILENCE_NS = 0.5e9  # then the camera is asked whether it is still there: a fetch would only time out
MOST_INCOMPLETE_AT_START = 20
READOUT_FEATURES = ("SensorReadoutTime", "ReadoutTimeAbs")
FASTEST_RATE_FEATURES = (
    *("BslResultingAcquisitionFrameRate", "ResultingFrameRate", "ResultingFrameRateAbs"),
    *("AcquisitionResultingFrameRate", "AcquisitionFrameRateLimit"),
)
DISCONNECTED = "the camera was disconnected: check its cable and its power"
HOST_TRIGGERED: dict[str, Literal["software", "free"]] = {"software": "software", "free": "free"}


class GenicamCamera:
    def __init__(self, setup: CameraSetup) -> None:
        self._setup = setup
        self._trigger: HardwareTrigger | None = None
        self._gone = False
        self._sampled: tuple[int, int] | None = None  # the clock's ticks, and the host's time just after
        self._last_id: int | None = None
        self._count = self._incomplete_reported = self._heard_ns = 0
        with ExitStack() as held:
            found, acquirer = held.enter_context(opened(setup.settings.producer, setup.settings.serial))
            self._features = Features(acquirer.remote_device.node_map)
            held.callback(self._release)
            with self._watching():
                self.info = self._configure(found, acquirer)
            held.callback(self._stream.close)
            held.callback(self._disarm_quietly)
            self._held = held.pop_all()

    def arm(self, pulses: int | None) -> None:
        self.disarm()
        trigger_line, line = self._setup.wiring, self._setup.line
        self._last_id, self._count, self._incomplete_reported, self._heard_ns = None, 0, 0, host_ns()
        with self._watching():
            self._cycle.restart()
            if self.info.triggered_by == "free":
                self._trigger = FreeRun(trigger_line, line, self._stream.start)
            elif self.info.triggered_by == "software":
                self._stream.start()
                self._trigger = SoftwareTrigger(
                    trigger_line, line, self._cycle, self.info, lambda: self._features.run("TriggerSoftware")
                )
            else:
                self._trigger = HardwareTrigger(self._stream.start)
        self.read_clock()

    def grab(self, timeout_s: float) -> RawFrame | None:
        deadline_ns = host_ns() + timeout_s * 1e9
        if self._trigger is None:
            time.sleep(timeout_s)
            return None
        with self._watching():
            while True:
                due_ns = self._trigger.act()
                if (delivery := self._stream.fetch()) and (frame := self._label(self._trigger, delivery)):
                    return frame
                self._check_health()
                if host_ns() >= deadline_ns:
                    return None
                time.sleep(min(max(min(due_ns, deadline_ns) - host_ns(), 0), 0 if delivery else POLL_NS) / 1e9)

    def read_clock(self) -> int | None:
        if self._can.clock_latch is None:
            return None
        latch, value = self._can.clock_latch
        with self._watching():
            if not self._features.writable(latch):
                return None
            asked_ns = host_ns()
            self._features.run(latch)
            latched_ns = host_ns()
            ticks: int | None = self._features.get(value)
        if ticks and latched_ns - asked_ns < self._setup.line.period_ns / 4:  # a slower one would mislead
            self._sampled = ticks, latched_ns
        return ticks or None

    def set_gain(self, gain_db: float) -> None:
        with self._watching():
            configuring.set_gain(self._features, self._can, gain_db)
            self.info = self.info.model_copy(update={"accepted": self._features.read_back()})

    def disarm(self) -> None:
        trigger, self._trigger = self._trigger, None
        if trigger:
            trigger.close()
            with self._watching():
                self._stream.stop()
            if self._last_id is None and self._stream.incomplete:
                raise self._only_incomplete()

    def close(self) -> None:
        self._held.close()

    def _configure(self, found: FoundCamera, acquirer: Any) -> CameraInfo:
        """The order matters: each step unlocks, or sets the limits of, those after it."""
        features, settings, line = self._features, self._setup.settings, self._setup.line
        triggered_by = HOST_TRIGGERED.get(self._setup.rig.sync.source, "line")
        warnings: list[str] = []
        with suppress(CaptureError):  # a killed program leaves it streaming, and so locked
            features.run("AcquisitionStop")
        configuring.release_triggers(features)
        configuring.make_linear(features, warnings)
        configuring.lift_rate_limit(features)
        features.prefer("AcquisitionMode", "Continuous")
        can = self._can = Capabilities.of(features)
        means = choose_means(can, settings.cycling, triggered_by, line)
        tick_hz = _tick_hz(features, acquirer)
        configuring.set_image(features, settings, warnings)
        configuring.set_gain(features, can, settings.gain_db)
        configuring.enable_chunks(features, can)
        set_packets(features, settings, tick_hz)

        exposure = ExposureFeature(features, can.exposure_feature) if can.exposure_feature else None
        if exposure:
            exposure.write(max(line.exposures_ns))  # what the camera says of its frame rate then holds for them all
        if triggered_by != "free":
            means = self._set_trigger(means, triggered_by)
        configuring.set_named_features(features, settings)
        if triggered_by == "free":
            configuring.set_rate(features, can, settings.rate_fps, warnings)
        fastest_fps, readout_us = features.get(*FASTEST_RATE_FEATURES), features.get(*READOUT_FEATURES)
        overlap = None if triggered_by == "free" else features.get("TriggerOverlap")

        self._cycle = make_cycle(means, line, exposure, features, can.sequencer == "older")
        if not exposure and not means:
            warnings.append(EXPOSURE_ASSUMED)
        self._cycle.restart()
        self._stream = Stream(acquirer, features, settings.rate_fps, tick_hz)
        return CameraInfo(
            model=f"{found.vendor} {found.model}".strip(),
            serial=found.serial,
            tick_hz=tick_hz,
            readout_ms=readout_us / 1e3 if readout_us else None,
            overlaps_readout=None if overlap is None else overlap != "Off",
            triggered_by=triggered_by,
            fastest_fps=fastest_fps or None,
            exposures_ns=self._cycle.exposures_ns,
            cycling=means,
            link=describe_link(features, found.transport, acquirer.interface.id_, tick_hz, self._stream.buffers),
            warnings=tuple(warnings),
            accepted=features.read_back(),
        )

    def _set_trigger(self, means: Cycling | None, triggered_by: str) -> Cycling | None:
        """Returns the means that is left: a model may declare trigger width and still not offer it."""
        source, line = self._trigger_source(triggered_by), self._setup.line
        if means == "trigger_width":
            if configuring.set_trigger(self._features, source, line.exposures_ns):
                return means
            configuring.release_triggers(self._features)
            others = replace(self._can, cycling=self._can.cycling[1:])
            means = choose_means(others, self._setup.settings.cycling, triggered_by, line)
        configuring.set_trigger(self._features, source, None)
        return means

    def _trigger_source(self, triggered_by: str) -> str:
        if triggered_by == "software":
            if not self._can.software_trigger:
                raise CaptureError("the camera has no software trigger: use the sync source `free`")
            return "Software"
        if source := self._setup.settings.trigger_line or next(iter(self._can.trigger_lines), None):
            return source
        offered = ", ".join(self._features.choices("TriggerSource")) or "none"
        raise CaptureError(
            f"the camera has no trigger line (its sources: {offered}): "
            "name one as `trigger_line`, or use the sync source `software` or `free`"
        )

    def _label(self, trigger: HardwareTrigger, delivery: RawFrame) -> RawFrame | None:
        if self._last_id is None:
            self._count = self._stream.incomplete
        else:
            self._count += frames_between(self._last_id, delivery.frame_id)
        self._last_id, self._heard_ns = delivery.frame_id, delivery.host_ns
        if not trigger.wants(self._count):
            return None
        position = trigger.position(self._count, self._ended_ns(delivery))
        self._cycle.after_frame(position)
        frame = replace(delivery, incomplete_before=self._stream.incomplete - self._incomplete_reported)
        self._incomplete_reported = self._stream.incomplete
        if frame.exposure_ns:
            return frame
        return replace(frame, exposure_ns=round(self._cycle.exposure_ns(position)), exposure_source=self._cycle.source)

    def _ended_ns(self, delivery: RawFrame) -> float:
        """When a frame's exposure had ended, by the host's clock: near enough to tell it from its neighbours."""
        if delivery.ticks is None or self._sampled is None:
            return delivery.host_ns - (self.info.readout_ms or 0) * 1e6
        stamped_ns = self._sampled[1] + (delivery.ticks - self._sampled[0]) * 1e9 / self.info.tick_hz
        at_end = self._setup.settings.timestamp_marks == "exposure_end"
        return min(stamped_ns + (0 if at_end else min(self._cycle.exposures_ns)), delivery.host_ns)

    def _check_health(self) -> None:
        if self._last_id is None and self._stream.incomplete >= MOST_INCOMPLETE_AT_START:
            raise self._only_incomplete()
        if host_ns() - self._heard_ns > LONGEST_SILENCE_NS:
            if not self._answers():
                self._gone = True
                raise CaptureError(DISCONNECTED)
            self._heard_ns = host_ns()

    def _only_incomplete(self) -> CaptureError:
        return CaptureError(
            f"all {self._stream.incomplete} frames arrived incomplete: on GigE, lower `packet_size_bytes` to what the "
            "network card takes or raise `packet_delay_us`; on USB, try a shorter cable or another port"
        )

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Whatever fails, first find out whether the camera has gone."""
        try:
            yield
        except (CaptureError, *GENICAM_ERRORS) as error:
            self._gone = self._gone or not self._answers()
            if self._gone:
                raise CaptureError(DISCONNECTED) from None
            raise (
                error if isinstance(error, CaptureError) else CaptureError(f"the camera failed: {reason(error)}")
            ) from None

    def _answers(self) -> bool:
        with suppress(CaptureError):
            return self._features.get("Width") is not None
        return False

    def _disarm_quietly(self) -> None:
        with suppress(CaptureError):
            self.disarm()

    def _release(self) -> None:
        if not self._gone:
            with suppress(CaptureError, *GENICAM_ERRORS):
                configuring.release_triggers(self._features)


def _tick_hz(features: Features, acquirer: Any) -> float:
    if stated := features.get("GevTimestampTickFrequency"):
        return float(stated)
    with suppress(*GENICAM_ERRORS):
        return float(acquirer.device.timestamp_frequency or 1e9)
    return 1e9
