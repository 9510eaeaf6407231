"""An update rule in NumPy, traced into the C++ form of freemessage/detail/updates/rule.hpp."""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .arrays import lift, node_of, value_of
from .code import literal, number
from .emitter import Emitter
from .errors import as_refusals, first_line, refusal
from .graph import Graph
from .tracing import building, check_parameter_names

_GIVEN = "x", "g", "alpha", "n"
_MOST_STATES, _MOST_PARAMETERS = 4, 8  # as in rule.hpp
_MOST_CONSTANTS = 2**16  # they are part of the rule's text, which slows the compiler beyond this


class Update:
    """A function that :func:`update` has marked. Calling it runs the plain Python."""

    def __init__(self, function: Callable[..., Any], first_values: dict[str, float]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._first_values = function, first_values
        later = list(inspect.signature(function).parameters.values())[len(_GIVEN) :]
        self._states = [each.name for each in later if each.name in first_values]
        self._defaults = {
            each.name: float(each.default)
            for each in later
            if each.name not in first_values and isinstance(each.default, numbers.Real)
        }
        try:
            inspect.signature(function).bind(*_GIVEN, **first_values)
        except TypeError as error:
            raise _core.InputError(
                "an update takes x, g, alpha and n, then the states that @fm.update names, and "
                f"then parameters with defaults: {error}"
            ) from None
        if len(self._states) > _MOST_STATES or len(self._defaults) > _MOST_PARAMETERS:
            raise _core.InputError(
                f"an update has at most {_MOST_STATES} states and {_MOST_PARAMETERS} parameters"
            )

    def __call__(self, *args: Any, **named: Any) -> Any:
        return self._function(*args, **named)

    def _source(self, dimension: int) -> str:
        text = self._trace(dimension)
        if text != self._trace(dimension):
            raise refusal(
                "the update gives other code each time that it is traced; it cannot draw random "
                "numbers, and what it remembers must be a state",
                first_line(self._function),
            )
        return text

    def _trace(self, dimension: int) -> str:
        check_parameter_names([*self._defaults], first_line(self._function), "states", "start")
        targets = ["fm_step.x", *(f"fm_step.state({k})" for k in range(len(self._states)))]
        with building(graph := Graph()), as_refusals():
            g, x, *states = (
                value_of(graph.add("x", shape=(dimension,), detail=name))
                for name in ("fm_step.g", *targets)
            )
            alpha, n, *parameters = (
                value_of(graph.add("parameter", detail=name))
                for name in ("fm_step.alpha", "fm_step.n", *self._defaults)
            )
            named = zip([*self._states, *self._defaults], [*states, *parameters], strict=True)
            returned = self._function(x, g, alpha, n, **dict(named))
            nexts = returned if isinstance(returned, tuple) else (returned,)
            if len(nexts) != len(targets) or any(
                each is None or lift(each).shape not in ((), (dimension,)) for each in nexts
            ):
                raise refusal(
                    f"the update must return {', '.join(['x', *self._states])}, each as a vector "
                    f"of {dimension} numbers",
                    first_line(self._function),
                )
            nodes = [node_of(np.broadcast_to(lift(each), (dimension,))) for each in nexts]
            emitter = Emitter(graph, [], graph.add("assign", nodes, detail=targets))
            return self._struct(emitter, dimension)

    def _struct(self, emitter: Emitter, dimension: int) -> str:
        code = emitter.code
        constants = np.concatenate([np.empty(0), *code.constants])
        if emitter.may_fail or constants.size > _MOST_CONSTANTS:
            raise refusal(
                f"an update can have no fm.while_loop, and at most {_MOST_CONSTANTS:,} constants",
                first_line(self._function),
            )
        lines = [
            "#include <freemessage/detail/traced.hpp>",
            "template <class Real>",
            "struct Update {",
            f"  static constexpr int states = {len(self._states)}, dimension = {dimension};",
            *(f"  Real {name} = {literal(value)};" for name, value in self._defaults.items()),
            *[f"  FM_PARAMETERS({', '.join(self._defaults)})"] * bool(self._defaults),
            "  FM_DEVICE void start(auto& fm_step) const {",
            *(
                f"    fm_step.each([&](int i) {{ fm_step.state({k})[i] = "
                f"{literal(self._first_values[name])}; }});"
                for k, name in enumerate(self._states)
            ),
            "  }",
            "  FM_DEVICE void operator()(auto& fm_step) const {",
        ]
        if constants.size:
            lines += [f"    const double fm_constants[] = {{{', '.join(map(number, constants))}}};"]
        if code.workspace:
            lines += [
                f"    fm::traced::Workspace<Real, {code.workspace}> fm_room;",
                "    Real* const fm_work = fm_room.items;",
            ]
        return "\n".join([*lines, *code.lines, "  }", "};", ""])


def update(function: Callable[..., Any] | None = None, /, **first_values: float) -> Any:
    """Marks ``rule(x, g, alpha, n, *states, **parameters)`` to be compiled into the solver's loop.

    ``g`` is the quasigradient, ``alpha`` the step size, and ``n`` the step's number from 1. Each
    keyword here names a state: a vector like ``x``, with that first value. The rule returns the
    next x, which the solver then projects, and the next states in the order of its arguments.
    Arguments with a default are parameters, which ``solver.parameters.NAME`` sets or sweeps.
    """
    for name, value in first_values.items():
        if not isinstance(value, numbers.Real):
            raise _core.InputError(f"the first value of the state {name} must be one number")
    if function is None:
        return functools.partial(Update, first_values=first_values)
    return Update(function, first_values)
