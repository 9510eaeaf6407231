"""NumPy's functions of whole arrays, on traced ones."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._traced import FUNCTIONS, Traced, as_number, each, objects, select, take, unsupported, wrap
from ._ufuncs import add_term, polynomial

Items = list[Any]


def _on_objects(name: str) -> Callable[..., Any]:
    """For a function that only moves, adds and multiplies elements, NumPy's own code will do."""

    def unwrapped(value: Any) -> Any:
        if isinstance(value, (list, tuple)):
            return type(value)(map(unwrapped, value))
        return objects(value) if isinstance(value, Traced) else value

    def call(*args: Any, **options: Any) -> Any:
        result = getattr(np, name)(
            *unwrapped(args), **{key: unwrapped(value) for key, value in options.items()}
        )
        return [wrap(part) for part in result] if isinstance(result, list) else wrap(result)

    return call


def _reduction(of_items: Callable[..., Any]) -> Callable[..., Any]:
    def call(a: Any, axis: Any = None, *, keepdims: bool = False, **options: Any) -> Any:
        if refused := options.keys() & {"out", "where", "initial", "dtype"}:
            unsupported(f"a reduction with {min(refused)}=")
        items = objects(a)
        axes = range(items.ndim) if axis is None else np.atleast_1d(axis) % items.ndim
        moved = np.moveaxis(items, list(axes), range(-len(axes), 0))
        result = np.empty(moved.shape[: items.ndim - len(axes)], dtype=object)
        for index in np.ndindex(result.shape):
            result[index] = of_items(list(moved[(*index, ...)].flat), **options)
        return wrap(np.expand_dims(result, tuple(axes)) if keepdims else result)

    return call


def _along(of_items: Callable[[Items], Items], usual_axis: int | None) -> Callable[..., Any]:
    def call(a: Any, axis: int | None = usual_axis) -> Any:
        items = objects(a).flatten() if axis is None else objects(a).copy()
        lines = np.moveaxis(items, axis or 0, -1)
        for index in np.ndindex(lines.shape[:-1]):
            lines[index] = objects(of_items(list(lines[index])))
        return wrap(items)

    return call


def _sum(items: Items) -> Any:
    return functools.reduce(add_term, items, 0.0)


def _variance(items: Items, ddof: int = 0) -> Any:
    mean = _sum(items) / len(items)
    return _sum([(item - mean) ** 2 for item in items]) / (len(items) - ddof)


def _place_of_best(items: Items, beats: np.ufunc) -> Any:
    best, place = items[0], 0
    for n, item in enumerate(items[1:], 1):
        is_better = beats(item, best)
        best, place = select(is_better, item, best), select(is_better, n, place)
    return place


def _sorting_network(size: int) -> Iterator[tuple[int, int]]:
    """Batcher's odd-even merge, which compares the same pairs whatever the values."""
    for level in range(max(size - 1, 0).bit_length()):
        run = 1 << level
        for gap in (run >> n for n in range(level + 1)):
            for first in range(gap % run, size - gap, 2 * gap):
                for i in range(first, min(first + gap, size - gap)):
                    if i // (2 * run) == (i + gap) // (2 * run):
                        yield i, i + gap


def _sorted(items: Items) -> Items:
    items = list(items)
    for i, j in _sorting_network(len(items)):
        items[i], items[j] = np.minimum(items[i], items[j]), np.maximum(items[i], items[j])
    return items


