"""Write a session's MCAP files so that a crash costs only their last moments."""

import json
import os
import pickle
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from foxglove_schemas_protobuf.RawImage_pb2 import RawImage
from mcap.records import ChunkIndex
from mcap.writer import CompressionType, Writer
from mcap_protobuf.schema import register_schema
from pydantic import BaseModel

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.session.brightness import measure
from hybridcam.capture.session.events import EVENTS_FILE, TOPICS, Event
from hybridcam.capture.session.facts import FACTS_CHANNEL, FOXGLOVE_ENCODINGS, IMAGE_CHANNEL, FrameFacts, stream_file
from hybridcam.capture.session.manifest import Manifest

CHUNK_BYTES = 2**19  # a large frame has a chunk to itself, so it can be checked without reading others
FLUSH_INTERVAL_S = 0.2
SYNC_INTERVAL_S = 0.5


class _IndexOnDisk:
    """Stands in for the list in which `mcap` keeps each chunk's index until the end, so that memory stays flat."""

    def __init__(self, folder: Path) -> None:
        self.file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._count = 0

    def append(self, index: ChunkIndex) -> None:
        pickle.dump(index, self.file)
        self._count += 1

    def __iter__(self) -> Iterator[ChunkIndex]:
        self.file.seek(0)
        return (pickle.load(self.file) for _ in range(self._count))


class _McapFile:
    """A new file whose chunks end only when told to. A thread syncs it, since a sync may take longer than a frame."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")
        self.mcap = Writer(self._file, chunk_size=2**62, compression=CompressionType.NONE)
        self._index = _IndexOnDisk(path.parent)
        vars(self.mcap)["_Writer__chunk_indices"] = self._index  # `mcap` has no public way in
        self.mcap.start(library="hybridcam")
        self._closing = threading.Event()
        self._sync_error: OSError | None = None
        self._syncer = threading.Thread(target=self._sync_regularly, daemon=True)
        self._syncer.start()

    def add_json_channel(self, topic: str, model: type[BaseModel]) -> int:
        schema = json.dumps(model.model_json_schema()).encode()
        return self.mcap.register_channel(
            topic, "json", self.mcap.register_schema(f"hybridcam.{model.__name__}", "jsonschema", schema)
        )

    def end_chunk(self) -> None:
        if self._sync_error:
            raise self._sync_error
        self.mcap.flush()

    def close(self, finish: bool) -> None:
        self._closing.set()
        self._syncer.join()
        try:
            if finish:
                self.mcap.finish()
                self._file.flush()
                os.fsync(self._file.fileno())
        finally:
            for file in (self._file, self._index.file):
                with suppress(OSError):  # only bytes whose failure has already been raised are left
                    file.close()

    def _sync_regularly(self) -> None:
        try:
            while not self._closing.wait(SYNC_INTERVAL_S):
                os.fsync(self._file.fileno())
        except OSError as error:
            self._sync_error = error


class StreamWriter:
    """One camera's file. A chunk holds some images and then their facts, which can so be read in one piece."""

    def __init__(self, folder: Path, name: str, manifest: Manifest) -> None:
        self.frames = 0  # handed to the operating system so far
        self._name, self._manifest = name, manifest
        self._file = _McapFile(folder / stream_file(name))
        image = self._file.mcap.register_channel(
            f"/{name}/image", "protobuf", register_schema(self._file.mcap, RawImage)
        )
        facts = self._file.add_json_channel(f"/{name}/frame", FrameFacts)
        assert (image, facts) == (IMAGE_CHANNEL, FACTS_CHANNEL)
        self._pending: list[tuple[int, bytes]] = []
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

    def add(self, frame: RawFrame) -> None:
        utc_ns = self._manifest.utc_ns(frame.host_ns)
        encoding = FOXGLOVE_ENCODINGS.get(frame.pixel_format, frame.pixel_format)
        image = RawImage(
            frame_id=self._name,
            width=frame.width,
            height=frame.height,
            encoding=encoding,
            step=frame.row_bytes,
            data=frame.data,
        )
        image.timestamp.FromNanoseconds(utc_ns)
        self._file.mcap.add_message(
            IMAGE_CHANNEL, utc_ns, image.SerializeToString(), utc_ns, self.frames + len(self._pending)
        )
        if not self._pending:
            self._pending_since = time.monotonic()
        facts = FrameFacts.model_validate(frame, from_attributes=True)
        if frame.exposure_source != "imported":
            facts.brightness, facts.clipped = measure(frame)
        self._pending.append((utc_ns, facts.model_dump_json().encode()))
        self._pending_bytes += len(frame.data)
        self.flush_if_due()

    def flush_if_due(self) -> None:
        if self._pending and (
            self._pending_bytes >= CHUNK_BYTES or time.monotonic() - self._pending_since > FLUSH_INTERVAL_S
        ):
            self._flush()

    def _flush(self) -> None:
        for sequence, (utc_ns, facts) in enumerate(self._pending, self.frames):
            self._file.mcap.add_message(FACTS_CHANNEL, utc_ns, facts, utc_ns, sequence)
        self._file.end_chunk()
        self.frames += len(self._pending)
        self._pending, self._pending_bytes = [], 0


class EventWriter:
    """Writes on a thread, since its caller must keep the board going whatever the disk does."""

    def __init__(self, folder: Path) -> None:
        self._file = _McapFile(folder / EVENTS_FILE)
        self._channels = {kind: self._file.add_json_channel(topic, kind) for kind, topic in TOPICS.items()}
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
            self._writes.append(self._thread.submit(self._write, events, time.time_ns()))

    def _write(self, events: list[Event], utc_ns: int) -> None:
        for event in events:
            self._file.mcap.add_message(self._channels[type(event)], utc_ns, event.model_dump_json().encode(), utc_ns)
        self._file.end_chunk()

    def _raise_if_failed(self) -> None:
        while self._writes and self._writes[0].done():
            self._writes.popleft().result()
