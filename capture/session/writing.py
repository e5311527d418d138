"""Write a session's MCAP files so that a crash costs only their last moments."""

import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np
from foxglove_schemas_protobuf.RawImage_pb2 import RawImage
from mcap_protobuf.schema import build_file_descriptor_set
from numpy.typing import NDArray

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.session.brightness import measure
from hybridcam.capture.session.events import EVENTS_FILE, TOPICS, ClockSample, Event
from hybridcam.capture.session.facts import FACTS_CHANNEL, FOXGLOVE_ENCODINGS, IMAGE_CHANNEL, FrameFacts, stream_file
from hybridcam.capture.session.manifest import MANIFEST_FILE, Manifest
from hybridcam.capture.session.mcap_file import McapFile, Message, Topic

CHUNK_BYTES = 2**19  # a large frame has a chunk to itself, so it can be checked without reading others
FLUSH_INTERVAL_S = 0.2
LONGEST_LATENCY_NS = 10e9  # a timestamp further than this before its arrival has wrapped
DATA_TAG = b"\x32"  # RawImage's field 6, of bytes

_geometry = attrgetter("width", "height", "row_bytes", "pixel_format")


class StreamWriter:
    """One camera's file. A chunk holds some images and then their facts, which can so be read in one piece.

    Viewers show an image at its log time, which is when its exposure began as nearly as is known on arrival.
    `clock_samples` are the camera's latest, which the caller keeps up to date.
    """

    def __init__(self, folder: Path, name: str, manifest: Manifest, clock_samples: Iterable[ClockSample] = ()) -> None:
        self.frames = 0  # handed to the operating system so far
        self._name, self._clock_samples, self._utc_offset_ns = name, clock_samples, manifest.utc_ns(0)
        self._stream = next(stream for key, stream in manifest.streams.items() if key == name)
        self._rate_fps = 1e9 / manifest.schedule.lines[name].period_ns if manifest.schedule else 0
        schema = build_file_descriptor_set(RawImage).SerializeToString()
        topics = {
            IMAGE_CHANNEL: Topic(f"/{name}/image", "protobuf", RawImage.DESCRIPTOR.full_name, "protobuf", schema),
            FACTS_CHANNEL: Topic.of_json(f"/{name}/frame", FrameFacts),
        }
        self._file = McapFile(folder / stream_file(name), list(topics.values()), _copy_of(manifest))
        self._pending: list[tuple[RawFrame, int | None]] = []
        self._pending_bytes, self._pending_since = 0, 0.0

    def __enter__(self) -> "StreamWriter":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        whole = False
        try:
            if failure is None:
                self._flush()
                whole = True
        finally:
            self._file.close(finish=whole)

    def add(self, frame: RawFrame, exposed_utc_ns: int | None = None) -> None:
        if not self._pending:
            self._pending_since = time.monotonic()
        self._pending.append((frame, exposed_utc_ns))
        self._pending_bytes += len(frame.data)
        self.flush_if_due()

    def flush_if_due(self) -> None:
        if self._pending and (
            self._pending_bytes >= CHUNK_BYTES or time.monotonic() - self._pending_since > FLUSH_INTERVAL_S
        ):
            self._flush()

    def _flush(self) -> None:
        if not self._pending:
            return
        frames = [frame for frame, _ in self._pending]
        estimates_ns = (self._exposed_ns(frames) + self._utc_offset_ns).tolist()
        lights = [light for _, alike in groupby(frames, _geometry) for light in measure(list(alike), self._rate_fps)]
        images: list[Message] = []
        facts: list[Message] = []
        stamp = RawImage()
        for index, (frame, given_ns) in enumerate(self._pending):
            sequence, utc_ns = self.frames + index, estimates_ns[index] if given_ns is None else given_ns
            stamp.timestamp.seconds, stamp.timestamp.nanos = divmod(utc_ns, 10**9)
            # Protobuf messages merge when joined, so the pixels follow a header without being copied into it.
            head = stamp.SerializeToString() + _image_head(self._name, _geometry(frame), len(frame.data))
            images.append((IMAGE_CHANNEL, sequence, utc_ns, head, frame.data))
            brightness, clipped = lights[index]
            known = FrameFacts.model_validate({**vars(frame), "brightness": brightness, "clipped": clipped})
            facts.append((FACTS_CHANNEL, sequence, utc_ns, known.sealed(sequence), b""))
        self._file.add_chunk(images + facts)
        self.frames += len(frames)
        self._pending, self._pending_bytes = [], 0

    def _exposed_ns(self, frames: list[RawFrame]) -> NDArray[np.int64]:
        """When each one's exposure began, by the host's clock."""
        stream, arrivals_ns = self._stream, np.array([frame.host_ns for frame in frames], np.int64)
        if frames[0].exposure_source == "imported":
            return arrivals_ns
        ticks, exposures_ns = np.array([(frame.ticks, frame.exposure_ns) for frame in frames], float).T
        ages_ns = exposures_ns + (stream.device.readout_ms or 0) * 1e6
        if sample := min(list(self._clock_samples), key=lambda each: each.after_ns - each.before_ns, default=None):
            stamped_ns = (sample.before_ns + sample.after_ns) / 2 + (ticks - sample.ticks) * 1e9 / stream.device.tick_hz
            stamped_ages_ns = arrivals_ns - stamped_ns + stream.stamped_after_start_ns(exposures_ns)
            plausible = (stamped_ages_ns >= 0) & (stamped_ages_ns < LONGEST_LATENCY_NS + exposures_ns)
            ages_ns = np.where(plausible, stamped_ages_ns, ages_ns)
        starts_ns: NDArray[np.int64] = arrivals_ns - ages_ns.astype(np.int64)
        return starts_ns


