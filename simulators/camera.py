"""A simulated camera: it renders its scene before it is armed, then delivers frames in real time as pulses come."""

import math
import time

import numpy as np

from hybridcam.capture.camera import CameraInfo, CameraSetup, RawFrame
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.pixels import pack
from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.triggers.virtual_line import Listener, VirtualTriggerLine
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from hybridcam.simulators.clock import DriftingClock
from hybridcam.simulators.faults import Faults
from hybridcam.simulators.frames import SimulatedFrames

TICK_HZ = {"hr": 125e6, "lr": 1e6}
READOUT_PIXELS_PER_MS = 500_000
JITTER_NS = 1000
BUFFERED_NS = 1e9  # a frame that is not collected within this long is overwritten
POLL_S = 0.005


class SimulatedCamera:
    def __init__(self, setup: CameraSetup) -> None:
        if not isinstance(setup.wiring, VirtualTriggerLine):
            raise CaptureError("a simulated camera needs a simulated `sync` source")
        self._setup, self._settings, self._line = setup, setup.settings, setup.line
        simulation, region = setup.rig.simulation, self._settings.region
        self._rng = np.random.default_rng([simulation.seed, 1 + list(TICK_HZ).index(setup.name)])
        self._frames = SimulatedFrames(setup.rig, setup.name, setup.line, self._rng)
        self._clock = DriftingClock(TICK_HZ[setup.name], self._rng)
        self._faults = Faults(simulation, setup.name)
        self._format = PIXEL_FORMATS[self._settings.pixel_format]
        shortest_ms = region.width * region.height / READOUT_PIXELS_PER_MS
        self._readout_ns = max(shortest_ms, abs(self._settings.rolling_shutter_ms or 0)) * 1e6
        self._listener: Listener | None = None
        self._pulse = self._frame_id = self._armed_ns = 0
        self._train_start_ns: int | None = None
        self._stalled_until_ns = 0.0
        self.info = CameraInfo(
            model="simulated",
            serial=setup.name,
            tick_hz=TICK_HZ[setup.name],
            readout_ms=self._readout_ns / 1e6,
            overlaps_readout=simulation.overlaps_readout,
        )

    def arm(self, pulses: int | None) -> None:
        self._frames.render_ahead(pulses)
        self._listener, self._armed_ns, self._train_start_ns = (
            Listener(self._setup.wiring, joining=True),
            host_ns(),
            None,
        )

    def grab(self, timeout_s: float) -> RawFrame | None:
        deadline_ns = host_ns() + timeout_s * 1e9
        while True:
            trigger_ns, due_ns = self._next_pulse()
            if trigger_ns is not None and host_ns() >= due_ns:
                if frame := self._take(trigger_ns):
                    return frame
            elif host_ns() >= deadline_ns:
                return None
            else:
                time.sleep(min(max(min(due_ns, deadline_ns) - host_ns(), 0) / 1e9, POLL_S))

    def read_clock(self) -> int:
        return self._clock.ticks()

    def set_gain(self, gain_db: float) -> None:
        self._frames.sensor.set_gain(gain_db)
        self.info = self.info.model_copy(update={"accepted": {"Gain": gain_db}})

    def disarm(self) -> None:
        if self._listener:
            self._listener.close()
        self._listener = None

    def close(self) -> None:
        self.disarm()

    def _next_pulse(self) -> tuple[float | None, float]:
        """The next trigger's time on the host's clock, and when its frame can be collected."""
        train = self._listener.train() if self._listener else None
        if train is None:
            return None, math.inf
        if train.start_ns != self._train_start_ns:  # the pulses before arming were missed
            missed = (
                (self._armed_ns - train.start_ns) * train.clock_rate - self._line.offset_ns
            ) / self._line.period_ns
            self._train_start_ns, self._pulse = train.start_ns, max(math.ceil(missed), 0)
        if train.slow_frames is not None and self._pulse >= train.slow_frames * self._line.per_slow_frame:
            return None, math.inf
        trigger_ns = train.host_time_ns(self._line.trigger_ns(self._pulse))
        return trigger_ns, max(self._read_out_ns(trigger_ns, self._pulse), self._stalled_until_ns)

    def _read_out_ns(self, trigger_ns: float, pulse: int) -> float:
        return trigger_ns + self._settings.trigger_delay_us * 1e3 + self._line.exposure_ns(pulse) + self._readout_ns

    def _take(self, trigger_ns: float) -> RawFrame | None:
        pulse, self._pulse = self._pulse, self._pulse + 1
        faults = self._faults.at(pulse)
        if "disconnect" in faults:
            raise CaptureError("the camera was disconnected")
        if "missed_trigger" in faults:
            return None
        self._frame_id += 1
        if "stall" in faults:
            self._stalled_until_ns = host_ns() + faults["stall"].seconds * 1e9
        if "lost_frame" in faults or host_ns() - self._read_out_ns(trigger_ns, pulse) > BUFFERED_NS:
            return None
        delay_ns, exposure_ns = self._settings.trigger_delay_us * 1e3, self._line.exposure_ns(pulse)
        marks_ns = {"trigger": 0, "exposure_start": delay_ns, "exposure_end": delay_ns + exposure_ns}
        stamped_ns = trigger_ns + marks_ns[self._settings.timestamp_marks] + self._rng.normal(0, JITTER_NS)
        width, height = self._settings.region.width, self._settings.region.height
        return RawFrame(
            data=pack(self._frames.pixels(pulse), self._format),
            width=width,
            height=height,
            row_bytes=self._format.row_bytes(width),
            pixel_format=self._format.name,
            frame_id=self._frame_id,
            ticks=self._clock.ticks_at(stamped_ns),
            host_ns=host_ns(),
            exposure_ns=round(exposure_ns),
            exposure_source="measured",
        )
