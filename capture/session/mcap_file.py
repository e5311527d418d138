"""Write an MCAP file chunk by chunk, straight from the caller's buffers.

The `mcap` package's writer copies a message five times on its way to the file, and keeps every chunk's index in
memory. Its records are used for all but the chunks.
"""

import json
import struct
import tempfile
import threading
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.records import Channel, ChunkIndex, DataEnd, Footer, Header, McapRecord, Schema, Statistics, SummaryOffset
from mcap.writer import MCAP0_MAGIC
from pydantic import BaseModel
from zlib_ng.zlib_ng import crc32

from hybridcam.capture.session.durability import drop_from_cache, sync_file, sync_folder

SYNC_INTERVAL_S = 0.5
JOINED_BYTES = 2**16  # smaller buffers are copied together, which costs less than a write each

_CHUNK_HEAD = struct.Struct("<BQQQQIIQ")  # opcode, length, first and last time, size, CRC, no compression, size again
_MESSAGE_HEAD = struct.Struct("<BQHIQQ")  # opcode, length, channel, sequence, log time, publish time
_INDEX_HEAD = struct.Struct("<BQHI")  # opcode, length, channel, length of the entries
_RECORD_HEAD_BYTES = 9


class Topic(NamedTuple):
    name: str
    encoding: str
    schema_name: str
    schema_encoding: str
    schema: bytes

    @classmethod
    def of_json(cls, name: str, model: type[BaseModel]) -> "Topic":
        schema = json.dumps(model.model_json_schema()).encode()
        return cls(name, "json", f"hybridcam.{model.__name__}", "jsonschema", schema)


# The channel, the sequence number, the time since 1970 in nanoseconds, and the payload in two pieces.
Message = tuple[int, int, int, bytes, bytes]


