"""Find a batch's recordings, and give each one's result a folder that stays the same from run to run."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import count
from pathlib import Path

from hybridcam.capture.session.manifest import is_session
from hybridcam.errors import HybridcamError
from hybridcam.io import clips, stacks
from hybridcam.io.frame_table import TABLE_FILE
from hybridcam.io.opening import is_recording_file, whole_of
from hybridcam.io.stacks.photron import pixels_file
from hybridcam.io.staging import NOTICE_FILE, is_free, partial_of
from hybridcam.pipeline.batching.identity import Identity
from hybridcam.pipeline.batching.index import INDEX_FILE
from hybridcam.pipeline.resuming.provenance import RESULT_FILE, Made, read_made

MOST_PARENTS_NAMED = 2
NAMED = (*clips.SUFFIXES, *(suffix for module in stacks.FORMATS for suffix in module.SUFFIXES))


def find_recordings(inputs: list[Path], output: Path) -> list[Path]:
    """Each one once. An input that holds no recordings is taken for one, so that its error is reported."""
    found: list[Path] = []
    for given in inputs:
        path = (pixels_file(given) or whole_of(given)).resolve()
        # The output may be among the inputs, as in `batch * -o out`, and may have recordings beside its results.
        found += list(_search(path, set())) or ([] if path == output else [path])
    if not found:
        raise HybridcamError("give some sessions, frame folders, clips or stacks, or a folder that holds them")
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
    has_frames = (bool(names) and is_session(path)) or ("hr" in names and any((path / "hr").glob("*.png")))
    if has_frames or TABLE_FILE in map(str.lower, names) or _holds_frames(path):
        yield path
        return
    for name in sorted(names):
        if not name.startswith(".") and ((path / name).is_dir() or _holds_frames(path / name)):
            yield from _search((path / name).resolve(), seen)


def _holds_frames(path: Path) -> bool:
    """A file that is named as a clip or a stack is taken for one, so that it fails if it is damaged."""
    try:
        return path.is_file() and not pixels_file(path) and (path.suffix.lower() in NAMED or is_recording_file(path))
    except OSError:
        return False


def place_results(recordings: list[Path], output: Path, earlier: dict[str, Made]) -> dict[Path, Path]:
    """A result keeps its folder, also if its recording has moved. No other file or result is ever in the way."""
    identity = cache(Identity)
    by_input = defaultdict(list)
    for folder, made in earlier.items():
        by_input[Path(made.inputs[0])].append(folder)

    def own(path: Path) -> str | None:
        likeness = {name: identity(path).likeness(earlier[name], output / name) for name in by_input.get(path, ())}
        return max((name for name in likeness if likeness[name] > 0.5), key=likeness.__getitem__, default=None)

    names = {path: own(path) for path in recordings}
    orphans = []
    if not all(names.values()):
        orphans = [name for path, made in by_input.items() for name in made if not path.exists() or own(path) != name]
    taken = {name.casefold() for name in (*earlier, INDEX_FILE)}
    places = {}
    for path, name in names.items():
        if name is None and (name := next((n for n in orphans if identity(path).is_copy_of(earlier[n])), None)):
            orphans.remove(name)
        name = name or next(n for n in _names(path) if n.casefold() not in taken and is_free(output / n))
        taken |= {name.casefold(), partial_of(output / name).name.casefold()}
        places[path] = output / name
    return places


def _names(path: Path) -> Iterator[str]:
    own = (path.stem if path.is_file() else path.name) or "recording"
    parents = path.parent.parts[1:]
    for depth in range(min(len(parents), MOST_PARENTS_NAMED) + 1):
        yield "-".join([*parents[len(parents) - depth :], own])
    yield from (f"{own}-{number}" for number in count(2))
