"""NumPy's functions that rearrange, create and choose among traced arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import indexing, products, reductions  # noqa: F401 (they fill the table too)
from .arrays import (
    FUNCTIONS,
    GIVE_VIEWS_OR_WRITE,
    cast,
    ids_of,
    lift,
    plain,
    shape_of,
    varies,
    wrap,
)
from .errors import refusal, unsupported
from .graph import FLOAT
from .ufuncs import polynomial, select, stand_in


def _on_ids(name: str, ids: Any, dtype: np.dtype[Any], args: Any, options: dict[str, Any]) -> Any:
    if varies((*args, *options.values())) or options.keys() & {"out", "dtype"}:
        unsupported(f"np.{name} with these arguments")
    moved = getattr(np, name)(ids, *plain(args), **{k: plain(v) for k, v in options.items()})
    if isinstance(moved, (list, tuple)):
        return [wrap(part, dtype) for part in moved]
    return wrap(np.asarray(moved), dtype)


def _moving(name: str) -> Callable[..., Any]:
    """A function that only moves the elements of its first argument can move their ids."""
    return lambda a, *args, **options: _on_ids(name, ids_of(a), lift(a).dtype, args, options)


def _joining(name: str) -> Callable[..., Any]:
    def call(arrays: Any, *args: Any, **options: Any) -> Any:
        parts = [lift(array) for array in arrays]
        dtype = np.result_type(*{part.dtype for part in parts})
        return _on_ids(name, [part.ids for part in parts], dtype, args, options)

    return call


def _each(name: str) -> Callable[..., Any]:
    move = _moving(name)
    return lambda *arrays: move(arrays[0]) if len(arrays) == 1 else tuple(map(move, arrays))


def _append(arr: Any, values: Any, axis: int | None = None) -> Any:
    parts = [np.ravel(lift(part)) if axis is None else lift(part) for part in (arr, values)]
    return np.concatenate(parts, axis or 0)


def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    dtype = lift(arr).dtype
    return _on_ids("insert", ids_of(arr), dtype, (obj, ids_of(cast(values, dtype)), axis), {})


def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        unsupported(f"np.pad with mode={mode!r}")
    dtype = lift(array).dtype
    more = {"constant_values": ids_of(cast(constant_values, dtype))} if mode == "constant" else {}
    return _on_ids("pad", ids_of(array), dtype, (pad_width, mode), more)


def _diff(a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    lines = FUNCTIONS["moveaxis"](a, axis, -1)
    for name, end in ends.items():
        shape = (*lines.shape[:-1], 1)
        part = (
            FUNCTIONS["moveaxis"](end, axis, -1)
            if shape_of(end)
            else np.broadcast_to(lift(end), shape)
        )
        lines = np.concatenate({"prepend": [part, lines], "append": [lines, part]}[name], -1)
    for _ in range(n):
        lines = (operator.ne if lines.dtype == bool else operator.sub)(
            lines[..., 1:], lines[..., :-1]
        )
    return np.moveaxis(lines, -1, axis)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **ends: Any) -> Any:
    low, high = ends.pop("min", a_min), ends.pop("max", a_max)
    if any(value is not None for value in ends.values()):
        unsupported(f"np.clip with {min(ends)}=")
    raised = lift(a).copy() if low is None else np.maximum(a, low)
    return raised if high is None else np.minimum(raised, high)


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        unsupported("np.where without its two choices")
    return wrap(ids_of(select(condition, *choices)), np.where(True, *map(stand_in, choices)).dtype)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    """A bisection, whose turns are the same for every value."""
    a, v = lift(a), lift(v)
    is_after = {"left": operator.gt, "right": operator.ge}[side]
    count: Any = np.zeros(v.shape, dtype=int)
    for bit in reversed(range(a.size.bit_length())):
        further = np.minimum(count + 2**bit, a.size)
        count = _where(is_after(v, a[further - 1]) | (v != v), further, count)
    return count


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    most_added_up = 32
    xp, fp = cast(xp, FLOAT), cast(fp, FLOAT)
    if xp.ndim != 1 or xp.shape != fp.shape or not (varies(xp) or np.all(np.diff(xp) > 0)):
        raise refusal("np.interp needs rising points xp, and as many values fp")
    if xp.size > most_added_up:
        k = np.clip(searchsorted(xp, x) - 1, 0, xp.size - 2)
        return fp[k] + np.diff(fp)[k] * np.clip((x - xp[k]) / np.diff(xp)[k], 0, 1)
    value = fp[0] + 0 * lift(x)
    for low, high, start, end in zip(xp, xp[1:], fp, fp[1:], strict=False):
        value = value + (end - start) * np.clip((x - low) / (high - low), 0, 1)
    return value


def _take(a: Any, indices: Any, axis: int | None = None) -> Any:
    before = () if axis is None else (slice(None),) * range(lift(a).ndim)[axis]
    found = (np.ravel(lift(a)) if axis is None else lift(a))[(*before, indices)]
    return found.copy()


def _take_along_axis(arr: Any, indices: Any, axis: int | None = -1) -> Any:
    arr = np.ravel(lift(arr)) if axis is None else lift(arr)
    index: list[Any] = list(np.indices(arr.shape, sparse=True))
    index[axis or 0] = indices
    return arr[tuple(index)]


def _round(a: Any, decimals: int = 0) -> Any:
    if lift(a).dtype.kind != "f" and decimals >= 0:
        return lift(a).copy()
    scale = 10.0 ** abs(decimals)
    rounded = np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale
    return cast(rounded, lift(a).dtype)


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    dtype = lift(a).dtype if dtype is None else np.dtype(dtype)
    filler = ids_of(cast(fill_value, dtype))
    return wrap(np.broadcast_to(filler, shape_of(a) if shape is None else shape).copy(), dtype)


def _copy_to(dst: Any, src: Any) -> None:
    dst[...] = src


def _fill_diagonal(a: Any, val: Any) -> None:
    ids = ids_of(a).copy()
    np.fill_diagonal(ids, ids_of(cast(val, a.dtype)))
    a[...] = wrap(ids, a.dtype)


_MOVING = """array_split broadcast_to copy delete diag diagonal expand_dims flip fliplr flipud
hsplit moveaxis ravel repeat reshape roll rot90 split squeeze swapaxes tile
transpose tril triu vsplit"""
_OF_CONSTANTS_TOO: dict[str, Callable[..., Any]] = {
    **{name: _moving(name) for name in _MOVING.split()},
    **{name: _each(name) for name in ("atleast_1d", "atleast_2d", "atleast_3d")},
    "full_like": _full_like,
    "zeros_like": lambda a, *args, **options: _full_like(a, 0, *args, **options),
    "ones_like": lambda a, *args, **options: _full_like(a, 1, *args, **options),
    "empty_like": lambda a, *args, **options: _full_like(a, 0, *args, **options),
    "fill_diagonal": _fill_diagonal,
    "copyto": _copy_to,
    "shape": shape_of,
    "ndim": lambda a: len(shape_of(a)),
    "size": lambda a, axis=None: np.size(ids_of(a), axis),
}
GIVE_VIEWS_OR_WRITE.update(_OF_CONSTANTS_TOO)
FUNCTIONS.update(
    _OF_CONSTANTS_TOO,
    **{n: _joining(n) for n in ("concatenate", "stack", "hstack", "vstack", "column_stack")},
    append=_append,
    insert=_insert,
    pad=_pad,
    diff=_diff,
    where=_where,
    select=_select,
    clip=_clip,
    searchsorted=searchsorted,
    interp=_interp,
    polyval=lambda p, x: polynomial(p, lift(x)) + np.zeros(shape_of(x)),
    take=_take,
    take_along_axis=_take_along_axis,
    round=_round,
    around=_round,
)
