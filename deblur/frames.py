"""What goes into a method and what comes out of it."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from hybridcam.deblurring.arrays import (
    Array,
    Size,
    as_image,
    bin_pixels,
    channel_max,
    channel_mean,
    pixel_grid,
    shifted,
    size_of,
    translation,
)
from hybridcam.deblurring.threads import parallel_map

SAME_EXPOSURE = 0.02  # two exposures that differ by less than this share count as equal
CACHE_BYTES = 160 * 2**20


@dataclass(frozen=True)
class Shutter:
    """How much later than its frame's times each row is exposed. Both terms are 0 for a global shutter."""

    top_s: float = 0.0  # of row 0
    per_row_s: float = 0.0

    @classmethod
    def rolling(cls, readout_s: float, height: int) -> "Shutter":
        """`readout_s` runs from the top row's start to the bottom one's. The middle row keeps the frame's times."""
        return cls(-readout_s / 2, readout_s / max(height - 1, 1))

    def delays_s(self, rows: Array) -> Array:
        return self.top_s + self.per_row_s * rows

    def resampled(self, first_row: float, step: float = 1) -> "Shutter":
        """For an image whose row y lies at our row `first_row + step * y`."""
        return Shutter(self.top_s + self.per_row_s * first_row, self.per_row_s * step)


@dataclass(frozen=True)
class Frame:
    """One exposure in linear light, where 1 is white. Its three arrays are shaped (height, width, channels).

    Times are in seconds. With a rolling shutter they are the sensor's middle row's.
    """

    light: Array
    precision: Array  # one over each value's noise variance; 0 where the value is filled in, not measured
    clipped: Array  # bool: the sensor was full, so the true value is this or more
    start_s: float
    exposure_s: float
    shutter: Shutter = Shutter()
    lighting: Callable[[Array], Array] | None = None  # the lamps' brightness at any times, where it is not steady

    @property
    def middle_s(self) -> float:
        return self.start_s + self.exposure_s / 2

    @property
    def end_s(self) -> float:
        return self.start_s + self.exposure_s

    @property
    def span_s(self) -> tuple[float, float]:
        """From the earliest row's start to the latest row's end."""
        delays_s = self.shutter.delays_s(np.array([0, self.size[1] - 1]))
        return self.start_s + float(delays_s.min()), self.end_s + float(delays_s.max())

    @property
    def size(self) -> Size:
        return size_of(self.light)

    @property
    def measured_share(self) -> float:
        """Of the values: 1, or a third for a mosaic. A prior is scaled by it, to keep its balance with the data."""
        return max(cv2.countNonZero(self.precision.reshape(len(self.precision), -1)) / self.precision.size, 1 / 3)

    def time_shares(self, times_s: Array, rows: Array) -> Array | None:
        """Each instant's share in the light of those rows, shaped (times, *rows.shape); None if all are equal."""
        if self.lighting is None:
            return None
        brightness = self.lighting(np.add.outer(times_s, self.shutter.delays_s(rows)))
        return np.asarray(brightness / brightness.sum(0), np.float32)

    def scaled(self, gain: float) -> "Frame":
        if gain == 1:
            return self
        return replace(self, light=self.light * np.float32(gain), precision=self.precision / np.float32(gain**2))

    def grey(self) -> "Frame":
        """The mean of the channels, with the precision that it has if each is about as noisy."""
        if self.light.shape[2] == 1:
            return self
        light, precision = (
            as_image(channel_mean(self.light)),
            as_image(channel_mean(self.precision) * self.light.shape[2]),
        )
        return replace(self, light=light, precision=precision, clipped=channel_max(self.clipped)[..., None])

    def binned(self, factor: int) -> "Frame":
        if factor == 1:
            return self
        return replace(
            self,
            light=bin_pixels(self.light, factor),
            precision=bin_pixels(self.precision, factor) * factor**2,
            clipped=bin_pixels(self.clipped.astype(np.float32), factor) > 0,
            shutter=self.shutter.resampled((factor - 1) / 2, factor),
        )

    def cropped(self, box: "Box") -> "Frame":
        if (box.width, box.height) == self.size:
            return self
        light, precision = as_image(box.cut(self.light)), as_image(box.cut(self.precision))
        clipped, shutter = box.cut(self.clipped).copy(), self.shutter.resampled(box.y)
        return replace(self, light=light, precision=precision, clipped=clipped, shutter=shutter)


@dataclass(frozen=True)
class Box:
    """A region of interest (ROI) in whole pixels."""

    x: int
    y: int
    width: int
    height: int

    def cut(self, image: Array) -> Array:
        return image[self.y : self.y + self.height, self.x : self.x + self.width]

    @property
    def from_frame(self) -> Array:
        return translation(-self.x, -self.y)

    def points(self) -> Array:
        """Its pixels' positions in the frame."""
        return shifted(pixel_grid((self.width, self.height)), self.x, self.y)

    def grown(self, margin: int, limit: Size) -> "Box":
        """With `margin` on every side, as far as an image of size `limit` allows."""
        x, y = max(self.x - margin, 0), max(self.y - margin, 0)
        right, bottom = min(self.x + self.width + margin, limit[0]), min(self.y + self.height + margin, limit[1])
        return Box(x, y, right - x, bottom - y)

    def within(self, outer: "Box") -> "Box":
        """The same pixels, counted from the corner of `outer`."""
        return replace(self, x=self.x - outer.x, y=self.y - outer.y)


