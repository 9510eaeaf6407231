"""SciPy's ways to state bounds, options and callbacks, in our terms."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from . import _core
from ._layout import Layout
from ._options import Options, warn


def corners(bounds: Any, dimension: int) -> tuple[Any, Any]:
    if hasattr(bounds, "lb"):
        return np.broadcast_to(bounds.lb, dimension), np.broadcast_to(bounds.ub, dimension)
    bounds = list(bounds) if np.iterable(bounds) else [bounds]
    if len(bounds) != dimension or any(np.shape(pair) != (2,) for pair in bounds):
        raise _core.InputError("bounds must be a (low, high) pair for each coordinate")
    return (
        [-math.inf if low is None else low for low, _ in bounds],
        [math.inf if high is None else high for _, high in bounds],
    )


def as_vectors(
    layout: Layout, bounds: Any, integrality: Any, constraints: list[Any]
) -> tuple[Any, Any, list[Any]]:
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

    listed = list(constraints)
    for n, each in enumerate(listed):
        if isinstance(each, Mapping) and "fun" in each:
            listed[n] = {**each, "fun": of_vector(each["fun"])}
        elif hasattr(each, "fun"):
            listed[n] = copy.copy(each)
            listed[n].fun = of_vector(each.fun)
    return bounds, integrality, listed


def take_method_arguments(arguments: dict[str, Any]) -> tuple[bool, dict[str, Any]]:
    """Removes what scipy.optimize.minimize passes to any method. Returns whether that is the
    caller, and its usual options."""
    is_scipy = "hessp" in arguments
    usual = {name: arguments.pop(name, None) for name in ("maxfev", "maxiter", "disp")}
    # SciPy's drivers pass options of their own, which a method has to put up with.
    unknown = arguments.keys() - Options.__annotations__.keys() if is_scipy else set()
    for name in sorted({"jac", "hess", "hessp", "tol", *unknown}):
        if (value := arguments.pop(name, None)) is not None and value is not False:
            warn(f"{name} has no effect; `evaluations` sets the budget")
    return is_scipy, {name: value for name, value in usual.items() if value is not None}


def as_seed(seed: Any) -> Any:
    """None stands for a fresh one, and a generator for its next number."""
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**31))
    if seed is None or isinstance(seed, (np.random.Generator, np.random.SeedSequence)):
        return int(np.random.default_rng(seed).integers(2**53))
    return seed


def wants_a_result(callback: Callable[..., Any]) -> bool:
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:
        return False
