"""A ``noise`` for plain calls that repeats the draws of one evaluation of the compiled cost."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._noise import Floats
from .graph import Shape
from .noise import Distributions

Drawn = tuple[Floats, NDArray[np.uint32]]  # normals and words


class _Source:
    """`first(n)` gives at least the first n draws of each kind."""

    def __init__(self, first: Callable[[int], Drawn], rows: Iterator[int] | None = None) -> None:
        self._first, self.rows = first, rows
        self._held: Drawn = first(0)
        self._taken = [0, 0]

    def next(self, kind: int, count: int) -> NDArray[Any]:
        self._taken[kind] += count
        if (end := self._taken[kind]) > len(self._held[kind]):
            self._held = self._first(2 * end)
        return self._held[kind][end - count : end]


class ReplayedNoise(Distributions):
    def __init__(self, drawn: Drawn, rows: list[int], table: Floats) -> None:
        def first(count: int) -> Drawn:
            """A function that draws more than its trace did is another, and any draws show that."""
            normals, words = _core.turn_draws(0, 0, count)
            return np.concatenate([drawn[0], normals]), np.concatenate([drawn[1], words])

        self._source, self._table = _Source(first, iter(rows)), table

    @contextlib.contextmanager
    def within_while_loop(self) -> Iterator[None]:
        """As TurnSource in freemessage/detail/turn_source.hpp."""
        outer, seed = self._source, self._source.next(1, 2).tolist()
        self._source = _Source(lambda count: _core.turn_draws(seed[0], seed[1], count))
        try:
            yield
        finally:
            self._source = outer

    def row(self) -> Any:
        if self._source.rows is not None:
            return self._table[next(self._source.rows, 0)].copy()
        high, low = self._source.next(1, 2).tolist()
        return self._table[(high << 32 | low) * len(self._table) >> 64].copy()

    def _draw(self, kind: str, shape: Shape) -> Any:
        drawn = self._source.next(kind == "uniform", math.prod(shape)).astype(float)
        return ((drawn + 0.5) * 2.0**-32 if kind == "uniform" else drawn).reshape(shape)[()]

    def _fma(self, a: Any, b: Any, c: Any) -> Any:
        return a * b + c

    def _poisson(self, mean: Any, u: Any) -> Any:
        return np.vectorize(_poisson_quantile, otypes=[float])(mean, u)[()]

    def _whole(self, value: Any, low: Any = None, high: Any = None) -> Any:
        return np.asarray(value).astype(int)[()]


def _poisson_quantile(mean: float, u: float) -> float:
    reach = 8 * math.sqrt(mean)
    counts = np.arange(max(0, math.floor(mean - reach)), mean + reach + 20)
    below = np.cumsum(np.cumprod(np.concatenate([[1], mean / counts[1:]])))
    return float(counts[np.searchsorted(below, u * below[-1])])
