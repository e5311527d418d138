"""A camera backend to start your own from. It draws a moving ramp where yours would call its maker's library.

Register it in your package's pyproject.toml, and install that package:

    [project.entry-points."hybridcam.cameras"]
    ramp = "camera_backend:RampCamera"

A rig file can then have `backend: ramp`. This one runs by its own clock, so it goes with `sync: {source: free}`.
"""

import time

import numpy as np

from hybridcam import CameraInfo, CameraSetup, CaptureError, RawFrame, host_ns


class RampCamera:
    def __init__(self, setup: CameraSetup) -> None:
        """Open and configure the camera. Refuse what it cannot do, and say what it can."""
        if setup.settings.pixel_format != "Mono8" or len(setup.line.exposures_ns) > 1:
            raise CaptureError("the ramp camera takes only `pixel_format: Mono8` and one exposure")
        self._region, self._period_ns = setup.settings.region, setup.line.period_ns
        self._exposure_ns = round(setup.line.exposures_ns[0])
        self._armed_ns: int | None = None
        self._wanted: int | None = None
        self._delivered = 0
        # A camera on a cable from the sync board leaves `triggered_by` at "line".
        self.info = CameraInfo(model="ramp", triggered_by="free")

    def arm(self, pulses: int | None) -> None:
        self._armed_ns, self._wanted, self._delivered = host_ns(), pulses, 0

    def grab(self, timeout_s: float) -> RawFrame | None:
        if self._armed_ns is None or self._delivered == self._wanted:
            time.sleep(timeout_s)
            return None
        start_ns = self._armed_ns + round(self._delivered * self._period_ns)
        wait_s = (start_ns + self._exposure_ns - host_ns()) / 1e9
        time.sleep(min(max(wait_s, 0), timeout_s))
        if wait_s > timeout_s:
            return None
        self._delivered += 1
        row = (np.arange(self._region.width) + self._delivered).astype(np.uint8)
        return RawFrame(
            data=np.tile(row, self._region.height).tobytes(),
            width=self._region.width,
            height=self._region.height,
            row_bytes=self._region.width,
            pixel_format="Mono8",
            frame_id=self._delivered,
            ticks=start_ns,  # on the clock that `read_clock` reads, which counts `info.tick_hz` a second
            host_ns=host_ns(),
            exposure_ns=self._exposure_ns,
            exposure_source="commanded",
        )

    def read_clock(self) -> int | None:
        return host_ns()

    def disarm(self) -> None:
        self._armed_ns = None

    def close(self) -> None:
        self.disarm()