@dataclass(frozen=True)
class Stream:
    """One camera's frames in time order. Pixels are fetched on demand, so a recording may be of any length."""

    starts_s: Array
    exposures_s: Array
    load: Callable[[int], Frame | None]  # None for a frame that turns out to be damaged
    readout_s: float | None = None  # of its rolling shutter, as `Shutter.rolling` takes it; None if nobody has said

    @classmethod
    def of(cls, frames: list[Frame]) -> "Stream":
        return cls(np.array([f.start_s for f in frames]), np.array([f.exposure_s for f in frames]), frames.__getitem__)

    def __len__(self) -> int:
        return len(self.starts_s)

    @cached_property
    def middles_s(self) -> Array:
        middles: Array = self.starts_s + self.exposures_s / 2
        return middles

    @cached_property
    def period_s(self) -> float:
        """The usual time from one frame to the next."""
        return float(np.median(np.diff(self.starts_s) if len(self) > 1 else self.exposures_s))

    def cached(self, most_bytes: int = CACHE_BYTES) -> "Stream":
        """Keeping the latest frames, so that each is read and developed once."""
        kept: dict[int, Frame | None] = {}
        lock = threading.Lock()

        def load(index: int) -> Frame | None:
            with lock:
                known, frame = index in kept, kept.pop(index, None)
            frame = frame if known else self.load(index)
            with lock:
                kept[index] = frame
                while frame and len(kept) * 2.25 * frame.light.nbytes > most_bytes:
                    del kept[next(iter(kept))]
            return frame

        return replace(self, load=load)

    def with_readout(self, readout_s: float, height: int) -> "Stream":
        """With another rolling shutter over that many rows. The first row's times stay as they are."""
        later_s = (abs(readout_s) - abs(self.readout_s or 0)) / 2

        def load(index: int) -> Frame | None:
            frame, shutter = self.load(index), Shutter.rolling(readout_s, height)
            return frame and replace(frame, start_s=frame.start_s + later_s, shutter=shutter)

        return Stream(self.starts_s + later_s, self.exposures_s, load, readout_s)

    def frames(self, indices: Iterable[int]) -> dict[int, Frame]:
        """Those of the frames that can be read."""
        listed = list(indices)
        return {index: frame for index, frame in zip(listed, parallel_map(self.load, listed), strict=True) if frame}

    def during(self, start_s: float, end_s: float) -> range:
        """The frames whose middles lie in the interval."""
        return range(np.searchsorted(self.middles_s, start_s), np.searchsorted(self.middles_s, end_s, "right"))


@dataclass(frozen=True)
class ObjectTrack:
    """One object's way through the time that a result answers for."""

    # Rows of time, x and y of its centroid, angle, scale, and the rates of x, y and angle. Units are seconds, the whole
    # frame's pixels, and radians from x towards y. Angle and scale have no fixed zero.
    samples: list[list[float]]
    until_s: float  # samples from here on belong to the next result, and only serve to join the two
    area_px: float

    def shifted(self, x: float, y: float) -> "ObjectTrack":
        return replace(self, samples=[[row[0], row[1] + x, row[2] + y, *row[3:]] for row in self.samples])


@dataclass(frozen=True)
class SharpFrame:
    """A deblurred view of one instant."""

    light: Array
    time_s: float
    source: int  # the input frame that was being exposed then, or the nearest
    paths: Array  # (kernels, samples, 2): blur paths across that frame, in its pixels, for display
    notes: list[str] = field(default_factory=list)  # what the user should know about this result
    # By-products, by name with an optional "-number": whole numbers to save as they are, shares from 0 to 1, or flow.
    extras: dict[str, Array] = field(default_factory=dict)
    number: int | None = None  # tells apart several results of one source frame
    tracks: list[ObjectTrack] = field(default_factory=list)
    rig: list[str] = field(default_factory=list)  # what was found of the cameras and the light, in plain terms
    misfit: float | None = None  # of the result, blurred again, against its source frame; 1 is that frame's noise

    @classmethod
    def as_recorded(cls, frame: Frame, source: int, reason: str) -> "SharpFrame":
        """A frame that is handed back unchanged, with a note that says why."""
        return cls(frame.light, frame.middle_s, source, np.empty((0, 0, 2)), [f"kept as recorded: {reason}"])

    def cropped(self, box: Box | None) -> "SharpFrame":
        if box is None:
            return self
        return replace(self, light=box.cut(self.light), extras={k: box.cut(v) for k, v in self.extras.items()})

    @property
    def file_number(self) -> int:
        return self.source if self.number is None else self.number
