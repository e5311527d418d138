"""The page that links a batch's reports."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import quote

from hybridcam.capture.session.durability import write_durably
from hybridcam.errors import HybridcamError
from hybridcam.pipeline.report.page import REPORT_FILE
from hybridcam.pipeline.report.rendering import SIGNATURE, render
from hybridcam.pipeline.resuming.provenance import Made, read_made, software

INDEX_FILE = "index.html"
# A failure has no folder, so the page itself keeps it for the next run.
_FAILURES = b'<script type="application/json" id="failures">', b"</script>\n"


@dataclass
class Row:
    name: str
    input: str
    made: Made | None
    error: str | None = None
    unfinished: bool = False

    @property
    def link(self) -> str:
        return f"{quote(os.fsencode(self.name))}/{REPORT_FILE}"


def results_in(output: Path) -> dict[str, Made]:
    return {folder.name: made for folder in output.iterdir() if (made := read_made(folder))}


def rows_at_start(output: Path, earlier: dict[str, Made], places: dict[Path, Path]) -> dict[str, Row]:
    """This run's recordings by their folders' names, and whatever earlier runs made of others or failed on."""
    rows = {name: Row(name, made.inputs[0], made) for name, made in earlier.items()}
    for name, path, error in _earlier_failures(output):
        if name in rows and rows[name].input == path:
            rows[name].error = error
        elif Path(path) not in places:
            rows[f"/{path}"] = Row(name, path, None, error)  # no folder has such a name
    for recording, place in places.items():
        rows[place.name] = Row(place.name, str(recording), earlier.get(place.name), unfinished=True)
    return rows


def _earlier_failures(output: Path) -> list[tuple[str, str, str]]:
    """The name, the input and the error of each."""
    try:
        listed = (output / INDEX_FILE).read_bytes().split(_FAILURES[0])[1].split(_FAILURES[1])[0]
        return [(str(name), str(path), str(error)) for name, path, error in json.loads(listed)]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def check_index_ours(output: Path) -> None:
    if (path := output / INDEX_FILE).exists():
        with path.open("rb") as file:
            if SIGNATURE not in file.read(1024):
                raise HybridcamError(f"{path} is not a batch's, and is never overwritten: choose another folder")


def save_index(output: Path, rows: Mapping[str, Row]) -> None:
    """Failures come first."""
    ordered = sorted(rows.values(), key=lambda row: (not row.error, row.name.casefold()))
    failures = json.dumps([(row.name, row.input, row.error) for row in ordered if row.error]).replace("<", "\\u003c")
    page = render("index.html", name=output.name, rows=list(map(_with_its_version, ordered)))
    top, end, rest = page.rpartition(b"</body>") if b"</body>" in page else (page, b"", b"")
    write_durably(output / INDEX_FILE, top + failures.encode().join(_FAILURES) + end + rest)


def _with_its_version(row: Row) -> Row:
    """Results of several versions may stand side by side, but not unmarked."""
    if row.made is None or row.made.software == software():
        return row
    remark = f"Made by another version: {row.made.software}"
    return replace(row, made=row.made.model_copy(update={"warnings": [remark, *row.made.warnings]}))
