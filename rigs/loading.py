"""Read a rig file, and turn each mistake in it into a message with the file, line, key and a remedy."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from hybridcam.rigs.errors import RigError, SettingError
from hybridcam.rigs.model import Rig
from hybridcam.rigs.text import read_text

SHIPPED = Path(__file__).parent / "shipped"
LARGEST_FILE_BYTES = 2**18
MOST_VALUES = 20_000  # with aliases expanded
DEEPEST_NESTING = 16
SECTION_EXAMPLES = {"region": "{width: 1024, height: 768}", "sync": "{source: simulated}"}
STRAY_SIGNS = {"'\\t'": "indent with spaces, not tabs", "'`'": "remove the backticks, which belong to Markdown"}

# YAML would read these as octal or base 60. As text, 0640 becomes 640 and a serial number keeps its zero.
_NOT_DECIMAL = re.compile(r"[+-]?(0[\d_]+|\d+(:\d+)+(\.\d*)?)")

Keys = tuple[str | int, ...]


def shipped_rigs() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def find_rig(rig: str | Path) -> Path:
    """The file that a path, or the name of a shipped rig, stands for."""
    if Path(rig).is_file():
        return Path(rig)
    if str(rig) in shipped_rigs():
        return SHIPPED / f"{rig}.yaml"
    raise RigError(f"{rig} is neither a rig file nor a shipped rig ({', '.join(shipped_rigs())})")


def load_rig(rig: str | Path, check: Callable[[Rig], None] = lambda rig: None) -> Rig:
    """A `SettingError` from `check` is reported with its place, like any other mistake."""
    path = find_rig(rig)
    try:
        settings, lines = _parse(read_text(path, LARGEST_FILE_BYTES))
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = next((hint for sign, hint in STRAY_SIGNS.items() if sign in str(error.problem)), error.problem)
        raise RigError(f"{path}:{mark.line + 1 if mark else 1}: {problem}") from None
    except RecursionError:
        raise RigError(f"{path}: values are nested more than {DEEPEST_NESTING} deep") from None
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise RigError(f"{path}: {error}") from None
    try:
        loaded = Rig.model_validate(settings, context={"folder": path.parent})
        check(loaded)
    except SettingError as error:
        raise RigError(_placed(path, lines, error.keys, str(error))) from None
    except ValidationError as error:
        raise RigError("\n".join(_explain(path, lines, mistake) for mistake in _causes(error.errors()))) from None
    return loaded if loaded.name else loaded.model_copy(update={"name": path.stem})


def _parse(text: str) -> tuple[Any, dict[Keys, int]]:
    """The settings, and the line on which each key stands."""
    loader = yaml.SafeLoader(text.replace("\xa0", " "))
    root = loader.get_single_node()
    if not isinstance(root, yaml.MappingNode):
        raise ValueError(
            "a rig file needs the keys `cameras` and `sync`; `hybridcam rigs sim-hybrid` prints an example"
        )
    lines: dict[Keys, int] = {}
    for count, (keys, line) in enumerate(_walk(root, ())):
        if count > MOST_VALUES:
            raise ValueError(f"the file holds more than {MOST_VALUES} values once its aliases are expanded")
        lines[keys] = line
    return loader.construct_document(root), lines


def _walk(node: yaml.Node, keys: Keys) -> Iterator[tuple[Keys, int]]:
    if len(keys) > DEEPEST_NESTING:
        raise RecursionError
    children: list[tuple[str | int, yaml.Node, yaml.Node]] = []
    if isinstance(node, yaml.MappingNode):
        children = [(_folded(key.value), key, value) for key, value in node.value]
    elif isinstance(node, yaml.SequenceNode):
        children = [(index, item, item) for index, item in enumerate(node.value)]
        _refuse_decimal_comma(node.value)
    seen = set()
    for name, place, value in children:
        if name in seen:
            raise yaml.MarkedYAMLError(problem=f"`{name}` is given twice: remove one", problem_mark=place.start_mark)
        seen.add(name)
        if isinstance(value, yaml.ScalarNode) and _NOT_DECIMAL.fullmatch(value.value):
            value.tag = "tag:yaml.org,2002:str"
        yield (*keys, name), place.start_mark.line + 1
        yield from _walk(value, (*keys, name))


def _refuse_decimal_comma(items: list[yaml.Node]) -> None:
    """YAML reads [39,5] as two numbers. More items, as in [30,35,42], cannot all be halves of decimals."""
    if not all(isinstance(item, yaml.ScalarNode) and item.value.isdecimal() for item in items):
        return
    tight = [second.start_mark.index == first.end_mark.index + 1 for first, second in pairwise(items)]
    if any(tight) and not any(one and other for one, other in pairwise(tight)):
        first, second = items[tight.index(True)], items[tight.index(True) + 1]
        raise yaml.MarkedYAMLError(
            problem=f"`{first.value},{second.value}` could be one number or two: "
            "write a decimal point, or a space after the comma",
            problem_mark=first.start_mark,
        )


def _folded(key: object) -> str | int:
    return key if isinstance(key, int) else key.strip().lower() if isinstance(key, str) else "?"


def _causes(mistakes: list[ErrorDetails]) -> list[ErrorDetails]:
    """A list whose only item is wrong is also reported as too short; that helps nobody."""
    parents = {mistake["loc"][:-1] for mistake in mistakes}
    return [mistake for mistake in mistakes if not (mistake["type"] == "too_short" and mistake["loc"] in parents)]


def _explain(path: Path, lines: dict[Keys, int], mistake: ErrorDetails) -> str:
    keys: Keys = mistake["loc"]
    cause = mistake.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        keys, problem = keys + cause.keys, str(cause)
    elif cause is not None:
        problem = str(cause)
    elif mistake["type"] == "missing":
        problem = "a value is missing" if isinstance(keys[-1], int) else f"add the missing key `{keys[-1]}`"
    elif mistake["type"] == "model_type":
        problem = f"should be a section, such as {SECTION_EXAMPLES.get(str(keys[-1]), 'keys indented under it')}"
    else:
        given = "nothing" if mistake["input"] is None else f"`{str(mistake['input'])[:60]}`"
        wanted = mistake["msg"].removeprefix("Input ").split(", unable to")[0].replace("Tuple", "the list")
        problem = f"{wanted.split(' after validation')[0].replace('a valid tuple', 'a list')}, but {given} was given"
        if mistake["type"] == "float_parsing":
            problem += ": write a plain number with a decimal point and no unit"
    return _placed(path, lines, keys, problem)


def _placed(path: Path, lines: dict[Keys, int], keys: Keys, problem: str) -> str:
    known = tuple(_folded(key) for key in keys)
    while known and known not in lines:
        known = known[:-1]
    where = ".".join(str(key) for key in keys if isinstance(key, str))
    return f"{path}:{lines.get(known, 1)}: {where}: {problem}"
