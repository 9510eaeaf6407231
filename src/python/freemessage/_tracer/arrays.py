"""The numbers and arrays that a function is traced with. See graph.py for what they hold.

What depends on no traced value is computed at once, by NumPy itself. An array of such values stays
an Array, so that traced values can still be written into it.
"""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from .errors import refusal, unsupported
from .graph import BOOL, FLOAT, Ids, Node, Shape, current, graph, is_constant

UFUNCS: dict[str, Callable[..., Any]] = {}
"""Each takes and gives arrays of doubles or truths. See ufuncs.py."""
FUNCTIONS: dict[str, Callable[..., Any]] = {}
"""With NumPy's own arguments. See functions.py. The dunder names are the hooks of Traced."""
GIVE_VIEWS_OR_WRITE: set[str] = set()
"""The functions that NumPy must not compute on a copy, even of constants."""


class Traced(NDArrayOperatorsMixin):
    def __init__(self, ids: Ids, dtype: np.dtype[Any]) -> None:
        vars(self).update(ids=ids, dtype=dtype, _graph=graph())

    ids: Ids
    dtype: np.dtype[Any]

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        unsupported(f"setting an array's {name}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return FUNCTIONS["__array_ufunc__"](ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = function.__name__
        if name in GIVE_VIEWS_OR_WRITE:
            return FUNCTIONS[name](*args, **options)
        if options.get("out") is not None:
            unsupported(f"np.{name} with out=")
        if not any(map(varies, (*args, *options.values()))):
            return folded(function, args, options)
        if name not in FUNCTIONS or "scimath" in function.__module__:
            unsupported(f"np.{name}")
        return FUNCTIONS[name](*args, **options)

    def __getitem__(self, index: Any) -> Any:
        return FUNCTIONS["__getitem__"](self, index)

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "size", "ndim"):
            return getattr(self.ids, name)
        if name in ("T", "mT"):
            return wrap(getattr(ids_of(self), name), self.dtype)
        if name in ("reshape", "transpose", "flatten", "copy"):
            move = getattr(ids_of(self), name)
            return lambda *args, **options: wrap(move(*args, **options), self.dtype)
        # NumPy computes with an array of objects by calling their methods, such as `exp`.
        is_method = name in FUNCTIONS and callable(getattr(np.ndarray, name, None))
        if name[:1] != "_" and (is_method or name in UFUNCS) and hasattr(np, name):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"a traced value has no attribute {name!r}")

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Any:
        return self.copy()

    @property
    def real(self) -> Traced:
        return self

    def item(self, *place: int) -> Any:
        return wrap(np.asarray(ids_of(self).item(*place)), self.dtype)

    def tolist(self) -> Any:
        return self

    def astype(self, dtype: DTypeLike, copy: bool = True) -> Any:
        if not copy and np.dtype(dtype) == self.dtype:
            return self
        return wrap(ids_of(cast(self, np.dtype(dtype))).copy("K"), np.dtype(dtype))

    def _as_plain(self, complaint: str) -> NDArray[Any]:
        if varies(self):
            raise refusal(complaint)
        return np.asarray(plain(self))

    def __bool__(self) -> bool:
        return bool(
            self._as_plain(
                "Python cannot branch on a traced value, since every chain runs the same code. "
                "Write np.where(condition, a, b) for `if`; np.maximum and np.minimum for max and "
                "min; & | ~ for `and`, `or` and `not`; np.stack for np.array; and fm.while_loop "
                "for `while`"
            )
        )

    def __float__(self) -> float:
        return float(self._as_plain(_NO_NUMBER))

    def __index__(self) -> int:
        return self._as_plain(
            "a traced value is no Python integer. Write np.floor for int(), fm.take(array, i) for "
            "array[i], fm.take(array, i + np.arange(n)) for array[i : i + n], and fm.while_loop "
            "for range()"
        ).__index__()

    __int__ = __index__

    def __round__(self, decimals: int | None = None) -> Any:
        return np.round(self, decimals or 0).astype(int if decimals is None else self.dtype)  # type: ignore[call-overload,unused-ignore]


_NO_NUMBER = (
    "a traced value is no Python number. Write np.exp for math.exp, and so on; leave out float(); "
    "and to fill an array, start from np.zeros_like(x, shape=n) or use np.stack"
)


@numbers.Number.register  # for np.isscalar
class Scalar(Traced):
    def __iter__(self) -> NoReturn:
        raise TypeError("a number is not iterable")

    def __repr__(self) -> str:
        return "<traced number>"


class Array(Traced):
    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Any]:
        return (wrap(np.asarray(row), self.dtype) for row in ids_of(self))

    def __setitem__(self, index: Any, value: Any) -> None:
        FUNCTIONS["__setitem__"](self, index, value)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        """Unless it is constant, an array of objects, on which all work is unrolled."""
        if not varies(self) or (dtype is not None and np.dtype(dtype).kind != "O"):
            return np.asarray(self._as_plain(_NO_NUMBER), dtype=dtype)
        items = np.empty(self.size, dtype=object)
        for n, item in enumerate(self.flatten()):
            items[n] = item
        return items.reshape(self.ids.shape)

    def tolist(self) -> Any:
        return [item.tolist() for item in self]

    def sort(self, axis: int = -1, kind: str | None = None) -> None:
        self[...] = np.sort(self, axis)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __repr__(self) -> str:
        return f"<traced array of shape {self.ids.shape}>"


