"""SciPy's ways to state bounds, constraints and callbacks, as the keys of a study."""

from __future__ import annotations

import copy
import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _core
from ._layout import Layout
from ._noise import Floats


def corners(bounds: Any, dimension: int) -> tuple[Any, Any]:
    if hasattr(bounds, "lb"):
        return np.broadcast_to(bounds.lb, dimension), np.broadcast_to(bounds.ub, dimension)
    if any(np.shape(pair) != (2,) for pair in bounds):
        raise _core.InputError("bounds must be a (low, high) pair for each coordinate")
    return (
        [-math.inf if low is None else low for low, _ in bounds],
        [math.inf if high is None else high for _, high in bounds],
    )


def as_vectors(
    layout: Layout, x0: Mapping[str, Any], bounds: Any, integrality: Any, constraints: Any
) -> tuple[Floats, Any, Any, Any]:
    """The arguments that go with a dict of arrays, as they would be for its vector."""
    if isinstance(bounds, Mapping):
        if any(not isinstance(pair, (tuple, list)) or len(pair) != 2 for pair in bounds.values()):
            raise _core.InputError("bounds must have a (low, high) pair for each of its names")
        ends = [
            layout.pack(
                {k: v[side] for k, v in bounds.items() if v[side] is not None}, "bounds", no
            )
            for side, no in enumerate((-math.inf, math.inf))
        ]
        bounds = np.transpose(ends)
    if isinstance(integrality, Mapping):
        integrality = layout.pack(integrality, "integrality", 0)

    def of_vector(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda x, *args: function(layout.unpack(x), *args)

    listed = list(constraints) if isinstance(constraints, (list, tuple)) else [constraints]
    for n, each in enumerate(listed):
        if isinstance(each, Mapping) and "fun" in each:
            listed[n] = {**each, "fun": of_vector(each["fun"])}
        elif hasattr(each, "fun"):
            listed[n] = copy.copy(each)
            listed[n].fun = of_vector(each.fun)
    return layout.pack(x0, "x0"), bounds, integrality, constraints and listed


def take_method_arguments(arguments: dict[str, Any]) -> tuple[bool, dict[str, Any]]:
    """Removes what scipy.optimize.minimize passes to any method. Returns whether that is the
    caller, and its usual options."""
    is_scipy = "hessp" in arguments
    for name in ("jac", "hess", "hessp", "tol"):
        if arguments.pop(name, None) not in (None, False):
            warnings.warn(f"{name} has no effect; `evaluations` sets the budget", stacklevel=3)
    return is_scipy, {
        name: arguments.pop(name) for name in ("maxfev", "maxiter", "disp") if name in arguments
    }


def wants_a_result(callback: Callable[..., Any]) -> bool:
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:
        return False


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

    def is_met(self, x: Floats) -> bool:
        values = self.values(x)
        slack = 1e-6 * (1 + np.abs(x).max() + np.abs(values))
        return bool(np.all((values >= self.low - slack) & (values <= self.high + slack)))

    def as_linear(self, start: Floats, lower: Any, upper: Any) -> tuple[Floats, Floats] | None:
        """Its matrix and offsets, if it is linear at points near the start and far from it."""
        scale = np.maximum(1, np.abs(start))
        steps = np.where(
            upper - start >= start - lower,
            np.minimum(scale, upper - start),
            -np.minimum(scale, start - lower),
        )
        far = (
            np.random.default_rng(0).normal(size=(12, len(start)))
            * scale
            * np.logspace(-1, 3, 12)[:, None]
        )
        points = np.clip(start + far, lower, upper)
        try:
            with np.errstate(all="ignore"):
                at_start = self.values(start.copy())
                rises = np.array([self.values(start + step) - at_start for step in np.diag(steps)])
                seen = np.array([self.values(point.copy()) for point in points])
                matrix = rises.T / np.where(steps == 0, 1, steps)
        except (ArithmeticError, ValueError):
            return None
        offsets = at_start - matrix @ start
        size = np.abs(points) @ np.abs(matrix.T) + np.abs(offsets)
        is_linear = (
            np.all(np.abs(points @ matrix.T + offsets - seen) <= 1e-9 * size)
            and matrix.any(axis=1).all()
        )
        return (matrix, offsets) if is_linear else None


def translate_constraints(
    given: Any, start: Floats, lower: Any, upper: Any
) -> tuple[list[Any], list[Bounded], list[Bounded]]:
    """The study's constraints, the functions that they stand for, and those of them that must be
    evaluated beside the cost. A linear function becomes a face of the domain, which is exact."""
    tables: list[Any] = []
    functions, nonlinear = [], []
    lower, upper = (
        np.broadcast_to(np.asarray(end, dtype=float), start.shape) for end in (lower, upper)
    )
    start = np.clip(start, lower, upper)
    for n, each in enumerate(given if isinstance(given, (list, tuple)) else [given]):
        name = f"constraint{n}"
        if isinstance(each, Mapping) and "fun" in each:
            if each.get("type") not in ("eq", "ineq"):
                raise _core.InputError(f'the type of constraint {n} must be "eq" or "ineq"')
            bounded = Bounded(
                name,
                each["fun"],
                tuple(each.get("args", ())),
                0,
                0 if each["type"] == "eq" else math.inf,
            )
        elif hasattr(each, "fun"):
            bounded = Bounded(name, each.fun, (), np.asarray(each.lb), np.asarray(each.ub))
        else:
            tables.append(each)
            continue
        functions.append(bounded)
        if (linear := bounded.as_linear(start, lower, upper)) is not None:
            rows = zip(linear[0], bounded.low - linear[1], bounded.high - linear[1], strict=True)
            tables += [
                {"weights": row, "at_least": low, "at_most": high} for row, low, high in rows
            ]
            continue
        nonlinear.append(bounded)
        names = list(bounded(start.copy()))
        for output, low, high in np.broadcast(names, bounded.low, bounded.high):
            if low == high:
                raise _core.InputError(
                    f"constraint {n} is an equality that is not linear; solve it for one "
                    "variable, or allow a range"
                )
            ends = (("at_least", low), ("at_most", high))
            tables += [{"output": str(output), side: end} for side, end in ends if np.isfinite(end)]
    return tables, functions, nonlinear
