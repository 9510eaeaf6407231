"""One call in the manner of ``scipy.optimize.minimize``."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._noise import Floats
from ._options import Options
from ._result import Result
from ._run import run
from ._study import PathLike, PythonCost

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True)
class OptimizeResult:
    """``x`` is the averaged iterate of the replicate whose objective is the median, and ``fun`` is
    that objective. The lowest would be lucky in its scoring, and the mean of all is no solution
    when the cost has several minima. ``nfev`` and ``nit`` count for one chain. ``success`` is
    False if a chain failed or the answer is in doubt, and ``message`` then says why."""

    x: Floats
    fun: float
    success: bool
    message: str
    nfev: int
    nit: int
    result: Result = field(repr=False)


def minimize(
    cost: PathLike | PythonCost,
    x0: ArrayLike,
    *,
    args: tuple[Any, ...] = (),
    method: str | None = None,
    bounds: Any = None,
    c: float = 1.0,
    p: float = 2.0,
    evaluations: int = 40_000,
    replicates: int = 16,
    seed: int = 0,
    data: object = None,
    options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    **run_options: Unpack[Options],
) -> OptimizeResult:
    """Minimises ``E F + c * semideviation_p(F)`` from ``x0``.

    ``cost`` and ``data`` are as for :class:`Study`; a function is called as
    ``cost(x, noise, *args)``. ``bounds`` is a ``(low, high)`` pair for each coordinate, with None
    for no bound, or a SciPy ``Bounds``. ``options`` holds any other study keys, dotted.
    ``method`` is ``"auto"``, or ``"adaptive"`` if ``options`` has solver keys that ``auto`` lacks.
    """
    start = np.atleast_1d(np.asarray(x0, dtype=np.float64))
    keys: dict[str, Any] = {
        "solver.start": start,
        "solver.method": method or _usual_method(options or {}),
        "risk.c": c,
        "risk.p": p,
        "run.replicates": replicates,
        "run.seed": seed,
    }
    if "run.steps" not in (options or {}):
        keys["run.evaluations"] = evaluations
    if bounds is not None:
        keys["domain.lower"], keys["domain.upper"] = _corners(bounds, len(start))
    keys.update(options or {})
    if args:
        cost = _with_arguments(cost, args)

    result = run(keys, data=data, cost=cost, progress=progress, **run_options)
    config = result.best or 0
    summary = result.summary["configurations"][config]
    rows = np.flatnonzero(result.config == config)
    rows = rows[np.argsort(result.objective[rows], kind="stable")]  # NaN sorts last
    middle = rows[max(summary["survivors"] - 1, 0) // 2]
    diagnoses = summary["diagnoses"]
    reasons = [f"{each['message'][0].upper()}{each['message'][1:]}." for each in diagnoses]
    return OptimizeResult(
        x=result.xavg[middle].copy(),
        fun=float(result.objective[middle]),
        success=summary["failures"] == 0 and not any(each["doubts_answer"] for each in diagnoses),
        message=" ".join([*reasons, result.finding]),
        nfev=summary["evaluations"],
        nit=summary["steps"],
        result=result,
    )


def _usual_method(options: Mapping[str, Any]) -> str:
    def keys_of(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
        for key, value in table.items():
            if isinstance(value, Mapping):
                yield from keys_of(value, f"{prefix}{key}.")
            else:
                yield f"{prefix}{key}"

    solver_keys = {found for key in keys_of(options) for found in re.findall(r"solver\.(\w+)", key)}
    return "auto" if solver_keys <= {"start", "start_spread", "on_nan"} else "adaptive"


def _with_arguments(cost: PathLike | PythonCost, args: tuple[Any, ...]) -> PythonCost:
    if not callable(cost):
        raise _core.InputError("args needs a Python cost; others take problem.parameters.NAME")
    return lambda x, noise: cost(x, noise, *args)


def _corners(bounds: Any, dimension: int) -> tuple[ArrayLike, ArrayLike]:
    if hasattr(bounds, "lb"):
        return np.broadcast_to(bounds.lb, dimension), np.broadcast_to(bounds.ub, dimension)
    if any(np.shape(pair) != (2,) for pair in bounds):
        raise _core.InputError("bounds must be a (low, high) pair for each coordinate")
    return (
        [-math.inf if low is None else low for low, _ in bounds],
        [math.inf if high is None else high for _, high in bounds],
    )
