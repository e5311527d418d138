"""Keep a pool busy with a batch's windows, and finish each recording as its last one comes back."""

import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from pathlib import Path

from hybridcam.errors import HybridcamError
from hybridcam.pipeline.batching.entry import BatchEntry, Update
from hybridcam.pipeline.batching.index import results_in, rows_at_start, save_index
from hybridcam.pipeline.batching.inputs import place_results
from hybridcam.pipeline.batching.pools import Pool, reason_for
from hybridcam.pipeline.batching.task import Order
from hybridcam.pipeline.request import Options
from hybridcam.progress import RESUMABLE, OnProgress, Progress

QUEUED_PER_WORKER = 2  # so that none idles while a recording is opened or finished
POLL_INTERVAL_S = 1.0
INDEX_INTERVAL_S = 10.0


@dataclass(eq=False)
class _Active:
    """A recording whose windows are under way."""

    input: Path
    update: Update
    waiting: deque[range] = field(default_factory=deque)
    running: int = 0
    returned: int = 0
    solved: int = 0
    error: str | None = None


class BatchRun:
    def __init__(self, recordings: list[Path], folder: Path, options: Options, on_progress: OnProgress) -> None:
        self._folder, self._options, self._on_progress = folder, options, on_progress
        earlier = results_in(folder)
        self._places = place_results(recordings, folder, earlier)
        self._rows = rows_at_start(folder, earlier, self._places)
        self._unopened = deque(recordings)
        self._active: list[_Active] = []
        self._futures: dict[Future[bool], tuple[_Active, range]] = {}
        self._entries: dict[Path, BatchEntry] = {}
        self._index_due = 0.0

    def on(self, pool: Pool) -> list[BatchEntry]:
        try:
            while self._unopened or self._active:
                workers = pool.workers()
                self._feed(pool, QUEUED_PER_WORKER * max(workers, 1))
                self._show_progress(workers)
                returned = wait(self._futures, POLL_INTERVAL_S, FIRST_COMPLETED).done
                if any(future.cancelled() for future in returned):
                    raise HybridcamError("the Dask scheduler has gone, or cancelled the work: run it again to resume")
                for future in returned:
                    self._take_back(future)
                for active in [each for each in self._active if not (each.waiting or each.running)]:
                    self._finish(active)
        except KeyboardInterrupt:
            self._on_progress(RESUMABLE)
            raise
        finally:
            pool.close()
            for active in self._active:
                active.update.close()
            save_index(self._folder, self._rows)
        return [self._entries[path] for path in self._places]

    def _feed(self, pool: Pool, most: int) -> None:
        while len(self._futures) < most:
            if self._active and (active := self._active[-1]).waiting:
                frames = active.waiting.popleft()
                self._futures[pool.submit(Order.of(active.update.windows), frames)] = active, frames
                active.running += 1
            elif self._unopened:
                self._open(self._unopened.popleft())
                if not (self._active and self._active[-1].waiting):
                    return
            else:
                return

    def _open(self, path: Path) -> None:
        try:
            update = Update(path, self._places[path], self._options)
        except Exception as error:  # whatever is wrong with one recording, the rest go on
            self._note(BatchEntry(path, self._places[path], "failed", error=reason_for(error)))
        else:
            self._active.append(_Active(path, update, deque(update.needed)))
            if changes := update.changes():
                message = f"{self._places[path].name}: replacing the earlier result; changed: {', '.join(changes)}"
                self._on_progress(Progress(message, notice=True))

    def _take_back(self, future: Future[bool]) -> None:
        active, frames = self._futures.pop(future)
        active.running, active.returned = active.running - 1, active.returned + 1
        if error := future.exception():
            active.error = active.error or reason_for(error)
            active.waiting.clear()
        elif future.result():
            active.solved += len(frames)

    def _finish(self, active: _Active) -> None:
        path, place, update = active.input, self._places[active.input], active.update
        try:
            if active.error:
                raise HybridcamError(active.error)
            made = self._rows[place.name].made = update.finish()
        except Exception as error:
            entry = BatchEntry(path, place, "failed", solved=active.solved, error=reason_for(error))
        else:
            earlier = update.earlier
            same = not active.solved and earlier and (earlier.recipe, earlier.settings) == (made.recipe, made.settings)
            entry = BatchEntry(path, place, "unchanged" if same else "done", made.frames, active.solved, made.warnings)
        self._active.remove(active)
        update.close()
        self._note(entry)

    def _note(self, entry: BatchEntry) -> None:
        self._entries[entry.input] = entry
        row = self._rows[entry.output.name]
        row.error, row.unfinished = entry.error, False
        frames = f"{entry.frames} frame{'s' * (entry.frames != 1)}"
        outcome = f"failed: {entry.error}" if entry.error else f"{entry.state}, {frames}"
        self._on_progress(Progress(f"{row.name}: {outcome}", notice=True))

    def _show_progress(self, workers: int) -> None:
        done = len(self._entries) + sum(each.returned / max(len(each.update.needed), 1) for each in self._active)
        message = f"{len(self._entries)} of {len(self._places)} recordings finished"
        message += f", on {workers} worker{'s' * (workers != 1)}"
        self._on_progress(Progress(message if workers else "waiting for a worker to join", done / len(self._places)))
        if time.monotonic() > self._index_due:
            save_index(self._folder, self._rows)
            self._index_due = time.monotonic() + INDEX_INTERVAL_S
