"""The page that links a batch's reports."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from hybridcam.errors import HybridcamError
from hybridcam.io.staging import write_whole
from hybridcam.pipeline.report.page import REPORT_FILE
from hybridcam.pipeline.report.rendering import SIGNATURE, render
from hybridcam.pipeline.resuming.provenance import Made, read_made

INDEX_FILE = "index.html"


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


def check_index_ours(output: Path) -> None:
    if (path := output / INDEX_FILE).exists():
        with path.open("rb") as file:
            if SIGNATURE not in file.read(1024):
                raise HybridcamError(f"{path} is not a batch's, and is never overwritten: choose another folder")


def save_index(output: Path, rows: Mapping[str, Row]) -> None:
    """Failures come first."""
    ordered = sorted(rows.values(), key=lambda row: (not row.error, row.name.casefold()))
    write_whole(output / INDEX_FILE, render("index.html", name=output.name, rows=ordered))
