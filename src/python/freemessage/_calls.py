"""The calls of a Python cost in one run: who makes them, how many there are, and until when."""

from __future__ import annotations

import concurrent.futures as futures
import functools
import math
import os
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from . import _core
from ._function import Answered, Function, Seeds, _Replayer
from ._noise import Floats
from ._pool import Done, Pool

_Share = tuple[Floats, Seeds, Sequence[str]]
_MOST_TASKS = 256  # that an executor gets for one query, since each takes it a millisecond


class OutOfTime(Exception):
    pass


def _evaluate_share(function: Function, share: _Share) -> tuple[Floats, list[float]]:
    return function.timed(*share)


class Calls:
    """``workers`` is a count (-1 for every core), an executor or a pool, or a function like map."""

    def __init__(self, function: Function | None, workers: Any = None, deadline: float = math.inf):
        self.count = 0
        self.latest: Floats = np.array([np.nan])  # the costs of the last query
        self.deadline = deadline
        self.is_durable = False  # each answer goes to a file, so none may wait for others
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

    def all_at_once(self, points: Floats, seeds: Seeds, outputs: list[str]) -> Floats:
        assert self._function is not None
        self.check_time()
        self.count += len(points)
        rows = self._function.all_at_once(points, seeds, outputs)
        self.latest = rows if rows.ndim == 1 else rows[:, 0]
        return rows

    def one_by_one(
        self, points: Floats, seeds: Seeds, outputs: list[str], rows: Floats, answered: Answered
    ) -> None:
        function = self._function
        assert function is not None
        if self._workers == 1:
            function.one_by_one(
                points, seeds, outputs, rows, answered, self._rng, self._before_call
            )
        else:
            self.check_time()
            self.count += len(points)
            for first, (found, seconds) in self._on_workers(function, (points, seeds, outputs)):
                rows[first : first + len(found)] = found
                for n, took in enumerate(seconds, first):
                    answered(n, took)
        self.latest = rows[:, 0]

    def _on_workers(self, function: Function, query: _Share) -> Iterator[Done]:
        workers, (points, seeds, outputs) = self._workers, query
        if isinstance(workers, int):
            self._pool = self._pool or Pool(function, workers)
            return self._pool.evaluate(*query, self.check_time, singly=self.is_durable)
        size = 1 if self.is_durable else -(-len(points) // _MOST_TASKS)
        shares = {
            n: (points[n : n + size], seeds[n : n + size], outputs)
            for n in range(0, len(points), size)
        }
        task = functools.partial(_evaluate_share, function)
        if isinstance(workers, futures.Executor):
            return self._as_completed({workers.submit(task, shares[n]): n for n in shares})
        mapper = getattr(workers, "imap", None) or getattr(workers, "map", workers)
        return zip(shares, mapper(task, list(shares.values())), strict=True)

    def _as_completed(self, firsts: dict[futures.Future[Any], int]) -> Iterator[Done]:
        seconds = None if self.deadline == math.inf else self.deadline - time.monotonic()
        try:
            for done in futures.as_completed(firsts, timeout=seconds):
                yield firsts[done], done.result()
        except futures.TimeoutError:
            self.check_time()
            raise
        finally:
            for future in firsts:
                future.cancel()
