"""Read and write a camera's features by name, with errors that say what the camera would have taken."""

import difflib
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from genicam import genapi, gentl

from hybridcam.capture.errors import CaptureError
from hybridcam.rigs.model import FeatureValue

GENICAM_ERRORS = (genapi.GenericException, gentl.GenericException)
NUMBERS = (genapi.IFloat, genapi.IInteger)
VALUES = (*NUMBERS, genapi.IBoolean, genapi.IEnumeration, genapi.IString)

# Of each unit that a description may state, how many of the standard's it is. Case matters only for bits and bytes.
MICROSECONDS = {
    "s": 1e6,
    "sec": 1e6,
    "ms": 1e3,
    "msec": 1e3,
    "us": 1.0,
    "usec": 1.0,
    "\xb5s": 1.0,
    "\u03bcs": 1.0,
    "ns": 1e-3,
}
BYTES_PER_S = {
    f"{prefix}{unit}": scale * size
    for prefix, scale in {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}.items()
    for unit, size in {"Bps": 1, "B/s": 1, "Byte/s": 1, "bps": 1 / 8, "b/s": 1 / 8, "bit/s": 1 / 8}.items()
}
NOT_SETTINGS = ("Chunk", "Event", "File", "Serial", "BLCSerial")  # passing data, which reading may consume


def reason(error: Exception) -> str:
    """GenICam's message, without the places in its own source."""
    return str(error).split(" : ")[0].strip() or type(error).__name__


