"""SciPy's constraints that are functions. One that seems linear becomes a face of the domain, which
is exact, and is watched for as long as the run lasts. Any other is an output beside the cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _core
from ._noise import Floats

_ROUNDING = 1e-9  # of the sizes of a linear function's terms


class NotLinear(Exception):
    """The constraint with this name has left its line."""


@dataclass(frozen=True)
class Bounded:
    """low <= function(x) <= high, for each of its values."""

    name: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    low: Any
    high: Any

    def values(self, x: Floats) -> Floats:
        return np.ravel(self.function(x, *self.args)).astype(np.float64)

    def __call__(self, x: Floats) -> dict[str, float]:
        return {f"{self.name}_{n}": value for n, value in enumerate(self.values(x).tolist())}

    def is_met(self, x: Floats, tolerance: float = 1e-6) -> bool:
        values = self.values(x.copy())
        slack = tolerance * (1 + np.abs(x).max() + np.abs(values))
        return bool(np.all((values >= self.low - slack) & (values <= self.high + slack)))

    def holds(self, x: Floats) -> bool:
        return self.is_met(x, 0)


@dataclass(frozen=True)
class Line:
    """A function's matrix and offsets."""

    bounded: Bounded
    matrix: Floats
    offsets: Floats
    reach: Floats  # the size of the points from which they were measured

    def fits(self, x: Floats) -> bool:
        size = np.abs(self.matrix) @ (np.abs(x) + self.reach) + np.abs(self.offsets)
        # The slopes' own rounding grows with the distance from where they were measured.
        size += np.abs(self.offsets) * 1e-6 * np.sum(np.abs(x) / self.reach)
        miss = self.matrix @ x + self.offsets - self.bounded.values(x.copy())
        return bool(np.all(np.abs(miss) <= _ROUNDING * size))

    @classmethod
    def through(cls, bounded: Bounded, start: Floats, lower: Floats, upper: Floats) -> Line | None:
        """None unless it fits near the start, far from it, and where it meets its bounds."""
        scale = np.maximum(1, np.abs(start))
        steps = np.where(
            upper - start >= start - lower,
            np.minimum(scale, upper - start),
            -np.minimum(scale, start - lower),
        )
        draws = np.random.default_rng(0).normal(size=(12, len(start)))
        points = list(start + draws * scale * np.logspace(-1, 3, 12)[:, None])
        try:
            with np.errstate(all="ignore"):
                at_start = bounded.values(start.copy())
                rises = [bounded.values(start + step) - at_start for step in np.diag(steps)]
                matrix = np.transpose(rises) / np.where(steps == 0, 1, steps)
                line = cls(bounded, matrix, at_start - matrix @ start, scale)
                for end in (bounded.low, bounded.high):
                    ways = (end - at_start) / np.sum(matrix**2, axis=1)
                    points += list((start + ways[:, None] * matrix)[np.isfinite(ways)])
                fits = all(line.fits(np.clip(point, lower, upper)) for point in points)
        except (ArithmeticError, ValueError):
            return None
        # A constant says nothing of where it might change, unless the bounds hold it at its value.
        is_settled = (bounded.low == bounded.high) & (
            np.abs(at_start - bounded.low) <= _ROUNDING * (scale.max() + np.abs(at_start))
        )
        return line if fits and np.all(matrix.any(axis=1) | is_settled) else None

    def tables(self) -> list[dict[str, Any]]:
        ends = (end - self.offsets for end in (self.bounded.low, self.bounded.high))
        return [
            {"weights": row, "at_least": low, "at_most": high}
            for row, low, high in zip(self.matrix, *ends, strict=True)
            if row.any()
        ]


class Constraints:
    """`curved` names those that are known not to be linear; None stands for all."""

    def __init__(
        self, given: Any, start: Floats, lower: Any, upper: Any, curved: Collection[str] | None
    ) -> None:
        self.tables: list[Any] = []
        self.lines: list[Line] = []
        self.outputs: list[Bounded] = []
        self.guards: list[Bounded] = []  # outputs outside of which the cost must not be called
        self.keeps_feasible = False
        lower, upper = (np.broadcast_to(np.asarray(e, float), start.shape) for e in (lower, upper))
        start = np.clip(start, lower, upper)
        for n, each in enumerate(given):
            is_kept = bool(np.any(getattr(each, "keep_feasible", False)))
            self.keeps_feasible |= is_kept
            if (bounded := _as_bounded(each, n)) is None:
                self.tables.append(each)
                continue
            may_be_linear = curved is not None and bounded.name not in curved
            if line := may_be_linear and Line.through(bounded, start, lower, upper):
                self.lines.append(line)
                self.tables += line.tables()
                continue
            self._add_output(bounded, n, start)
            if is_kept and not bounded.holds(start):
                raise _core.InputError(f"constraint {n} has keep_feasible, but x0 breaks it")
            self.guards += [bounded] * is_kept

    def _add_output(self, bounded: Bounded, n: int, start: Floats) -> None:
        self.outputs.append(bounded)
        names = list(bounded(start.copy()))
        for output, low, high in np.broadcast(names, bounded.low, bounded.high):
            if low == high:
                raise _core.InputError(
                    f"constraint {n} is an equality that is not linear; solve it for one "
                    "variable, or allow a range"
                )
            ends = (("at_least", low), ("at_most", high))
            self.tables += [{"output": str(output), k: end} for k, end in ends if np.isfinite(end)]

    def watch(self, x: Floats) -> None:
        for line in self.lines if np.isfinite(x).all() else ():
            if not line.fits(x):
                raise NotLinear(line.bounded.name)

    def are_met(self, x: Floats) -> bool:
        return all(each.is_met(x) for each in (*self.outputs, *(n.bounded for n in self.lines)))


def as_list(constraints: Any) -> list[Any]:
    is_one = isinstance(constraints, Mapping) or not np.iterable(constraints)
    return [constraints] * bool(constraints) if is_one else list(constraints)


def _as_bounded(given: Any, n: int) -> Bounded | None:
    name = f"constraint{n}"
    if isinstance(given, Mapping) and "fun" in given:
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq"):
            raise _core.InputError(f'the type of constraint {n} must be "eq" or "ineq"')
        if unknown := given.keys() - {"type", "fun", "args", "jac"}:
            raise _core.InputError(f"constraint {n} has the unknown keys {sorted(unknown)}")
        args = given.get("args", ())  # which SciPy unpacks here, whatever sequence it is
        args = tuple(args) if np.iterable(args) else (args,)
        return Bounded(name, given["fun"], args, 0, 0 if kind == "eq" else math.inf)
    if hasattr(given, "fun"):
        return Bounded(name, given.fun, (), np.asarray(given.lb), np.asarray(given.ub))
    return None
