"""One recording's way through a batch: what it needs done, and making its result when that is."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.frame_table import TABLE_FILE
from hybridcam.io.staging import StagingArea, link_file, partial_of
from hybridcam.io.tracks import TRACKS_FILE
from hybridcam.pipeline.report.page import REPORT_FILE, Report
from hybridcam.pipeline.request import Options, Request
from hybridcam.pipeline.resuming.assembly import assemble_folder
from hybridcam.pipeline.resuming.provenance import RESULT_FILE, Made, Provenance, content_of, read_made
from hybridcam.pipeline.resuming.windows import RECORDS_FOLDER, Windows, files_in, files_of_window, record_file


@dataclass(frozen=True)
class BatchEntry:
    """What became of one recording in a batch.

    Attributes:
        input: The recording.
        output: Its result's folder.
        state: "done", "unchanged" or "failed".
        frames: How many the result has.
        solved: How many input frames this run had to solve.
        warnings: As `deblur` gives them.
        error: Why it failed, if it did.
    """

    input: Path
    output: Path
    state: Literal["done", "unchanged", "failed"]
    frames: int = 0
    solved: int = 0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


class Update:
    """Brings a result up to date. An earlier one stays whole until the new one is, and lends it what still holds."""

    @user_errors()
    def __init__(self, recording: Path, output: Path, options: Options) -> None:
        self._output, self._open = output, ExitStack()
        request = Request.of([recording], options)
        with ExitStack() as opening:
            self._staging = StagingArea(output)
            self.windows, self._content = Windows(request, self._staging.kept), content_of(request.recording)
            if partial_of(output).exists() or not self._is_current():
                opening.enter_context(self._staging)  # which first mends a replacement that was cut off
            self.earlier, self.unchanged = read_made(output), self._is_current()
            if options.method is None:
                self._refuse_another_method()
            self.needed = [] if self.unchanged else [r for r in self.windows.ranges if not self._reuse(r)]
            self._open = opening.pop_all()

    @user_errors()
    def finish(self) -> Made:
        if self.unchanged and self.earlier:
            return self.earlier
        made = assemble_folder(self.windows, Report(self.windows.request))
        if self.earlier:
            self._carry_over_other_files()
        self._staging.publish(self._staging.kept, replacing=self.earlier is not None)
        return made

    def close(self) -> None:
        self._open.close()

    def changes(self) -> list[str]:
        """What sets the new result apart from the earlier one that it will replace."""
        old, new = self.earlier, self.windows.provenance
        if old is None:
            return []
        changed = [name for name, value in new.settings.items() if old.settings.get(name) != value]
        changed += ["software"] * (old.software != new.software)
        return changed or ["frame times"] * (old.recipe != new.recipe)

    def _refuse_another_method(self) -> None:
        """A recording that has lost a stream must not cost its result too."""
        old, new = self.earlier, self.windows.provenance
        if old and old.stamp != new.stamp and old.settings.get("method") != (method := new.settings["method"]):
            raise HybridcamError(
                f"its files have changed, and would now get the {method} method in place of {old.settings['method']}. "
                f"The earlier result is kept: to replace it, pass --method {method}"
            )

    def _is_current(self) -> bool:
        made, windows = read_made(self._output), self.windows
        return (
            made is not None
            and made.model_dump(include=set(Provenance.model_fields)) == windows.provenance.model_dump()
            and made.content == self._content
            and all((self._output / name).is_file() for name in (TABLE_FILE, REPORT_FILE))
            and all(windows.is_current(frames, self._output) for frames in windows.ranges)
        )

    def _reuse(self, frames: range) -> bool:
        """Take a window from the earlier result if that could help. Returns whether it needs no more work."""
        windows = self.windows
        if self.earlier and not windows.record(frames) and (record := windows.record(frames, self._output)):
            for name in (*record.file_sizes, record_file(frames)):
                (windows.folder / name).unlink(missing_ok=True)
                link_file(self._output / name, windows.folder / name)
        # A file can change and keep its size and date.
        return windows.is_current(frames) and (self.earlier is None or self.earlier.content == self._content)

    def _carry_over_other_files(self) -> None:
        """Whatever the user has put in the earlier result."""
        ours = {RESULT_FILE, TABLE_FILE, REPORT_FILE}
        if self.earlier and "tracks" in self.earlier.settings.get("save", ()):
            ours.add(TRACKS_FILE)
        for path in (self._output / RECORDS_FOLDER).glob("*.json"):
            if listed := files_of_window(path):
                ours |= {f"{RECORDS_FOLDER}/{path.name}", *listed}
        for name in set(files_in(self._output)) - ours - set(files_in(self.windows.folder)):
            link_file(self._output / name, self.windows.folder / name)
