"""Notices what a call changes outside itself. A trace runs once, so it cannot repeat such writes.

It watches all that the function can reach by name: globals, closures, defaults, containers, the
user's own objects, arrays, iterators and random generators, and the two global generators.
"""

from __future__ import annotations

import contextlib
import functools
import operator
import pickle
import random
import sys
import traceback
from collections import deque
from collections.abc import Iterator, Mapping
from types import FunctionType, GeneratorType, MethodType, SimpleNamespace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._fingerprint import is_users, named_by
from .arrays import Array, Traced
from .errors import Line, refusal, users_line

_DEEPEST = 12
_SIMPLE = (bool, int, float, complex, str, bytes, type(None), np.generic)
_DRAW_ADVICE = "draw from its argument `noise`, not from np.random or a generator of its own"


class Surroundings:
    """As they were when this was made."""

    def __init__(self, function: Any, **more: Any) -> None:
        self._roots = {"the function": function, **more}
        self._before = dict(self._contents())

    def _contents(self) -> Iterator[tuple[str, tuple[Any, Any]]]:
        """Each thing's name, with the thing and a copy of its state."""
        yield "np.random", (random, pickle.dumps(np.random.get_state(legacy=False)))
        yield "Python's random", (random, random.getstate())
        seen: dict[int, Any] = {}
        queue = deque((name, value, 0) for name, value in self._roots.items())
        while queue:
            name, value, depth = queue.popleft()
            if isinstance(value, _SIMPLE):
                yield name, (value, repr(value))
            elif id(value) not in seen and depth < _DEEPEST:
                seen[id(value)] = value
                yield name, _with_state(value)
                queue.extend((*part, depth + 1) for part in _parts(name, value, depth))

    def changed(self) -> list[str]:
        now = dict(self._contents())
        return [
            name
            for name in {**self._before, **now}
            if name not in now
            or name not in self._before
            or not _same(self._before[name][1], now[name][1])
        ]

    def written_ids(self) -> list[NDArray[np.int64]]:
        """The memory of the traced arrays that have been written to."""
        found = {
            id(thing.memory): thing.memory
            for thing, state in self._before.values()
            if isinstance(thing, _TracedMemory) and not _same(thing.memory, state)
        }
        return list(found.values())

    def restore_arrays(self, *, traced_only: bool = False) -> None:
        for thing, state in self._before.values():
            array = (
                thing.memory if isinstance(thing, _TracedMemory) else None if traced_only else thing
            )
            if isinstance(array, np.ndarray) and array.flags.writeable and not _same(array, state):
                array[...] = state

    def refuse(self, name: str, complaint: str, line: Line | None = None) -> NoReturn:
        thing = self._before.get(name, (None,))[0]
        if thing is random or isinstance(thing, _GENERATORS):
            complaint = f"one draw of {name} would be frozen into the cost; {_DRAW_ADVICE}"
        raise refusal(complaint, line)


class _TracedMemory:
    """All the ids of which a traced array is a view."""

    def __init__(self, array: Array) -> None:
        self.memory = array.ids
        while isinstance(self.memory.base, np.ndarray):
            self.memory = self.memory.base


_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def _with_state(value: Any) -> tuple[Any, Any]:
    if isinstance(value, Array) and value.ids.flags.writeable:
        traced = _TracedMemory(value)
        return traced, traced.memory.copy()
    if isinstance(value, Traced):
        return value, value.ids
    if isinstance(value, np.ndarray):
        return value, value.copy() if value.flags.writeable else id(value)
    if isinstance(value, np.random.Generator):
        return value, pickle.dumps(value.bit_generator.state)
    if isinstance(value, np.random.RandomState):
        return value, pickle.dumps(value.get_state(legacy=False))
    if type(value) is random.Random:
        return value, value.getstate()
    if isinstance(value, (list, deque, set, bytearray)):
        return value, [item if isinstance(item, _SIMPLE) else None for item in value]
    if isinstance(value, GeneratorType):
        return value, value.gi_frame and value.gi_frame.f_lasti
    if isinstance(value, Iterator):
        return value, (operator.length_hint(value), repr(value))
    if type(value).__name__ in ("DataFrame", "Series"):
        return value, np.array(value)
    return value, type(value)


def _parts(name: str, value: Any, depth: int) -> list[tuple[str, Any]]:
    if isinstance(value, (tuple, list, deque)):
        return [(f"{name}[{n}]", v) for n, v in enumerate(value) if not isinstance(v, _SIMPLE)]
    if isinstance(value, Mapping):
        return [(f"{name}[{key!r}]", item) for key, item in value.items()]
    if isinstance(value, functools.partial):
        parts = {"func": value.func, "args": value.args, "keywords": value.keywords}
    elif isinstance(value, MethodType):
        parts = {"__func__": value.__func__, "__self__": value.__self__}
    elif isinstance(value, GeneratorType):
        parts = dict(value.gi_frame.f_locals) if value.gi_frame else {}
    elif isinstance(value, FunctionType) and (depth <= 1 or is_users(value)):
        own = {"__defaults__": value.__defaults__, "__kwdefaults__": value.__kwdefaults__}
        # Another function may have the same name for something else.
        where = f" in {value.__name__}" * (depth > 0)
        return [(key + where, item) for key, item in (named_by(value) | vars(value) | own).items()]
    elif isinstance(value, type):
        members = vars(value).items() if is_users(value) else ()
        parts = {key: item for key, item in members if key[:2] != "__" or key == "__call__"}
    elif isinstance(value, SimpleNamespace) or is_users(type(value)):
        slots = {key: getattr(value, key, None) for key in getattr(value, "__slots__", ())}
        parts = {**getattr(value, "__dict__", {}), **slots, "__class__": type(value)}
    elif isinstance(value, Traced) or not callable(value):
        parts = {}
    else:  # such as a decorated function, or a method of a generator
        parts = {key: getattr(value, key, None) for key in ("__wrapped__", "__self__")}
    return [(f"{name}.{key}", item) for key, item in parts.items()]


def _same(a: Any, b: Any) -> bool:
    if not (isinstance(a, np.ndarray) and isinstance(b, np.ndarray)):
        return type(a) is type(b) and bool(a == b)
    if a.dtype == object:
        return repr(a.tolist()) == repr(b.tolist())
    return (a.shape, a.dtype) == (b.shape, b.dtype) and a.tobytes() == b.tobytes()


@contextlib.contextmanager
def without_entropy() -> Iterator[None]:
    """Refuses a generator that is made without a seed, however seldom its draws would show."""

    def watch(frame: Any, event: str, called: Any) -> None:
        if event == "c_call" and called.__name__ == "urandom":
            files = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
            # A module that is imported for the first time may seed a generator of its own.
            if not any("importlib" in file for file in files):
                seen.append(users_line())

    seen: list[Line | None] = []
    profiler = sys.getprofile()
    if profiler is None:  # another may be of a kind that cannot be put back
        sys.setprofile(watch)
    try:
        yield
    finally:
        if profiler is None:
            sys.setprofile(None)
    if seen:
        raise refusal(f"one draw would be frozen into the cost; {_DRAW_ADVICE}", seen[0])
