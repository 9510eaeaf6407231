"""Errors that point at the user's own line."""

from __future__ import annotations

import contextlib
import inspect
import linecache
import random
import traceback
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .. import _core

Line = tuple[str, int]  # a file's name and a line's number
_LIBRARIES = (f"{Path(__file__).parents[1]}/", f"{Path(np.__file__).parent}/")
_STANDARD = (contextlib.__file__, random.__file__)
_HANDED_ARRAYS = ("-packages/scipy/", "-packages/pandas/")


class TraceError(_core.InputError, TypeError):
    """A traced function did something that cannot be compiled. The message says what to write."""


_latest: ContextVar[tuple[Line | None, TraceError] | None] = ContextVar("refusal", default=None)


def is_users_file(file: str) -> bool:
    is_library = file.startswith(_LIBRARIES) or any(part in file for part in _HANDED_ARRAYS)
    return not is_library and file not in _STANDARD


def users_line() -> Line | None:
    """The innermost line of the user's own code that is running."""
    lines = ((frame.f_code.co_filename, number) for frame, number in traceback.walk_stack(None))
    return next((line for line in lines if is_users_file(line[0])), None)


def first_line(function: Callable[..., Any]) -> Line | None:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else None


def refusal(complaint: str, line: Line | None = None) -> TraceError:
    line = line or users_line()
    text = linecache.getline(*line).strip() if line else ""
    message = f"{line[0]}:{line[1]}: {complaint}" if line else complaint
    error = TraceError(f"{message}\n    {text}" if text else message)
    _latest.set((line, error))
    return error


def unsupported(what: str) -> NoReturn:
    raise refusal(
        f"{what} cannot be traced. Build it from arithmetic, np.where and the functions that "
        "docs/tracing.md lists, or leave out @fm.jit and pass vectorized=False"
    )


@contextlib.contextmanager
def as_refusals() -> Iterator[None]:
    """Gives whatever NumPy or Python raises about traced values as a TraceError."""
    token = _latest.set(None)
    try:
        yield
    except _core.Error:
        raise
    except (ValueError, TypeError, IndexError, AttributeError, NotImplementedError) as error:
        lines = [(f.f_code.co_filename, n) for f, n in traceback.walk_tb(error.__traceback__)]
        line = next((each for each in reversed(lines) if is_users_file(each[0])), None)
        # NumPy hides a refusal behind an error of its own, which has no advice.
        if (hidden := _latest.get()) is not None and hidden[0] == line:
            raise hidden[1].with_traceback(error.__traceback__) from None
        raise refusal(f"{type(error).__name__} while tracing: {error}", line) from error
    finally:
        _latest.reset(token)
