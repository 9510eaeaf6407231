"""Tells Python costs apart, so that a run is not resumed or merged with another one.

A fingerprint covers the function's bytecode and what that refers to: numbers, arrays, containers,
tables, distributions, and the user's own functions, classes and objects. It leaves out whatever the
code itself changes, such as a counter or a log, along with flags and the code of libraries.
"""

from __future__ import annotations

import argparse
import contextlib
import datetime
import dis
import enum
import functools
import hashlib
import numbers
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_CHANGING_METHODS = {"add", "append", "clear", "extend", "insert", "pop", "setdefault", "update"}
_DEEPEST = 12


def fingerprint(*parts: Any) -> str:
    walk = _Walk()
    list(walk.words(parts, 0))  # to find what the code changes
    walk.seen.clear()
    digest = hashlib.sha256()
    for word in walk.words(parts, 0):
        digest.update(word if isinstance(word, bytes) else f"{word}\0".encode(errors="replace"))
    # A run whose fingerprint could not see into such objects is then resumed with a warning.
    kind = sys.implementation.cache_tag + "+" * walk.has_library_values
    return f"{kind}:{digest.hexdigest()[:32]}"


def is_users(value: Any) -> bool:
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
    file = getattr(module, "__file__", None)
    if file is None:
        return module is None or module.__name__ in ("__main__", "__mp_main__")
    return not (
        file.startswith(_INSTALLED)
        or "-packages/" in file
        or file.startswith(__file__.rpartition("/")[0] + "/")
    )


class _Walk:
    def __init__(self) -> None:
        self.changed: set[str] = set()
        self.has_library_values = False
        self.seen: dict[int, Any] = {}  # which also keeps each id from being used again

    def words(self, value: Any, depth: int) -> Iterator[str | bytes]:
        if value is None or isinstance(value, bool) or depth > _DEEPEST:
            return
        if isinstance(value, (int, float, complex, str, bytes, np.generic)):
            yield repr(value.item() if isinstance(value, np.generic) else value)
        elif isinstance(value, np.ndarray) or type(value).__name__ in ("DataFrame", "Series"):
            array = np.asarray(value)
            self.has_library_values |= array.dtype.kind not in "biufc"
            if array.dtype.hasobject:
                yield from self.words(array.tolist(), depth + 1)
            else:
                yield array.tobytes()
        elif isinstance(value, CodeType):
            yield from self._code(value)
        elif isinstance(value, tuple) or id(value) not in self.seen:
            self.seen[id(value)] = value
            for part in self._parts(value, depth):
                yield from self.words(part, depth + 1)

    def _parts(self, value: Any, depth: int) -> list[Any]:
        if isinstance(value, (tuple, list)):
            return list(value)
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, FunctionType):
            return (
                self._of_function(value)
                if depth <= 1 or is_users(value)
                else [value.__qualname__, getattr(value, "__wrapped__", None)]
            )
        if isinstance(value, type):
            members = vars(value).items() if is_users(value) else ()
            return [
                value.__name__,
                *self._steady(
                    {k: v for k, v in members if k[:2] != "__" or k in ("__call__", "__init__")}
                ),
            ]
        if is_users(type(value)):
            slots = [
                name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())
            ]
            held = {name: getattr(value, name, None) for name in slots if name[:2] != "__"}
            self.has_library_values |= bool(held)
            return [*type(value).__mro__, *self._steady(getattr(value, "__dict__", {}) | held)]
        if (within := _held_by(value)) is not None:
            self.has_library_values = True
            return [type(value).__name__, *self._steady(within)]
        # Such as a static method, a cached or a Numba function, or a ufunc.
        return (
            [getattr(value, "__wrapped__", None), getattr(value, "__name__", None)]
            if callable(value)
            else []
        )

    def _steady(self, named: Mapping[str, Any]) -> list[Any]:
        return [named[name] for name in sorted(named) if name not in self.changed]

    def _of_function(self, function: FunctionType) -> list[Any]:
        used = self._steady(named_by(function))
        return [function.__code__, function.__defaults__, function.__kwdefaults__, *used]

    def _code(self, outer: CodeType) -> Iterator[str]:
        for code in _nested(outer):
            lines = {
                offset: line
                for start, end, line in code.co_lines()
                for offset in range(start, end, 2)
            }
            loaded: dict[int | None, set[str]] = {}
            for step in dis.get_instructions(code):
                name, value = step.opname, step.argval
                on_line = loaded.setdefault(lines.get(step.offset), set())
                if name.startswith("LOAD_") and isinstance(value, str):
                    on_line.add(value)
                if name in ("STORE_SUBSCR", "STORE_SLICE") or (
                    name in ("LOAD_METHOD", "LOAD_ATTR") and value in _CHANGING_METHODS
                ):
                    self.changed |= on_line
                if (
                    name == "STORE_GLOBAL"
                    or (name == "STORE_DEREF" and value in code.co_freevars)
                    or (name == "STORE_ATTR" and code.co_name != "__init__")
                ):
                    self.changed.add(value)
                if name != "NOP" and not isinstance(value, CodeType):
                    # A local variable's name means nothing, and a set's order changes from run to
                    # run.
                    plain = (
                        step.arg
                        if "_FAST" in name
                        else sorted(map(repr, value))
                        if isinstance(value, frozenset)
                        else value
                    )
                    yield f"{name} {plain!r}"


def _held_by(value: Any) -> dict[str, Any] | None:
    """The values within an installed library's object, if it is one that only holds values."""
    if isinstance(value, (argparse.Namespace, SimpleNamespace)):
        return vars(value)
    if isinstance(value, (set, frozenset)):
        return {"": sorted(repr(each) for each in value if isinstance(each, (str, numbers.Number)))}
    if isinstance(value, (numbers.Number, range, datetime.date, datetime.timedelta, enum.Enum)):
        return {"": repr(value)}
    package = type(value).__module__.partition(".")[0]
    if package == "scipy" and hasattr(value, "tocoo"):
        return {name: getattr(value.tocoo(), name) for name in ("row", "col", "data")}
    if package == "scipy":  # a distribution or an interpolant, whose caches are private
        held = {k: v for k, v in getattr(value, "__dict__", {}).items() if k[0] != "_"}
        return held | {"": getattr(value, "_original_parameters", None)}
    if package == "sklearn" and hasattr(value, "get_params"):
        return {"": value.get_params(deep=False)}
    if hasattr(type(value), "__array__"):
        with contextlib.suppress(Exception):  # such as of a tensor on a GPU
            return {"": np.asarray(value)}
    return None


def named_by(function: FunctionType) -> dict[str, Any]:
    """The globals and the enclosing variables that it uses, and those of the user's modules."""
    code = function.__code__
    names = {name for each in _nested(code) for name in each.co_names}
    used = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # an empty cell
            used[name] = cell.cell_contents
    for module in [
        each for each in used.values() if isinstance(each, ModuleType) and is_users(each)
    ]:
        used |= {name: vars(module)[name] for name in names & vars(module).keys()}
    return used


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
