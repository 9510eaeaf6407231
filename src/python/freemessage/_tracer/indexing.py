"""Reading and writing arrays at places that are traced. Any other index is NumPy's own affair."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from .arrays import (
    FUNCTIONS,
    Array,
    Traced,
    cast,
    ids_of,
    lift,
    node_of,
    plain,
    shape_of,
    varies,
    wrap,
)
from .errors import refusal
from .graph import BOOL, FLOAT, Ids, current, graph
from .ufuncs import select

# Up to this length, comparing an index with every place is quicker than a load for each lane.
_SHORT_AXIS = 8


def _entries(index: Any) -> tuple[Any, ...]:
    entries: tuple[Any, ...] = plain(index if isinstance(index, tuple) else (index,))
    for entry in entries:
        if isinstance(entry, slice):
            for end in (entry.start, entry.stop, entry.step):
                if varies(end):
                    end.__index__()  # which refuses, with advice
    return entries


class _Selection:
    """An index with traced entries, as `view[indices]`: they run over the view's first axes."""

    def __init__(self, ids: Ids, entries: tuple[Any, ...]) -> None:
        spelt = [part for entry in entries for part in _without_masks(entry)]
        picked = [n for n, entry in enumerate(spelt) if not _is_basic(entry)]
        # NumPy puts the indices' axes in their place if they stand together, and else first.
        are_together = picked[-1] - picked[0] == len(picked) - 1
        taken = sum(entry is not None and entry is not ... for entry in spelt)
        widths = [ids.ndim - taken if entry is ... else 1 for entry in spelt]
        axes = [sum(widths[:n]) for n in picked]
        whole = ids[tuple(entry if _is_basic(entry) else slice(None) for entry in spelt)]
        self.view = np.moveaxis(whole, axes, range(len(axes)))
        self.shape = np.broadcast_shapes(*(shape_of(spelt[n]) for n in picked))
        self.places = [(axes[0] if are_together else 0) + n for n in range(len(self.shape))]
        self.rest = self.view.shape[len(axes) :]
        self.indices: list[Any] = []
        self.is_valid: Any = np.True_
        for n, length in zip(picked, self.view.shape, strict=False):
            self._add_index(spelt[n], length)
        self.is_shared = all(node_of(index).is_shared for index in self.indices)

    def _add_index(self, index: Any, length: int) -> None:
        """Every index that is kept lies within its axis, so the compiled code needs no check."""
        if not varies(index):
            self.indices.append(np.arange(length)[index])
            return
        if length == 0:
            raise IndexError("an empty axis has no place to index")
        is_whole = lift(index).dtype.kind != "f"
        low, high = graph().spans.get(node_of(index), (-1, 0))
        index = cast(index, FLOAT)
        if low < 0 or high > length:
            index = select(index < 0, index + length, index)
            is_valid = (index >= 0) & (index < length)
            is_valid = is_valid if is_whole else is_valid & (np.floor(index) == index)
            self.is_valid = self.is_valid & is_valid
            index = select(is_valid, index, 0)
        self.indices.append(index)

    def _spread(self, value: Any) -> Any:
        return value[(..., *[None] * len(self.rest))]

    def read(self) -> Ids:
        if 0 in self.shape + self.rest:
            found = np.zeros(self.shape + self.rest, dtype=np.int64)
        elif len(self.indices) == 1 and len(self.view) <= _SHORT_AXIS:
            chosen = wrap(self.view[0, ...], FLOAT)
            for n in range(1, len(self.view)):
                is_it = self._spread(self.indices[0] == n)
                chosen = select(is_it, wrap(self.view[n, ...], FLOAT), chosen)
            found = np.broadcast_to(ids_of(chosen), self.shape + self.rest)
        else:
            inputs = [graph().node_of(self.view), *map(node_of, self.indices)]
            shape = self.shape + self.rest
            found = graph().compute("take", inputs, shape, FLOAT, self.is_shared).ids()
        found = ids_of(select(self._spread(self.is_valid), wrap(found, FLOAT), np.nan))
        return np.moveaxis(found, range(len(self.shape)), self.places)

    def write(self, values: Ids, *, adds: bool = False) -> None:
        if 0 in self.shape + self.rest:
            return
        outer = np.moveaxis(np.empty(self.shape + self.rest), range(len(self.shape)), self.places)
        while values.ndim > outer.ndim and len(values) == 1:
            values = values[0, ...]
        values = np.broadcast_to(values, outer.shape)
        values = np.moveaxis(values, self.places, range(len(self.shape)))
        old = wrap(self.view, FLOAT)
        if not self.shape and len(self.indices) == 1 and len(self.view) <= _SHORT_AXIS:
            is_it = self._spread(self.indices[0] == np.arange(len(self.view)))
            new = select(is_it, wrap(values, FLOAT) + (old if adds else 0), old)
        else:
            inputs = [node_of(old), graph().node_of(values), *map(node_of, self.indices)]
            detail = self.is_shared, adds
            new = wrap(graph().compute("put", inputs, old.shape, FLOAT, detail).ids(), FLOAT)
        self.view[...] = ids_of(select(np.all(self.is_valid), new, np.nan))


