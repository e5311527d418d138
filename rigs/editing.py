"""Change a rig file's exposures, and nothing else: its comments, layout and encoding stay."""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from hybridcam.rigs.errors import RigError
from hybridcam.rigs.loading import SHIPPED, find_rig, load_rig
from hybridcam.rigs.model import Rig

_KEYS = ("cameras", "hr", "exposures_ms")
_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")  # these keep a byte-order mark as text


def write_exposures(rig: str | Path, exposures_ms: Sequence[float], target: Path) -> None:
    """Save `rig` as `target`, which may be the same file. It is replaced only by a valid rig."""
    source, before, place = find_rig(rig), load_rig(rig), target.resolve()
    if place.parent == SHIPPED.resolve():
        raise RigError(f"{target} is a shipped rig: write to a file of your own")
    if not place.parent.is_dir():
        raise RigError(f"{target}: the folder {target.parent} does not exist")
    listed = f"[{', '.join(f'{exposure:.10g}' for exposure in exposures_ms)}]"
    data = source.read_bytes()
    encoding = next((name for name in _ENCODINGS if _KEYS[0] in data.decode(name, "replace").lower()), "utf-8")
    edited = _with_value(data.decode(encoding), listed)
    draft = place.with_name(f"{place.name}.partial-{os.getpid()}")
    try:
        draft.write_bytes((edited or "").encode(encoding))
        if edited is None or _other_settings(_loaded_as(draft, target)) != _other_settings(before):
            raise RigError(
                f"{target} cannot be written without changing other settings, because of a YAML alias or a relative "
                f"path: set `exposures_ms: {listed}` under `hr` yourself"
            )
        if place.exists():
            shutil.copymode(place, draft)
        draft.replace(place)
    finally:
        draft.unlink(missing_ok=True)


def _with_value(text: str, listed: str) -> str | None:
    """None if the value is not written at its key."""
    node: Any = yaml.compose(text.replace("\xa0", " ").replace("\x1a", " "), yaml.SafeLoader)
    for name in _KEYS:
        pairs = [pair for pair in node.value if str(pair[0].value).strip().lower() == name]
        if not pairs or pairs[0][1].start_mark.index < pairs[0][0].end_mark.index:
            return None
        key, node = pairs[0]
    last = node.value[-1] if isinstance(node, yaml.SequenceNode) and not node.flow_style else node
    start, end = key.end_mark.index, last.end_mark.index
    old, rest = text[start:end], text[end:]
    if "&" in re.sub(r"#[^\r\n]*", "", old):
        return None
    if padding := re.match(r" +(?=#)", rest):  # a comment after the value stays in its column
        width = len(padding[0]) + (0 if key.start_mark.line != last.end_mark.line else len(old) - len(listed) - 2)
        rest = " " * max(width, 1) + rest[padding.end() :]
    # Comments from inside a list of several lines move above its key.
    newline = next(ending for ending in ("\r\n", "\r", "\n", "") if ending in text)
    above = "".join(comment + newline + " " * key.start_mark.column for comment in re.findall(r"#[^\r\n]*", old))
    return f"{text[: key.start_mark.index]}{above}{text[key.start_mark.index : start]}: {listed}{rest}"


def _loaded_as(draft: Path, target: Path) -> Rig:
    try:
        return load_rig(draft)
    except RigError as error:
        raise RigError(str(error).replace(str(draft), f"{target} (not written)")) from None


def _other_settings(rig: Rig) -> object:
    return rig.model_dump(exclude={"name": True, "cameras": {"hr": {"exposures_ms"}}})
