"""Compares the compiled cost with the plain Python call, on the same draws at a few points."""

from __future__ import annotations

import contextlib
import itertools
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np

from .. import _core
from .._noise import Floats
from . import loops
from .arrays import Traced, node_of
from .errors import Line, TraceError, is_users_file, refusal
from .graph import Graph, current
from .jit import Jitted
from .replay import ReplayedNoise
from .source import Source
from .tracing import Binding, Watch

_POINTS, _MOST_COORDINATES = 4, 2_000_000  # in all of them, or else there are two
_SECONDS = 1.0  # a slow function is checked at fewer points, and always at one
_TOLERANCE, _COARSE_TOLERANCE = 1e-9, 1e-4  # relative; the second where NumPy works in float32
# Rounding alone can explain a difference of _MARGIN times what NumPy's own value moves by when the
# inputs move by _NUDGE of the tolerance. That excuses chaos, cancellation and a point on a jump.
_NUDGE, _MARGIN, _NUDGES = 1e-3, 100, 4
_MOST_WATCHED = 256

Compile = Callable[[Source, int], tuple[Floats, list[Any]]]
"""Gives `_core.try_cost` of the study with that source."""


@dataclass(frozen=True)
class _Trial:
    binding: Binding
    table: Floats
    tolerance: float
    x: Floats
    parameters: dict[str, float]
    compiled: dict[str, float]
    normals: Floats
    words: Any
    rows: list[int]

    def plain(self, nudge: int = 0, watch: Watch = contextlib.nullcontext) -> dict[str, float]:
        rng = np.random.default_rng(nudge)
        size = _NUDGE * self.tolerance * (nudge > 0)
        x, normals = (
            values + size * (abs(values) + _NUDGE) * rng.normal(size=len(values))
            for values in (self.x, self.normals)
        )
        noise = ReplayedNoise((normals, self.words), self.rows, self.table)
        token = loops.own_draws.set(noise.within_while_loop)
        further: dict[str, Any] = {}
        parameters = {name: np.float64(value) for name, value in self.parameters.items()}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"), watch(further):
                warnings.simplefilter("ignore")
                outputs = self.binding.outputs(x, noise, parameters, np.asarray)
        finally:
            loops.own_draws.reset(token)
        return {name: float(value) for name, value in (outputs | further).items()}

    def differences(self, watch: Watch = contextlib.nullcontext) -> dict[str, tuple[float, float]]:
        """The compiled and the plain value of each output that rounding does not explain."""
        plain = self.plain(0, watch)
        both = {name: (value, plain.get(name, np.nan)) for name, value in self.compiled.items()}
        found = {
            name: (ours, theirs)
            for name, (ours, theirs) in both.items()
            if not np.isclose(ours, theirs, self.tolerance, self.tolerance * _NUDGE**2, True)
        }
        for nudge in range(1, _NUDGES + 1):
            with contextlib.suppress(Exception):
                nudged = self.plain(nudge, watch) if found else {}
                found = {
                    name: (ours, theirs)
                    for name, (ours, theirs) in found.items()
                    if np.isfinite(nudged[name]) == np.isfinite(theirs)
                    and not abs(ours - theirs) <= _MARGIN * abs(nudged[name] - theirs)
                }
        return found


def _trials(binding: Binding, source: Source, compile_: Compile) -> list[_Trial]:
    table, tried = compile_(source, min(_POINTS, max(2, _MOST_COORDINATES // binding.dimension)))
    tolerance = _COARSE_TOLERANCE if source.is_coarse else _TOLERANCE
    return [_Trial(binding, table, tolerance, *each) for each in tried]


def check(binding: Binding, source: Source, compile_: Compile, *, is_own: bool = True) -> None:
    """Raises TraceError on a difference. A source is not the function's own if it was stored."""
    trials, errors, began = _trials(binding, source, compile_), [], time.monotonic()
    # The start comes last, since its zeros and ties hide the most.
    for n in reversed(range(len(trials))):
        try:
            found = trials[n].differences()
        except Exception as error:  # a point may lie where the function has no value
            errors.append(error)
            continue
        for name, (ours, theirs) in found.items():
            if not is_own:
                raise _core.InputError(
                    "cannot resume: the cost function changed since the run began"
                )
            blamed = _first_difference(binding, compile_, n)
            raise refusal(
                f'the compiled cost is not this function: "{name}" is {ours:.10g} there, but '
                f"{theirs:.10g} in NumPy, at the same point and draws. "
                + (f"They first differ in {blamed[1]}, at this line" if blamed else _USUAL_CAUSES),
                blamed[0] if blamed else binding.line,
            )
        if time.monotonic() - began > _SECONDS:
            return
    if len(errors) < len(trials):
        return
    if isinstance(errors[-1], TraceError):
        raise errors[-1]
    warnings.warn(
        f"the compiled cost could not be checked, since the plain call raises {errors[-1]!r}",
        stacklevel=5,
    )


_USUAL_CAUSES = "Look for a write outside a loop's state, or an integer above 2^53"


def _first_difference(binding: Binding, compile_: Compile, n: int) -> tuple[Line, str] | None:
    """Traces again with a digest of each variable after each line as a further output."""
    lines: dict[str, tuple[Line, str]] = {}
    seen: set[Any] = set()

    def keeps(output: str, line: Line, name: str, value: Any) -> bool:
        if current.get() is None:
            return output in lines
        if len(lines) == _MOST_WATCHED or (node := node_of(value)) in seen:
            return False
        seen.add(node)
        lines[output] = line, name
        return True

    with contextlib.suppress(Exception):
        watch = lambda further: _watching(further, keeps)  # noqa: E731
        source = binding.trace(Graph(), watch)
        found = _trials(binding, source, compile_)[n].differences(watch)
        return next((lines[output] for output in lines if output in found), None)
    return None


@contextlib.contextmanager
def _watching(
    further: dict[str, Any], keeps: Callable[[str, Line, str, Any], bool]
) -> Iterator[None]:
    """Follows the user's lines outside the bodies of loops, which a trace runs only once."""
    events = itertools.count()

    def enter(frame: FrameType, event: str, _: Any) -> Any:
        # The function itself, and the user's own that it calls directly.
        callers = (each.f_code for each, _ in traceback.walk_stack(frame))
        codes = list(itertools.takewhile(lambda code: code is not Jitted._call.__code__, callers))
        if not codes or not all(is_users_file(code.co_filename) for code in codes):
            return None
        previous = frame.f_lineno

        def step(frame: FrameType, event: str, returned: Any) -> Any:
            nonlocal previous
            line, number = (frame.f_code.co_filename, previous), next(events)
            values = {**frame.f_locals, "the result": returned if event == "return" else None}
            for place, (name, value) in enumerate(values.items()):
                output = f"fm_{number}_{place}"
                if _is_numeric(value) and keeps(output, line, name, value):
                    weights = 1 + np.arange(np.size(value)) * 0.618 % 1  # no two alike
                    further[output] = np.sum(np.ravel(value) * weights)
            previous = frame.f_lineno
            return step

        return step

    tracer = sys.gettrace()
    sys.settrace(enter)
    try:
        yield
    finally:
        sys.settrace(tracer)


def _is_numeric(value: Any) -> bool:
    is_number = isinstance(value, (Traced, np.ndarray, np.number, np.bool_, float, int))
    return is_number and getattr(value, "dtype", np.dtype(float)).kind in "biuf"
