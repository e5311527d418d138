"""Notice which frames a solve reads, so that it is redone only if one of those changes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from hybridcam.deblurring.arrays import Array
from hybridcam.io.recording import Recording
from hybridcam.pipeline.resuming.provenance import digest

FrameName = tuple[str, int]  # a stream and an index
Digests = dict[FrameName, str | None]  # None for a damaged frame


class WatchedRecording:
    def __init__(self, recording: Recording) -> None:
        self._original = recording
        self._digests: Digests = {}
        tracks = {name: replace(track, pixels=partial(self.pixels, name)) for name, track in recording.tracks.items()}
        self.recording = replace(recording, tracks=tracks)

    def pixels(self, stream: str, index: int) -> Array | None:
        values = self._original.tracks[stream].pixels(index)
        if (name := (stream, int(index))) not in self._digests:
            self._digests[name] = None if values is None else digest([values.tobytes()])
        return values

    def once(self, memory: list[tuple[Any, Digests]], work: Callable[[], Any]) -> Any:
        """Do work that all windows share, or recall it from `memory`. What it read counts as read either way."""
        if not memory:
            memory.append((work(), dict(self._digests)))
        self._digests |= memory[0][1]
        return memory[0][0]

    @property
    def read(self) -> list[FrameName]:
        return sorted(self._digests)

    @property
    def unreadable(self) -> list[FrameName]:
        return [name for name in self.read if self._digests[name] is None]

    @property
    def digest(self) -> str:
        """Of all that has been read."""
        return digest(str(self._digests[name]).encode() for name in self.read)
