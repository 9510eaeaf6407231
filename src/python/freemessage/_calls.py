"""The calls of a Python cost in one run: who makes them, how many there are, and until when."""

from __future__ import annotations

import concurrent.futures as futures
import functools
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import _core
from ._function import Answered, Function, Seeds, _Replayer
from ._noise import Floats, Noise
from ._pool import Done, Pool
from ._signature import IF_DRAWN, NOT_AT_ALL, SECOND

_Share = tuple[Floats, Seeds, Sequence[str]]
_MOST_TASKS = 256  # that an executor gets for one query, since each takes it a millisecond


class OutOfTime(Exception):
    pass


class WrongGuess(Exception):
    """The function was taken for vectorised and is of one point, or the reverse."""


def _evaluate_share(function: Function, share: _Share) -> tuple[Floats, list[float]]:
    return function.timed(*share)


def _agree(first: Floats, second: Floats) -> bool:
    """To the rounding of single precision, since a library's sums may go by blocks of rows."""
    return bool(np.allclose(first, second, rtol=1e-5, atol=0, equal_nan=True))


class Calls:
    """``workers`` is a count (-1 for every core), an executor or a pool, or a function like map."""

    def __init__(self, function: Function | None, workers: Any = None, deadline: float = math.inf):
        self.count = 0
        self.latest: Floats = np.array([np.nan])  # the costs of the last query
        self.deadline = deadline
        self.is_durable = False  # each answer goes to a file, so none may wait for others
        self.watch: Callable[[Floats], None] | None = None  # sees points before the cost does
        self._function = function
        self._parameters: dict[str, float] = {}
        self._is_proven = False  # trial calls have borne out the way in which it is called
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

    def answer(self, parameters: dict[str, float], points: Floats, *query: Any) -> Floats | None:
        """What the engine calls."""
        assert self._function is not None
        if parameters != self._parameters:
            self.__exit__(None)  # its workers hold the function as it was
            self._function = self._function.with_parameters(parameters)
            self._parameters = parameters
        if self.watch is not None:
            # Beside a vectorised cost, a Python call for every row would be most of the work.
            for x in points[-1:] if self._function.is_vectorized else points:
                self.watch(x)
        if self._function.is_vectorized:
            return self._all_at_once(self._function, points, *query)
        self._one_by_one(self._function, points, *query)
        return None

    def _all_at_once(
        self, function: Function, points: Floats, seeds: Seeds, outputs: list[str]
    ) -> Floats:
        self.check_time()
        self.count += len(points)
        if self._is_proven:
            rows = function.all_at_once(points, Noise(seeds), outputs)
        else:
            rows = self._on_trial(function, points, seeds, outputs)
        self.latest = rows if rows.ndim == 1 else rows[:, 0]
        return rows

    def _on_trial(
        self, function: Function, points: Floats, seeds: Seeds, outputs: list[str]
    ) -> Floats:
        def costs_at(where: Floats) -> Floats:
            return function.all_at_once(where.copy(), Noise(seeds), outputs)

        try:
            rows = function.all_at_once(points.copy(), noise := Noise(seeds), outputs)
            if function.noise == IF_DRAWN:
                way = SECOND if noise._is_used else NOT_AT_ALL
                self._function = function = replace(function, noise=way)
                rows = costs_at(points)
            if np.array_equal(points[0], points[-1]):
                return rows
            # The last row's cost must stay when the others move, if it stays when none does.
            moved = costs_at(np.concatenate([points[-1:], points[:-2], points[-1:]]))
            if not _agree(moved[-1], rows[-1]) and _agree(costs_at(points)[-1], rows[-1]):
                raise _core.InputError(
                    "the cost of one row of x changes with the other rows, but each row is a point "
                    "of its own"
                )
        except Exception as error:
            is_of_shapes = isinstance(error, (TypeError, ValueError, IndexError, AttributeError))
            if not (is_of_shapes and function.suits_the_other_way(points[0])):
                raise
            if function.is_guess:
                raise WrongGuess from error
            raise _core.InputError(
                f"{error}. The cost was given all the points at once, but seems to be a function "
                "of one point; if so, pass vectorized=False"
            ) from error
        self._is_proven = True
        return rows

    def _one_by_one(
        self,
        function: Function,
        points: Floats,
        seeds: Seeds,
        outputs: list[str],
        rows: Floats,
        answered: Answered,
    ) -> None:
        if self._workers == 1:
            try:
                function.one_by_one(
                    points, seeds, outputs, rows, answered, self._rng, self._before_call
                )
            except (TypeError, ValueError, IndexError, AttributeError) as error:
                if (
                    function.is_guess
                    and self.count == 1
                    and function.suits_the_other_way(points[0])
                ):
                    raise WrongGuess from error
                raise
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
