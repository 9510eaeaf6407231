"""The mark on a function that is to be compiled, and how its arguments reach it."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any, overload

import numpy as np

from .. import _core
from .graph import current


class Jitted:
    """A function that :func:`jit` has marked. Calling it runs the plain Python."""

    def __init__(self, function: Callable[..., Any], dimension: int | None = None) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._dimension = dimension
        self._listed = list(inspect.signature(function).parameters.values())

    def __call__(
        self, x: Any, noise: Any = None, *args: Any, data: Any = None, **parameters: Any
    ) -> Any:
        """``noise`` is a NumPy Generator or a seed. ``data`` is as for a study."""
        if current.get() is not None:  # another traced function calls it
            return self._call(x, noise, args, parameters, data)
        generator = noise if hasattr(noise, "normal") else np.random.default_rng(noise)
        if data is not None and not self._takes_data(args):
            generator = _GeneratorWithRows(generator, np.asarray(data, dtype=np.float64))
            data = None
        if isinstance(x, Mapping):
            x = {name: np.array(part, dtype=np.float64)[()] for name, part in x.items()}
        else:
            x = np.array(x, dtype=np.float64)
        return self._call(x, generator, args, parameters, data)

    def __get__(self, instance: object, owner: type | None = None) -> Jitted:
        """As a method, it binds its object."""
        if instance is None:
            return self
        return Jitted(self._function.__get__(instance, owner), self._dimension)

    def __reduce__(self) -> str | tuple[Any, ...]:
        """By its name if it has taken the function's place there."""
        if inspect.ismethod(self._function):
            return getattr, (self._function.__self__, self._function.__name__)
        name = getattr(self._function, "__qualname__", "")
        found: Any = sys.modules.get(self._function.__module__)
        for part in name.split("."):
            found = getattr(found, part, None)
        return name if found is self else (Jitted, (self._function, self._dimension))

    def _names_noise(self) -> bool:
        return len(self._listed) > 1 and self._listed[1].name in ("noise", "rng")

    def _takes_data(self, args: tuple[Any, ...]) -> bool:
        """Whether it has a parameter `data` that is not for the noise, nor for one of `args`."""
        required = [each for each in self._listed[1:] if each.default is each.empty]
        own = next((each for each in required if each.name == "data"), None)
        if own is None or own.kind is own.KEYWORD_ONLY:
            return own is not None
        if len(required) == 1 and not args:
            code = getattr(self._function, "__code__", None)
            return code is None or "row" not in code.co_names  # `data.row()` is the noise's
        return len(required) > len(args) + 1

    def _call(
        self, x: Any, noise: Any, args: tuple[Any, ...], parameters: Mapping[str, Any], data: Any
    ) -> Any:
        named = {**parameters, **({} if data is None else {"data": data})}
        required = [
            each
            for each in self._listed[1:]
            if each.default is each.empty and each.name not in named
        ]
        takes_noise = len(required) > len(args) or self._names_noise()
        return self._function(x, *[noise] * takes_noise, *args, **named)

    def _defaults(self, named: Collection[str], args: tuple[Any, ...]) -> dict[str, float]:
        """A whole number may be a size or a count, so it stays a constant unless it is named."""
        return {
            each.name: float(each.default)
            for place, each in enumerate(self._listed)
            if (place > len(args) + self._names_noise() or each.kind is each.KEYWORD_ONLY)
            and isinstance(each.default, (float, int) if each.name in named else float)
        }


class _GeneratorWithRows:
    def __init__(self, generator: Any, rows: Any) -> None:
        self._generator, self._rows = generator, rows

    def row(self) -> Any:
        return self._rows[self._generator.integers(len(self._rows))].copy()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)


@overload
def jit(function: Callable[..., Any], /) -> Jitted: ...
@overload
def jit(*, dimension: int) -> Callable[[Callable[..., Any]], Jitted]: ...
def jit(function: Callable[..., Any] | None = None, /, *, dimension: int | None = None) -> Any:
    """Marks ``cost(x, noise)``, a NumPy function of one point, to be compiled into the solver.

    It is traced when a study runs, so it sees the values that its globals have then. Further
    arguments with a float default are parameters, which ``problem.parameters.NAME`` sets or sweeps.
    An argument named ``data`` gets the study's ``data``: an array, or a dict of any arrays.
    """
    if dimension is not None and dimension < 1:
        raise _core.InputError(f"dimension must be at least 1, but is {dimension}")
    return (
        functools.partial(Jitted, dimension=dimension)
        if function is None
        else Jitted(function, dimension)
    )
