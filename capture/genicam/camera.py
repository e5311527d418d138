"""The `genicam` camera backend."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from hybridcam.capture.camera import CameraInfo, CameraSetup, RawFrame
from hybridcam.capture.delivery import link_remedy, silence_causes
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam import configuring
from hybridcam.capture.genicam.clock import CameraClock
from hybridcam.capture.genicam.features import GENICAM_ERRORS, Features, reason
from hybridcam.capture.genicam.listing import FoundCamera
from hybridcam.capture.genicam.port import RetryingPort
from hybridcam.capture.genicam.producers import opened
from hybridcam.capture.genicam.set_up import Configuration
from hybridcam.capture.genicam.streaming import POLL_S, Delivery, Stream
from hybridcam.capture.genicam.transport import describe_link
from hybridcam.capture.genicam.triggering import FreeRun, HardwareTrigger, SoftwareTrigger
from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.session.frame_ids import frames_between

LONGEST_SILENCE_NS = 0.5e9  # then the camera is asked whether it is still there: a fetch would only time out
FIRST_FRAME_WAIT_NS = 5e9  # beyond two periods
MOST_INCOMPLETE_AT_START = 20
FASTEST_FOR_CHUNKS_FPS = 1000  # a chunk takes longer to read than a small frame, and a steady exposure needs none
TRIAL_WAIT_S, TRIAL_BYTES_PER_S = 0.5, 10e6
DISCONNECTED = "the camera was disconnected: check its cable and its power"


class GenicamCamera:
    def __init__(self, setup: CameraSetup) -> None:
        self._setup = setup
        self._trigger: HardwareTrigger | None = None
        self._gone = False
        self._last_id: int | None = None
        self._count = self._incomplete_reported = self._heard_ns = 0
        with ExitStack() as held:
            found, acquirer = held.enter_context(opened(setup.settings.producer, setup.settings.serial))
            self._port = RetryingPort(acquirer.remote_device)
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
            self._stream.stop()  # after a start that failed
            self._cycle.restart()
            if self.info.triggered_by == "free":
                self._trigger = FreeRun(trigger_line, line, self._stream.start)
            elif self.info.triggered_by == "software":
                self._stream.start()
                self._trigger = SoftwareTrigger(trigger_line, line, self._cycle, self.info, self._send_trigger)
            else:
                self._trigger = HardwareTrigger(self._stream.start)
        self.read_clock()

    def grab(self, timeout_s: float) -> RawFrame | None:
        deadline_ns = host_ns() + timeout_s * 1e9
        if self._trigger is None:
            time.sleep(timeout_s)
            return None
        try:  # not `_watching`, which costs too much for each frame
            while True:
                due_ns = self._trigger.act()
                if (delivery := self._stream.fetch()) and (frame := self._label(self._trigger, delivery)):
                    return frame
                self._check_health(self._trigger)
                if host_ns() >= deadline_ns:
                    return None
                time.sleep(min(max(min(due_ns, deadline_ns) - host_ns(), 0) / 1e9, 0 if delivery else POLL_S))
        except (CaptureError, *GENICAM_ERRORS) as error:
            raise self._explained(error) from None

    def read_clock(self) -> int | None:
        with self._watching():
            return self._clock.read()

    def set_gain(self, gain_db: float) -> None:
        with self._watching():
            name = self._can.gain_feature
            if self.info.cycling == "sequencer" or (name and not self._features.writable(name)):
                raise CaptureError("the camera's sequencer or another setting holds its gain until it is opened again")
            configuring.set_gain(self._features, self._can, gain_db)
            gain = {name: self._features.get(name)} if name else {}
        changes = {"accepted": self.info.accepted | gain, "features": self.info.features | gain}
        self.info = self.info.model_copy(update=changes)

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
        features, tick_hz = self._features, _tick_hz(self._features, acquirer)

        def frame_arrives() -> bool:
            with closing(Stream(acquirer, features, 0, tick_hz, False)) as stream:
                return stream.delivers_within(TRIAL_WAIT_S + (features.get("PayloadSize") or 0) / TRIAL_BYTES_PER_S)

        configuration = Configuration(features, self._setup, tick_hz, frame_arrives)
        self._can, self._cycle = configuration.can, configuration.cycle
        self._clock = CameraClock(features, self._can.clock_latch, tick_hz, self._setup.line.period_ns / 4)
        info = configuration.describe(f"{found.vendor} {found.model}".strip(), found.serial)
        rate_fps = self._setup.settings.rate_fps
        reads_exposure = info.cycling is not None or rate_fps <= FASTEST_FOR_CHUNKS_FPS
        self._stream = Stream(acquirer, features, rate_fps, tick_hz, reads_exposure)
        link = describe_link(features, found.transport, acquirer.interface.id_, tick_hz, self._stream.buffers)
        return info.model_copy(update={"link": link})

    def _send_trigger(self) -> None:
        self._port.at_most_once(lambda: self._features.run("TriggerSoftware"))

    def _label(self, trigger: HardwareTrigger, delivery: Delivery) -> RawFrame | None:
        if self._last_id is None:
            self._count = self._stream.incomplete
        else:
            self._count += frames_between(self._last_id, delivery.frame_id)
        self._last_id, self._heard_ns = delivery.frame_id, delivery.host_ns
        if delivery.ticks is not None:
            self._clock.last_frame = delivery.ticks, delivery.host_ns
        if not trigger.wants(self._count):
            return None
        position = self._count
        if isinstance(trigger, SoftwareTrigger):
            position = trigger.position(self._count, self._ended_ns(delivery))
        self._cycle.after_frame(position)
        incomplete, self._incomplete_reported = (
            self._stream.incomplete - self._incomplete_reported,
            self._stream.incomplete,
        )
        exposure_ns, source = self._cycle.label(position, delivery.chunk_exposure_ns)
        return RawFrame(*delivery[:-1], round(exposure_ns), source, incomplete)

    def _ended_ns(self, delivery: Delivery) -> float:
        """When a frame's exposure had ended, by the host's clock."""
        if delivery.ticks is None or (stamped_ns := self._clock.to_host_ns(delivery.ticks)) is None:
            return delivery.host_ns - (self.info.readout_ms or 0) * 1e6
        at_end = self._setup.settings.timestamp_marks == "exposure_end"
        return min(stamped_ns + (0 if at_end else min(self._cycle.exposures_ns)), delivery.host_ns)

    def _check_health(self, trigger: HardwareTrigger) -> None:
        if self._last_id is None and self._stream.incomplete >= MOST_INCOMPLETE_AT_START:
            raise self._only_incomplete()
        if host_ns() - self._heard_ns > LONGEST_SILENCE_NS:
            if not self._answers():
                self._gone = True
                raise CaptureError(DISCONNECTED)
            self._heard_ns = host_ns()
            overdue_ns = self._heard_ns - trigger.first_frame_ns() - 2 * self._setup.line.period_ns
            if self._last_id is None and overdue_ns > FIRST_FRAME_WAIT_NS:
                raise CaptureError(f"the camera answers, but no frame arrives: {silence_causes(self.info)}")

    def _only_incomplete(self) -> CaptureError:
        remedy = link_remedy(self.info.link.kind if self.info.link else None)
        return CaptureError(f"all {self._stream.incomplete} frames arrived incomplete: {remedy}")

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except (CaptureError, *GENICAM_ERRORS) as error:
            raise self._explained(error) from None

    def _explained(self, error: Exception) -> CaptureError:
        """Whatever fails, first find out whether the camera has gone."""
        self._gone = self._gone or not self._answers()
        if self._gone:
            return CaptureError(DISCONNECTED)
        return error if isinstance(error, CaptureError) else CaptureError(f"the camera failed: {reason(error)}")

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
