"""Replayable noise for costs written in Python."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core

Floats = NDArray[np.float64]
Size = int | tuple[int, ...]


class Noise:
    """Draws one sample for each point of a query.

    Every method returns an array of shape ``(points, *size)``. A row depends only on its seed and
    on the calls made so far, so the two points of a difference see the same noise. For that, make
    the same calls in the same order every time.
    """

    def __init__(self, seeds: ArrayLike) -> None:
        self.seeds = np.ascontiguousarray(seeds, dtype=np.uint64)
        self._calls = 0
        self._is_used = False

    @property
    def seeds(self) -> NDArray[np.uint64]:
        """One for each point."""
        self._is_used = True
        return self._seeds

    @seeds.setter
    def seeds(self, seeds: NDArray[np.uint64]) -> None:
        self._seeds = seeds

    def _draw(self, draw: Callable[[NDArray[np.uint64], int, int], Floats], size: Size) -> Floats:
        shape = size if isinstance(size, tuple) else (size,)
        self._calls += 1
        return draw(self.seeds, self._calls - 1, math.prod(shape)).reshape(len(self.seeds), *shape)

    def normal(self, size: Size = ()) -> Floats:
        """Standard normals."""
        return self._draw(_core.draw_normals, size)

    def uniform(self, size: Size = ()) -> Floats:
        """Uniforms strictly between 0 and 1. An inverse CDF turns them into any distribution."""
        return self._draw(_core.draw_uniforms, size)

    def exponential(self, size: Size = ()) -> Floats:
        """Exponentials with mean 1."""
        return -np.log(self.uniform(size))

    def integers(self, count: int, size: Size = ()) -> NDArray[np.int64]:
        """Whole numbers from 0 to ``count - 1``, such as the rows of a table."""
        return (self.uniform(size) * count).astype(np.int64)
