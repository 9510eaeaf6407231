"""Reductions, running totals and orderings along axes."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import FUNCTIONS, cast, ids_of, lift, plain, varies, wrap, wrapped_around
from .errors import unsupported
from .graph import BOOL, FLOAT, INT, Ids, graph
from .ufuncs import select, stand_in

_OPERATIONS = {"add": "+", "multiply": "*", "maximum": "maximum", "minimum": "minimum"}
_OPERATIONS |= {"logical_or": "maximum", "logical_and": "minimum"}  # of 1 and 0


def _axes(ndim: int, axis: Any) -> list[int]:
    """Raises NumPy's own errors."""
    np.sum(np.zeros((1,) * ndim), axis)
    return list(range(ndim)) if axis is None or not ndim else sorted(np.atleast_1d(axis) % ndim)


def _to_end(ids: Ids, axes: list[int]) -> Ids:
    return np.moveaxis(ids, axes, range(-len(axes), 0))


def _reduce(
    ufunc: np.ufunc,
    a: Any,
    axis: Any = 0,
    dtype: Any = None,
    out: None = None,
    keepdims: bool = False,
    **options: Any,
) -> Any:
    if options:
        unsupported(f"a reduction with {min(options)}=")
    dtype = np.asarray(ufunc.reduce(stand_in(a), dtype=dtype)).dtype
    axes = _axes(lift(a).ndim, axis)
    ids = _to_end(ids_of(cast(a, dtype)), axes)
    kept = ids.shape[: ids.ndim - len(axes)]
    if ufunc.__name__ in _OPERATIONS:
        name = "maximum" if ufunc is np.add and dtype == BOOL else _OPERATIONS[ufunc.__name__]
        node = graph().compute("reduce", [graph().node_of(ids)], kept, FLOAT, (name, len(axes)))
        result = ids_of(wrapped_around(wrap(node.ids(), FLOAT), dtype))
    else:
        items = wrap(np.moveaxis(ids.reshape(*kept, -1), -1, 0), dtype)
        result = ids_of(functools.reduce(ufunc, items)).copy()
    return wrap(np.expand_dims(result, tuple(axes)) if keepdims else result, dtype)


def _along(op: str, a: Any, axis: int | None, detail: Any = None) -> Ids:
    ids = ids_of(a).flatten() if axis is None else np.atleast_1d(ids_of(a))
    moved = np.moveaxis(ids, axis or 0, -1)
    node = graph().compute(op, [graph().node_of(moved)], moved.shape, FLOAT, detail)
    return np.moveaxis(node.ids(), -1, axis or 0).copy()


def _accumulate(ufunc: np.ufunc, a: Any, axis: int | None = 0, dtype: Any = None) -> Any:
    dtype = ufunc.accumulate(stand_in(a), dtype=dtype).dtype
    if ufunc.__name__ not in _OPERATIONS:
        totals = np.moveaxis(cast(a, dtype).copy(), axis or 0, 0)
        for n in range(1, len(totals)):
            totals[n] = ufunc(totals[n - 1], totals[n])
        return np.moveaxis(totals, 0, axis or 0)
    name = "maximum" if ufunc is np.add and dtype == BOOL else _OPERATIONS[ufunc.__name__]
    return wrapped_around(wrap(_along("scan", cast(a, dtype), axis, (name, 1)), FLOAT), dtype)


def _reduction(ufunc: np.ufunc, *, takes_dtype: bool = False) -> Callable[..., Any]:
    def call(a: Any, axis: Any = None, *rest: Any, **options: Any) -> Any:
        rest = (None, *rest) if rest and not takes_dtype else rest
        return _reduce(ufunc, a, axis, *rest, **options)

    return call


def _count(a: Any, axis: Any) -> int:
    return math.prod(lift(a).shape[n] for n in _axes(lift(a).ndim, axis))


def _mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    if dtype is not None and np.dtype(dtype).kind != "f":
        unsupported("a mean in integers")
    return np.sum(cast(a, FLOAT), axis, keepdims=keepdims) / _count(a, axis)


