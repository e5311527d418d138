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

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_table import (
    READOUT,
    REQUIRED,
    SENSOR,
    TABLE_FILE,
    UNKNOWN,
    Row,
    find_table,
    microseconds,
    read_table,
)
from hybridcam.io.images import ImageFile, encode_image, open_image
from hybridcam.io.recording import Recording, Track, plain_format
from hybridcam.io.timeline import Kind, timeline, unit_doubt
from hybridcam.rigs.calibration import load_calibration
from hybridcam.rigs.pixel_formats import PixelFormat

CALIBRATION_FILE = "calibration.json"
STREAMS = ("hr", "lr", "sharp")


def read_frame_folder(folder: Path) -> Recording:
    """Everything that can be checked without decoding is checked now, before any long work."""
    table = find_table(folder)
    if table is None:
        raise HybridcamError(
            f"{folder} is not a frame folder: " + (f"it has no {TABLE_FILE}" if folder.exists() else "no such folder")
        )
    rows = _checked_rows(table)
    by_stream = {name: own for name in STREAMS if (own := [row for row in rows if row.stream == name])}
    for own in by_stream.values():
        for earlier, row in pairwise(own):
            if problem := _mismatch(earlier, row):
                raise HybridcamError(f"{table}:{row.line}: " + problem.format(_named(earlier)))
    tracks = {name: _track(table, own) for name, own in by_stream.items()}
    stored = folder / CALIBRATION_FILE
    calibration = load_calibration(stored).model_dump(mode="json") if stored.is_file() else None
    files = table, *([stored] if calibration else []), *(folder / row.file for row in rows)
    doubts = (unit_doubt(name, t.starts_ns, t.exposures_ns) for name, t in tracks.items() if name != "sharp")
    doubt = next((f"{table}: {doubt}; both are in microseconds" for doubt in doubts if doubt), None)
    kind: Kind = "clip" if rows[0].exposure_ns is None else "timed"
    return Recording(folder.resolve().name, tracks, list, kind, files, calibration, unit_doubt=doubt)


def _checked_rows(table: Path) -> list[Row]:
    """In time order."""
    exists, unknown = lru_cache(2**10)(lambda file: (table.parent / file).is_file()), set()

    def check(row: Row) -> None:
        if row.stream not in STREAMS:
            raise ValueError(
                f"`{row.stream}` is not an input stream: use hr for the slow camera and lr for the fast one"
            )
        if not exists(row.file):
            raise ValueError(f"{table.parent / row.file} does not exist")
        unknown.add(row.exposure_ns is None)
        if len(unknown) > 1:
            raise ValueError(f"`exposure_us` must be `{UNKNOWN}` in every row or in none")

    if not (rows := read_table(table, check)):
        raise HybridcamError(f"{table} lists no frames")
    return sorted(rows, key=lambda row: row.start_ns)


def _named(row: Row) -> str:
    return f"the {row.stream} frame on line {row.line}"


def _mismatch(earlier: Row, row: Row) -> str | None:
    if (row.pixel_format, row.meaning, row.readout_ns) != (earlier.pixel_format, earlier.meaning, earlier.readout_ns):
        return "its response, pixel format, black level, gains or readout differ from those of {}"
    # Times from other software are rounded and jittery, so allow some overlap.
    if row.start_ns - earlier.start_ns < 0.5 * (1 if earlier.exposure_ns is None else earlier.exposure_ns):
        return "it starts during the exposure of {}: check that the unit of both times is the microsecond"
    return None


def _track(table: Path, rows: list[Row]) -> Track:
    named, meaning = rows[0].pixel_format, rows[0].meaning
    first = _open(table.parent / rows[0].file, named)
    for earlier, row in pairwise(rows):
        if _open(table.parent / row.file, named).size != first.size:
            raise HybridcamError(f"{table}:{row.line}: its image has another size than {_named(earlier)}")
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
