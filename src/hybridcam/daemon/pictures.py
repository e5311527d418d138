"""Quick pictures for the screen, and the measures that an operator sets a camera up by."""

from dataclasses import astuple
from functools import lru_cache

import cv2
import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.daemon.models import Measures
from hybridcam.deblurring.arrays import Array, Size
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.sensor.response import SRGB, Response
from hybridcam.errors import HybridcamError
from hybridcam.io.images import encode_image
from hybridcam.rigs.pixel_formats import PixelFormat

HISTOGRAM_BINS = 64
CLIPPING_LEVEL = 0.98  # of the range: many sensors fill up just short of the largest code


def display(pixels: Array, pixel_format: PixelFormat, meaning: Meaning, gain: float = 1) -> Array:
    """8-bit sRGB. `develop` would also fit the noise and mend hot pixels, which takes too long for a live view."""

    def toned(values: Array, colour: str) -> Array:
        balance = 1 if colour == "Mono" else meaning.white_balance["RGB".index(colour)]
        curve = _tone_curve(pixel_format.bits, meaning.black_level, meaning.response, round(gain * balance, 3))
        return curve.take(values, mode="clip")

    if mosaic := pixel_format.mosaic:
        shown = np.empty(pixels.shape, np.uint8)
        for site, colour in enumerate(mosaic):
            shown[site // 2 :: 2, site % 2 :: 2] = toned(pixels[site // 2 :: 2, site % 2 :: 2], colour)
        return cv2.cvtColor(shown, getattr(cv2, f"COLOR_Bayer{mosaic}2RGB"))
    if pixels.ndim == 3:
        return np.dstack([toned(pixels[..., channel], colour) for channel, colour in enumerate("RGB")])
    return toned(pixels, "Mono")


@lru_cache(64)
def _tone_curve(bits: int, black_level: float, response: str, gain: float) -> Array:
    values = (np.arange(2**bits) - black_level) / (2**bits - 1 - black_level)
    return SRGB.encode(Response.parse(response).to_light(values) * gain, 8)


def jpeg(picture: Array, longest_side: int, quality: int) -> bytes:
    if (scale := longest_side / max(picture.shape[:2])) < 1:
        size = [max(round(side * scale), 1) for side in picture.shape[1::-1]]
        picture = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
    return encode_image(picture, ".jpg", quality)


def checked_box(region: tuple[int, ...] | None, size: Size) -> Box:
    """The whole frame if there is no region."""
    box = Box(*region or (0, 0, *size))
    if min(box.width, box.height) < 1 or box.grown(0, size) != box:
        raise HybridcamError(
            f"the region {','.join(map(str, astuple(box)))} does not lie within the {size[0]}x{size[1]} frame"
        )
    return box


def measure(pixels: Array, bits: int, picture: Array) -> Measures:
    """The histogram and clipping are of the raw `pixels`; the focus is of their `picture`."""
    rows = pixels.reshape(len(pixels), -1)
    counts = cv2.calcHist([rows], [0], None, [HISTOGRAM_BINS], [0, 2**bits]).ravel()
    clipped = np.count_nonzero(rows >= int(CLIPPING_LEVEL * (2**bits - 1)))
    return Measures(
        histogram=np.round(counts.astype(float) / rows.size, 6).tolist(),
        clipped_fraction=clipped / rows.size,
        focus=round(_focus(picture), 2),
    )


def _focus(picture: Array) -> float:
    """The root mean square of Sobel gradients in the middle of the picture, per pixel, in percent of its mean."""
    height, width = picture.shape[:2]
    middle = picture[height // 4 : height - height // 4, width // 4 : width - width // 4]
    grey = cv2.cvtColor(middle, cv2.COLOR_RGB2GRAY) if middle.ndim == 3 else middle
    energy = sum(cv2.norm(cv2.Sobel(grey, cv2.CV_16S, *request), cv2.NORM_L2SQR) for request in ((1, 0), (0, 1)))
    return float(100 * np.sqrt(energy / grey.size) / 8 / max(cv2.mean(grey)[0], 1))
