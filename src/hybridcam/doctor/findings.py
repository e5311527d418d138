"""The outcome of one check."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    message: str  # what was found and, unless ok, the remedy


def outcome(name: str, problems: list[str | None] | list[str], otherwise: str) -> list[Check]:
    return [Check(name, False, problem) for problem in problems if problem] or [Check(name, True, otherwise)]
