"""Pictures to put in scenes, drawn from a seed or read from a file. All are float32 RGB in linear light."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.errors import CaptureError

Image = NDArray[Any]
Colour = tuple[int, ...]

PARCEL_MARGIN = 0.03  # the empty share of its texture at each side

_WALLS = ((196, 118, 88), (222, 196, 150), (120, 150, 168), (206, 160, 96), (150, 168, 132), (176, 132, 140))
_SIGNS = ((28, 64, 108), (132, 32, 36), (24, 88, 64), (44, 44, 52))
_SHOPS = ("OPTICS", "BAKERY", "CAMERAS", "BOOKS", "CLOCKS", "MAPS", "LENSES", "TOOLS", "RADIO", "PRINTS")
_PAPER, _INK = (236, 232, 220), (30, 30, 36)


def from_srgb(pixels: Image) -> Image:
    values = np.arange(np.iinfo(pixels.dtype).max + 1) / np.iinfo(pixels.dtype).max
    light = np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)
    looked_up: Image = light.astype(np.float32)[pixels]
    return looked_up


def read_picture(path: Path) -> Image:
    """The file's whole-number RGB values. `hybridcam.io` is not used, so that its mistakes cannot cancel out."""
    data = np.fromfile(path, np.uint8)
    pixels = cv2.imdecode(data, cv2.IMREAD_COLOR_RGB | cv2.IMREAD_ANYDEPTH) if data.size else None
    if pixels is None or pixels.dtype.kind != "u":
        raise CaptureError(f"{path} is not an image of 8 or 16 bits")
    return pixels


def cover(picture: Image, size: tuple[int, int]) -> Image:
    """The picture scaled to just cover `size`, and cropped to it about its centre."""
    scale = max(size[0] / picture.shape[1], size[1] / picture.shape[0])
    scaled_size = max(round(picture.shape[1] * scale), size[0]), max(round(picture.shape[0] * scale), size[1])
    scaled = cv2.resize(picture, scaled_size, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR)
    x, y = (scaled_size[0] - size[0]) // 2, (scaled_size[1] - size[1]) // 2
    return scaled[y : y + size[1], x : x + size[0]]


