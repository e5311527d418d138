"""Apply a calibration to one camera's frames."""

from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Frame, Stream

DIMMEST_FLAT = 0.05  # a pixel less sensitive than this is taken as dead


@dataclass(frozen=True)
class Correction:
    dark: Array | None = None  # the light that it reports with the lens capped
    flat: Array | None = None  # each value's sensitivity, about 1
    curves: tuple[tuple[Array, Array], ...] = ()  # for each channel: levels as recorded, and as they should be
    delay_s: float = 0.0  # how much later than its timestamps say it really exposes

    def of_stream(self, stream: Stream) -> Stream:
        """The stream's frames are at the brightness of its longest exposure."""
        longest_s = float(stream.exposures_s.max())

        def load(index: int) -> Frame | None:
            frame = stream.load(index)
            return frame and self._of_frame(frame, longest_s / frame.exposure_s)

        return replace(stream, starts_s=stream.starts_s + self.delay_s, load=load)

    def _of_frame(self, frame: Frame, gain: float) -> Frame:
        light, precision = frame.light, frame.precision
        if self.dark is not None:
            light = light - np.float32(gain) * self.dark
        if self.flat is not None:
            light, precision = light / np.maximum(self.flat, DIMMEST_FLAT), precision * self.flat**2
        if self.curves:
            mapped, slopes = zip(*(through(light[..., c], *curve) for c, curve in enumerate(self.curves)), strict=True)
            light, precision = np.dstack(mapped), precision / np.maximum(np.dstack(slopes), 0.05) ** 2
        return replace(frame, light=light, precision=precision, start_s=frame.start_s + self.delay_s)


def through(values: Array, recorded: Array, linear: Array) -> tuple[Array, Array]:
    """The values along a polyline whose end pieces run on, and its slope at each."""
    piece = np.clip(np.searchsorted(recorded, values) - 1, 0, len(recorded) - 2)
    slopes = (np.diff(linear) / np.diff(recorded))[piece]
    return (linear[piece] + slopes * (values - recorded[piece])).astype(np.float32), slopes.astype(np.float32)
