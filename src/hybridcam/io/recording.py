"""Timed frames, whatever they are stored in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.arrays import Array, Size
from hybridcam.deblurring.frames import Frame, Shutter, Stream
from hybridcam.deblurring.sensor.develop import Coding, develop
from hybridcam.deblurring.sensor.response import SRGB, Response
from hybridcam.io.images import ImageFile
from hybridcam.io.timeline import Kind
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS, PixelFormat

PICTURE = Meaning(raw=False, response="srgb")  # what a file's values are, unless it says otherwise


def plain_format(grey: bool, bits: int) -> PixelFormat:
    return PIXEL_FORMATS[f"{'Mono' if grey else 'RGB'}{bits}"]


@dataclass(frozen=True)
class Track:
    """One stream's stored frames in time order. All have one size and one format."""

    starts_ns: Array
    exposures_ns: Array
    size: Size
    pixel_format: PixelFormat
    meaning: Meaning
    pixels: Callable[[int], Array | None]  # in RGB order; None for a frame that turns out to be damaged
    # Of a rolling shutter: from the top row's start to the bottom row's, negative if read upwards. `starts_ns` are
    # those of the row that is read first. 0 for a global shutter, and None where the input does not say.
    readout_ns: int | None = None

    def __len__(self) -> int:
        return len(self.starts_ns)

    @property
    def period_ns(self) -> float:
        """The usual time from one frame to the next."""
        return float(np.median(np.diff(self.starts_ns) if len(self) > 1 else self.exposures_ns))

    def part(self, indices: Sequence[int]) -> "Track":
        """Those frames alone."""
        return replace(
            self,
            starts_ns=self.starts_ns[list(indices)],
            exposures_ns=self.exposures_ns[list(indices)],
            pixels=lambda index: self.pixels(indices[index]),
        )

    @property
    def channels(self) -> int:
        """Of its light."""
        return 1 if self.pixel_format.colours == "Mono" else 3

    def coding(self, response: Response | None = None) -> Coding:
        """`response` overrides the stored one."""
        meaning, stored = self.meaning, self.pixel_format
        response = response or Response.parse(meaning.response)
        return Coding(response, stored.bits, meaning.raw, meaning.black_level, stored.mosaic, meaning.white_balance)

    def result_coding(self, response: Response | None = None) -> tuple[Response, int]:
        """The response and bit depth in which frames made from these are saved."""
        return (SRGB, 16) if self.meaning.raw else (self.coding(response).response, self.pixel_format.bits)

    def stream(self, response: Response | None = None, equalise: bool = True) -> Stream:
        """The frames in linear light, with `equalise` each at the brightness of the longest exposure."""
        coding, longest_ns = self.coding(response), float(np.max(self.exposures_ns))
        readout_s = (self.readout_ns or 0) / 1e9
        starts_s, exposures_s = self.starts_ns / 1e9 + abs(readout_s) / 2, self.exposures_ns / 1e9

        def load(index: int) -> Frame | None:
            pixels = self.pixels(index)
            if pixels is None:
                return None
            frame = develop(pixels, coding, float(starts_s[index]), float(exposures_s[index]))
            frame = replace(frame, shutter=Shutter.rolling(readout_s, self.size[1]))
            return frame.scaled(longest_ns / float(self.exposures_ns[index])) if equalise else frame

        return Stream(starts_s, exposures_s, load, None if self.readout_ns is None else readout_s)


@dataclass(frozen=True)
class Recording:
    """The streams of one input, by name: `hr` is the slow camera, `lr` the fast one, and `sharp` a result."""

    name: str
    tracks: dict[str, Track]  # only those that hold frames
    problems: Callable[[], list[str]] = field(default=list)  # found so far; reading frames may find more
    kind: Kind = "timed"
    files: tuple[Path, ...] = ()  # all that it is read from
    calibration: dict[str, Any] | None = None  # as a session carries it
    started_utc: datetime | None = None  # only a session knows
    notes: str = ""  # the operator's
    first_photo: ImageFile | None = None  # whose metadata a picture made from these inherits
    unit_doubt: str | None = None  # why the times that someone gave seem to be in the wrong unit
    close: Callable[[], None] = lambda: None  # lets go of its files, which a later read opens again

    def with_tracks(self, **tracks: Track) -> "Recording":
        return replace(self, tracks=self.tracks | tracks)

    def with_problems(self, *more: str) -> "Recording":
        return replace(self, problems=lambda: [*self.problems(), *more])

    def times_ns(self, stream: str) -> tuple[Array, Array | None]:
        """As `timeline` takes them: starts and exposures, or presentation times and None."""
        track = self.tracks[stream]
        if self.kind == "timed":
            return track.starts_ns, track.exposures_ns
        return track.starts_ns + track.exposures_ns // 2, None
