"""The arguments of minimize, as a study."""

from __future__ import annotations

import dataclasses
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _core, _scipy
from ._constraints import Constraints, as_list
from ._keys import dotted
from ._layout import Layout
from ._options import warn
from ._study import Study, earlier_result

_EVALUATIONS = 40_000
_FAST_REPLICATES = 16
_MOST_STAGED = 100  # variables; above them, a step of auto takes fewer than 2d + 2 calls
_METHODS_THAT_STRAY = ("free-message", "adaptive")  # whose probes may leave the domain
_UNLESS_GIVEN = {"risk.c": 1, "risk.p": 2, "run.seed": 0, "problem.maximize": False}


class Arguments:
    """`keys` are those that have an argument of their own, and `options` all the others."""

    def __init__(
        self,
        x0: Any,
        bounds: Any,
        constraints: Any,
        integrality: Any,
        options: Mapping[str, Any],
        keys: Mapping[str, Any],
        evaluations: int | None,
        steps: int | None,
    ) -> None:
        self.curved: set[str] = set()  # the constraints that have proved not to be linear
        self.layout: Layout | None = None
        self._options, self._evaluations, self._steps = options, evaluations, steps
        self._keys = {key: value for key, value in keys.items() if value is not None}
        self._named = " ".join(dotted(options))
        self._constraints = as_list(constraints)
        self._take_start(x0)
        if self.layout is not None:
            bounds, integrality, self._constraints = _scipy.as_vectors(
                self.layout, bounds, integrality, self._constraints
            )
        if integrality is not None and np.any(integrality):
            marks = np.broadcast_to(integrality, self._start.shape)
            self._keys["domain.integer"] = np.flatnonzero(marks)
        self._keeps_feasible = bool(np.any(getattr(bounds, "keep_feasible", False)))
        self._box: Any = self.layout.corners() if self.layout else (-math.inf, math.inf)
        if bounds is not None:
            lower, upper = _scipy.corners(bounds, len(self._start))
            self._keys |= {"domain.lower": lower, "domain.upper": upper}
            self._box = np.maximum(self._box[0], lower), np.minimum(self._box[1], upper)
        self._give_way_to_options()

    def _take_start(self, x0: Any) -> None:
        if (earlier := earlier_result(x0)) is not None:
            self._keys |= json.loads(earlier._engine.warm_keys())
            self.layout, start = earlier._layout, self._keys["solver.start"]
            if isinstance(x0, Mapping):  # it says which of the answers it gave
                start = x0["x"]
        else:
            self.layout, start = Layout.of(x0) if isinstance(x0, Mapping) else None, x0
        if self.layout is not None:
            self._keys |= self.layout.study_keys()
            start = self.layout.vector_of(start, "x0") if isinstance(start, Mapping) else start
        try:
            self._start = self._keys["solver.start"] = np.array(start, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            raise _core.InputError(
                f"x0 must be numbers, a dict or an earlier result, but is {x0!r:.60}"
            ) from None

    def _give_way_to_options(self) -> None:
        for key in self._keys.keys() & dotted(self._options).keys():
            if not np.array_equal(self._keys.pop(key), _UNLESS_GIVEN.get(key)):  # type: ignore[arg-type]
                warn(f"options has {key}, so its argument has no effect")
        if self._has_budget() and (self._evaluations, self._steps) != (None, None):
            warn("options has a budget, so evaluations has no effect")
        if self._keys.get("risk.p") == _UNLESS_GIVEN["risk.p"] and "risk.measure" in self._named:
            del self._keys["risk.p"]  # that measure may have no use for it
        if not self._keys.get("problem.maximize", True):
            del self._keys["problem.maximize"]

    def _has_budget(self) -> bool:
        return bool(re.search(r"run\.(steps|evaluations|calls)", self._named))

    def _budget(self, is_slow: bool, method: str, spent: int) -> dict[str, int]:
        if self._has_budget():
            return {}
        if self._steps is not None and self._evaluations is None:
            return {"run.steps": self._steps}
        total = _EVALUATIONS if self._evaluations is None else self._evaluations
        if self._steps is not None:  # whichever limit comes first
            is_staged = method == "auto" and len(self._start) <= _MOST_STAGED
            total = min(total, self._steps * (2 * len(self._start) + 2 if is_staged else 2))
        # A false start that took nearly all must not leave the true one without an answer.
        return {"run.calls" if is_slow else "run.evaluations": max(total - spent, total // 4)}

    def _usual_method(self) -> str:
        own = set(re.findall(r"solver\.(\w+)", self._named))
        is_autos = own <= {"method", "start", "start_spread", "on_nan", "without", "rank"}
        return "auto" if is_autos else "adaptive"

    def study(self, given: Study, spent: int) -> tuple[Study, Constraints]:
        """`given` has the cost and the data. `spent` calls have gone into false starts."""
        function = given._function
        is_program = any(each.startswith("problem.command=") for each in given._assignments)
        is_slow = is_program or (function is not None and not function.is_vectorized)
        may_be_linear = self.layout is None or self.layout.is_plain
        lower, upper = self._box
        rules = Constraints(
            self._constraints, self._start, lower, upper, self.curved if may_be_linear else None
        )
        usual: dict[str, Any] = {
            "solver.method": self._usual_method(),
            "run.replicates": 1 if is_slow else _FAST_REPLICATES,
        }
        method = (usual | self._keys | dotted(self._options))["solver.method"]
        if (self._keeps_feasible or rules.keeps_feasible) and method in _METHODS_THAT_STRAY:
            usual["solver.probes"] = "inside"
            usual |= {"solver.on_nan": "forbid"} if rules.guards else {}
        keys = {key: value for key, value in usual.items() if key not in dotted(self._options)}
        keys |= self._keys | self._budget(is_slow, method, spent)
        if rules.tables:
            keys["constraint"] = rules.tables
        study = Study(given)
        if rules.outputs:
            if function is None:
                raise _core.InputError(
                    "a compiled cost or a program takes only linear functions as constraints; "
                    "return the value as an output, and bound it with "
                    '{"output": NAME, "at_most": BOUND}'
                )
            guards = tuple(each.holds for each in rules.guards)
            study._function = dataclasses.replace(
                function, further=tuple(rules.outputs), guards=guards
            )
        study._known = self.layout
        return study._with_keys({**keys, **self._options}), rules
