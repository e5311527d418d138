"""Put files in the order of the numbers in their names."""

import re
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

# A number has one decimal mark at most: 12.30.45 is three numbers.
_NUMBER = re.compile(r"(-?)(?:(?<![\d.,])|(?<!\d[.,]))(\d+)(?:[.,](\d+)(?![.,]?\d))?(e[+-]\d\d(?!\d))?|()(\d+)")


def in_numeric_order(files: list[Path]) -> list[Path]:
    """Numbers may be negative, as before a trigger, or decimal, as times are.

    What a hyphen or a point means shows in the other names. `img-1` is frame 1, but frame -1 beside `img0`.
    `t1.25` comes before `t1.5`, but `run1.9` before `run1.10`.
    """
    names = {path: list(_NUMBER.finditer(path.stem.lower())) for path in files}
    signs: dict[str, set[str]] = defaultdict(set)
    fractions: dict[str, set[str]] = defaultdict(set)
    for numbers in names.values():
        for number in numbers:
            signs[_before(number)].add(number[1] or "")
            fractions[_before(number)] |= {number[3]} if number[3] else set()
    counters = {before for before, seen in fractions.items() if _counts(seen)}

    def key(path: Path) -> tuple[list[tuple[str, Decimal, int]], str]:
        parts, end, name = [], 0, path.stem.lower()
        for number in names[path]:
            before, counter = _before(number), _before(number) in counters
            value = Decimal(f"{number[2] or number[6]}.{(not counter and number[3]) or 0}{number[4] or ''}")
            minus = number[1] and (not before[-1:].isalnum() or (before[-1].isalpha() and "" in signs[before]))
            parts.append((name[end : number.start()], -value if minus else value, int(counter and (number[3] or 0))))
            end = number.end()
        return [*parts, (name[end:], Decimal("-Infinity"), 0)], path.name

    return sorted(files, key=key)


def _before(number: re.Match[str]) -> str:
    return number.string[: number.start()]


def _counts(fractions: set[str]) -> bool:
    """Decimals are either padded to one width, or have no zero at their end."""
    return len(set(map(len, fractions))) > 1 and any(len(digits) > 1 and digits[-1] == "0" for digits in fractions)
