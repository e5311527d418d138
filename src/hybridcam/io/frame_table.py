"""Parse `frames.csv`, however an editor or a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.sensor.response import Response
from hybridcam.errors import HybridcamError
from hybridcam.rigs.pixel_formats import PixelFormat, find_pixel_format
from hybridcam.rigs.text import read_text

if TYPE_CHECKING:
    from _csv import Reader

TABLE_FILE = "frames.csv"
REQUIRED = ("stream", "file", "start_us", "exposure_us")
GAINS = ("red_gain", "green_gain", "blue_gain")
OPTIONAL = ("response", "pixel_format", "black_level", *GAINS)
LARGEST_TABLE_BYTES = 2**29
LARGEST_TIME_US = 4 * 10**15  # nanoseconds must fit 64 bits; this admits Unix time
HEADER_WITHIN_LINES = 50

_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})(e[+-]?\d{1,2})?", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    stream: str
    file: str
    start_ns: int
    exposure_ns: int
    pixel_format: PixelFormat | None  # only raw frames have one
    meaning: Meaning


def read_table(path: Path) -> list[Row]:
    try:
        text = read_text(path, LARGEST_TABLE_BYTES)
        delimiter, header_line, columns = _find_header(text)
    except (ValueError, csv.Error) as error:
        raise HybridcamError(f"{path}: {error}") from None
    reader, rows = _reader(text, delimiter), []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if reader.line_num > header_line and any(cells) and not cells[0].startswith("#"):
                if any(cells[len(columns) :]):
                    raise ValueError("the row has more values than the header has columns")
                rows.append(_parse_row(reader.line_num, dict(zip(columns, cells, strict=False)), delimiter))
    except (ValueError, csv.Error) as error:
        raise HybridcamError(f"{path}:{reader.line_num}: {error}") from None
    return rows


def microseconds(nanoseconds: int) -> str:
    """Exact, and never with three decimals, which a reader could take for thousands."""
    text = f"{Decimal(nanoseconds).scaleb(-3).normalize():f}"
    return text + "0" if _THOUSANDS.fullmatch(text) else text


def _reader(text: str, delimiter: str) -> "Reader":
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _find_header(text: str) -> tuple[str, int, list[str]]:
    """The delimiter, the header's line and the columns' names. Titles and blank lines may come before it."""
    candidates = list(_header_candidates(text))
    delimiter, line, names = max(candidates, key=lambda found: len({*REQUIRED} & {*found[2]}), default=(",", 0, []))
    if missing := [name for name in REQUIRED if name not in names]:
        raise ValueError(
            f"the header lacks {', '.join(f'`{name}`' for name in missing)}: it needs {','.join(REQUIRED)}"
        )
    if repeated := [name for name in (*REQUIRED, *OPTIONAL) if names.count(name) > 1]:
        raise ValueError(f"the header on line {line} has `{repeated[0]}` twice")
    return delimiter, line, names


def _header_candidates(text: str) -> Iterator[tuple[str, int, list[str]]]:
    for number, line in enumerate(text.split("\n", HEADER_WITHIN_LINES)[:HEADER_WITHIN_LINES], 1):
        for delimiter in ",;\t|":
            cells = next(_reader(line, delimiter), [])
            yield delimiter, number, [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]


def _parse_row(line: int, cells: dict[str, str], delimiter: str) -> Row:
    def number(column: str, default: str = "") -> Decimal:
        return _parse_number(column, cells.get(column) or default, delimiter)

    if empty := [name for name in REQUIRED if not cells.get(name)]:
        raise ValueError(f"`{empty[0]}` is empty")
    start_us, exposure_us = number("start_us"), number("exposure_us")
    if max(abs(start_us), exposure_us) > LARGEST_TIME_US:
        raise ValueError("the times are too large to be microseconds")
    if round(exposure_us * 1000) <= 0 and cells["stream"].lower() != "sharp":  # a result shows an instant
        raise ValueError(f"`exposure_us` must be more than 0, not {cells['exposure_us']}")
    pixel_format = find_pixel_format(cells["pixel_format"]) if cells.get("pixel_format") else None
    response = Response.parse((cells.get("response") or ("linear" if pixel_format else "srgb")).replace(",", "."))
    black_level, gains = float(number("black_level", "0")), tuple(float(number(name, "1")) for name in GAINS)
    if black_level < 0 or min(gains) <= 0:
        raise ValueError("`black_level` cannot be negative, and the colours' gains must be more than 0")
    meaning = Meaning(
        raw=pixel_format is not None, response=str(response), black_level=black_level, white_balance=gains
    )
    times_ns = round(start_us * 1000), round(exposure_us * 1000)
    return Row(line, cells["stream"].lower(), cells["file"].replace("\\", "/"), *times_ns, pixel_format, meaning)


def _parse_number(column: str, text: str, delimiter: str) -> Decimal:
    # A point among commas is a decimal point. Any other mark before exactly three digits could be either kind.
    if column.endswith("_us") and _THOUSANDS.fullmatch(text) and not (delimiter == "," and "." in text):
        raise ValueError(
            f"`{column}` is {text}, where the mark could separate thousands or decimals: "
            "save the numbers without thousands separators, and not with exactly three decimals"
        )
    plain = text.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(plain):
        raise ValueError(f"`{column}` is `{text[:40]}`: write a plain number, with no unit or thousands separators")
    return Decimal(plain)
