"""Run a camera's data stream, and copy frames out of its buffers.

This speaks to GenTL itself. harvesters' acquisition loses track of its buffers on a camera with two streams, and times
its waits with `time.time()`, which on Windows can spin for 16 ms. Its payloads unpack some formats wrongly, raise on
unknown formats and on odd chunks, and change once their buffer is queued again.
"""

import math
import time
from contextlib import suppress
from typing import Any, NamedTuple

from genicam import genapi, gentl
from harvesters.util.pfnc import dict_by_ints

from hybridcam.capture.delivery import link_remedy
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.capabilities import standard_format
from hybridcam.capture.genicam.features import GENICAM_ERRORS, MICROSECONDS, Features, reason
from hybridcam.capture.session.clocks import host_ns
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS, PixelFormat

BUFFERED_S = 2.0  # how long the host may stall before a frame is lost
FEWEST_BUFFERS, MOST_BUFFERS, LARGEST_BUFFERS_BYTES = 8, 16384, 2**28
POLL_S = 0.001  # GenTL's own wait would hold the GIL
CHUNK_ADAPTERS = {"GEV": genapi.ChunkAdapterGEV, "U3V": genapi.ChunkAdapterU3V}


class Delivery(NamedTuple):
    """The fields of a `RawFrame` that its buffer tells, in that order."""

    data: bytes
    width: int
    height: int
    row_bytes: int
    pixel_format: str
    frame_id: int
    ticks: int | None
    host_ns: int
    chunk_exposure_ns: float  # 0 if it has no such chunk


class Stream:
    """The camera's first stream, for the image that it is now set to.

    Attributes:
        buffers: How many are asked for. A producer that allows fewer gets as many as it takes.
        incomplete: How many frames have arrived in part since the start.
    """

    def __init__(
        self, acquirer: Any, features: Features, rate_fps: float, tick_hz: float, reads_exposure: bool
    ) -> None:
        self._reads_exposure = reads_exposure
        self._features, self._tick_hz, self._transport = features, tick_hz, acquirer.device.tl_type
        # A stream's event can be registered only once, and harvesters has done that.
        self._stream, self._event = next(iter(acquirer._new_buffer_event_monitor_dict.items()))
        affordable = LARGEST_BUFFERS_BYTES // (features.get("PayloadSize") or 1)
        wanted = min(math.ceil(rate_fps * BUFFERED_S), affordable, MOST_BUFFERS)
        self._fewest = max(FEWEST_BUFFERS, acquirer.min_num_buffers)
        self.buffers, self.incomplete = max(wanted, self._fewest), 0
        self._announced: list[Any] = []
        self._running = False
        self._unanswered: set[str] = set()
        # Some cameras' codes are not the standard's, so their own list comes first.
        codes = features.entries("PixelFormat")
        self._format_names = dict_by_ints | {code: name for name, code in codes.items()}
        self._formats: dict[int, PixelFormat] = {}
        self._set_to = features.get("Width"), features.get("Height"), codes[features.get("PixelFormat")]
        has_chunks = features.get("ChunkModeActive") and features.first("ChunkExposureTime", "ChunkTimestamp")
        self._chunks = _ChunkReader(features, self._transport) if has_chunks else None

    def start(self) -> None:
        self.incomplete, self._running = 0, True
        self._lock_parameters(1)
        try:
            self._queue_buffers()
            self._stream.start_acquisition(gentl.ACQ_START_FLAGS_LIST.ACQ_START_FLAGS_DEFAULT, -1)
        except GENICAM_ERRORS as error:
            remedy = link_remedy("USB" if self._transport == "U3V" else None)
            raise CaptureError(f"the camera's stream does not start ({reason(error)}): {remedy}") from None
        self._features.run("AcquisitionStart")

    def stop(self) -> None:
        """Each step is tried, since the camera may have gone."""
        if not self._running:
            return
        self._running = False
        with suppress(CaptureError):
            self._features.run("AcquisitionStop")
        self._lock_parameters(0)
        with suppress(*GENICAM_ERRORS):
            self._stream.stop_acquisition(gentl.ACQ_STOP_FLAGS_LIST.ACQ_STOP_FLAGS_KILL)
        self._stream.flush_buffer_queue(gentl.ACQ_QUEUE_TYPE_LIST.ACQ_QUEUE_ALL_DISCARD)
        self._event.flush_event_queue()
        while self._announced:
            self._stream.revoke_buffer(self._announced.pop())

    def close(self) -> None:
        self._chunks = None  # it must let go of the node map before that is destroyed
        with suppress(*GENICAM_ERRORS):
            self.stop()

    def fetch(self) -> Delivery | None:
        """The oldest whole frame that is waiting. It does not wait for one."""
        if not self._running:
            return None
        try:
            self._event.update_event_data(0)
        except gentl.TimeoutException:
            return None
        buffer = self._event.buffer
        try:
            delivery = self._copy(buffer, host_ns())
        finally:
            buffer.parent.queue_buffer(buffer)
        self.incomplete += delivery is None
        return delivery

    def delivers_within(self, timeout_s: float) -> bool:
        """Start, and say whether a whole frame comes."""
        self.start()
        deadline = time.monotonic() + timeout_s
        while not (delivery := self.fetch()) and time.monotonic() < deadline and self.incomplete < self._fewest:
            time.sleep(POLL_S)
        return delivery is not None

    def _lock_parameters(self, locked: int) -> None:
        with suppress(CaptureError):
            self._features.prefer("TLParamsLocked", locked)

    def _queue_buffers(self) -> None:
        size = self._stream.payload_size if self._stream.defines_payload_size() else self._features.get("PayloadSize")
        queued = 0
        try:
            while queued < self.buffers:
                self._announced.append(self._stream.announce_buffer(gentl.BufferToken(bytes(size), queued)))
                self._stream.queue_buffer(self._announced[-1])
                queued += 1
        except GENICAM_ERRORS:
            if queued < self._fewest:
                raise

    def _copy(self, buffer: Any, arrived_ns: int) -> Delivery | None:
        try:
            if not buffer.is_complete():
                return None
        except GENICAM_ERRORS:
            return None
        # A buffer with chunks need not say what image it holds.
        ask, (set_width, set_height, set_code) = self._ask, self._set_to
        width, height = ask(buffer, "width") or set_width, ask(buffer, "height") or set_height
        pixel_format = self._format(ask(buffer, "pixel_format") or set_code)
        row_bytes, start = pixel_format.row_bytes(width) + ask(buffer, "padding_x"), ask(buffer, "image_offset")
        memory = buffer.raw_buffer
        data = bytes(memoryview(memory)[start : start + row_bytes * height])  # a whole slice would not copy
        if len(data) < row_bytes * height or 0 < ask(buffer, "delivered_image_height") < height:
            return None
        ticks = _told(buffer, "timestamp") or round(_told(buffer, "timestamp_ns") * (self._tick_hz / 1e9))
        exposure_ns, chunk_ticks = 0.0, 0
        if self._chunks and (self._reads_exposure or not ticks):
            exposure_ns, chunk_ticks = self._chunks.read(buffer, memory, not ticks)
        stamp, frame_id = ticks or chunk_ticks or None, _told(buffer, "frame_id")
        return Delivery(data, width, height, row_bytes, pixel_format.name, frame_id, stamp, arrived_ns, exposure_ns)

    def _format(self, code: int) -> PixelFormat:
        if code not in self._formats:
            name = self._format_names.get(code, f"{code:#010x}")
            if not (standard := standard_format(name)):
                raise CaptureError(
                    f"the camera sends the pixel format {name}, which cannot be recorded: choose another `pixel_format`"
                )
            self._formats[code] = PIXEL_FORMATS[standard]
        return self._formats[code]

    def _ask(self, buffer: Any, fact: str) -> int:
        """0 for what the producer does not know of a frame's layout. A refusal is slow, so it is remembered."""
        if fact in self._unanswered:
            return 0
        try:
            value: int = getattr(buffer, fact)
        except GENICAM_ERRORS:
            self._unanswered.add(fact)
            return 0
        return value


