"""Turn stored pixels into linear light, with each value's noise and whether it clipped."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.sensor.noise import fit_noise
from hybridcam.deblurring.sensor.response import Response

HOT_PIXEL_SIGMAS = 8.0
# A point of light in focus lifts its neighbours too; a defect stands this many times higher than they vary.
HOT_PIXEL_CONTRAST = 4.0
# Many sensors fill up short of the largest code. A pile of this share of the pixels at the top value shows where.
CLIPPED_PILE = 1e-3

_RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)
_DEMOSAIC = {
    "RGGB": cv2.COLOR_BayerRGGB2RGB_EA,
    "GRBG": cv2.COLOR_BayerGRBG2RGB_EA,
    "GBRG": cv2.COLOR_BayerGBRG2RGB_EA,
    "BGGR": cv2.COLOR_BayerBGGR2RGB_EA,
}


@dataclass(frozen=True)
class Coding:
    """What a stream's stored numbers mean."""

    response: Response
    bits: int
    raw: bool = False  # straight from a sensor, so it may have hot pixels and clip early
    black_level: float = 0.0
    mosaic: str | None = None  # the colours of the top-left 2x2 pixels, such as "RGGB"
    white_balance: tuple[float, float, float] = (1.0, 1.0, 1.0)


def develop(pixels: Array, coding: Coding, start_s: float, exposure_s: float) -> Frame:
    """`pixels` holds whole numbers, shaped (height, width) or (height, width, 3).

    Demosaicing and hot-pixel repair fill values in, for alignment and display. Those get no
    precision, so the solver works from the measured values alone.
    """
    codes = _split_mosaic(pixels) if coding.mosaic else pixels.reshape(*pixels.shape[:2], -1)
    light_of, rounding_of = _tables(coding, np.iinfo(pixels.dtype).max)
    light, clipped = _looked_up(light_of, codes), codes >= _clipping_code(codes, coding)
    shot, read = fit_noise(light, _looked_up(rounding_of, codes), ~clipped & (codes > 0), white=coding.raw)
    precision = _looked_up((1 / (shot * np.maximum(light_of, 0) + read + rounding_of)).astype(np.float32), codes)
    if coding.raw:
        _repair_hot_pixels(light, precision, clipped)
    if coding.mosaic:
        light, precision, clipped = _demosaic(light, precision, clipped, coding.mosaic, pixels.shape)
    if light.shape[2] == 3 and coding.white_balance != (1, 1, 1):
        gains = np.tile(np.array(coding.white_balance, np.float32), (light.shape[1], 1))
        light, precision = light * gains, precision / gains**2
    return Frame(as_image(light), as_image(precision), np.ascontiguousarray(clipped), start_s, exposure_s)


@lru_cache(8)
def _tables(coding: Coding, largest_code: int) -> tuple[Array, Array]:
    """Each code's light, and the variance of its rounding."""
    levels = np.minimum(np.arange(largest_code + 1), 2**coding.bits - 1)
    step = 1 / (2**coding.bits - 1 - coding.black_level)
    values = (levels - coding.black_level) * step
    light_of = coding.response.to_light(values).astype(np.float32)
    rounding_of = (coding.response.to_light(values + step / 2) - coding.response.to_light(values - step / 2)) ** 2 / 12
    # A steep gamma has next to no rounding error at black; no sensor is as good as that.
    return light_of, np.maximum(rounding_of, (step / 16) ** 2 / 12).astype(np.float32)


def _looked_up(table: Array, codes: Array) -> Array:
    return cv2.LUT(codes, table).reshape(codes.shape)


def _clipping_code(codes: Array, coding: Coding) -> int:
    largest, top = int(2**coding.bits - 1), int(codes.max())
    if coding.raw and 0.85 * largest < top < largest:
        pile, next_pile = (int(np.count_nonzero(codes == code)) for code in (top, top - 1))
        if pile > max(CLIPPED_PILE * codes.size, 4 * next_pile):
            return top
    return largest


def _repair_hot_pixels(planes: Array, precision: Array, clipped: Array) -> None:
    brightest = cv2.dilate(planes, _RING).reshape(planes.shape)
    darkest = cv2.erode(planes, _RING).reshape(planes.shape)
    excess = planes - brightest
    is_hot = (excess > HOT_PIXEL_CONTRAST * (brightest - darkest)) & (excess**2 * precision > HOT_PIXEL_SIGMAS**2)
    hot = np.unravel_index(np.flatnonzero(is_hot), planes.shape)
    planes[hot] = (brightest[hot] + darkest[hot]) / 2
    precision[hot], clipped[hot] = 0, False


def _split_mosaic(pixels: Array) -> Array:
    """The four positions of the 2x2 pattern as four planes of half the size."""
    height, width = pixels.shape[:2]
    even = np.pad(pixels.reshape(height, width), ((0, height % 2), (0, width % 2)), "reflect")
    return np.dstack([even[site // 2 :: 2, site % 2 :: 2] for site in range(4)])


def _demosaic(
    light: Array, precision: Array, clipped: Array, mosaic: str, shape: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    height, width = 2 * light.shape[0], 2 * light.shape[1]
    joined = light.reshape(height // 2, width // 2, 2, 2).swapaxes(1, 2).reshape(height, width)
    # OpenCV demosaics only whole numbers; the offset keeps noise below the black level.
    whole = np.rint((joined.clip(-0.25, 1) + 0.25) * 50_000).astype(np.uint16)
    filled = cv2.cvtColor(whole, _DEMOSAIC[mosaic]).astype(np.float32) / 50_000 - 0.25
    results = filled, np.zeros_like(filled), np.zeros(filled.shape, bool)
    for result, planes in zip(results, (light, precision, clipped), strict=True):
        for site, colour in enumerate(mosaic):
            result[site // 2 :: 2, site % 2 :: 2, "RGB".index(colour)] = planes[..., site]
    rows, columns = slice(shape[0]), slice(shape[1])
    return results[0][rows, columns], results[1][rows, columns], results[2][rows, columns]