class McapFile:
    """A new file, whose channels are numbered from 1. A thread syncs it, since a sync may take longer than a frame.

    The first chunk begins with the schemas and the channels, the first of which has the `metadata`.
    """

    def __init__(self, path: Path, topics: Sequence[Topic], metadata: Mapping[str, str]) -> None:
        self._folder = path.parent
        numbered = list(enumerate(topics, 1))
        self._schemas = [
            Schema(id=n, name=t.schema_name, encoding=t.schema_encoding, data=t.schema) for n, t in numbered
        ]
        self._channels = [
            Channel(
                id=n, schema_id=n, topic=t.name, message_encoding=t.encoding, metadata=dict(metadata if n == 1 else {})
            )
            for n, t in numbered
        ]
        self._counts: Counter[int] = Counter()
        self._position = self._chunks = 0
        self._first_ns, self._last_ns = 2**64 - 1, 0
        with ExitStack() as opening:
            self._file = opening.enter_context(path.open("xb", buffering=0))
            self._chunk_indexes = opening.enter_context(tempfile.TemporaryFile(dir=path.parent))  # keeps memory flat
            self._write(MCAP0_MAGIC + _encoded([Header(profile="", library="hybridcam")]))
            opening.pop_all()
        self._closing = threading.Event()
        self._sync_error: OSError | None = None
        self._syncer = threading.Thread(target=self._sync_regularly, daemon=True)
        self._syncer.start()

    def add_chunk(self, messages: Iterable[Message]) -> None:
        """Of at least one message."""
        if self._sync_error:
            raise self._sync_error
        buffers: list[bytes] = []
        small = [] if self._chunks else [_encoded([*self._schemas, *self._channels])]
        indexes: dict[int, list[int]] = {}  # each message's time and offset, by channel
        offset = sum(map(len, small))
        for channel, sequence, time_ns, head, body in messages:
            size = _MESSAGE_HEAD.size + len(head) + len(body)
            length, number = size - _RECORD_HEAD_BYTES, sequence % 2**32
            small += _MESSAGE_HEAD.pack(Opcode.MESSAGE, length, channel, number, time_ns, time_ns), head
            if len(body) < JOINED_BYTES:
                small.append(body)
            else:
                buffers += b"".join(small), body
                small = []
            indexes.setdefault(channel, []).extend((time_ns, offset))
            offset += size
        self._write_chunk([*buffers, b"".join(small)], indexes)

    def close(self, finish: bool) -> None:
        self._closing.set()
        self._syncer.join()
        try:
            if finish:
                if self._sync_error:  # the system reports a failed write only once
                    raise self._sync_error
                self._write_summary()
                sync_file(self._file.fileno())
        finally:
            for file in (self._file, self._chunk_indexes):
                with suppress(OSError):  # only bytes whose failure has already been raised are left
                    file.close()

    def _write_chunk(self, buffers: list[bytes], indexes: dict[int, list[int]]) -> None:
        size, crc = sum(map(len, buffers)), 0
        for buffer in buffers:
            crc = crc32(buffer, crc)
        times_ns = [time_ns for index in indexes.values() for time_ns in index[::2]]
        first_ns, last_ns, length = min(times_ns), max(times_ns), _CHUNK_HEAD.size + size
        head = _CHUNK_HEAD.pack(Opcode.CHUNK, length - _RECORD_HEAD_BYTES, first_ns, last_ns, size, crc, 0, size)
        start, offsets, tail = self._position, {}, b""
        for channel, index in indexes.items():
            offsets[channel] = start + length + len(tail)
            tail += _INDEX_HEAD.pack(Opcode.MESSAGE_INDEX, 6 + 8 * len(index), channel, 8 * len(index))
            tail += struct.pack(f"<{len(index)}Q", *index)
            self._counts[channel] += len(index) // 2
        for buffer in (head, *buffers, tail):
            self._write(buffer)
        chunk_index = ChunkIndex(
            message_start_time=first_ns,
            message_end_time=last_ns,
            chunk_start_offset=start,
            chunk_length=length,
            message_index_offsets=offsets,
            message_index_length=len(tail),
            compression="",
            compressed_size=size,
            uncompressed_size=size,
        )
        self._chunks += 1
        self._chunk_indexes.write(_encoded([chunk_index]))
        self._first_ns, self._last_ns = min(self._first_ns, first_ns), max(self._last_ns, last_ns)

    def _write_summary(self) -> None:
        statistics = Statistics(
            message_count=self._counts.total(),
            schema_count=len(self._schemas),
            channel_count=len(self._channels),
            attachment_count=0,
            metadata_count=0,
            chunk_count=self._chunks,
            message_start_time=min(self._first_ns, self._last_ns),
            message_end_time=self._last_ns,
            channel_message_counts=self._counts,
        )
        self._write(_encoded([DataEnd(data_section_crc=0)]))
        self._chunk_indexes.seek(0)
        groups: dict[int, Iterable[bytes]] = {
            Opcode.SCHEMA: [_encoded(self._schemas)],
            Opcode.CHANNEL: [_encoded(self._channels)],
            Opcode.STATISTICS: [_encoded([statistics])],
            Opcode.CHUNK_INDEX: iter(lambda: self._chunk_indexes.read(JOINED_BYTES), b""),
        }
        summary_start, crc, offsets = self._position, 0, []
        for opcode, blocks in groups.items():
            start = self._position
            for block in blocks:
                crc = crc32(block, crc)
                self._write(block)
            offsets.append(SummaryOffset(group_opcode=opcode, group_start=start, group_length=self._position - start))
        footer = Footer(summary_start=summary_start, summary_offset_start=self._position, summary_crc=0)
        rest = _encoded([*offsets, footer])[:-4]  # the checksum covers the footer up to its own place
        self._write(rest + struct.pack("<I", crc32(rest, crc)) + MCAP0_MAGIC)

    def _write(self, data: bytes) -> None:
        left = memoryview(data)
        while left:
            left = left[self._file.write(left) :]
        self._position += len(data)

    def _sync_regularly(self) -> None:
        try:
            sync_folder(self._folder)
            while not self._closing.wait(SYNC_INTERVAL_S):
                written = self._position
                sync_file(self._file.fileno())
                drop_from_cache(self._file.fileno(), written)
        except OSError as error:
            self._sync_error = error


def _encoded(records: Iterable[McapRecord]) -> bytes:
    builder = RecordBuilder()
    for record in records:
        record.write(builder)
    return bytes(builder.end())
