"""Numbers and arrays that write C++ when NumPy computes with them.

An Array wraps a NumPy array of objects, each a Scalar or a plain number. So indexing, views and
broadcasting are NumPy's own, and what does not depend on a traced value is computed at once.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from ._tape import literal, refusal, tape

Objects = NDArray[np.object_]
UFUNCS: dict[str, Callable[..., Any]] = {}
"""For one element of each argument, of which at least one is a Scalar. See _ufuncs.py."""
FUNCTIONS: dict[str, Callable[..., Any]] = {}
"""For whole arrays, with NumPy's own arguments. See _array_functions.py."""


class Traced(NDArrayOperatorsMixin):
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name, (out,) = ufunc.__name__, options.pop("out", (None,))[:1]
        if name == "matmul":
            result = FUNCTIONS[name](*inputs)
        elif name not in UFUNCS or (method == "__call__" and options):
            unsupported(f"np.{name}" + "".join(f" with {option}=" for option in options))
        elif method == "__call__":
            result = each(functools.partial(_of_elements, ufunc), *inputs)
        elif method in ("reduce", "accumulate", "outer"):
            over = np.frompyfunc(_boxed(functools.partial(_of_elements, ufunc)), 2, 1)
            result = wrap(getattr(over, method)(*map(objects, inputs), **options))
        else:
            unsupported(f"np.{name}.{method}")
        if isinstance(out, Array):
            out[...] = result
            return out
        if isinstance(out, np.ndarray) and out.dtype.kind in "fO":
            # `plain += traced` gives the name a new array. Any other view of the old one must not
            # pass for the result.
            out[...] = objects(result) if out.dtype == object else np.nan
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ not in FUNCTIONS:
            unsupported(f"np.{function.__name__}")
        return FUNCTIONS[function.__name__](*args, **options)

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "size", "ndim"):
            return getattr(objects(self), name)
        if name in ("reshape", "transpose", "flatten", "tolist", "item"):
            return lambda *args: wrap(getattr(objects(self), name)(*args))
        # NumPy computes with an array of objects by calling their methods.
        if name in FUNCTIONS or name in UFUNCS:
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"a traced value has no attribute {name!r}")

    @property
    def T(self) -> Any:
        return wrap(objects(self).T)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool if all(map(is_truth, objects(self).flat)) else float)

    def astype(self, dtype: Any) -> Any:
        kind = np.dtype(dtype).kind
        return (
            self != 0 if kind == "b" else each(as_number, self if kind == "f" else np.trunc(self))
        )

    def __bool__(self) -> NoReturn:
        raise refusal(
            "Python cannot branch on a traced value, since every chain runs the same code. Write "
            "np.where(condition, a, b) for `if`; np.maximum and np.minimum for max and min; & | ~ "
            "for `and`, `or` and `not`; np.stack for np.array; and fm.loop for `while`"
        )

    def __float__(self) -> NoReturn:
        raise refusal(
            "a traced value is no Python number. Write np.exp for math.exp, and so on; leave out "
            "float(); and to fill an array, start from np.zeros_like(x, shape=n) or use np.stack"
        )

    def __index__(self) -> NoReturn:
        raise refusal(
            "a traced value is no Python integer. Write np.floor for int(), fm.take(array, i) for "
            "array[i], and fm.loop with a fixed count and np.where for range()"
        )

    __int__ = __index__

    def __round__(self, decimals: int = 0) -> Any:
        return FUNCTIONS["round"](self, decimals)


class Scalar(Traced):
    """A named constant of the C++ function: a Real, or else the truth of a comparison."""

    def __init__(self, expression: str, *, is_truth: bool = False, is_pure: bool = True) -> None:
        self.name = tape().define(expression, "auto" if is_truth else "Real", is_pure=is_pure)
        self.is_truth = is_truth
        self.scope = tape().scopes[-1]
        self.factors: tuple[Any, Any] | None = None  # of a product, which a sum may fuse

    def __repr__(self) -> str:
        return "<traced number>"