def _quantile(items: Items, q: float = 0.5) -> Any:
    ordered, place = _sorted(items), float(q) * (len(items) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return low + (place % 1) * (high - low)


def _matmul(a: Any, b: Any) -> Any:
    left, right = objects(a), objects(b)
    if not (1 <= left.ndim <= 2 and 1 <= right.ndim <= 2):
        unsupported(f"a product of arrays with {left.ndim} and {right.ndim} dimensions")
    if left.shape[-1] != len(right):
        raise ValueError(f"shapes {left.shape} and {right.shape} do not align")
    result = np.empty(left.shape[:-1] + right.shape[1:], dtype=object)
    for i, j in itertools.product(np.ndindex(left.shape[:-1]), np.ndindex(right.shape[1:])):
        # The zeros of a constant matrix cost nothing.
        pairs = zip(left[i], right.T[j], strict=True)
        result[i + j] = _sum(
            [p * q for p, q in pairs if all(isinstance(v, Traced) or v != 0 for v in (p, q))]
        )
    return wrap(result)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord in (None, "fro"):
        ord = 2
    elif x.ndim > 1 and not isinstance(axis, int):
        unsupported("a matrix norm other than Frobenius's")
    if abs(ord) == math.inf:
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    powers = x * x if ord == 2 else abs(x) ** ord if ord else x != 0
    return np.sum(powers, axis, keepdims=keepdims) ** (1 / (ord or 1))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **ends: Any) -> Any:
    low, high = ends.get("min", a_min), ends.get("max", a_max)
    raised = a if low is None else np.maximum(a, low)
    return raised if high is None else np.minimum(raised, high)


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        unsupported("np.where without its two choices")
    return each(select, condition, *choices)


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = each(select, condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    value = fp[0] + 0 * x
    for low, high, start, end in zip(xp, xp[1:], fp, fp[1:], strict=False):
        value = value + (end - start) * np.clip((x - low) / (high - low), 0, 1)
    return value


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    filled = each(bool if dtype in (bool, np.bool_) else as_number, fill_value)
    return wrap(np.broadcast_to(objects(filled), np.shape(a) if shape is None else shape).copy())


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    if np.shape(weights) != np.shape(a):
        unsupported("np.average with weights of another shape")
    return np.sum(a * weights, axis) / np.sum(weights, axis)


def _fold(ufunc: np.ufunc, *first: Any) -> Callable[..., Any]:
    return _reduction(lambda items: functools.reduce(ufunc, items, *first))


FUNCTIONS.update(
    {
        name: _on_objects(name)
        for name in """append atleast_1d atleast_2d broadcast_to column_stack concatenate copy
        delete diag diagonal diff einsum expand_dims flip hstack insert kron moveaxis ndim outer
        ravel repeat reshape roll shape size split squeeze stack swapaxes tensordot tile trace
        transpose tril triu vstack""".split()  # noqa: SIM905
    }
)
FUNCTIONS.update(
    sum=_reduction(_sum),
    prod=_fold(np.multiply, 1.0),
    mean=_reduction(lambda items: _sum(items) / len(items)),
    average=_average,
    var=_reduction(_variance),
    std=_reduction(lambda items, ddof=0: np.sqrt(_variance(items, ddof))),
    max=_fold(np.maximum),
    amax=_fold(np.maximum),
    min=_fold(np.minimum),
    amin=_fold(np.minimum),
    ptp=lambda a, axis=None: np.max(a, axis) - np.min(a, axis),
    any=_fold(np.logical_or, False),
    all=_fold(np.logical_and, True),
    count_nonzero=lambda a, axis=None: np.sum(a != 0, axis),
    argmax=_reduction(lambda items: _place_of_best(items, np.greater)),
    argmin=_reduction(lambda items: _place_of_best(items, np.less)),
    median=_reduction(_quantile),
    quantile=lambda a, q, axis=None: _reduction(_quantile)(a, axis, q=q),
    percentile=lambda a, q, axis=None: np.quantile(a, q / 100, axis),
    cumsum=_along(lambda items: list(itertools.accumulate(map(as_number, items))), None),
    cumprod=_along(lambda items: list(itertools.accumulate(items, np.multiply)), None),
    sort=_along(_sorted, -1),
    matmul=_matmul,
    dot=lambda a, b: a * b if 0 in (np.ndim(a), np.ndim(b)) else _matmul(a, b),
    inner=lambda a, b: np.dot(a, np.transpose(b)),
    vdot=lambda a, b: np.dot(np.ravel(a), np.ravel(b)),
    norm=_norm,
    where=_where,
    select=_select,
    clip=_clip,
    interp=_interp,
    polyval=polynomial,
    take=lambda a, indices: take(np.ravel(a), indices),
    round=lambda a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals,
    around=lambda a, decimals=0: np.round(a, decimals),
    full_like=_full_like,
    zeros_like=lambda a, *args, **options: _full_like(a, 0, *args, **options),
    ones_like=lambda a, *args, **options: _full_like(a, 1, *args, **options),
    empty_like=lambda a, *args, **options: _full_like(a, np.nan, *args, **options),
)
