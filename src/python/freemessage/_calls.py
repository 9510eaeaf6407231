"""The calls of a Python cost in one run: who makes them, how many there are, and until when."""

from __future__ import annotations

import concurrent.futures as futures
import functools
import math
import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _core
from ._function import Function, Seeds, _Replayer
from ._noise import Floats
from ._pool import Pool

_Share = tuple[Floats, Seeds, Sequence[str]]


class OutOfTime(Exception):
    pass


def _evaluate_share(function: Function, share: _Share) -> Floats:
    return function.evaluate(*share)


class Calls:
    """``workers`` is a count (-1 for every core), an executor or a pool, or a function like map."""

    def __init__(self, function: Function | None, workers: Any = None, deadline: float = math.inf):
        self.count = 0
        self.latest: Floats = np.array([np.nan])  # the costs of the last query
        self.deadline = deadline
        self._function = function
        self._rng = _Replayer() if function is not None and function.rng else None
        self._workers = (
            len(os.sched_getaffinity(0))
            if isinstance(workers, int) and workers == -1
            else 1
            if workers is None
            else workers
        )
        self._pool: Pool | None = None
        if not (
            self._workers >= 1
            if isinstance(self._workers, int)
            else hasattr(workers, "map") or callable(workers)
        ):
            raise _core.InputError(
                f"workers must be a count, -1 or an executor, but is {workers!r}"
            )
        if self._workers != 1 and function is not None and function.is_vectorized:
            raise _core.InputError("workers needs a function of one point; pass vectorized=False")

    def __enter__(self) -> Calls:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if self._pool is not None:
            self._pool.close(at_once=kind is not None)
        self._pool = None

    def check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def _before_call(self) -> None:
        self.check_time()
        self.count += 1

    def __call__(self, points: Floats, seeds: Seeds, outputs: list[str]) -> Floats:
        function = self._function
        assert function is not None
        if self._workers == 1 and not function.is_vectorized:
            rows = function._one_by_one(points, seeds, outputs, self._before_call, self._rng)
        else:
            self.check_time()
            self.count += len(points)
            rows = (function.evaluate if self._workers == 1 else self._on_workers)(
                points, seeds, outputs
            )
        self.latest = rows if rows.ndim == 1 else rows[:, 0]
        return rows

    def _on_workers(self, points: Floats, seeds: Seeds, outputs: Sequence[str]) -> Floats:
        function, workers = self._function, self._workers
        assert function is not None
        if isinstance(workers, int):
            self._pool = self._pool or Pool(function, workers)
            return self._pool.evaluate(points, seeds, outputs, self.check_time)
        size = -(-len(points) // 256)
        shares = [
            (points[n : n + size], seeds[n : n + size], outputs)
            for n in range(0, len(points), size)
        ]
        task = functools.partial(_evaluate_share, function)
        if not isinstance(workers, futures.Executor):
            return np.concatenate(list(getattr(workers, "map", workers)(task, shares)))
        seconds = None if self.deadline == math.inf else self.deadline - time.monotonic()
        try:
            return np.concatenate(list(workers.map(task, shares, timeout=seconds)))
        except futures.TimeoutError:
            self.check_time()
            raise
