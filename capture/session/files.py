"""Read back what one of a session's MCAP files holds, saving all that is whole."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np
from foxglove_schemas_protobuf.RawImage_pb2 import RawImage
from google.protobuf.message import DecodeError
from numpy.typing import NDArray
from pydantic import ValidationError

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.errors import SessionError
from hybridcam.capture.pixels import unpack
from hybridcam.capture.session.chunks import Chunk, Layout, Message, last_small_chunk, message_bytes, messages, scan
from hybridcam.capture.session.events import TOPICS, Closed, Event
from hybridcam.capture.session.facts import FACTS_CHANNEL, IMAGE_CHANNEL, FrameFacts, is_sealed
from hybridcam.rigs.pixel_formats import find_pixel_format

Kind = TypeVar("Kind", bound=Event)

EVENT_CHANNELS = dict(enumerate(TOPICS, 1))

# A row for each frame. What is not known is NaN.
NUMBERS = ("frame_id", "ticks", "host_ns", "exposure_ns", "incomplete_before", "brightness", "clipped")
FRAME_TABLE = np.dtype([("chunk", "i4"), ("sequence", "u4"), ("source", "U11"), *((name, "f8") for name in NUMBERS)])


class _SessionFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.layout = Layout()
        self._bad_chunks: list[int] = []
        if path.is_file():
            with self._open() as file:
                self.layout = scan(file)

    @property
    def problems(self) -> list[str]:
        if not self.path.is_file():
            return [f"{self.path.name} is missing"]
        found = [] if self.layout.finished else [f"{self.path.name} was not closed, or is cut short"]
        if damaged := sorted({*self.layout.damaged_at, *self._bad_chunks}):
            places = "1 place, at" if len(damaged) == 1 else f"{len(damaged)} places, first at"
            found.append(f"{self.path.name} is damaged in {places} byte {damaged[0]}; any chunk there is lost")
        return found

    def _open(self) -> BinaryIO:
        return self.path.open("rb", buffering=0)

    def _checked(self, chunk: Chunk, file: BinaryIO) -> bytes:
        """The chunk's records; none if they are damaged."""
        records = chunk.read(file)
        if records is None:
            self._bad_chunks.append(chunk.start)
        return records or b""


class EventFile(_SessionFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._events = list(self._read()) if self.layout.chunks else []

    def of(self, kind: type[Kind]) -> list[Kind]:
        return [event for event in self._events if isinstance(event, kind)]

    def _read(self) -> Iterator[Event]:
        with self._open() as file:
            for chunk in self.layout.chunks:
                for channel, _, _, payload in messages(self._checked(chunk, file)):
                    try:
                        if channel in EVENT_CHANNELS:
                            yield EVENT_CHANNELS[channel].model_validate_json(bytes(payload))
                    except ValidationError:
                        self._bad_chunks.append(chunk.start)


def read_closed(path: Path) -> Closed | None:
    """An events file's last word, without reading the rest."""
    with suppress(FileNotFoundError, ValidationError), path.open("rb") as file:
        chunk = last_small_chunk(file)
        for channel, _, _, payload in messages((chunk and chunk.read(file)) or b""):
            if EVENT_CHANNELS.get(channel) is Closed:
                return Closed.model_validate_json(bytes(payload))
    return None


class StoredFrame(NamedTuple):
    frame: RawFrame
    exposed_utc_ns: int  # its log time


class StreamFile(_SessionFile):
    """Opening reads only the frames' facts, unless `verify` asks for every byte to be checked.

    Facts without a checksum of their own are always checked by their chunk's, which means reading the images too.
    """

    def __init__(self, path: Path, verify: bool) -> None:
        super().__init__(path)
        self.first: FrameFacts | None = None  # gives the whole stream's size and format
        self.exposure_sources: set[str] = set()
        self.frames = np.fromiter(self._rows(verify) if self.layout.chunks else (), FRAME_TABLE)
        self._cached: tuple[int, dict[tuple[int, int], Message]] = (-1, {})

    def stored_frame(self, row: int) -> StoredFrame | None:
        """A frame as it arrived, or None if its chunk turns out to be damaged."""
        index, sequence = int(self.frames["chunk"][row]), int(self.frames["sequence"][row])
        cached_index, found = self._cached
        if cached_index != index:
            with self._open() as file:
                records = self._checked(self.layout.chunks[index], file)
            found = {(message.channel, message.sequence): message for message in messages(records)}
            self._cached = index, found
        if (message := found.get((IMAGE_CHANNEL, sequence))) is None:
            return None
        with self._decoding(row):
            image = RawImage.FromString(bytes(message.payload))
            facts = FrameFacts.model_validate_json(bytes(found[FACTS_CHANNEL, sequence].payload))
            frame = RawFrame(
                data=image.data, row_bytes=image.step, **facts.model_dump(exclude={"brightness", "clipped"})
            )
            return StoredFrame(frame, message.log_time_ns)

    def pixels(self, row: int) -> NDArray[Any] | None:
        """A frame's values, or None if its chunk turns out to be damaged."""
        if (stored := self.stored_frame(row)) is None:
            return None
        with self._decoding(row):
            frame = stored.frame
            return unpack(frame.data, frame.width, frame.height, frame.row_bytes, find_pixel_format(frame.pixel_format))

    @contextmanager
    def _decoding(self, row: int) -> Iterator[None]:
        try:
            yield
        except (ValueError, KeyError, DecodeError) as error:
            raise SessionError(
                f"frame {self.frames['sequence'][row]} of {self.path} cannot be decoded: {error}"
            ) from None

    def _rows(self, verify: bool) -> Iterator[tuple[Any, ...]]:
        with self._open() as file:
            for index, chunk in enumerate(self.layout.chunks):
                found = [] if verify else _sealed_facts(chunk.read_from(file, FACTS_CHANNEL) or b"")
                for sequence, facts in _parsed(found or messages(self._checked(chunk, file))):
                    self.first = self.first or facts
                    self.exposure_sources.add(facts.exposure_source)
                    numbers = (np.nan if (value := getattr(facts, name)) is None else value for name in NUMBERS)
                    yield index, sequence, facts.exposure_source, *numbers


def _sealed_facts(records: bytes) -> list[Message]:
    """The end of a chunk, if that is nothing but facts which pass their own checksums."""
    found = list(messages(records))
    sealed = all(each.channel == FACTS_CHANNEL and is_sealed(bytes(each.payload), each.sequence) for each in found)
    return found if sealed and message_bytes(found) == len(records) else []


def _parsed(found: Iterable[Message]) -> list[tuple[int, FrameFacts]]:
    try:
        facts = (message for message in found if message.channel == FACTS_CHANNEL)
        return [(message.sequence, FrameFacts.model_validate_json(bytes(message.payload))) for message in facts]
    except ValidationError:
        return []