class Features:
    """A name in a camera's description does not prove that the model has the feature, so the node is always asked."""

    def __init__(self, node_map: Any) -> None:
        self.node_map = node_map
        self._accepted: dict[str, FeatureValue] = {}

    def has(self, name: str) -> bool:
        """Whether the model has it, though other settings may bar it for now."""
        node = self._node(name)
        return isinstance(node, (*VALUES, genapi.ICommand)) and self._implemented(node)

    def first(self, *names: str) -> str | None:
        return next(filter(self.has, names), None)

    def is_number(self, name: str) -> bool:
        return self.has(name) and isinstance(self._node(name), NUMBERS)

    def entries(self, name: str) -> dict[str, int]:
        """The choices of an enumeration that the model has, with their codes."""
        node = self._node(name)
        if not isinstance(node, genapi.IEnumeration) or not self._implemented(node):
            return {}
        return {entry.symbolic: entry.value for entry in node.entries if self._implemented(entry)}

    def choices(self, name: str) -> list[str]:
        """Those of them that can be taken now."""
        return list(self._node(name).symbolics) if self.entries(name) else []

    def writable(self, name: str) -> bool:
        return self.has(name) and bool(genapi.is_writable(self._node(name)))

    def get(self, *names: str) -> Any:
        """The value of the first that can be read, from the camera and not from a cache; or None."""
        for name in names:
            node = self._node(name)
            with self._explaining(f"read {name}"):
                if isinstance(node, VALUES) and genapi.is_readable(node):
                    return node.get_value(False, True)
        return None

    def unit(self, name: str) -> str:
        return str(self._node(name).unit).strip() if self.is_number(name) else ""

    def scale(self, name: str, units: Mapping[str, float], usual: float = 1.0) -> float:
        """How many of `units` one of the feature's own is; `usual` if it states none of them."""
        unit = self.unit(name)
        return units.get(unit, units.get(unit.lower(), usual))

    def quantity(self, units: Mapping[str, float], *names: str, usual: float = 1.0) -> float | None:
        """As `get`, converted to `units`."""
        for name in filter(self.is_number, names):
            if (value := self.get(name)) is not None:
                return float(value * self.scale(name, units, usual))
        return None

    def limits(self, name: str) -> tuple[float, float]:
        return self._node(name).min, self._node(name).max

    def set(self, name: str, value: FeatureValue) -> Any:
        """Returns what the camera made of it. A number is rounded to the feature's increment."""
        node = self._require(name)
        with self._explaining(f"set {name} to {value}"):
            if isinstance(node, genapi.ICommand):
                if value is not True:
                    raise CaptureError(f"{name} is a command: give it `true` to run it")
                return node.execute()
            if genapi.is_writable(node):
                node.set_value(self._fitted(name, node, value))
            elif self.get(name) not in (value, self._fitted(name, node, value) if genapi.is_readable(node) else value):
                raise CaptureError(f"{name} cannot be set to {value}: it is read-only, or another setting locks it")
        read_back = self.get(name)
        self._accepted[name] = value if read_back is None else read_back
        return self._accepted[name]

    def read_back(self) -> dict[str, FeatureValue]:
        """All that has been set, as it now stands: one setting may have moved another."""
        return self._accepted | {name: value for name in self._accepted if (value := self.get(name)) is not None}

    def snapshot(self) -> dict[str, FeatureValue]:
        """Every feature that can be read, each under its selectors as they now stand."""
        values: dict[str, FeatureValue] = {}
        for name in sorted(node.node.name for node in self.node_map.nodes if node.node.is_feature()):
            with suppress(CaptureError, UnicodeError):
                if not name.startswith(NOT_SETTINGS) and (value := self.get(name)) is not None:
                    values[name] = _storable(value)
        return values

    def prefer(self, name: str, *values: FeatureValue) -> bool:
        """Set the first value that the camera offers, if it has the feature and lets it change."""
        with self._explaining(f"set {name}"):
            if not self.writable(name):
                return False
            if isinstance(self._node(name), genapi.IEnumeration):
                choices = self.choices(name)
                values = tuple(value for value in values if _as_choice(value, choices) in choices)
        if values:
            self.set(name, values[0])
        return bool(values)

    def prefer_nearest(self, name: str, value: float) -> None:
        """As near to that as the feature goes, if the camera has it and lets it change."""
        with self._explaining(f"set {name}"):
            if self.is_number(name) and self.writable(name):
                least, most = self.limits(name)
                self.set(name, min(max(value, least), most))

    def forget_cached(self) -> None:
        self.node_map.pointer.invalidate_nodes()

    def run(self, name: str) -> None:
        self.set(name, True)

    def _node(self, name: str) -> Any:
        with suppress(genapi.LogicalErrorException):
            return self.node_map.get_node(name)
        return None

    def _implemented(self, node: Any) -> bool:
        with self._explaining(f"ask about {node.node.name}"):
            return bool(genapi.is_implemented(node))

    def _require(self, name: str) -> Any:
        if self.has(name):
            return self._node(name)
        names = {node.node.name.lower(): node.node.name for node in self.node_map.nodes if node.node.is_feature()}
        similar = [names[key] for key in difflib.get_close_matches(name.lower(), names) if self.has(names[key])]
        raise CaptureError(f"the camera has no feature {name}" + (f": did you mean {similar[0]}?" if similar else ""))

    def _fitted(self, name: str, node: Any, value: FeatureValue) -> FeatureValue:
        if isinstance(node, genapi.IEnumeration):
            if (choice := _as_choice(value, node.symbolics)) not in node.symbolics:
                raise CaptureError(f"the camera has no {name} {choice}: it offers {', '.join(node.symbolics)}")
            return choice
        if isinstance(node, genapi.IBoolean):
            if value not in (True, False):
                raise CaptureError(f"{name} takes true or false, not {value}")
            return bool(value)
        if not isinstance(node, NUMBERS):
            return str(value)
        if isinstance(value, str | bool) or not node.min <= value <= node.max:
            raise CaptureError(f"{name} takes a number from {node.min:.10g} to {node.max:.10g}, not {value}")
        if isinstance(node, genapi.IFloat):
            return float(value)
        return int(node.min + (round(value) - node.min) // node.inc * node.inc)

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except GENICAM_ERRORS as error:
            raise CaptureError(f"cannot {action}: {reason(error)}") from None


def _storable(value: FeatureValue) -> FeatureValue:
    """JSON has no infinity, and an unset string register holds any bytes."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return value if math.isfinite(value) else str(value)


def _as_choice(value: FeatureValue, choices: list[str]) -> str:
    """YAML reads a bare On or Off as true or false."""
    word = ("On" if value else "Off") if isinstance(value, bool) else str(value)
    return next((choice for choice in choices if choice.lower() == word.lower()), word)
