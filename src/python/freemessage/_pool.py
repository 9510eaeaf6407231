"""Forked processes that evaluate a function of one point.

They inherit the function, so a lambda or a notebook's function will do. The standard library's
pools pass each task through two more threads, which costs a millisecond, and cannot be cut off.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import pickle
import signal
import traceback
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

from . import _core
from ._function import Function, Seeds, _Replayer
from ._noise import Floats

Done = tuple[int, tuple[Floats, list[float]]]  # a share's first row; its rows and their seconds


class _WorkerTraceback(Exception):
    pass


def _serve(function: Function, link: Connection, others: list[Connection], owner: int) -> None:
    _core.fork_under_keeper(owner)  # so that neither this nor what it starts outlives the run
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    for other in others:
        other.close()  # so that every worker sees the parent's end
    rng = _Replayer() if function.rng else None
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            share = link.recv()
            try:
                answer: Any = function.timed(*share, rng)  # type: ignore[call-arg]
            except BaseException as error:
                answer = _portable(error), traceback.format_exc()
            link.send(answer)


def _portable(error: BaseException) -> BaseException:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return _core.RunError(f"the cost raised {error!r}")
    return error


class Pool:
    def __init__(self, function: Function, workers: int) -> None:
        context = multiprocessing.get_context("fork")
        self._links: list[Connection] = []
        self._processes = []
        for _ in range(workers):
            ours, theirs = context.Pipe()
            self._links.append(ours)
            self._processes.append(
                context.Process(target=_serve, args=(function, theirs, self._links, os.getpid()))
            )
            self._processes[-1].start()
            theirs.close()

    def close(self, *, at_once: bool) -> None:
        for link in self._links:
            link.close()
        for process in self._processes:
            process.join(0 if at_once else 1)
            process.terminate()  # its keeper kills it
            process.join()

    def evaluate(
        self,
        points: Floats,
        seeds: Seeds,
        outputs: Sequence[str],
        check_time: Callable[[], None],
        *,
        singly: bool,
    ) -> Iterator[Done]:
        idle, sent = list(self._links), 0
        busy: dict[Any, slice] = {}
        while busy or sent < len(points):
            try:
                while idle and sent < len(points):
                    # Large shares keep the messages few, and small last ones even out slow calls.
                    size = 1 if singly else (len(points) - sent) // (2 * len(self._links))
                    share = slice(sent, sent := sent + max(1, size))
                    idle[-1].send((points[share], seeds[share], outputs))
                    busy[idle.pop()] = share
                answers = [(link, link.recv()) for link in self._ready(list(busy))]
            except (EOFError, ConnectionError):
                raise _core.RunError(
                    "a worker died in the cost; to survive such crashes, make the simulator a "
                    "problem.command"
                ) from None
            failures = [answer for _, answer in answers if isinstance(answer[0], BaseException)]
            for link, answer in answers:
                if not isinstance(answer[0], BaseException):
                    yield busy.pop(link).start, answer
                    idle.append(link)
            if failures:
                raise failures[0][0] from _WorkerTraceback(failures[0][1])
            check_time()

    @staticmethod
    def _ready(links: list[Connection]) -> list[Any]:
        return wait(links, timeout=0.05)
