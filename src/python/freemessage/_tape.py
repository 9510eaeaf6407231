"""The C++ statements that tracing a function writes, and its errors."""

from __future__ import annotations

import math
import traceback
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from . import _core

# Compiling takes seconds at the first of these sizes, and many minutes at the second.
MANY_STATEMENTS, _MOST_STATEMENTS = 2_000, 20_000
_LIBRARIES = tuple(f"{Path(file).parent}/" for file in (__file__, np.__file__))


class TraceError(_core.InputError, TypeError):
    """A traced function did something that cannot be compiled. The message says what to write."""


class Tape:
    """Each statement defines one constant. A loop's body is a scope within the function's."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.scopes: list[dict[str, str]] = [{}]  # the name of each expression so far
        self.error: TraceError | None = None  # the latest, in case NumPy hides it behind its own

    def new_name(self) -> str:
        return f"fm_{len(self.lines)}"

    def write(self, line: str) -> None:
        if len(self.lines) == _MOST_STATEMENTS:
            raise refusal(
                f"the cost has more than {_MOST_STATEMENTS:,} operations, since Python's loops "
                "and arrays are unrolled; write long loops with fm.loop(count, body, state)"
            )
        self.lines.append("  " * (len(self.scopes) + 1) + line)

    def define(self, expression: str, kind: str = "Real", *, is_pure: bool = True) -> str:
        """The name of a constant with this value. A pure expression is computed only once."""
        for scope in self.scopes if is_pure else ():
            if expression in scope:
                return scope[expression]
        name = self.new_name()
        self.write(f"const {kind} {name} = {expression};")
        if is_pure:
            self.scopes[-1][expression] = name
        return name


current: ContextVar[Tape | None] = ContextVar("tape", default=None)


def tape() -> Tape:
    found = current.get()
    if found is None:
        raise refusal("a traced value has outlived the call that made it; do not keep it")
    return found


def refusal(complaint: str) -> TraceError:
    """An error at the innermost line of the user's own code."""
    own = [
        frame for frame in traceback.extract_stack() if not frame.filename.startswith(_LIBRARIES)
    ]
    line = f"\n    {own[-1].line}" if own and own[-1].line else ""
    error = TraceError(
        f"{own[-1].filename}:{own[-1].lineno}: {complaint}{line}" if own else complaint
    )
    if (running := current.get()) is not None:
        running.error = error
    return error


def literal(value: float) -> str:
    if math.isnan(value):
        return "fm::log(-1.0)"
    return repr(value) if math.isfinite(value) else f"{'-' * (value < 0)}fm::exp(1e3)"
