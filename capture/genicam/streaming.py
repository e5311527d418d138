"""Take frames out of a camera's buffers.

harvesters' own payloads are not used: they unpack some formats wrongly, raise on unknown formats and on odd
chunks, and change once their buffer is queued again.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from genicam import genapi
from harvesters.core import Callback, ImageAcquirer
from harvesters.util.pfnc import dict_by_ints

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.capabilities import standard_format
from hybridcam.capture.genicam.features import GENICAM_ERRORS, Features
from hybridcam.capture.session.clocks import host_ns
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS

BUFFERED_S = 2.0  # how long the host may stall before a frame is lost
FEWEST_BUFFERS, MOST_BUFFERS, LARGEST_BUFFERS_BYTES = 8, 512, 2**28
GLANCE_S = 2e-5  # harvesters holds the GIL while it waits, and takes 0 to mean for ever
CHUNK_ADAPTERS = {"GEV": genapi.ChunkAdapterGEV, "U3V": genapi.ChunkAdapterU3V}


class _Tally(Callback):  # type: ignore[misc]
    count = 0

    def emit(self, context: object = None) -> None:
        self.count += 1


class Stream:
    def __init__(self, acquirer: Any, features: Features, rate_fps: float, tick_hz: float) -> None:
        self._acquirer, self._features, self._tick_hz = acquirer, features, tick_hz
        affordable = LARGEST_BUFFERS_BYTES // (features.get("PayloadSize") or 1)
        wanted = min(math.ceil(rate_fps * BUFFERED_S), affordable, MOST_BUFFERS)
        self.buffers = acquirer.num_buffers = max(wanted, FEWEST_BUFFERS, acquirer.min_num_buffers)
        # Some cameras' codes are not the standard's, so their own list comes first.
        self._format_names = dict_by_ints | {code: name for name, code in features.entries("PixelFormat").items()}
        self._set_to = (
            features.get("Width"),
            features.get("Height"),
            features.entries("PixelFormat")[features.get("PixelFormat")],
        )
        self._incomplete = _Tally()
        acquirer.add_callback(ImageAcquirer.Events.INCOMPLETE_BUFFER, self._incomplete)
        self._self_describing = acquirer.device.tl_type in CHUNK_ADAPTERS
        adapter = CHUNK_ADAPTERS.get(acquirer.device.tl_type, genapi.ChunkAdapterGeneric)
        has_chunks = features.get("ChunkModeActive") and features.first("ChunkExposureTime", "ChunkTimestamp")
        self._chunks = adapter(features.node_map) if has_chunks else None

    @property
    def incomplete(self) -> int:
        """How many frames have arrived in part since the start."""
        return self._incomplete.count

    def start(self) -> None:
        self._incomplete.count = 0
        self._acquirer.start()

    def stop(self) -> None:
        self._acquirer.stop()

    def close(self) -> None:
        self._chunks = None  # it must let go of the node map before that is destroyed

    def fetch(self) -> RawFrame | None:
        """The oldest whole frame that is waiting. Its exposure is 0 unless its own chunk measured it."""
        if not self._acquirer.is_acquiring() or not (buffer := self._acquirer.try_fetch(timeout=GLANCE_S, is_raw=True)):
            return None
        try:
            return self._copy(buffer, host_ns())
        finally:
            buffer.parent.queue_buffer(buffer)

    def _copy(self, buffer: Any, arrived_ns: int) -> RawFrame | None:
        # A buffer with chunks need not say what image it holds.
        width, height = _told(lambda: buffer.width) or self._set_to[0], _told(lambda: buffer.height) or self._set_to[1]
        code = _told(lambda: buffer.pixel_format) or self._set_to[2]
        name = self._format_names.get(code, f"{code:#010x}")
        if not (pixel_format := standard_format(name)):
            raise CaptureError(
                f"the camera sends the pixel format {name}, which cannot be recorded: choose another `pixel_format`"
            )
        row_bytes = PIXEL_FORMATS[pixel_format].row_bytes(width) + _told(lambda: buffer.padding_x)
        start = _told(lambda: buffer.image_offset)
        data = bytes(memoryview(buffer.raw_buffer)[start : start + row_bytes * height])  # a whole slice would not copy
        if len(data) < row_bytes * height or 0 < _told(lambda: buffer.delivered_image_height) < height:
            self._incomplete.emit()
            return None
        exposure_us, chunk_ticks = self._read_chunks(buffer)
        ticks = _told(lambda: buffer.timestamp) or round(_told(lambda: buffer.timestamp_ns) * (self._tick_hz / 1e9))
        return RawFrame(
            data=data,
            width=width,
            height=height,
            row_bytes=row_bytes,
            pixel_format=pixel_format,
            frame_id=_told(lambda: buffer.frame_id),
            ticks=ticks or chunk_ticks or None,
            host_ns=arrived_ns,
            exposure_ns=round(exposure_us * 1e3) if exposure_us and 0 < exposure_us < math.inf else 0,
            exposure_source="measured",
        )

    def _read_chunks(self, buffer: Any) -> tuple[float | None, int | None]:
        """Chunks that cannot be read cost the frame nothing else, and never leave the last frame's values behind."""
        if self._chunks is None:
            return None, None
        try:
            if self._self_describing:
                layout = _told(lambda: buffer.delivered_chunk_payload_size) or buffer.size_filled
            else:
                layout = buffer.chunk_data_info_list
            self._chunks.attach_buffer(buffer.raw_buffer, layout)
            return self._features.get("ChunkExposureTime"), self._features.get("ChunkTimestamp")
        except (*GENICAM_ERRORS, CaptureError, IndexError):
            return None, None
        finally:
            self._chunks.detach_buffer()


def _told(ask: Callable[[], int]) -> int:
    """0 for what the producer does not know."""
    with suppress(*GENICAM_ERRORS):
        return ask()
    return 0
