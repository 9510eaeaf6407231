"""The kinds of named variables: what may stand in a dict as x0, beside numbers and arrays."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _core


@dataclass(frozen=True)
class Real:
    """A number from ``low`` to ``high``. With ``log``, each factor of ten gets as much of the
    search as the next. It starts at ``start``, or else in the middle of its scale."""

    low: float = -math.inf
    high: float = math.inf
    log: bool = False
    start: float | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(end, numbers.Real) for end in (self.low, self.high)) or not (
            self.high - self.low >= 0
        ):
            raise _core.InputError(f"{self} needs two numbers, and the lower one first")
        if self.log and not (self.low > 0 and self.high < math.inf):
            raise _core.InputError(f"{self} needs finite bounds above 0, for its log scale")
        if self.start is not None and not self.low <= self.start <= self.high:
            raise _core.InputError(f"{self} starts outside its bounds")

    def _keys(self) -> dict[str, Any]:
        return {"lower": self.low, "upper": self.high, "log": bool(self.log)}

    def _first(self) -> Any:
        if self.start is not None:
            return self.start
        if self.log:
            return math.sqrt(self.low) * math.sqrt(self.high)
        middle = (self.low + self.high) / 2
        return middle if math.isfinite(middle) else min(max(0, self.low), self.high)

    def _number(self, value: Any) -> Any:
        return value

    def _value(self, number: Any) -> Any:
        return float(number) if np.ndim(number) == 0 else number

    def _from_solver(self, number: Any) -> Any:
        """What the engine does for a function, a compiled cost must do itself."""
        return np.minimum(np.maximum(np.exp(number), self.low), self.high) if self.log else number


@dataclass(frozen=True)
class Integer(Real):
    """A whole number from ``low`` to ``high``, both included. The cost gets an ``int``."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(math.isfinite(n) and n % 1 for n in (self.low, self.high, self.start or 0)):
            raise _core.InputError(f"{self} needs whole numbers")

    def _keys(self) -> dict[str, Any]:
        return {**super()._keys(), "integer": True}

    def _first(self) -> Any:
        return math.floor(super()._first() + 0.5)

    def _value(self, number: Any) -> Any:
        if not np.isfinite(number).all():  # of a chain that failed
            return number
        return round(float(number)) if np.ndim(number) == 0 else np.rint(number).astype(np.int64)

    def _from_solver(self, number: Any) -> Any:
        return np.floor(super()._from_solver(number) + 0.5) if self.log else number


class Choice:
    """One of ``values``, which may be any objects. It starts at ``start``, or else at the first."""

    def __init__(self, values: Iterable[Any], start: Any = ...) -> None:
        if isinstance(values, (str, set, frozenset)) or not isinstance(values, Iterable):
            raise _core.InputError(f"a Choice takes a list of values, but got {values!r:.40}")
        self.values = tuple(values)
        if not self.values:
            raise _core.InputError("a Choice needs at least one value")
        self.start = self.values[0 if start is ... else self._number(start)]

    def __repr__(self) -> str:
        return f"Choice({list(self.values)!r})"

    def _keys(self) -> dict[str, Any]:
        """Tables and programs get a word for each value."""
        texts = (getattr(each, "__name__", None) or str(each) for each in self.values)
        words = [
            re.sub(r"^[=+@]|^-(?![\d.e+-]*$)|[\s,;\"]+", "_", re.sub(r" at 0x\w+", "", text)) or "_"
            for text in texts
        ]
        return {"choices": [w if words.count(w) == 1 else f"_{n}_{w}" for n, w in enumerate(words)]}

    def _first(self) -> Any:
        return self.start

    def _number(self, value: Any) -> int:
        for is_it in (lambda each: each is value, lambda each: np.all(each == value)):
            for position, each in enumerate(self.values):
                if is_it(each):
                    return position
        raise _core.InputError(f"{value!r:.40} is not among the values of {self}")

    def _value(self, number: Any) -> Any:
        if np.ndim(number) > 0:
            return np.frompyfunc(self._value, 1, 1)(number)
        last = len(self.values) - 1
        return self.values[min(max(round(number), 0), last)] if np.isfinite(number) else None

    def _from_solver(self, number: Any) -> Any:
        try:
            values = [float(each) for each in self.values]
        except (TypeError, ValueError):
            raise _core.InputError(f"a traced cost can choose only numbers, not {self}") from None
        chosen: Any = values[0]
        for position, value in enumerate(values[1:], 1):
            chosen = np.where(number > position - 0.5, value, chosen)
        return chosen


Kind = Real | Choice


def read_kinds(keys: Mapping[str, Any]) -> dict[str, Kind]:
    """From a study's dotted keys. Its choices are words."""
    tables: dict[str, dict[str, Any]] = {}
    for key, value in keys.items():
        if found := re.fullmatch(r"variable\.(.+)\.(\w+)", key):
            tables.setdefault(found[1], {})[found[2]] = value
    return {name: _kind_of(table) for name, table in tables.items()}


def _kind_of(table: Mapping[str, Any]) -> Kind:
    if "choices" in table:
        return Choice(table["choices"])
    low, high = float(table.get("lower", "-inf")), float(table.get("upper", "inf"))
    if table.get("integer"):
        return Integer(float(np.ceil(low)), float(np.floor(high)), table.get("log", False))
    return Real(low, high, table.get("log", False))