def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = (cast(a, FLOAT) - _mean(a, axis, keepdims=True)) ** 2
    return np.sum(squares, axis, keepdims=keepdims) / np.float64(max(_count(a, axis) - ddof, 0))


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    a, weights = cast(a, FLOAT), cast(weights, FLOAT)
    if weights.shape != a.shape:
        if not isinstance(axis, int) or weights.shape != (a.shape[axis],):
            raise ValueError("the weights must have the array's shape, or the axis's length")
        a, axis = np.moveaxis(a, axis, -1), -1
    return np.sum(a * weights, axis) / np.sum(weights, axis)


def _place_of(best: Callable[..., Any]) -> Callable[..., Any]:
    """The first place that has the best value, or NaN, as in NumPy."""

    def call(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
        lines = np.ravel(a) if axis is None else np.moveaxis(a, axis, -1)
        is_best = (lines == best(lines, -1, keepdims=True)) | (lines != lines)
        length = lines.shape[-1]
        place = ids_of(np.min(select(is_best, np.arange(length), length - 1), -1))
        if place.max() > 0:
            graph().spans[graph().node_of(place)] = 0, length
        axes = tuple(_axes(lift(a).ndim, axis))
        return wrap(np.expand_dims(place, axes) if keepdims else place, INT)

    return call


def _sort(a: Any, axis: int | None = -1, kind: str | None = None) -> Any:
    return wrap(_along("sort", a, axis), lift(a).dtype)


def _quantile(a: Any, q: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    if varies(q):
        unsupported("a quantile at a traced level")
    np.quantile([0.0], plain(q))  # for its errors
    if np.ndim(q):
        return np.stack([_quantile(a, each, axis, keepdims=keepdims) for each in plain(q)])
    axes = _axes(lift(a).ndim, axis)
    ids = _to_end(ids_of(a), axes)
    ordered = _sort(wrap(ids.reshape(*ids.shape[: ids.ndim - len(axes)], -1), FLOAT))
    place = float(q) * (ordered.shape[-1] - 1)
    low, high, last = (ordered[..., n] for n in (math.floor(place), math.ceil(place), -1))
    value = select(last != last, last, low + (place % 1) * (high - low) if place % 1 else low)
    return np.expand_dims(value, tuple(axes)) if keepdims else value


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = cast(x, FLOAT)
    if ord in (None, "fro"):
        ord = 2
    elif x.ndim > 1 and not isinstance(axis, int):
        unsupported("a matrix norm other than Frobenius's")
    if abs(ord) == math.inf:
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    powers = x * x if ord == 2 else abs(x) ** ord if ord else 1.0 * (x != 0)
    return np.sum(powers, axis, keepdims=keepdims) ** (1 / (ord or 1))


FUNCTIONS.update(
    __reduce__=_reduce,
    __accumulate__=_accumulate,
    sum=_reduction(np.add, takes_dtype=True),
    prod=_reduction(np.multiply, takes_dtype=True),
    max=_reduction(np.maximum),
    amax=_reduction(np.maximum),
    min=_reduction(np.minimum),
    amin=_reduction(np.minimum),
    any=_reduction(np.logical_or),
    all=_reduction(np.logical_and),
    mean=_mean,
    average=_average,
    var=_variance,
    std=lambda *args, **options: np.sqrt(_variance(*args, **options)),
    ptp=lambda a, axis=None, **more: np.max(a, axis, **more) - np.min(a, axis, **more),
    count_nonzero=lambda a, axis=None, **more: np.sum(lift(a) != 0, axis, **more),
    argmax=_place_of(np.max),
    argmin=_place_of(np.min),
    cumsum=lambda a, axis=None, dtype=None: _accumulate(np.add, a, axis, dtype),
    cumprod=lambda a, axis=None, dtype=None: _accumulate(np.multiply, a, axis, dtype),
    sort=_sort,
    median=lambda a, axis=None, **more: _quantile(a, 0.5, axis, **more),
    quantile=_quantile,
    percentile=lambda a, q, axis=None, **more: _quantile(a, np.divide(q, 100), axis, **more),
    norm=_norm,
)