class _TracedView:
    """To NumPy, `array[k]` with one integer k is a view. With a traced k it has ids of its own, so
    each write to either array is carried over to the other."""

    def __init__(self, selection: _Selection, ids: Ids) -> None:
        self._selection, self._ids, self._scope = selection, weakref.ref(ids), graph().scope
        self._seen = ids.copy(), selection.view.copy()

    @property
    def is_alive(self) -> bool:
        return self._ids() is not None and self._scope.is_open

    def write_through(self) -> None:
        if (ids := self._ids()) is not None and not np.array_equal(ids, self._seen[0]):
            self._selection.write(ids)
            self._seen = ids.copy(), self._selection.view.copy()

    def read_again(self) -> None:
        if (ids := self._ids()) is not None and np.any(self._selection.view != self._seen[1]):
            ids[...] = self._selection.read()
            self._seen = ids.copy(), self._selection.view.copy()


def _update_views() -> None:
    views = graph().traced_views
    views[:] = [view for view in views if view.is_alive]
    for view in reversed(views):
        view.write_through()
    for view in views:
        view.read_again()


def _is_basic(entry: Any) -> bool:
    return entry is None or entry is ... or isinstance(entry, slice)


def _without_masks(entry: Any) -> tuple[Any, ...]:
    if _is_basic(entry) or lift(entry).dtype != BOOL:
        return (entry,)
    if varies(entry):
        raise refusal(
            "a traced mask would give an array of unknown size; write np.where(mask, values, 0)"
        )
    return np.nonzero(entry)


def _get(array: Traced, index: Any) -> Any:
    entries = _entries(index)
    if not varies(entries):
        return wrap(np.asarray(ids_of(array)[entries]), array.dtype)
    selection = _Selection(ids_of(array), entries)
    ids = selection.read().copy()
    if ids.ndim and not selection.shape and array.ids.flags.writeable:
        graph().traced_views.append(_TracedView(selection, ids))
    return wrap(ids, array.dtype)


def _set(array: Array, index: Any, value: Any) -> None:
    entries, ids = _entries(index), ids_of(array)
    if not ids.flags.writeable:
        raise refusal("this array is read-only; work on a copy")
    values = ids_of(cast(value, array.dtype))
    if not varies(entries):
        ids[entries] = values
    elif len(entries) == 1 and lift(entries[0]).dtype == BOOL:
        mask = lift(entries[0])
        rest = ids.shape[mask.ndim :]
        if mask.shape != ids.shape[: mask.ndim]:
            raise IndexError(f"a mask of shape {mask.shape} does not fit an array of {ids.shape}")
        if values.ndim > len(rest) and len(values) > 1:
            raise refusal("a traced mask takes one value for all; write np.where(mask, new, old)")
        new = wrap(np.broadcast_to(values, (1, *rest))[0, ...], FLOAT)
        ids[...] = ids_of(select(mask[(..., *[None] * len(rest))], new, array))
    else:
        _Selection(ids, entries).write(values)
    _update_views()


def _add_at(array: Array, index: Any, values: Any) -> None:
    entries = _entries(index)
    if not np.can_cast(lift(values).dtype, array.dtype, "same_kind") or array.dtype == BOOL:
        raise refusal(f"np.add.at cannot add {lift(values).dtype} to an array of {array.dtype}")
    if all(map(_is_basic, entries)):
        array[entries] += values
    else:
        _Selection(ids_of(array), entries).write(ids_of(values), adds=True)
        _update_views()


def take(array: Any, index: Any) -> Any:
    """``array[index]``, where a traced index may pick from any array. An index that is out of
    range, or no whole number, gives NaN."""
    if current.get() is not None and (isinstance(array, Traced) or varies(array) or varies(index)):
        return lift(array)[index]
    array, index = np.asarray(array), plain(index)
    if isinstance(index, (tuple, slice)) or np.asarray(index).dtype.kind not in "iuf":
        return array[index]
    index = np.asarray(index)
    is_valid = (index >= -len(array)) & (index < len(array)) & (np.floor(index) == index)
    found = array[np.where(is_valid, index, 0).astype(int)[()]]
    if is_valid.all():
        return found
    return np.where(is_valid[(..., *[None] * (array.ndim - 1))], found, np.nan)[()]


FUNCTIONS.update(__getitem__=_get, __setitem__=_set, __add_at__=_add_at)
