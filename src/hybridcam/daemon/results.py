"""Look into a session's deblurred results."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from hybridcam.daemon.models import Result
from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_table import read_table
from hybridcam.io.recording import Track
from hybridcam.pipeline.resuming.provenance import read_made


@dataclass(frozen=True)
class ResultFrames:
    files: list[Path]
    times_ns: Array
    sources: Array  # for each, the slow frame during whose exposure it lies

    @classmethod
    def of(cls, table: Path | None, slow: Track) -> "ResultFrames":
        """A result whose table cannot be read has none."""
        files: list[Path] = []
        times_ns = np.empty(0, np.int64)
        with suppress(OSError, HybridcamError):
            if table:
                files, times_ns = _timed_files(table, table.stat().st_mtime_ns)
        return cls(files, times_ns, slow.starts_ns.searchsorted(times_ns, "right") - 1)

    def nearest(self, source: int, time_ns: float) -> Path | None:
        """Of those made from that slow frame."""
        made = np.flatnonzero(self.sources == source)
        return self.files[made[np.abs(self.times_ns[made] - time_ns).argmin()]] if len(made) else None


def describe_result(folder: Path, frames: ResultFrames) -> Result:
    made = read_made(folder)
    settings = made.settings if made else {}
    return Result(
        number=int(folder.name),
        first_frame=frames.sources.min(),
        last_frame=frames.sources.max(),
        quality=settings.get("quality"),
        region=settings.get("region"),
        upsample=bool(settings.get("upsample")),
        warnings=made.warnings if made else ["its result.json cannot be read, so what it was made from is not certain"],
    )


@lru_cache(8)
def _timed_files(table: Path, changed_ns: int) -> tuple[list[Path], Array]:
    rows = read_table(table)
    return [table.parent / row.file for row in rows], np.array([row.start_ns for row in rows], np.int64)
