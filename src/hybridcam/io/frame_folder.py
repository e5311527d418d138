"""Frame folders: images, and a `frames.csv` that says when each was exposed."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_table import (
    DETAILS,
    READOUT,
    REQUIRED,
    SENSOR,
    TABLE_FILE,
    UNKNOWN,
    Row,
    find_table,
    may_be_in_larger_unit,
    microseconds,
    read_table,
)
from hybridcam.io.images import ImageFile, encode_image, open_image
from hybridcam.io.recording import Recording, Track, plain_format
from hybridcam.io.timeline import Kind, timeline, unit_doubt
from hybridcam.rigs.calibration import load_calibration
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS, PixelFormat

CALIBRATION_FILE = "calibration.json"
STREAMS = ("hr", "lr", "sharp")
_OVERLAP = "it starts during the exposure of {}: check that the unit of both times is the microsecond"


def read_frame_folder(folder: Path) -> Recording:
    """Everything that can be checked without decoding is checked now, before any long work."""
    table = find_table(folder)
    if table is None:
        raise HybridcamError(
            f"{folder} is not a frame folder: " + (f"it has no {TABLE_FILE}" if folder.exists() else "no such folder")
        )
    rows = sorted(read_table(table, _RowChecks(folder)), key=lambda row: row.start_ns)
    if not rows:
        raise HybridcamError(f"{table} lists no frames")
    if len({row.exposure_ns is None for row in rows}) > 1:
        raise HybridcamError(f"{table}: `exposure_us` must be `{UNKNOWN}` in every row or in none")
    by_stream = {name: own for name in STREAMS if (own := [row for row in rows if row.stream == name])}
    tracks = {name: _track(table, own) for name, own in by_stream.items()}
    stored = folder / CALIBRATION_FILE
    calibration = load_calibration(stored).model_dump(mode="json") if stored.is_file() else None
    files = table, *([stored] if calibration else []), *(folder / row.file for row in rows)
    doubts = (unit_doubt(name, t.starts_ns, t.exposures_ns) for name, t in tracks.items() if name != "sharp")
    doubt = next((f"{table}: {doubt}: check the times' unit, which is microseconds" for doubt in doubts if doubt), None)
    kind: Kind = "clip" if rows[0].exposure_ns is None else "timed"
    return Recording(folder.resolve().name, tracks, list, kind, files, calibration, unit_doubt=doubt)


class _RowChecks:
    """Each row beside the one before it in its stream, so that a long table is refused at its first bad row."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._latest: dict[str, tuple[Row, Size]] = {}
        self._size_of = lru_cache(2**10)(self._read_size)

    def __call__(self, row: Row) -> None:
        if row.stream not in STREAMS:
            raise ValueError(
                f"`{row.stream}` is not an input stream: use hr for the slow camera and lr for the fast one"
            )
        size = self._size_of(row.file, row.pixel_format and row.pixel_format.name)
        earlier, earlier_size = self._latest.get(row.stream) or (row, size)
        if row[DETAILS] != earlier[DETAILS]:
            raise ValueError(
                f"its response, pixel format, black level, gains or readout differ from those of {_named(earlier)}"
            )
        if size != earlier_size:
            raise ValueError(f"its image has another size than {_named(earlier)}")
        if earlier is not row and _overlaps(earlier, row) and not may_be_in_larger_unit(row.start_ns):
            raise ValueError(_OVERLAP.format(_named(earlier)))
        self._latest[row.stream] = row, size

    def _read_size(self, file: str, pixel_format: str | None) -> Size:
        if not (path := self._folder / file).is_file():
            raise ValueError(f"{path} does not exist")
        try:
            return _open(path, PIXEL_FORMATS[pixel_format] if pixel_format else None).size
        except HybridcamError as error:
            raise ValueError(str(error)) from None


def _named(row: Row) -> str:
    return f"the {row.stream} frame on line {row.line}"


def _overlaps(earlier: Row, row: Row) -> bool:
    """Times from other software are rounded and jittery, so some overlap is allowed."""
    return 0 <= 2 * (row.start_ns - earlier.start_ns) < (1 if earlier.exposure_ns is None else earlier.exposure_ns)


