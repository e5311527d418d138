"""Find the chunks of an uncompressed MCAP file that may be cut short or damaged.

The `mcap` package's indexed reader needs the file's footer, and its streaming reader stops at the
first bad checksum. This one steps from chunk to chunk, and searches onwards after damage.
"""

import io
import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel
from mcap.writer import MCAP0_MAGIC
from zlib_ng.zlib_ng import crc32

LARGEST_RECORD_BYTES = 2**31
SEARCH_BYTES = 2**22
LAST_CHUNK_BYTES = 2**14  # how far before the summary `last_small_chunk` looks

_RECORD = struct.Struct("<BQ")  # opcode, length
_CHUNK = struct.Struct("<BQ16xQIIQ")  # opcode, length, size, CRC, length of the compression's name, size again
_MESSAGE = struct.Struct("<BQHIQ8x")  # opcode, length, channel, sequence, log time
_FOOTER = struct.Struct("<9xQ12x8x")  # where the summary starts; then the closing magic
_CHUNK_PATTERN = re.compile(rb"(?=\x06.{4}\0{4}.{16}(.{4}\0{4}).{4}\0{4}\1)", re.DOTALL)


@dataclass(frozen=True)
class Chunk:
    start: int  # of its records, in the file
    size: int
    crc: int
    first_messages: dict[int, int] = field(default_factory=dict)  # each channel's offset, from the index after it

    def read(self, file: BinaryIO) -> bytes | None:
        """The records, or None if they fail their checksum."""
        file.seek(self.start)
        records = file.read(self.size)
        return records if crc32(records) == self.crc else None

    def read_from(self, file: BinaryIO, channel: int) -> bytes | None:
        """The records from the channel's first message on, unchecked; None where no index says where that is."""
        offset = self.first_messages.get(channel, self.size)
        file.seek(self.start + min(offset, self.size))
        return file.read(self.size - offset) if offset < self.size else None


class Message(NamedTuple):
    channel: int
    sequence: int
    log_time_ns: int
    payload: memoryview


@dataclass
class Layout:
    chunks: list[Chunk] = field(default_factory=list)
    damaged_at: list[int] = field(default_factory=list)  # where bytes had to be skipped to reach another chunk
    finished: bool = False


def scan(file: BinaryIO) -> Layout:
    end = file.seek(0, 2)
    layout = Layout(finished=is_finished(file))
    position = len(MCAP0_MAGIC)
    while position + _RECORD.size <= end:
        head = _read_at(file, position, _CHUNK.size)
        opcode, length = _RECORD.unpack_from(head)
        if chunk := _chunk_at(head, position, end):
            if chunk.size <= LARGEST_RECORD_BYTES:
                layout.chunks.append(chunk)
            else:
                layout.damaged_at.append(position)
        elif opcode == Opcode.MESSAGE_INDEX and len(head) >= 15 and length == 6 + int.from_bytes(head[11:15], "little"):
            if layout.chunks and len(head) >= 31 and length >= 22:
                layout.chunks[-1].first_messages.setdefault(
                    head[9] + 256 * head[10], int.from_bytes(head[23:31], "little")
                )
        elif opcode == Opcode.DATA_END and length == 4:
            break
        elif not (opcode == Opcode.HEADER and position == len(MCAP0_MAGIC) and _is_header(head, length)):
            found = _next_chunk(file, position + 1, end)
            if found < end or layout.finished:
                layout.damaged_at.append(position)
            position = found
            continue
        position += _RECORD.size + length
    return layout


def is_finished(file: BinaryIO) -> bool:
    end = file.seek(0, 2)
    return end > _FOOTER.size and _read_at(file, end - len(MCAP0_MAGIC), len(MCAP0_MAGIC)) == MCAP0_MAGIC


def last_small_chunk(file: BinaryIO) -> Chunk | None:
    """The last chunk of a finished file, found from its end; None if that is large, or cannot be found."""
    if not is_finished(file):
        return None
    end = file.seek(0, 2)
    summary = min(_FOOTER.unpack(_read_at(file, end - _FOOTER.size, _FOOTER.size))[0], end)
    start = max(summary - LAST_CHUNK_BYTES, 0)
    block = _read_at(file, start, summary - start)
    heads = [match.start() for match in _CHUNK_PATTERN.finditer(block)]
    return next(
        filter(None, (_chunk_at(block[at : at + _CHUNK.size], start + at, summary) for at in heads[::-1])), None
    )


def first_metadata(file: BinaryIO) -> dict[str, str]:
    """That of the first channel; none unless the file's first chunk is there and passes its checksum."""
    end, header = file.seek(0, 2), _read_at(file, len(MCAP0_MAGIC), _RECORD.size).ljust(_RECORD.size, b"\0")
    position = min(len(MCAP0_MAGIC) + _RECORD.size + _RECORD.unpack(header)[1], end)
    chunk = _chunk_at(_read_at(file, position, _CHUNK.size), position, end)
    records, position = (chunk and chunk.size <= LARGEST_RECORD_BYTES and chunk.read(file)) or b"", 0
    while position + _RECORD.size <= len(records):
        opcode, length = _RECORD.unpack_from(records, position)
        position += _RECORD.size + length
        if opcode == Opcode.CHANNEL:
            metadata: dict[str, str] = Channel.read(
                ReadDataStream(io.BytesIO(records[position - length : position]))
            ).metadata
            return metadata
    return {}


def messages(records: bytes) -> Iterator[Message]:
    """Those among a chunk's records."""
    position, view = 0, memoryview(records)
    while position + _MESSAGE.size <= len(records):
        opcode, length, channel, sequence, log_time_ns = _MESSAGE.unpack_from(records, position)
        following = position + _RECORD.size + length
        if opcode == Opcode.MESSAGE:
            yield Message(channel, sequence, log_time_ns, view[position + _MESSAGE.size : following])
        position = following


def message_bytes(found: Iterable[Message]) -> int:
    """How much of a chunk they take."""
    return sum(_MESSAGE.size + len(message.payload) for message in found)


def _read_at(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


def _is_header(head: bytes, length: int) -> bool:
    """Ours has an empty profile, and then the library's name."""
    return head[9:13] == bytes(4) and length == 8 + int.from_bytes(head[13:17], "little")


def _chunk_at(head: bytes, position: int, end: int) -> Chunk | None:
    if len(head) < _CHUNK.size:
        return None
    opcode, length, size, crc, compression, size_again = _CHUNK.unpack(head)
    consistent = (
        opcode == Opcode.CHUNK and compression == 0 and size == size_again == length + _RECORD.size - _CHUNK.size
    )
    fits = position + _CHUNK.size + size <= end
    return Chunk(position + _CHUNK.size, size, crc) if consistent and fits else None


def _next_chunk(file: BinaryIO, start: int, end: int) -> int:
    for position in range(start, end, SEARCH_BYTES):
        block = _read_at(file, position, SEARCH_BYTES + _CHUNK.size)
        for match in _CHUNK_PATTERN.finditer(block):
            if _chunk_at(block[match.start() : match.start() + _CHUNK.size], position + match.start(), end):
                return position + match.start()
    return end