def street(size: tuple[int, int], rng: np.random.Generator) -> Image:
    """House fronts with bricks, windows, lettering and trees: detail at every scale and in every direction."""
    width, height = size
    picture = np.empty((height, width, 3), np.uint8)
    picture[:] = np.linspace((110, 156, 212), (226, 230, 228), height)[:, None]
    unit, ground = max(height // 24, 4), height * 4 // 5
    picture[ground:] = (118, 114, 112)
    _courses(picture[ground:], max(unit // 2, 2), (118, 114, 112), rng)
    left = -unit
    while left < width:
        bays = int(rng.integers(2, 4))
        _house(picture, left, ground, bays, unit, rng)
        left += (5 * bays + 1) * unit // 2
    for x in range(3 * unit, width, 11 * unit):
        _tree(picture, x + int(rng.integers(4 * unit)), ground + unit, unit, rng)
    return from_srgb(picture) * _weathering(size, rng)


def parcel(size: tuple[int, int], rng: np.random.Generator) -> tuple[Image, Image]:
    """A labelled box with cut corners, and its coverage."""
    width, height = size
    picture = np.empty((height, width, 3), np.uint8)
    picture[:] = _pick(((214, 170, 84), (200, 72, 56), (64, 132, 196)), rng)
    cv2.rectangle(picture, (width // 8, height // 6), (width * 7 // 8, height * 5 // 6), _PAPER, -1)
    _write(picture, f"PARCEL {rng.integers(100, 1000)}", (width // 6, height // 5, width * 2 // 3, height // 4), _INK)
    bars = np.repeat(rng.random(48) < 0.5, max(width // 72, 1))[: width * 2 // 3]
    picture[height // 2 : height * 3 // 4, width // 6 : width // 6 + len(bars)][:, bars] = _INK
    coverage = np.zeros((height, width), np.uint8)
    corners = np.array([(12, 3), (88, 3), (97, 16), (97, 84), (88, 97), (12, 97), (3, 84), (3, 16)]) * size // 100
    cv2.fillPoly(coverage, [corners.astype(np.int32)], (255,), cv2.LINE_AA)
    return from_srgb(picture) * _weathering(size, rng), coverage.astype(np.float32) / 255


def _pick(colours: tuple[Colour, ...], rng: np.random.Generator) -> Colour:
    return colours[rng.integers(len(colours))]


def _shade(colour: Colour, factor: float) -> Colour:
    return tuple(min(int(value * factor), 240) for value in colour)


def _weathering(size: tuple[int, int], rng: np.random.Generator) -> Image:
    """Uneven brightness, so that no surface is perfectly flat."""
    field = np.zeros((1, 1), np.float32)
    for cell in (256, 64, 16, 4):
        shape = size[1] // cell + 2, size[0] // cell + 2
        field = cv2.resize(field, shape[::-1]) + rng.standard_normal(shape, np.float32) * np.float32(0.02 * cell**0.25)
    return np.asarray(0.9 + cv2.resize(field, size)).clip(0.5, 1.08)[..., None]


def _courses(wall: Image, height: int, colour: Colour, rng: np.random.Generator) -> None:
    for row, y in enumerate(range(0, wall.shape[0], height)):
        for x in range(-(row % 2) * height, wall.shape[1], 2 * height + 2):
            cv2.rectangle(wall, (x, y), (x + 2 * height - 1, y + height - 3), _shade(colour, rng.uniform(0.8, 1.1)), -1)


def _write(picture: Image, text: str, box: tuple[int, int, int, int], colour: Colour) -> None:
    """Centre the text in (x, y, width, height), as large as fits."""
    (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_DUPLEX, 4, 4)
    scale = min(box[2] / width, box[3] / height)
    corner = round(box[0] + (box[2] - width * scale) / 2), round(box[1] + (box[3] + height * scale) / 2)
    cv2.putText(
        picture,
        text,
        corner,
        cv2.FONT_HERSHEY_DUPLEX,
        max(4 * scale, 0.05),
        colour,
        max(round(4 * scale), 1),
        cv2.LINE_AA,
    )


def _house(picture: Image, left: int, ground: int, bays: int, unit: int, rng: np.random.Generator) -> None:
    floors, colour = int(rng.integers(3, 5)), _pick(_WALLS, rng)
    right, top, line = left + (5 * bays + 1) * unit // 2, ground - (3 * floors + 5) * unit, max(unit // 14, 1)
    cv2.rectangle(picture, (left, top), (right, ground), _shade(colour, 0.8), -1)
    _courses(picture[max(top, 0) : ground, max(left, 0) : right], max(unit // 4, 4), colour, rng)
    roof = np.array([(left, top), (left + unit, top - unit), (right - unit, top - unit), (right, top)], np.int32)
    cv2.fillPoly(picture, [roof], (84, 70, 72), cv2.LINE_AA)
    for floor in range(floors):
        for bay in range(bays):
            x, y = left + unit + bay * 5 * unit // 2, top + unit * 2 // 3 + 3 * floor * unit
            cv2.rectangle(
                picture, (x, y), (x + 4 * unit // 3, y + 2 * unit), _shade((52, 72, 96), rng.uniform(0.5, 1.7)), -1
            )
            for across, down in ((4 * unit // 3, 2 * unit), (2 * unit // 3, 2 * unit), (4 * unit // 3, 2 * unit // 3)):
                cv2.rectangle(picture, (x, y), (x + across, y + down), _PAPER, line)
    x, y, width = left + unit // 2, ground - 9 * unit // 2, right - left - unit
    cv2.rectangle(picture, (x, y), (x + width, y + 3 * unit // 2), _pick(_SIGNS, rng), -1)
    _write(
        picture, _SHOPS[rng.integers(len(_SHOPS))], (x + unit // 2, y + unit // 4, width - unit, unit * 5 // 6), _PAPER
    )
    cv2.rectangle(picture, (x, y + 2 * unit), (x + width, ground - unit // 4), (40, 46, 54), -1)
    for row, text in enumerate(
        (f"Open {rng.integers(7, 11)} to {rng.integers(17, 22)}", f"Since {rng.integers(1850, 2000)}")
    ):
        _write(
            picture, text, (x + unit // 2, y + (9 + 4 * row) * unit // 4, width - unit, unit // (2 + row) + 1), _PAPER
        )


def _tree(picture: Image, x: int, foot: int, unit: int, rng: np.random.Generator) -> None:
    cv2.line(picture, (x, foot), (x, foot - 7 * unit), (70, 54, 44), max(unit // 4, 1), cv2.LINE_AA)
    for across, up in rng.normal(0, (0.8, 1.0), (700, 2)):
        leaf = (x + across * unit, foot - (8 + up) * unit), (unit * 0.42, unit * 0.2), rng.uniform(0, 180)
        cv2.ellipse(picture, leaf, _shade((84, 132, 56), rng.uniform(0.45, 1.45)), -1, cv2.LINE_AA)