def varies(value: Any) -> bool:
    """Whether it holds any traced value that is no constant."""
    if isinstance(value, Traced):
        return not is_constant(value.ids)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return any(map(varies, value.flat))
    return isinstance(value, (list, tuple)) and any(map(varies, value))


def plain(value: Any) -> Any:
    """With NumPy's arrays in place of constant Arrays. Whatever varies stays."""
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, Traced) and not varies(value):
        return graph().values_of(ids_of(value)).astype(value.dtype)
    return value


def folded(function: Callable[..., Any], args: Any, options: dict[str, Any]) -> Any:
    """What NumPy itself makes of constants."""

    def lifted(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(lifted, value))
        is_array = isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "biuf"
        return lift(value) if is_array else value

    if function.__name__ in ("put", "place", "putmask", "put_along_axis"):  # it would get a copy
        unsupported(f"np.{function.__name__}")
    return lifted(function(*plain(tuple(args)), **{k: plain(v) for k, v in options.items()}))


def lift(value: Any) -> Traced:
    """Any number, array or nested list as a Traced, even if it is constant."""
    if isinstance(value, Traced):
        if vars(value)["_graph"] is not current.get():
            raise refusal("a traced value has outlived the call that made it; do not keep it")
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        flat = lift(list(value.flat))
        return _traced(flat.ids.reshape(value.shape), flat.dtype)
    if isinstance(value, (list, tuple)) and varies(value):
        items = [lift(item) for item in value]
        dtype = np.result_type(*{item.dtype for item in items})
        return _traced(np.stack([item.ids for item in items]), dtype)
    array = np.asarray(plain(value))
    if array.dtype.kind not in "biuf" or isinstance(value, np.ma.MaskedArray | np.matrix):
        raise refusal(f"expected a number or a plain array of them, but got {value!r:.40}")
    return _traced(graph().constant(array).ids(), array.dtype)


def _traced(ids: Ids, dtype: np.dtype[Any]) -> Traced:
    if dtype.kind == "f" and dtype.itemsize < FLOAT.itemsize and not is_constant(ids):
        graph().is_coarse = True
    return Array(ids, dtype) if ids.ndim else Scalar(np.asarray(ids), dtype)


def wrap(ids: Ids, dtype: np.dtype[Any]) -> Any:
    """What the user's code gets, for which a constant number is one of NumPy's."""
    if ids.ndim == 0 and is_constant(ids):
        return graph().values_of(np.asarray(ids)).astype(dtype)[()]
    return _traced(ids, dtype)


def value_of(node: Node, dtype: np.dtype[Any] | None = None) -> Any:
    return wrap(node.ids(), dtype or node.dtype)


def ids_of(value: Any) -> Ids:
    return lift(value).ids


def shape_of(value: Any) -> Shape:
    return lift(value).ids.shape


def node_of(value: Any) -> Node:
    return graph().node_of(ids_of(value))


def elementwise(name: str, *operands: Any, dtype: np.dtype[Any] = FLOAT) -> Any:
    """One of graph.ELEMENTWISE."""
    nodes = [node_of(operand) for operand in operands]
    shape = np.broadcast_shapes(*(node.shape for node in nodes))
    if 0 in shape:
        return lift(np.empty(shape, dtype))
    return value_of(graph().compute("elementwise", nodes, shape, dtype, name), dtype)


def cast(value: Any, dtype: np.dtype[Any]) -> Any:
    """As NumPy's astype, but it may share the value's ids. Truths count as 1 and 0."""
    own = lift(value)
    if dtype.kind not in "biuf":
        unsupported(f"an array of {dtype}")
    if own.dtype == dtype:
        return own
    if not varies(own):
        return lift(plain(own).astype(dtype))
    if dtype == BOOL:
        return elementwise("!=", own, 0, dtype=BOOL)
    if dtype.kind == "f" or np.can_cast(own.dtype, dtype):
        return _traced(own.ids, dtype)
    return wrapped_around(np.trunc(own) if own.dtype.kind == "f" else own, dtype)


def wrapped_around(whole: Any, dtype: np.dtype[Any]) -> Traced:
    """Whole numbers as that type. A double cannot tell where one of 64 bits would overflow."""
    number: Any = _traced(ids_of(whole), FLOAT)
    if dtype.kind in "iu" and dtype.itemsize < 8:
        low, count = np.iinfo(dtype).min, 2.0 ** (8 * dtype.itemsize)
        number = number - count * np.floor((number - low) / count)
    return _traced(ids_of(number), dtype)
