"""Fit a rig to the board, or say which nearby rig would fit."""

import copy
import math
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from typing import Any

from pydantic import ValidationError

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.triggers.board.program import CLOSEST_EDGES, TICK_HZ, TICK_NS, Edge, Program
from hybridcam.rigs.model import Rig
from hybridcam.rigs.schedule import Schedule

FURTHEST_NUDGE_US = 120  # enough to get past every other line's edges

Keys = tuple[str, ...]


def plan(rig: Rig) -> Program:
    program = Program.rounding(Schedule.of(rig))
    if program.work > program.slow_period:
        raise CaptureError(_too_fast(program, rig))
    if not program.fits_period():
        raise CaptureError(
            "the sync board needs each `trigger_delay_us`, and the strobe's `delay_us` and `width_us`, "
            f"to be under the slow camera's period of {program.slow_period * TICK_NS / 1e3:.0f} us"
        )
    if not program.is_playable():
        changes = [f"`{'.'.join(keys)}: {_shown(value)}`" for keys, value in nearest_playable(rig).items()]
        raise CaptureError(
            f"the sync board cannot play edges that are under {CLOSEST_EDGES * TICK_NS / 1e3:.0f} us apart, "
            f"unless they coincide: the nearest schedule that works has {' and '.join(changes)}"
        )
    return program


def nearest_playable(rig: Rig) -> dict[Keys, Any]:
    """The settings to change. Each edge in turn moves as little as clears it of those placed before."""
    settings = given = rig.model_dump(mode="json", include={"cameras", "sync"})
    placed: set[Edge] = {("hr", None)}
    for edge, keys, index in _edges(rig):
        placed.add(edge)
        settings = next((each for each in _nudged(settings, keys, index) if _is_clear(each, placed)), settings)
    return {keys: _at(settings, keys) for _, keys, _ in _edges(rig) if _at(settings, keys) != _at(given, keys)}


def _edges(rig: Rig) -> Iterator[tuple[Edge, Keys, int | None]]:
    """Each with the setting that moves it, and its place if that is a list. Starts come first: they carry the ends."""
    if rig.cameras.lr:
        yield ("lr", None), ("cameras", "lr", "trigger_delay_us"), None
    if rig.sync.strobe:
        yield ("strobe", None), ("sync", "strobe", "delay_us"), None
    for name, camera in reversed(rig.cameras.by_name().items()):
        for index in range(len(camera.exposures_ms)):
            yield (name, index), ("cameras", name, "exposures_ms"), index
    if rig.sync.strobe:
        yield ("strobe", 0), ("sync", "strobe", "width_us"), None


def _nudged(settings: dict[str, Any], keys: Keys, index: int | None) -> Iterator[dict[str, Any]]:
    yield settings
    for step_us in sorted(range(-FURTHEST_NUDGE_US, FURTHEST_NUDGE_US + 1), key=abs)[1:]:
        candidate = copy.deepcopy(settings)
        holder, key = (_at(candidate, keys[:-1]), keys[-1]) if index is None else (_at(candidate, keys), index)
        holder[key] = round(holder[key] + step_us / (1000 if keys[-1].endswith("_ms") else 1), 6)
        yield candidate


def _is_clear(settings: dict[str, Any], edges: set[Edge]) -> bool:
    try:
        program = Program.rounding(Schedule.of(Rig.model_validate(settings)))
    except ValidationError:
        return False
    return program.fits_period() and not program.clashes(edges)


def _at(settings: dict[str, Any], keys: Keys) -> Any:
    return reduce(getitem, keys, settings)


def _shown(value: float | list[float]) -> str:
    return f"[{', '.join(map(_shown, value))}]" if isinstance(value, list) else f"{value:.12g}"


def _too_fast(program: Program, rig: Rig) -> str:
    slow_fps = math.floor(TICK_HZ / (math.ceil(program.work / program.ratio) * program.ratio) * 10) / 10
    fast = f" and `cameras.lr.rate_fps: {slow_fps * program.ratio:.6g}`" if rig.cameras.lr else ""
    return f"the sync board cannot pulse this fast: the nearest rate has `cameras.hr.rate_fps: {slow_fps:g}`{fast}"
