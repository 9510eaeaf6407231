"""Where and how to run, and what the user sees meanwhile."""

from __future__ import annotations

import inspect
import itertools
import logging
import math
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypedDict

from . import _core
from ._study import PathLike

_log = logging.getLogger("freemessage")
_BAR_WIDTH = 24


@dataclass(frozen=True)
class Progress:
    """What a callable ``progress`` gets, about ten times a second and once at the end.
    ``objective`` is a rough value of one chain's answer so far, and NaN at first."""

    fraction: float
    evaluations_per_second: float
    seconds_left: float
    objective: float


Watcher = bool | Callable[[Progress], object] | None


class Options(TypedDict, total=False):
    """The options of the command line. ``shard`` is ``(i, n)``, with ``i`` from 0. For a
    function of one point, ``workers`` may also be an executor."""

    out: PathLike | None
    overwrite: bool
    backend: str
    isa: str
    threads: int
    devices: Sequence[int]
    kernel: str
    shard: tuple[int, int]
    checkpoint_seconds: float
    workers: Any


def engine_options(options: Options) -> _core.Options:
    engine = _core.Options()
    for name, value in options.items():
        if name not in Options.__annotations__:
            known = ", ".join(Options.__annotations__)
            raise TypeError(f"unknown option {name!r}; the options are {known}")
        if name == "shard":
            engine.shard, engine.shards = options["shard"]
        elif name == "workers" and value is not None:
            if not isinstance(value, int):
                raise _core.InputError("an executor needs a Python function of one point")
            engine.workers = 0 if value == -1 else value
        elif value is not None:
            setattr(engine, name, value)
    return engine


@contextmanager
def watched(
    options: Options, progress: Watcher, on_pause: Callable[[], None]
) -> Iterator[_core.Options]:
    """Options that draw a progress bar, log the engine's notes and raise its warnings."""
    if progress is None:
        progress = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    drawn = ""
    pending: list[str] = []

    def draw(line: str) -> None:
        nonlocal drawn
        if progress and not callable(progress):
            drawn = line.ljust(len(drawn))
            print(f"\r{drawn}", end="", file=sys.stderr, flush=True)

    def on_progress(fraction: float, rate: float, seconds_left: float, objective: float) -> None:
        if fraction < 1:  # a run that has ended cannot be out of time
            on_pause()
        if callable(progress):
            progress(Progress(fraction, rate, seconds_left, objective))
        if rate > 0:
            bar = f"[{'#' * int(fraction * _BAR_WIDTH):<{_BAR_WIDTH}}] {fraction:4.0%}"
            pace = f"{rate / 1e6:.3g}M" if rate >= 1e5 else f"{rate:.0f}"
            so_far = f"  objective {objective:.4g}" if math.isfinite(objective) else ""
            draw(f"{bar}  {pace} evaluations/s  {seconds_left:.0f} s left{so_far}")

    def on_note(note: str) -> None:
        _log.info("%s", note)
        if note.startswith("compiling "):
            draw(f"{note} ...")
        elif note.startswith("warning: "):
            pending.append(note.removeprefix("warning: "))

    engine = engine_options(options)
    engine.listen(on_progress, on_note)
    try:
        yield engine
    finally:
        if drawn:
            print(f"\r{' ' * len(drawn)}\r", end="", file=sys.stderr, flush=True)
    for text in pending:
        warn(text)


def warn(text: str) -> None:
    """At the line of the user's that called the package."""
    stack = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in stack)
    inside = itertools.takewhile(
        lambda name: name.startswith(("freemessage.", "contextlib")), modules
    )
    warnings.warn(text, stacklevel=1 + sum(1 for _ in inside))
