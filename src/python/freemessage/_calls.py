"""The calls of a Python cost in one run: who makes them, how many there are, and until when."""

from __future__ import annotations

import concurrent.futures as futures
import functools
import math
import multiprocessing
import os
import signal
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _core
from ._function import Function, Seeds, _Replayer
from ._noise import Floats

_Share = tuple[Floats, Seeds, Sequence[str]]
_inherited: Function  # in a worker of our own pool


class OutOfTime(Exception):
    pass


def _inherit(function: Function) -> None:
    global _inherited
    _inherited = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle


def _evaluate_share(function: Function | None, share: _Share) -> Floats:
    return (function or _inherited).evaluate(*share)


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
        self._pool: futures.ProcessPoolExecutor | None = None
        self._processes: set[Any] = set()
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
        for process in self._processes if kind is not None else ():
            process.kill()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._pool, self._processes = None, set()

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
        is_ours = isinstance(self._workers, int)
        # Several shares for each worker even out slow calls, and few keep the messages cheap.
        size = -(-len(points) // (4 * self._workers if is_ours else 256))
        shares = [
            (points[n : n + size], seeds[n : n + size], outputs)
            for n in range(0, len(points), size)
        ]
        task = functools.partial(_evaluate_share, None if is_ours else self._function)
        workers: Any = self._own_pool() if is_ours else self._workers
        if not isinstance(workers, futures.Executor):
            return np.concatenate(list(getattr(workers, "map", workers)(task, shares)))
        seconds = None if self.deadline == math.inf else self.deadline - time.monotonic()
        try:
            return np.concatenate(list(workers.map(task, shares, timeout=seconds)))
        except futures.TimeoutError:
            self.check_time()
            raise
        except futures.BrokenExecutor as error:
            raise _core.RunError(
                "a worker died in the cost; to survive such crashes, make the simulator a "
                "problem.command"
            ) from error

    def _own_pool(self) -> futures.Executor:
        assert self._function is not None
        if self._pool is None:
            # Forked workers inherit the function, so a lambda or a notebook's function will do.
            others = set(multiprocessing.active_children())
            context = multiprocessing.get_context("fork")
            self._pool = futures.ProcessPoolExecutor(
                self._workers, context, _inherit, (self._function,)
            )
            self._pool.submit(int).result()
            self._processes = set(multiprocessing.active_children()) - others
        return self._pool