class EventWriter:
    """Writes on a thread, since its caller must keep the board going whatever the disk does."""

    def __init__(self, folder: Path, manifest: Manifest | None = None) -> None:
        topics = [Topic.of_json(topic, kind) for kind, topic in TOPICS.items()]
        self._file = McapFile(folder / EVENTS_FILE, topics, _copy_of(manifest) if manifest else {})
        self._channels = {kind: channel for channel, kind in enumerate(TOPICS, 1)}
        self._thread = ThreadPoolExecutor(1)
        self._writes: deque[Future[None]] = deque()

    def __enter__(self) -> "EventWriter":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        whole = False
        try:
            self._thread.shutdown()
            if failure is None:
                self._raise_if_failed()
                whole = True
        finally:
            self._file.close(finish=whole)

    def add(self, events: list[Event]) -> None:
        """Store the events as one chunk. A failure to do so is raised by a later call."""
        self._raise_if_failed()
        if events:
            utc_ns = time.time_ns()
            messages = [
                (self._channels[type(each)], 0, utc_ns, each.model_dump_json().encode(), b"") for each in events
            ]
            self._writes.append(self._thread.submit(self._file.add_chunk, messages))

    def _raise_if_failed(self) -> None:
        while self._writes and self._writes[0].done():
            self._writes.popleft().result()


def _copy_of(manifest: Manifest) -> dict[str, str]:
    return {MANIFEST_FILE: manifest.model_dump_json()}


@lru_cache(maxsize=8)
def _image_head(name: str, geometry: tuple[int, int, int, str], size: int) -> bytes:
    """A RawImage but for its timestamp, up to the first of its `size` bytes of data."""
    width, height, row_bytes, pixel_format = geometry
    encoding = FOXGLOVE_ENCODINGS.get(pixel_format, pixel_format)
    fields: bytes = RawImage(
        frame_id=name, width=width, height=height, encoding=encoding, step=row_bytes
    ).SerializeToString()
    shifts = range(0, max(size.bit_length(), 1), 7)  # a varint: seven bits a byte, and the eighth if more follow
    return fields + DATA_TAG + bytes(size >> shift & 0x7F | 0x80 * (shift != shifts[-1]) for shift in shifts)
