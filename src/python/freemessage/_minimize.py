"""One call in the manner of ``scipy.optimize.minimize``."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import re
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _scipy
from ._answer import IntermediateResult, OptimizeResult
from ._arguments import Arguments
from ._calls import Calls, OutOfTime, WrongGuess
from ._constraints import NotLinear
from ._layout import Layout
from ._noise import Floats
from ._options import Options, Watcher
from ._result import Result
from ._run import afresh, attach, carry_out
from ._study import Cost, PathLike, Study

if TYPE_CHECKING:
    from typing_extensions import Unpack

_IN_DOUBT, _OUT_OF_TIME, _CUT_SHORT, _STOPPED = 1, 2, 3, 99
_STEPPING_SHARE = 0.95  # of a timeout; the rest is for scoring the answer so far


class _StoppedByCallback(Exception):
    pass


def minimize(
    cost: Cost | None = None,
    x0: ArrayLike | Mapping[str, Any] | Result | PathLike | None = None,
    args: Any = (),
    method: str | None = None,
    *,
    fun: Cost | None = None,
    bounds: Any = None,
    c: float = 1.0,
    p: float = 2.0,
    evaluations: int | None = None,
    replicates: int | None = None,
    seed: Any = 0,
    data: object = None,
    options: Mapping[str, Any] | None = None,
    progress: Watcher = None,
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
    point, or a program, gets one replicate and ``evaluations`` calls in all, by default 40,000. Any
    other cost gets 16 replicates with that many each.

    ``x0`` may be a dict of numbers, arrays, :class:`Real`, :class:`Integer` and :class:`Choice`.
    The cost, the callback and the result then have x as a dict, and ``bounds`` and ``integrality``
    may be dicts with some of its names. ``x0`` may also be an earlier result, to go on from.

    ``bounds``, ``constraints``, ``integrality``, ``callback``, ``seed`` and ``workers`` are as in
    SciPy, and this function can be the ``method`` of ``scipy.optimize.minimize``. After ``timeout``
    seconds it returns the answer so far. An exception carries that answer as its ``result``.

    ``options`` holds any other study keys, dotted. ``method`` is ``"auto"``, or ``"adaptive"`` if
    ``options`` has solver keys that ``auto`` lacks.
    """
    began = time.monotonic()
    if x0 is None or (cost is None) == (fun is None):
        raise TypeError("minimize needs x0 and one cost, which may also be given as fun=")
    if timeout is not None and not timeout > 0:
        raise _core.InputError(f"timeout must be a positive number of seconds, but is {timeout}")
    is_scipy, usual = _scipy.take_method_arguments(run_options)  # type: ignore[arg-type]
    if vectorized is None and (is_scipy or run_options.get("workers") is not None):
        vectorized = False
    given = Study(
        {}, data=data, cost=fun if cost is None else cost, args=args, vectorized=vectorized
    )
    arguments = Arguments(
        x0,
        bounds,
        constraints,
        integrality,
        options or {},
        {
            "solver.method": method,
            "risk.c": c,
            "risk.p": p,
            "run.replicates": replicates,
            "run.seed": _scipy.as_seed(seed),
            "problem.maximize": bool(maximize),
        },
        usual.get("maxfev", evaluations),
        usual.get("maxiter"),
    )
    deadline = began + (timeout or math.inf)
    spent = 0
    while True:  # until no call has disproved what was assumed of the cost and the constraints
        study, rules = arguments.study(given, spent)
        steps_until = began + _STEPPING_SHARE * (deadline - began)
        calls = Calls(study._function, run_options.get("workers"), steps_until)
        calls.watch = rules.watch if rules.lines else None
        run = _Minimization(study, calls, run_options, arguments.layout)
        try:
            found = run.finish(callback, usual.get("disp", progress), deadline)
            rules.watch(found.x)
            break
        except WrongGuess:
            given = given._called_the_other_way()
        except NotLinear as error:
            arguments.curved.add(str(error))
            spent += calls.count if study._function and not study._function.is_vectorized else 0
        run_options = afresh(run_options)
    found.nfev += spent
    if found.status in (0, _IN_DOUBT) and not rules.are_met(found.x):
        found.update(success=False, status=_IN_DOUBT)
        found.message = f"The answer breaks a constraint. {found.message}"
    if is_scipy and "scipy.optimize" in sys.modules:
        from ._scipy_answer import SciPyResult

        found = SciPyResult(**found)
    return run.as_given(found)


@dataclass
class _Minimization:
    study: Study
    calls: Calls
    options: Options
    layout: Layout | None
    stopped_at: int | None = None  # the callback's last step; one batch of calls may span several

    def finish(
        self, callback: Callable[..., Any] | None, progress: Watcher, deadline: float
    ) -> OptimizeResult:
        """Its x is a vector."""
        try:
            on_step = None if callback is None else self.caller_of(callback)
            return self.conclude(carry_out(self.study, self.calls, self.options, progress, on_step))
        except BaseException as error:
            result = getattr(error, "result", None)
            if not isinstance(result, Result):
                raise
            if not isinstance(error, (OutOfTime, _StoppedByCallback)):
                why_not = f"Cut short by {type(error).__name__}."
                attach(error, self.as_given(self.so_far(result, _CUT_SHORT, why_not)))
                raise
            self.calls.deadline = deadline
            why = (
                (_OUT_OF_TIME, "The time ran out.")
                if isinstance(error, OutOfTime)
                else (_STOPPED, "The callback stopped the run.")
            )
            return self.scored(self.so_far(result, *why), why[1])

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
                self.stopped_at = number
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
            self.stopped_at or steps,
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


# SciPy's shgo looks its local method up by `method.lower()`, and has this entry for a custom one.
minimize.lower = lambda: "_custom"  # type: ignore[attr-defined]
