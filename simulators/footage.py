"""Real high-speed footage as a scene: each of its frames stands for one period of its rate.

It is read without `hybridcam.io`, because it is the truth against which those readers and the solver are tested.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from hybridcam.capture.errors import CaptureError
from hybridcam.simulators.exposure import Exposure, Lighting
from hybridcam.simulators.textures import Image, cover, from_srgb, read_picture
from hybridcam.simulators.view import View

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp")
LARGEST_FOOTAGE_BYTES = 2**31


class Footage:
    """Frames are taken as sRGB, and scaled to cover the slow sensor."""

    loops = False

    def __init__(self, path: Path, rate_fps: float | None, size: tuple[int, int], lighting: Lighting) -> None:
        if not path.exists():
            raise CaptureError(f"the footage {path} does not exist")
        self._rate_fps, self.lighting = rate_fps or 0.0, lighting
        self._frames: list[Image] = []
        for picture in _read_folder(path) if path.is_dir() else self._read_clip(path):
            self._frames.append(cover(picture, size).copy())
            if len(self._frames) * self._frames[0].nbytes > LARGEST_FOOTAGE_BYTES:
                raise CaptureError(
                    f"{path} is over {LARGEST_FOOTAGE_BYTES >> 30} GiB at the camera's size: use a shorter piece"
                )
        if not self._frames:
            raise CaptureError(f"{path} holds no frames")
        if not self._rate_fps:
            raise CaptureError(f"{path} does not say its frame rate: give `footage_fps`")
        self.duration_s = len(self._frames) / self._rate_fps

    def at(self, time_s: float, view: View) -> Image:
        return _seen(self._light(int(time_s * self._rate_fps)), view)

    def expose(self, start_s: float, exposure_s: float, view: View) -> Image:
        exposure, rate = Exposure(start_s, exposure_s, view, self.lighting), self._rate_fps
        total = np.zeros((view.size[1], view.size[0], 3), np.float32)
        for index in range(math.floor(exposure.begin_s * rate), math.ceil(exposure.end_s * rate - 1e-9)):
            total += exposure.weights(index / rate, (index + 1) / rate) * _seen(self._light(index), view)
        return total

    def is_empty(self, from_s: float, to_s: float) -> bool:
        return False

    def _light(self, index: int) -> Image:
        return from_srgb(self._frames[min(max(index, 0), len(self._frames) - 1)])

    def _read_clip(self, path: Path) -> Iterator[Image]:
        import av

        try:
            with path.open("rb") as file, av.open(file, "r") as clip:
                for stream in clip.streams.video[:1]:
                    self._rate_fps = self._rate_fps or float(stream.average_rate or 0)
                    yield from (frame.to_ndarray(format="rgb24") for frame in clip.decode(stream))
        except av.FFmpegError as error:
            raise CaptureError(f"{path} cannot be read as a clip: {error.strerror}") from None


def _read_folder(folder: Path) -> Iterator[Image]:
    files = [path for path in folder.iterdir() if path.suffix.lower() in IMAGE_SUFFIXES]
    by_number = sorted(files, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name))
    return map(read_picture, by_number)


def _seen(light: Image, view: View) -> Image:
    """The footage already has the slow camera's softness."""
    if np.array_equal(view.from_slow, np.eye(3)):
        return light
    softened = cv2.GaussianBlur(light, (0, 0), view.sigma_in_slow_pixels)
    return view.vignetted(view.sample(softened, view.from_slow, view.whole, cv2.BORDER_REFLECT))