class Array(Traced):
    def __init__(self, items: Objects) -> None:
        self.items = items

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Any]:
        return map(wrap, self.items)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Traced) and index.dtype == bool:
            raise refusal(
                "a traced mask would give an array of unknown size; write np.where(mask, values, 0)"
            )
        return take(self, index) if isinstance(index, Traced) else wrap(self.items[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Scalar) and not index.is_truth:
            places = np.arange(len(self)).reshape(-1, *[1] * (self.ndim - 1))
            index = (index == places) | (index == places - len(self))
        if isinstance(index, Traced):
            index, value = ..., np.where(index, value, self)
        given = objects(value)
        self.items[index] = given if given.ndim else given[()]

    def __repr__(self) -> str:
        return f"<traced array of shape {self.items.shape}>"


def unsupported(what: str) -> NoReturn:
    raise refusal(
        f"{what} cannot be traced. Build it from arithmetic, np.where and the functions that "
        "docs/python.md lists, or leave out @fm.jit and pass vectorized=False"
    )


def objects(value: Any) -> Objects:
    """Any number, array or nested list, traced or not."""
    if isinstance(value, Array):
        return value.items
    if isinstance(value, Scalar):
        box = np.empty((), dtype=object)
        box[()] = value
        return box
    if isinstance(value, (list, tuple)) and value:
        return np.stack([objects(item) for item in value])
    array = np.asarray(value)
    if array.dtype.kind not in "biufO" or value is None:
        raise refusal(f"expected a number or an array of them, but got {value!r:.40}")
    return array.astype(object)


def wrap(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return Array(value) if value.ndim else value[()]


def each(function: Callable[..., Any], *arrays: Any) -> Any:
    """`function` of each element, with broadcasting."""
    return wrap(np.frompyfunc(_boxed(function), len(arrays), 1)(*map(objects, arrays)))


def _boxed(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*elements: Any) -> Any:
        result = function(*elements)
        return result.item() if isinstance(result, (np.generic, np.ndarray)) else result

    return call


def _of_elements(ufunc: np.ufunc, *elements: Any) -> Any:
    is_traced = any(isinstance(element, Scalar) for element in elements)
    return (UFUNCS[ufunc.__name__] if is_traced else ufunc)(*elements)


def is_truth(element: Any) -> bool:
    return (
        element.is_truth if isinstance(element, Scalar) else isinstance(element, (bool, np.bool_))
    )


def as_number(element: Any) -> Any:
    if not isinstance(element, Scalar):
        return float(element)
    return (
        Scalar(f"fm::select({truth(element)}, Real(1), Real(0))") if element.is_truth else element
    )


def _name(element: Scalar) -> str:
    if not any(scope is element.scope for scope in tape().scopes):
        raise refusal(
            "this value was made within fm.loop or another call; return it in the loop's state"
        )
    return element.name


def real(element: Any) -> str:
    """C++ for an element as a Real."""
    number = as_number(element)
    return _name(number) if isinstance(number, Scalar) else f"Real({literal(number)})"


def truth(element: Any) -> str:
    """C++ for an element as a condition."""
    if isinstance(element, Scalar) and element.is_truth:
        return _name(element)
    return f"({real(element)} != Real(0))"


def select(condition: Any, yes: Any, no: Any) -> Any:
    if not isinstance(condition, Scalar):
        return yes if condition else no
    chosen = Scalar(f"fm::select({truth(condition)}, {real(yes)}, {real(no)})")
    return chosen != 0 if is_truth(yes) and is_truth(no) else chosen


def take(array: Any, index: Any) -> Any:
    """``array[index]``, where a traced index may pick from any array. It looks at every item, and
    gives NaN for an index that is out of range."""
    if not isinstance(index, Traced):
        return (array if isinstance(array, Array) else np.asarray(array))[index]
    items = objects(array)
    place = objects(each(select, index < 0, index + len(items), index))
    place = wrap(place.reshape(place.shape + (1,) * (items.ndim - 1)))
    found: Any = np.nan
    for n, item in enumerate(items):
        found = each(select, place == n, item, found)
    return found
