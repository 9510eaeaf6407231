"""One call in the manner of ``scipy.optimize.minimize``."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import re
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _scipy
from ._calls import Calls, OutOfTime
from ._layout import Layout
from ._noise import Floats
from ._options import Options
from ._result import Result
from ._run import attach, carry_out
from ._study import Cost, Study, dotted

if TYPE_CHECKING:
    from typing_extensions import Unpack

_IN_DOUBT, _OUT_OF_TIME, _CUT_SHORT, _STOPPED = 1, 2, 3, 99
_STEPPING_SHARE = 0.95  # of a timeout; the rest is for scoring the answer so far


@dataclass(frozen=True)
class OptimizeResult:
    """``x`` is the averaged iterate of the replicate whose objective is the median, and ``fun`` is
    that objective. The lowest would be lucky in its scoring, and the mean of all is no solution
    when the cost has several minima. ``nfev`` counts every call of a function of one point; for
    other costs it counts one chain's steps alone, as ``nit`` does.

    ``success`` is False if ``status`` is not 0, and ``message`` then says why: 1 for a failed
    chain or an answer in doubt, 2 for the timeout, 3 for an exception, and 99 for the callback."""

    x: Any  # an array, or a dict of them if x0 was one
    fun: float
    success: bool
    message: str
    nfev: int
    nit: int
    result: Result = field(repr=False)
    status: int = 0

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def keys(self) -> list[str]:
        return list(vars(self))


@dataclass(frozen=True)
class IntermediateResult:
    """What a callback sees. ``fun`` is only the mean cost at the last step's probes, and NaN for a
    cost that is not in Python."""

    x: Any
    fun: float
    nfev: int
    nit: int


class _StoppedByCallback(Exception):
    pass


def minimize(
    cost: Cost,
    x0: ArrayLike | Mapping[str, ArrayLike],
    *,
    args: tuple[Any, ...] = (),
    method: str | None = None,
    bounds: Any = None,
    c: float = 1.0,
    p: float = 2.0,
    evaluations: int = 40_000,
    replicates: int | None = None,
    seed: int = 0,
    data: object = None,
    options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    vectorized: bool | None = None,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    maximize: bool = False,
    callback: Callable[..., Any] | None = None,
    timeout: float | None = None,
    **run_options: Unpack[Options],
) -> OptimizeResult:
    """Minimises ``E F + c * semideviation_p(F)`` from ``x0``.

    ``cost``, ``args``, ``vectorized`` and ``data`` are as for :class:`Study`. A function of one
    point, or a program, gets one replicate and ``evaluations`` calls in all. Any other cost gets
    16 replicates with that many each.

    ``x0`` may be a dict of arrays. The cost, the callback and the result then have x in that form,
    and ``bounds`` and ``integrality`` may be dicts with some of its names.

    ``bounds``, ``constraints``, ``integrality``, ``callback`` and ``workers`` are as in SciPy, and
    this function can be the ``method`` of ``scipy.optimize.minimize``. After ``timeout`` seconds
    it returns the answer so far. An exception carries that answer as its ``result``.

    ``options`` holds any other study keys, dotted. ``method`` is ``"auto"``, or ``"adaptive"`` if
    ``options`` has solver keys that ``auto`` lacks.
    """
    began = time.monotonic()
    if timeout is not None and not timeout > 0:
        raise _core.InputError(f"timeout must be a positive number of seconds, but is {timeout}")
    is_scipy, usual = _scipy.take_method_arguments(run_options)  # type: ignore[arg-type]
    if vectorized is None and (is_scipy or run_options.get("workers") is not None):
        vectorized = False
    given = Study({}, data=data, cost=cost, args=tuple(args), vectorized=vectorized)
    function = given._function
    is_slow = isinstance(cost, (list, tuple)) or (
        function is not None and not function.is_vectorized
    )

    layout = None
    if isinstance(x0, Mapping):
        layout = Layout.of(x0)
        x0, bounds, integrality, constraints = _scipy.as_vectors(
            layout, x0, bounds, integrality, constraints
        )
    start = np.atleast_1d(np.asarray(x0, dtype=np.float64))
    options = {**({"run.steps": usual["maxiter"]} if "maxiter" in usual else {}), **(options or {})}
    keys: dict[str, Any] = {
        "solver.start": start,
        "solver.method": method or _usual_method(options),
        "risk.c": c,
        "risk.p": p,
        "run.replicates": (1 if is_slow else 16) if replicates is None else replicates,
        "run.seed": seed,
    }
    if layout is not None:
        keys["problem.layout"] = layout.entries()
    named = " ".join(dotted(options))
    if p == 2 and "risk.measure" in named:  # which may have no use for it
        del keys["risk.p"]
    if not re.search(r"run\.(steps|evaluations|calls)", named):
        keys["run.calls" if is_slow else "run.evaluations"] = usual.get("maxfev", evaluations)
    if maximize:
        keys["problem.maximize"] = True
    if integrality is not None and np.any(integrality):
        keys["domain.integer"] = np.flatnonzero(np.broadcast_to(integrality, start.shape))
    lower, upper = (-math.inf, math.inf) if bounds is None else _scipy.corners(bounds, len(start))
    if bounds is not None:
        keys["domain.lower"], keys["domain.upper"] = lower, upper
    tables, functions, nonlinear = _scipy.translate_constraints(
        constraints or (), start, lower, upper
    )
    if tables:
        keys["constraint"] = tables
    if nonlinear:
        if function is None:
            raise _core.InputError(
                "a compiled cost or a program takes only linear functions as constraints; return "
                'the value as an output, and bound it with {"output": NAME, "at_most": BOUND}'
            )
        given._function = dataclasses.replace(function, further=tuple(nonlinear))
    study = given._with_keys({**keys, **options})

    deadline = math.inf if timeout is None else began + _STEPPING_SHARE * timeout
    run = _Minimization(
        study, Calls(study._function, run_options.get("workers"), deadline), run_options, layout
    )
    try:
        on_step = None if callback is None else run.caller_of(callback)
        found = run.conclude(
            carry_out(study, run.calls, run_options, usual.get("disp", progress), on_step)
        )
    except BaseException as error:
        result = getattr(error, "result", None)
        if not isinstance(result, Result):
            raise
        if not isinstance(error, (OutOfTime, _StoppedByCallback)):
            why_not = f"Cut short by {type(error).__name__}."
            attach(error, run.as_given(run.so_far(result, _CUT_SHORT, why_not)))
            raise
        run.calls.deadline = began + (timeout or math.inf)
        why = (
            (_OUT_OF_TIME, "The time ran out.")
            if isinstance(error, OutOfTime)
            else (_STOPPED, "The callback stopped the run.")
        )
        return run.as_given(run.scored(run.so_far(result, *why), why[1]))
    if all(each.is_met(found.x.copy()) for each in functions):
        return run.as_given(found)
    return dataclasses.replace(
        run.as_given(found),
        success=False,
        status=_IN_DOUBT,
        message=f"The answer breaks a constraint. {found.message}",
    )


@dataclass
class _Minimization:
    study: Study
    calls: Calls
    options: Options
    layout: Layout | None

    def as_given(self, found: OptimizeResult) -> OptimizeResult:
        return dataclasses.replace(found, x=self.layout.unpack(found.x)) if self.layout else found

    def caller_of(self, callback: Callable[..., Any]) -> Callable[[int, Floats], None]:
        wants_result = _scipy.wants_a_result(callback)

        def on_step(number: int, vector: Floats) -> None:
            x = self.layout.unpack(vector) if self.layout else vector
            try:
                if wants_result:
                    stops = callback(
                        intermediate_result=IntermediateResult(
                            x, self._rough_cost(), self.calls.count, number
                        )
                    )
                else:
                    stops = callback(x)
            except StopIteration:
                stops = True
            if isinstance(stops, (bool, np.bool_)) and stops:
                raise _StoppedByCallback

        return on_step

    def _rough_cost(self) -> float:
        finite = self.calls.latest[np.isfinite(self.calls.latest)]
        return float(finite.mean()) if len(finite) else math.nan

    def _calls_or(self, evaluations: int) -> int:
        function = self.study._function
        return evaluations if function is None or function.is_vectorized else self.calls.count

    def conclude(self, result: Result) -> OptimizeResult:
        config = result.best or 0
        summary = result.summary["configurations"][config]
        rows = np.flatnonzero(result.config == config)
        for kept in (result.status[rows] == "ok", np.isfinite(result.objective[rows])):
            if kept.any():
                rows = rows[kept]
                break
        middle = rows[np.argsort(result.objective[rows], kind="stable")][(len(rows) - 1) // 2]
        diagnoses = summary["diagnoses"]
        reasons = [f"{each['message'][0].upper()}{each['message'][1:]}." for each in diagnoses]
        success = summary["failures"] == 0 and not any(each["doubts_answer"] for each in diagnoses)
        spent = round(summary.get("search", summary)["evaluations"])  # a search may stop early
        steps = math.ceil(summary["steps"] * spent / max(summary["evaluations"], 1))
        # Advice should name the argument that the caller has, and not the key behind it.
        reasons = [
            re.sub(r"raise run\.(calls|evaluations)", "raise evaluations", r) for r in reasons
        ]
        return OptimizeResult(
            x=result.xavg[middle].copy(),
            fun=float(result.objective[middle]),
            success=success,
            message=" ".join([*reasons, result.finding]),
            nfev=self._calls_or(spent),
            nit=steps,
            result=result,
            status=0 if success else _IN_DOUBT,
        )

    def so_far(self, result: Result, status: int, why: str) -> OptimizeResult:
        """The first chain that has an answer."""
        row = int(np.argmax(np.isfinite(result.xavg).all(axis=1)))
        summary = result.summary["configurations"][int(result.config[row])]
        spent = int(result.summary["evaluations"]) // len(result.config)
        steps = spent * summary["steps"] // max(summary["evaluations"], 1)
        message = f"{why} x is the answer so far; fun is only the mean cost at the last probes."
        return OptimizeResult(
            result.xavg[row].copy(),
            self._rough_cost(),
            False,
            message,
            self._calls_or(spent),
            steps,
            result,
            status,
        )

    def scored(self, found: OptimizeResult, why: str) -> OptimizeResult:
        """A run of no steps scores the answer so far, if there is time and budget for it."""
        keys = self.study.to_dict()
        samples = min(
            max(2, found.nfev // 32), 1024, keys["run"].get("calls", math.inf) - found.nfev
        )
        if "sweep" in keys or samples < 2 or not np.isfinite(found.x).all():
            return found
        scoring = Study(self.study)
        for key, value in {
            "run.steps": 0,
            "run.replicates": 1,
            "score.samples": samples,
            "score.audit": False,
            "solver.start": found.x.tolist(),
            "solver.start_spread": 0,
        }.items():
            scoring._assign(key, value)
        with warnings.catch_warnings(), contextlib.suppress(OutOfTime):
            warnings.simplefilter("ignore")
            fun = carry_out(scoring, self.calls, {**self.options, "out": None}, False).objective[0]
            found = dataclasses.replace(
                found, fun=float(fun), message=f"{why} x is the answer so far."
            )
        return dataclasses.replace(found, nfev=self._calls_or(found.nfev))


def _usual_method(options: Mapping[str, Any]) -> str:
    solver_keys = {found for key in dotted(options) for found in re.findall(r"solver\.(\w+)", key)}
    return (
        "auto"
        if solver_keys <= {"start", "start_spread", "on_nan", "without", "rank"}
        else "adaptive"
    )
