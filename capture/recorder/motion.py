"""The motion trigger: find the frames at which something starts to move in a region of one camera."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.pixels import unpack_rows
from hybridcam.capture.session.activity import BATCH_FRAMES, SMALLEST_SIDE, ActivityMeter
from hybridcam.rigs.model import CameraSettings
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS

DEFAULT_THRESHOLD = 8.0  # noise alone gives 3 to 4, with rare peaks near 6
HOLD_OFF_S = 0.25  # of stillness, after which motion counts as a new event


@dataclass(frozen=True)
class MotionSettings:
    """What counts as motion.

    Attributes:
        region: x, y, width and height in the watched camera's pixels; None for its whole frame.
        threshold: The activity level that motion must reach, in standard deviations of the noise.
    """

    region: tuple[int, int, int, int] | None = None
    threshold: float = DEFAULT_THRESHOLD

    def check(self, name: str, camera: CameraSettings) -> None:
        if not 0 < self.threshold < math.inf:
            raise CaptureError(f"the motion threshold must be more than 0, not {self.threshold:g}")
        if self.region is None:
            return
        if len(self.region) != 4 or not all(isinstance(number, Integral) for number in self.region):
            raise CaptureError(f"the motion region is four whole numbers, x, y, width and height, not {self.region!r}")
        (x, y, width, height), frame = self.region, camera.region
        if min(width, height) < SMALLEST_SIDE:
            raise CaptureError(
                f"the motion region must be at least {SMALLEST_SIDE}x{SMALLEST_SIDE} pixels, not {width}x{height}"
            )
        if min(x, y) < 0 or x + width > frame.width or y + height > frame.height:
            raise CaptureError(
                f"the motion region {x},{y},{width},{height} is not inside {name}'s {frame.width}x{frame.height} frame"
            )


class MotionDetector:
    def __init__(self, settings: MotionSettings, camera: CameraSettings) -> None:
        self.settings, self._camera = settings, camera
        self._meter: ActivityMeter | None = None
        self._hold_off = max(HOLD_OFF_S * camera.rate_fps, 1)
        self._still_frames = math.inf
        self._peak: float | None = None
        self._stale = False

    def onsets(self, frames: Sequence[RawFrame]) -> list[int]:
        """The indexes of those of the next frames in which an event begins."""
        found = []
        for start in range(0, len(frames), BATCH_FRAMES):
            for index, level in enumerate(self._levels(frames[start : start + BATCH_FRAMES]), start):
                if math.isnan(level):
                    continue
                self._peak, self._stale = level if self._stale else max(self._peak or 0, level), False
                moving = level >= self.settings.threshold
                if moving and self._still_frames >= self._hold_off:
                    found.append(index)
                self._still_frames = 0 if moving else self._still_frames + 1
        return found

    def read_peak(self) -> float | None:
        """The highest level since the last call; None while the noise is being learnt."""
        self._stale = True
        return self._peak

    def _levels(self, frames: Sequence[RawFrame]) -> list[float]:
        x, y, width, height = self.settings.region or (0, 0, frames[0].width, frames[0].height)
        images = unpack_rows(frames, slice(y, y + height))[:, :, x : x + width]
        if self._meter is None:
            size, bits = (images.shape[2], images.shape[1]), PIXEL_FORMATS[frames[0].pixel_format].bits
            self._meter = ActivityMeter(size, self._camera.rate_fps, bits, self._camera.black_level)
        levels: list[float] = self._meter.measure(images).tolist()
        return levels
