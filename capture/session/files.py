"""Read back what one of a session's MCAP files holds, saving all that is whole."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np
from foxglove_schemas_protobuf.RawImage_pb2 import RawImage
from google.protobuf.message import DecodeError
from numpy.typing import NDArray
from pydantic import ValidationError

from hybridcam.capture.errors import SessionError
from hybridcam.capture.pixels import unpack
from hybridcam.capture.session.chunks import Chunk, Layout, messages, scan
from hybridcam.capture.session.events import TOPICS, Event
from hybridcam.capture.session.facts import FACTS_CHANNEL, IMAGE_CHANNEL, FrameFacts
from hybridcam.rigs.pixel_formats import find_pixel_format

Kind = TypeVar("Kind", bound=Event)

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
        kinds = dict(enumerate(TOPICS, 1))
        with self._open() as file:
            for chunk in self.layout.chunks:
                for channel, _, payload in messages(self._checked(chunk, file)):
                    try:
                        if channel in kinds:
                            yield kinds[channel].model_validate_json(bytes(payload))
                    except ValidationError:
                        self._bad_chunks.append(chunk.start)


class StreamFile(_SessionFile):
    """Opening reads only the frames' facts, unless `verify` asks for every byte to be checked."""

    def __init__(self, path: Path, verify: bool) -> None:
        super().__init__(path)
        self.first: FrameFacts | None = None  # gives the whole stream's size and format
        self.exposure_sources: set[str] = set()
        self._confirmed = False
        self.frames = np.fromiter(self._rows(verify) if self.layout.chunks else (), FRAME_TABLE)
        if self.first and not (verify or self._confirmed):
            self.first = None
            self.frames = np.fromiter(self._rows(verify=True), FRAME_TABLE)
        self._cached: tuple[int, dict[tuple[int, int], memoryview]] = (-1, {})

    def pixels(self, row: int) -> NDArray[Any] | None:
        """A frame's values, or None if its chunk turns out to be damaged."""
        index, sequence = int(self.frames["chunk"][row]), int(self.frames["sequence"][row])
        cached_index, payloads = self._cached
        if cached_index != index:
            with self._open() as file:
                records = self._checked(self.layout.chunks[index], file)
            payloads = {(channel, number): payload for channel, number, payload in messages(records)}
            self._cached = index, payloads
        if (IMAGE_CHANNEL, sequence) not in payloads:
            return None
        try:
            image = RawImage.FromString(bytes(payloads[IMAGE_CHANNEL, sequence]))
            facts = FrameFacts.model_validate_json(bytes(payloads[FACTS_CHANNEL, sequence]))
            return unpack(image.data, image.width, image.height, image.step, find_pixel_format(facts.pixel_format))
        except (ValueError, KeyError, DecodeError) as error:
            raise SessionError(f"frame {sequence} of {self.path} cannot be decoded: {error}") from None

    def _rows(self, verify: bool) -> Iterator[tuple[Any, ...]]:
        with self._open() as file:
            for index, chunk in enumerate(self.layout.chunks):
                quick = None if verify else chunk.read_from(file, FACTS_CHANNEL)
                for sequence, facts in _facts_in(quick or b"") or _facts_in(self._checked(chunk, file)):
                    # Facts are read unchecked, so the first frame's are believed only once another's agree.
                    self._confirmed = self._confirmed or (self.first is not None and _alike(self.first, facts))
                    self.first = self.first or facts
                    self.exposure_sources.add(facts.exposure_source)
                    numbers = (np.nan if (value := getattr(facts, name)) is None else value for name in NUMBERS)
                    yield index, sequence, facts.exposure_source, *numbers


def _alike(one: FrameFacts, other: FrameFacts) -> bool:
    return (one.width, one.height, one.pixel_format) == (other.width, other.height, other.pixel_format)


def _facts_in(records: bytes) -> list[tuple[int, FrameFacts]]:
    try:
        found = messages(records)
        return [
            (n, FrameFacts.model_validate_json(bytes(data))) for channel, n, data in found if channel == FACTS_CHANNEL
        ]
    except ValidationError:
        return []