class _ChunkReader:
    def __init__(self, features: Features, transport: str) -> None:
        self._adapter = CHUNK_ADAPTERS.get(transport, genapi.ChunkAdapterGeneric)(features.node_map)
        self._self_describing = transport in CHUNK_ADAPTERS
        self._exposure, self._timestamp = (
            features.node_map.get_node(name) if features.is_number(name) else None
            for name in ("ChunkExposureTime", "ChunkTimestamp")
        )
        self._unit_ns = 1e3 * features.scale("ChunkExposureTime", MICROSECONDS)

    def read(self, buffer: Any, memory: bytes, with_ticks: bool) -> tuple[float, int]:
        """The exposure in nanoseconds and the timestamp, or 0 for either. It is never the last frame's."""
        try:
            if self._self_describing:
                layout = _told(buffer, "delivered_chunk_payload_size") or buffer.size_filled
            else:
                layout = buffer.chunk_data_info_list
            self._adapter.attach_buffer(memory, layout)
            exposure_ns, ticks = _value(self._exposure) * self._unit_ns, _value(self._timestamp) if with_ticks else 0
            return exposure_ns if 0 < exposure_ns < math.inf else 0.0, ticks
        except (*GENICAM_ERRORS, IndexError):
            return 0.0, 0
        finally:
            self._adapter.detach_buffer()


def _value(node: Any) -> Any:
    """Attaching a buffer has cleared its chunks' cache. To bypass that would also ask the camera, for each frame."""
    try:
        return 0 if node is None else node.value
    except genapi.AccessException:
        return 0


def _told(buffer: Any, fact: str) -> int:
    """0 for what the producer does not know."""
    try:
        value: int = getattr(buffer, fact)
    except GENICAM_ERRORS:
        return 0
    return value
