"""Live pictures. One is made only when asked for, and shared by everyone watching, so viewers cost next to nothing."""

import asyncio
import time
from collections import defaultdict
from dataclasses import dataclass

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.pixels import unpack
from hybridcam.capture.session.clocks import host_ns
from hybridcam.capture.session.manifest import Meaning
from hybridcam.daemon.models import Measures
from hybridcam.daemon.pictures import display, jpeg, measure
from hybridcam.daemon.refusals import ConflictError, NotFoundError
from hybridcam.daemon.rig_controller import RigController
from hybridcam.deblurring.arrays import Array
from hybridcam.rigs.pixel_formats import find_pixel_format

INTERVAL_S = 0.1
WAIT_S = 1.0  # beyond a period, for a fresh frame, after which an older one will do
LONGEST_WAIT_S = 6.0
LONGEST_SIDE = 1280
JPEG_QUALITY = 80


@dataclass(frozen=True)
class Preview:
    arrived_ns: int  # of its frame
    picture: Array  # at its own size
    jpeg: bytes
    measures: Measures


class Previews:
    def __init__(self, controller: RigController) -> None:
        self._controller = controller
        self._turns: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._made: dict[str, tuple[float, Preview | None]] = {}

    def check_camera(self, name: str) -> None:
        if name not in self._controller.rig.cameras.by_name():
            raise NotFoundError(f"this rig has no camera `{name}`")

    async def latest(self, name: str) -> Preview:
        self.check_camera(name)
        async with self._turns[name]:
            made_at, preview = self._made.get(name, (0.0, None))
            if time.monotonic() - made_at > INTERVAL_S:
                preview = await self._make(name, preview)
                self._made[name] = time.monotonic(), preview
        if preview is None:
            raise ConflictError(f"{name} has no picture: {self._controller.status.problem or 'no frame has come yet'}")
        return preview

    async def next_pixels(self, name: str) -> Array:
        """The stored values of a frame that is exposed after this call."""
        self.check_camera(name)
        period_s = self._controller.rig.cameras.by_name()[name].period_ms / 1e3
        earliest_ns = host_ns() + 2 * period_s * 1e9  # one period for the exposure, and one for the readout
        while host_ns() < earliest_ns + (period_s + LONGEST_WAIT_S) * 1e9:
            if (latest := self._controller.latest_frame(name)) and latest[0].host_ns > earliest_ns:
                return _pixels(latest[0])
            await asyncio.sleep(INTERVAL_S / 4)
        raise ConflictError(f"{name} has no picture: {self._controller.status.problem or 'no new frame has come'}")

    async def _make(self, name: str, last: Preview | None) -> Preview | None:
        asked_ns, settings = host_ns(), self._controller.rig.cameras.by_name()[name]
        period_s = settings.period_ms / 1e3
        while host_ns() - asked_ns < min(period_s + WAIT_S, LONGEST_WAIT_S) * 1e9:
            latest = self._controller.latest_frame(name)
            if latest and latest[0].host_ns > asked_ns - (period_s + 2 * INTERVAL_S) * 1e9:
                break
            await asyncio.sleep(INTERVAL_S / 4)
        else:
            latest = self._controller.latest_frame(name)
        if latest is None:
            return None
        if last and last.arrived_ns == latest[0].host_ns:
            return last
        return await asyncio.to_thread(_render, *latest, max(settings.exposures_ms) * 1e6)


def _pixels(frame: RawFrame) -> Array:
    return unpack(frame.data, frame.width, frame.height, frame.row_bytes, find_pixel_format(frame.pixel_format))


def _render(frame: RawFrame, meaning: Meaning, longest_ns: float) -> Preview:
    """Each frame is brought to the longest exposure's brightness, so that a sequence does not flicker."""
    pixels, pixel_format = _pixels(frame), find_pixel_format(frame.pixel_format)
    picture = display(pixels, pixel_format, meaning, longest_ns / frame.exposure_ns)
    return Preview(
        frame.host_ns, picture, jpeg(picture, LONGEST_SIDE, JPEG_QUALITY), measure(pixels, pixel_format.bits, picture)
    )
