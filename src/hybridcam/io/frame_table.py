"""Parse `frames.csv`, however an editor or a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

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
SENSOR = ("response", "pixel_format", "black_level", *GAINS)
READOUT = "readout_us"
OPTIONAL = (*SENSOR, READOUT)
UNKNOWN = "unknown"  # as an exposure: the frames came from a clip
LARGEST_TABLE_BYTES = 2**29
LARGEST_TIME_US = 4 * 10**15  # nanoseconds must fit 64 bits; this admits Unix time
LONGEST_READOUT_US = 10**6
HEADER_WITHIN_LINES = 50
UNIX_TIMES_S = (10**9, 4 * 10**9)  # from 2001 to 2096
LONGEST_UNIX_PERIOD_S = 10  # of frames whose starts are taken for Unix time in seconds or milliseconds

_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})(e[+-]?\d{1,2})?", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ISO_TIME = re.compile(
    r"(\d{4}[-/]?\d\d[-/]?\d\d[T _]\d\d:?\d\d:?\d\d)(?:[.,](\d{1,30}))? ?(Z|UTC|[+-][\d:]{2,5})?", re.I | re.A
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Row(NamedTuple):
    line: int
    stream: str
    file: str
    start_ns: int
    exposure_ns: int | None  # None if unknown
    pixel_format: PixelFormat | None  # only raw frames have one
    meaning: Meaning
    readout_ns: int | None  # None if not stated


DETAILS = slice(Row._fields.index("pixel_format"), None)  # the fields that all of a stream's rows share


def may_be_in_larger_unit(start_ns: int) -> bool:
    """Whether a start that was read as microseconds could turn out to be Unix time in seconds or milliseconds."""
    return any(UNIX_TIMES_S[0] <= start_ns / per_second < UNIX_TIMES_S[1] for per_second in (10**3, 10**6))


def find_table(folder: Path) -> Path | None:
    """In any letter case, as Windows and macOS would find it."""
    if (folder / TABLE_FILE).is_file():
        return folder / TABLE_FILE
    found = sorted(path for path in folder.iterdir() if path.name.lower() == TABLE_FILE) if folder.is_dir() else []
    if len(found) > 1:
        raise HybridcamError(f"{folder} holds both {found[0].name} and {found[1].name}: remove one")
    return found[0] if found else None


def read_table(path: Path, check: Callable[[Row], None] = lambda _: None) -> list[Row]:
    """`check` sees each row as it is read, and raises ValueError to stop at a bad one."""
    try:
        text = read_text(path, LARGEST_TABLE_BYTES)
        delimiter, header_line, columns = _find_header(text)
    except (ValueError, csv.Error) as error:
        raise HybridcamError(f"{path}: {error}") from None
    reader, parser, rows = _reader(text, delimiter), _RowParser(columns, delimiter), []
    try:
        for cells in reader:
            cells = list(map(str.strip, cells))
            if reader.line_num > header_line and any(cells) and not cells[0].startswith("#"):
                rows.append(parser.parse(reader.line_num, cells))
                check(rows[-1])
    except (ValueError, csv.Error) as error:
        raise HybridcamError(f"{path}:{reader.line_num}: {error}") from None
    return parser.in_true_unit(rows)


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
            f"the header lacks {', '.join(f'`{name}`' for name in missing)}: it needs {','.join(REQUIRED)}, "
            "with the times in microseconds"
        )
    if repeated := [name for name in (*REQUIRED, *OPTIONAL) if names.count(name) > 1]:
        raise ValueError(f"the header on line {line} has `{repeated[0]}` twice")
    return delimiter, line, names


def _header_candidates(text: str) -> Iterator[tuple[str, int, list[str]]]:
    for number, line in enumerate(text.split("\n", HEADER_WITHIN_LINES)[:HEADER_WITHIN_LINES], 1):
        for delimiter in ",;\t|":
            cells = next(_reader(line, delimiter), [])
            yield delimiter, number, [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]


class _RowParser:
    def __init__(self, columns: list[str], delimiter: str) -> None:
        self._width, self._delimiter = len(columns), delimiter
        # A column that the header lacks reads as the empty cell that each row is given past its end.
        places = [columns.index(name) if name in columns else len(columns) for name in (*REQUIRED, *OPTIONAL)]
        self._required, self._optional = itemgetter(*places[: len(REQUIRED)]), itemgetter(*places[len(REQUIRED) :])
        self._form: str | None = None  # of the first row's start
        self._starts: list[int | Decimal] = []  # as written, for as long as they could be Unix time in a larger unit

    def parse(self, line: int, cells: list[str]) -> Row:
        if len(cells) > self._width and any(cells[self._width :]):
            raise ValueError("the row has more values than the header has columns")
        cells += [""] * (self._width + 1 - len(cells))
        stream, file, start, exposure = required = self._required(cells)
        if not all(required):
            raise ValueError(f"`{REQUIRED[required.index('')]}` is empty")
        stream = stream.lower()
        exposure_ns = _exposure_ns(exposure, stream, self._delimiter)
        details = _details(self._optional(cells), self._delimiter)
        return Row(line, stream, file.replace("\\", "/"), self._start_ns(start), exposure_ns, *details)

    def _start_ns(self, text: str) -> int:
        if ":" in text or "T" in text:
            form, start_ns = _parse_iso_time(text)
        else:
            plain = text.isdigit() and text.isascii() and len(text) <= 30
            start: int | Decimal = int(text) if plain else _parse_number("start_us", text, self._delimiter)
            if -LARGEST_TIME_US <= start <= LARGEST_TIME_US:
                form, start_ns = "microseconds", round(start * 1000)
                self._starts.append(start)
            elif UNIX_TIMES_S[0] * 10**9 <= start < UNIX_TIMES_S[1] * 10**9:
                form, start_ns = "nanoseconds since 1970", round(start)
            else:
                raise ValueError("`start_us` is too large to be microseconds: check its unit")
        self._form = self._form or form
        if form != self._form:
            raise ValueError(f"`start_us` is {form} here, but {self._form} in the first row")
        return start_ns

    def in_true_unit(self, rows: list[Row]) -> list[Row]:
        """Starts are Unix time in seconds or milliseconds if they fit that, and as microseconds would overlap."""
        if len(self._starts) < 2:
            return rows
        lowest, highest = min(self._starts), max(self._starts)
        for per_second in (1, 1000):
            if UNIX_TIMES_S[0] <= lowest / per_second and highest / per_second < UNIX_TIMES_S[1]:
                own = sorted(s for s, row in zip(self._starts, rows, strict=True) if row.stream == rows[0].stream)
                steps = sorted(later - earlier for earlier, later in pairwise(own)) or [0]
                step, exposure_us = steps[len(steps) // 2], (rows[0].exposure_ns or 0) / 2000
                if 0 < step < exposure_us and step / per_second < LONGEST_UNIX_PERIOD_S:
                    starts_ns = (round(start * (10**9 // per_second)) for start in self._starts)
                    return [row._replace(start_ns=ns) for row, ns in zip(rows, starts_ns, strict=True)]
        return rows


def _parse_iso_time(text: str) -> tuple[str, int]:
    """Its form, and nanoseconds since 1970. With no time zone it is taken for UTC."""
    try:
        if not (match := _ISO_TIME.fullmatch(text)):
            raise ValueError
        zone = (match[3] or "Z").upper().replace("UTC", "Z")
        seconds = (datetime.fromisoformat(match[1].replace("/", "-") + zone) - _EPOCH) // timedelta(seconds=1)
        if abs(seconds) * 10**6 > LARGEST_TIME_US:
            raise ValueError
    except ValueError:
        raise ValueError(
            f"`start_us` is `{text[:40]}`: write microseconds, or a time such as 2024-03-09T14:59:59.950Z"
        ) from None
    form = f"a time {'with' if match[3] else 'without'} a zone"
    return form, seconds * 10**9 + int((match[2] or "")[:9].ljust(9, "0"))


@lru_cache(64)  # this and the next: a table's rows nearly all say the same
def _exposure_ns(text: str, stream: str, delimiter: str) -> int | None:
    if text.lower() == UNKNOWN:
        return None
    exposure_us = _parse_number("exposure_us", text, delimiter)
    if exposure_us > LARGEST_TIME_US:
        raise ValueError("`exposure_us` is too large to be microseconds: check its unit")
    if round(exposure_us * 1000) < (stream != "sharp"):  # a result shows an instant
        raise ValueError(f"`exposure_us` must be more than 0, not {text}: its unit is the microsecond")
    return round(exposure_us * 1000)


@lru_cache(64)
def _details(texts: tuple[str, ...], delimiter: str) -> tuple[PixelFormat | None, Meaning, int | None]:
    cells = dict(zip(OPTIONAL, texts, strict=True))

    def number(column: str, default: str = "") -> Decimal:
        return _parse_number(column, cells[column] or default, delimiter)

    pixel_format = find_pixel_format(cells["pixel_format"]) if cells["pixel_format"] else None
    response = Response.parse((cells["response"] or ("linear" if pixel_format else "srgb")).replace(",", "."))
    black_level, gains = float(number("black_level", "0")), tuple(float(number(name, "1")) for name in GAINS)
    if black_level < 0 or min(gains) <= 0:
        raise ValueError("`black_level` cannot be negative, and the colours' gains must be more than 0")
    meaning = Meaning(
        raw=pixel_format is not None, response=str(response), black_level=black_level, white_balance=gains
    )
    if abs(number(READOUT, "0")) > LONGEST_READOUT_US:
        raise ValueError(f"`{READOUT}` is over a second: its unit is the microsecond")
    return pixel_format, meaning, round(number(READOUT) * 1000) if cells[READOUT] else None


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
