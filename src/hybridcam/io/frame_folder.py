"""Frame folders: images, and a `frames.csv` that says when each was exposed."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.arrays import Array, size_of
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_table import OPTIONAL, REQUIRED, TABLE_FILE, Row, microseconds, read_table
from hybridcam.io.images import encode_image, image_size, read_image
from hybridcam.io.recording import Recording, Track
from hybridcam.rigs.calibration import load_calibration
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS, PixelFormat

CALIBRATION_FILE = "calibration.json"
INPUT_STREAMS = ("hr", "lr")


def read_frame_folder(folder: Path) -> Recording:
    table = folder / TABLE_FILE
    if not table.is_file():
        raise HybridcamError(
            f"{folder} is not a frame folder: " + (f"it has no {TABLE_FILE}" if folder.exists() else "no such folder")
        )
    rows = sorted(read_table(table), key=lambda row: row.start_ns)
    for row in rows:
        if row.stream not in INPUT_STREAMS:
            hint = (
                "this folder is already a result"
                if row.stream == "sharp"
                else "use hr for the slow camera and lr for the fast one"
            )
            raise HybridcamError(f"{table}:{row.line}: `{row.stream}` is not an input stream: {hint}")
    if not rows:
        raise HybridcamError(f"{table} lists no frames")
    by_stream = {name: [row for row in rows if row.stream == name] for name in INPUT_STREAMS}
    tracks = {name: _track(table, rows) for name, rows in by_stream.items() if rows}
    stored = folder / CALIBRATION_FILE
    calibration = load_calibration(stored).model_dump(mode="json") if stored.is_file() else None
    files = table, *([stored] if calibration else []), *(folder / row.file for row in rows)
    return Recording(folder.resolve().name, tracks, files=files, calibration=calibration)


def _track(table: Path, rows: list[Row]) -> Track:
    """Everything that can be checked without decoding is checked now, before any long work."""
    paths = [table.parent / row.file for row in rows]
    for row, path in zip(rows, paths, strict=True):
        if not path.is_file():
            raise HybridcamError(f"{table}:{row.line}: {path} does not exist")
    first = read_image(paths[0])
    for (earlier, row), path in zip(pairwise(rows), paths[1:], strict=True):
        if problem := _mismatch(earlier, row) or (
            image_size(path) != size_of(first) and "its image has another size than"
        ):
            raise HybridcamError(f"{table}:{row.line}: {problem} the {row.stream} frame on line {earlier.line}")
    pixel_format = rows[0].pixel_format or PIXEL_FORMATS[f"{'Mono' if first.ndim == 2 else 'RGB'}{8 * first.itemsize}"]
    if rows[0].meaning.black_level >= 2 ** (pixel_format.bits - 1):
        raise HybridcamError(f"{table}:{rows[0].line}: `black_level` is half of {pixel_format.name}'s range or more")

    def pixels(index: int) -> Array:
        return _checked(read_image(paths[index]), pixel_format, paths[index])

    starts_ns, exposures_ns = np.array([(row.start_ns, row.exposure_ns) for row in rows], np.int64).T
    return Track(starts_ns, exposures_ns, size_of(first), pixel_format, rows[0].meaning, pixels)


def _mismatch(earlier: Row, row: Row) -> str | None:
    if (row.pixel_format, row.meaning) != (earlier.pixel_format, earlier.meaning):
        return "its response, pixel format, black level or gains differ from those of"
    # Times from other software are rounded and jittery, so allow some overlap.
    if row.start_ns - earlier.start_ns < 0.5 * earlier.exposure_ns:
        return "it starts during the exposure of"
    return None


def _checked(pixels: Array, pixel_format: PixelFormat, path: Path) -> Array:
    channels, bits = 1 if pixels.ndim == 2 else 3, 8 * pixels.itemsize
    if channels != pixel_format.channels or (bits == 8) != (pixel_format.bits == 8):
        raise HybridcamError(
            f"{path} is {bits}-bit {'grey' if channels == 1 else 'colour'}, but its stream is {pixel_format.name}"
        )
    if pixel_format.bits < bits and int(pixels.max()) >> pixel_format.bits:
        raise HybridcamError(
            f"{path} has values up to {pixels.max()}, too many for {pixel_format.name}: "
            "if they fill the top of 16 bits, name the 16-bit format"
        )
    return pixels


def frame_file(folder: str, number: int, suffix: str = ".png") -> str:
    return f"{folder}/{number:06}{suffix}"


class FrameFolderWriter:
    def __init__(self, folder: Path, table: TextIO, columns: tuple[str, ...]) -> None:
        self._folder = folder
        self._table = csv.DictWriter(table, columns, extrasaction="ignore", lineterminator="\n")
        self._table.writeheader()

    def add(
        self,
        stream: str,
        number: int,
        pixels: Array,
        times_ns: tuple[int, int],
        meaning: Meaning,
        pixel_format: str = "",
    ) -> None:
        (self._folder / stream).mkdir(exist_ok=True)
        (self._folder / frame_file(stream, number)).write_bytes(encode_image(pixels, ".png"))
        self.add_row(stream, number, times_ns, meaning, pixel_format)

    def add_row(
        self, stream: str, number: int, times_ns: tuple[int, int], meaning: Meaning, pixel_format: str = ""
    ) -> None:
        """For an image that is there already. `times_ns` is the start and the exposure."""
        details = meaning.response, pixel_format if meaning.raw else "", meaning.black_level, *meaning.white_balance
        file = frame_file(stream, number)
        cells = stream, file, *map(microseconds, times_ns), *(str(value).removesuffix(".0") for value in details)
        self._table.writerow(dict(zip((*REQUIRED, *OPTIONAL), cells, strict=True)))


@contextmanager
def writing_frame_folder(
    folder: Path, sensor_columns: bool, calibration: dict[str, Any] | None = None
) -> Iterator[FrameFolderWriter]:
    if calibration:
        (folder / CALIBRATION_FILE).write_text(json.dumps(calibration, indent=2) + "\n", "utf-8")
    with (folder / TABLE_FILE).open("x", newline="", encoding="utf-8") as table:
        yield FrameFolderWriter(folder, table, REQUIRED + (OPTIONAL if sensor_columns else ("response",)))