def _track(table: Path, rows: list[Row]) -> Track:
    """`rows` are one stream's, in time order."""
    for earlier, row in pairwise(rows):
        if _overlaps(earlier, row):
            raise HybridcamError(f"{table}:{row.line}: " + _OVERLAP.format(_named(earlier)))
    named, meaning = rows[0].pixel_format, rows[0].meaning
    first = _open(table.parent / rows[0].file, named)
    if first.camera_raw and (named or meaning.response != "srgb"):
        raise HybridcamError(
            f"{table}:{rows[0].line}: camera raw files are developed to sRGB: leave `response` and `pixel_format` empty"
        )
    pixel_format = named or plain_format(first.grey, first.bits)
    if meaning.black_level >= 2 ** (pixel_format.bits - 1):
        raise HybridcamError(f"{table}:{rows[0].line}: `black_level` is half of {pixel_format.name}'s range or more")

    def pixels(index: int) -> Array:
        path = table.parent / rows[index].file
        return checked_pixels(_open(path, named).read()[0], pixel_format, path)

    stated_ns = None if rows[0].exposure_ns is None else np.array([row.exposure_ns for row in rows], np.int64)
    starts_ns, exposures_ns, _ = timeline(len(rows), np.array([row.start_ns for row in rows], np.int64), stated_ns)
    return Track(starts_ns, exposures_ns, first.size, pixel_format, meaning, pixels, rows[0].readout_ns)


def _open(path: Path, named: PixelFormat | None) -> ImageFile:
    """A named pixel format describes the values as they are stored: unscaled, and a mosaic unturned."""
    file = open_image(path)
    if named and file.white == 2**named.bits - 1:
        file = replace(file, white=2**file.bits - 1)
    return replace(file, metadata=replace(file.metadata, orientation=1)) if named and named.mosaic else file


def checked_pixels(pixels: Array, pixel_format: PixelFormat, source: object) -> Array:
    channels, bits = 1 if pixels.ndim == 2 else 3, 8 * pixels.itemsize
    if channels != pixel_format.channels or (bits == 8) != (pixel_format.bits == 8):
        raise HybridcamError(
            f"{source} is {bits}-bit {'grey' if channels == 1 else 'colour'}, but its stream is {pixel_format.name}"
        )
    if pixel_format.bits < bits and int(pixels.max()) >> pixel_format.bits:
        raise HybridcamError(
            f"{source} has values up to {pixels.max()}, too many for {pixel_format.name}: "
            "if they fill the top of 16 bits, name the 16-bit format"
        )
    return pixels


def frame_file(folder: str, number: int, suffix: str = ".png") -> str:
    return f"{folder}/{number:06}{suffix}"


def write_frame_folder(folder: Path, recording: Recording) -> int:
    """Every whole frame, with its values and times unchanged. Returns how many were saved."""
    rolling, total = any(track.readout_ns is not None for track in recording.tracks.values()), 0
    folder.mkdir()
    with writing_table(folder, SENSOR + (READOUT,) * rolling, recording.calibration) as table:
        for name, track in recording.tracks.items():
            (times_ns, exposures_ns), saved = recording.times_ns(name), 0
            for index in range(len(track)):
                if (pixels := track.pixels(index)) is not None:
                    (folder / name).mkdir(exist_ok=True)
                    (folder / frame_file(name, saved)).write_bytes(encode_image(pixels, ".png"))
                    exposure_ns = None if exposures_ns is None else int(exposures_ns[index])
                    table.add(name, saved, int(times_ns[index]), exposure_ns, track)
                    saved += 1
            total += saved
    return total


class TableWriter:
    def __init__(self, table: TextIO, columns: tuple[str, ...]) -> None:
        self._table = csv.DictWriter(table, columns, extrasaction="ignore", lineterminator="\n")
        self._table.writeheader()

    def add(self, stream: str, number: int, start_ns: int, exposure_ns: int | None, track: Track) -> None:
        meaning = track.meaning
        named = track.pixel_format.name if meaning.raw else ""
        details = meaning.response, named, meaning.black_level, *meaning.white_balance
        cells = (
            stream,
            frame_file(stream, number),
            microseconds(start_ns),
            UNKNOWN if exposure_ns is None else microseconds(exposure_ns),
            *(str(value).removesuffix(".0") for value in details),
            "" if track.readout_ns is None else microseconds(track.readout_ns),
        )
        self._table.writerow(dict(zip((*REQUIRED, *SENSOR, READOUT), cells, strict=True)))


@contextmanager
def writing_table(
    folder: Path, optional: tuple[str, ...], calibration: dict[str, Any] | None = None
) -> Iterator[TableWriter]:
    """For images that are put in the folder by `frame_file`'s names."""
    if calibration:
        (folder / CALIBRATION_FILE).write_text(json.dumps(calibration, indent=2) + "\n", "utf-8")
    with (folder / TABLE_FILE).open("x", newline="", encoding="utf-8") as table:
        yield TableWriter(table, REQUIRED + optional)
