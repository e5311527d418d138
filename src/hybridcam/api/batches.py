"""Deblur many recordings."""

import time
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.staging import check_outside_sessions
from hybridcam.pipeline.batching.entry import BatchEntry
from hybridcam.pipeline.batching.index import INDEX_FILE, check_index_ours
from hybridcam.pipeline.batching.inputs import find_recordings
from hybridcam.pipeline.batching.pools import ClusterPool, LocalPool
from hybridcam.pipeline.batching.running import BatchRun
from hybridcam.pipeline.request import Options, Paths, as_paths
from hybridcam.progress import OnProgress, ignore

MOST_WORKERS = 1024


@dataclass(frozen=True)
class BatchResult:
    """What `batch` made.

    Attributes:
        index: The HTML page that links the reports and lists the failures.
        recordings: What became of each recording.
        seconds: How long it took.
    """

    index: Path
    recordings: list[BatchEntry]
    seconds: float


@user_errors()
def batch(
    inputs: Paths,
    output: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = ignore,
    **options: Any,
) -> BatchResult:
    """Deblur many recordings, each into a folder of `output`, doing only what earlier calls have not.

    Args:
        inputs: Sessions, frame folders, clips and stacks, or folders that hold them at any depth.
        output: The folder for the results and their `index.html`.
        workers: How many local processes. By default one for each core, as far as memory allows.
        scheduler: The address of a Dask scheduler, whose workers are used instead.
        on_progress: Called with each `Progress`. An exception that it raises cancels the work.
        **options: Those of `deblur`, apart from `report` and `fast_clip`. They apply to every recording.

    Raises:
        HybridcamError: For a bad option. A recording that fails raises nothing: its entry holds the error.
    """
    began, folder, checked = time.perf_counter(), Path(output).resolve(), Options(**options).checked()
    if checked.fast_clip is not None:
        raise HybridcamError("a fast clip belongs to one recording: use `deblur` for each pair")
    if workers is not None and scheduler is not None:
        raise HybridcamError("give the number of local workers or a scheduler, not both")
    if workers is not None and workers not in range(1, MOST_WORKERS + 1):
        raise HybridcamError(f"the number of workers must be from 1 to {MOST_WORKERS}, not {workers}")
    if folder.is_file():
        raise HybridcamError(f"{output} is a file: name a folder for the results")
    check_outside_sessions(folder / INDEX_FILE)
    check_index_ours(folder)
    recordings = find_recordings(as_paths(inputs), folder)
    with closing(LocalPool(workers) if scheduler is None else ClusterPool(scheduler)) as pool:
        folder.mkdir(parents=True, exist_ok=True)
        entries = BatchRun(recordings, folder, checked, on_progress).on(pool)
    return BatchResult(Path(output) / INDEX_FILE, entries, time.perf_counter() - began)
