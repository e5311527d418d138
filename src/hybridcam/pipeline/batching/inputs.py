"""Find a batch's recordings, and give each one's result a folder that stays the same from run to run."""

from collections.abc import Iterator
from datetime import datetime
from functools import cache
from itertools import count
from pathlib import Path

from hybridcam.capture.session.manifest import MANIFEST_FILE, read_manifest
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.frame_table import TABLE_FILE
from hybridcam.io.opening import is_clip, open_recording
from hybridcam.io.staging import NOTICE_FILE, is_free, workshop_of
from hybridcam.pipeline.batching.index import INDEX_FILE
from hybridcam.pipeline.resuming.provenance import RESULT_FILE, Made, read_made, stamp_of

MOST_PARENTS_NAMED = 2


def find_recordings(inputs: list[Path], output: Path) -> list[Path]:
    """Each one once. An input that holds no recordings is taken for one, so that its error is reported."""
    found: list[Path] = []
    for given in inputs:
        path = (given.parent if given.name in (MANIFEST_FILE, TABLE_FILE) else given).resolve()
        # The output may be among the inputs, as in `batch * -o out`, and may have recordings beside its results.
        found += list(_search(path, set())) or ([] if path == output else [path])
    if not found:
        raise HybridcamError("give some sessions, frame folders or clips, or a folder that holds them")
    return list(dict.fromkeys(found))


def _search(path: Path, seen: set[Path]) -> Iterator[Path]:
    if path in seen:
        return
    seen.add(path)
    try:
        names = {item.name for item in path.iterdir()} if path.is_dir() else set()
    except OSError:
        yield from [] if path.name == "lost+found" else [path]
        return
    if NOTICE_FILE in names or (RESULT_FILE in names and read_made(path)):
        return
    # A recording that has lost its manifest or its table must fail, not be passed over.
    has_frames = "hr.mcap" in names or ("hr" in names and any((path / "hr").glob("*.png")))
    if has_frames or names & {MANIFEST_FILE, TABLE_FILE} or (is_clip(path) and path.is_file()):
        yield path
        return
    for name in sorted(names):
        if not name.startswith(".") and ((path / name).is_dir() or is_clip(path / name)):
            yield from _search((path / name).resolve(), seen)


def place_results(recordings: list[Path], output: Path, earlier: dict[str, Made]) -> dict[Path, Path]:
    """A result keeps its folder, also if its recording has moved. No other file or result is ever in the way."""
    start_of = cache(_started)  # a manifest that holds a calibration can be tens of megabytes
    by_input = {(Path(made.inputs[0]), made.recorded_utc): name for name, made in earlier.items()}
    orphans = {
        earlier[name].stamp: name
        for (path, started), name in by_input.items()
        if not path.exists() or start_of(path) != started
    }
    taken = {name.casefold() for name in (*earlier, INDEX_FILE)}
    places = {}
    for path in recordings:
        name = by_input.get((path, start_of(path))) or (orphans.pop(_stamp(path), None) if orphans else None)
        name = name or next(n for n in _names(path) if n.casefold() not in taken and is_free(output / n))
        taken |= {name.casefold(), workshop_of(output / name).name.casefold()}
        places[path] = output / name
    return places


def _names(path: Path) -> Iterator[str]:
    own = (path.stem if path.is_file() else path.name) or "recording"
    parents = path.parent.parts[1:]
    for depth in range(min(len(parents), MOST_PARENTS_NAMED) + 1):
        yield "-".join([*parents[len(parents) - depth :], own])
    yield from (f"{own}-{number}" for number in count(2))


def _started(path: Path) -> datetime | None:
    try:
        with user_errors():
            return read_manifest(path).started_utc
    except HybridcamError:  # it is no session, or its turn will come to say what is wrong
        return None


def _stamp(path: Path) -> str:
    try:
        with user_errors():
            return stamp_of(open_recording([path]).files)
    except HybridcamError:  # its turn will come to say why
        return ""
