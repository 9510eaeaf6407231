"""Running, resuming, loading and merging."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from . import _core
from ._calls import Calls
from ._noise import Floats
from ._options import Options, engine_options, watched
from ._result import Result
from ._study import Cost, PathLike, Study

if TYPE_CHECKING:
    from typing_extensions import Unpack


def run(
    study: PathLike | Mapping[str, Any] | Study,
    *,
    data: object = None,
    cost: Cost | None = None,
    vectorized: bool | None = None,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Result:
    """Runs a study, given as for :class:`Study`. Files are written only if ``out`` is given.

    The GIL is released meanwhile. Ctrl-C raises KeyboardInterrupt, after a checkpoint in ``out``.
    Any exception that ends a run under way has the answers so far as its ``result``.
    The progress bar shows in terminals and notebooks unless ``progress`` says otherwise.
    """
    if vectorized is None and options.get("workers") is not None:
        vectorized = False
    study = Study(study, data=data, cost=cost, vectorized=vectorized)
    return carry_out(study, Calls(study._function, options.get("workers")), options, progress)


def carry_out(
    study: Study | None,
    calls: Calls,
    options: Options,
    progress: bool | None,
    on_step: Callable[[int, Floats], None] | None = None,
    resumed: PathLike | None = None,
) -> Result:
    calls.is_durable = resumed is not None or bool(options.get("out"))
    calls_python = study is not None and study._function is not None
    given = None if study is None else study._engine_study(calls=calls)
    unfinished: list[_core.Result] = []
    with watched(
        {**options, "workers": None} if calls_python else options, progress, calls.check_time
    ) as engine:
        if study is not None and given is not None and study._traced is not None:
            study._install(given, engine, None if resumed is None else _core.older_source(resumed))
        engine.keep_unfinished(unfinished.append)
        if on_step is not None:
            engine.watch_steps(on_step)
        try:
            with calls:
                if resumed is None and given is not None:
                    return Result(_core.run(given, engine, calls_python))
                return Result(_core.resume(resumed or "", given, engine, calls_python))
        except BaseException as error:
            if unfinished:
                attach(error, Result(unfinished[0]))
                if hasattr(error, "add_note"):
                    error.add_note("freemessage: this exception's `result` has the answer so far")
            raise


def attach(error: BaseException, result: object) -> None:
    with contextlib.suppress(AttributeError):
        error.result = result  # type: ignore[attr-defined]


def demo() -> Study:
    """The paper's experiment."""
    return Study(json.loads(_core.Study.demo().to_json()))


def resume(
    directory: PathLike,
    study: Study | None = None,
    *,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Result:
    """Finishes an interrupted run. Data or a cost from memory needs the ``study`` again."""
    calls = Calls(study._function if study else None, options.get("workers"))
    return carry_out(study, calls, options, progress, resumed=directory)


def load(directory: PathLike) -> Result:
    """Opens a finished run, from Python or from the command line."""
    return Result(_core.load(directory))


def merge(
    shards: Iterable[Result | PathLike], *, out: PathLike | None = None, overwrite: bool = False
) -> Result:
    """Joins all the shards of a study, given as results or as directories."""
    parts = [(shard if isinstance(shard, Result) else load(shard))._engine for shard in shards]
    return Result(_core.merge(parts, engine_options({"out": out, "overwrite": overwrite})))


def devices() -> str:
    """This machine's instruction sets and GPUs."""
    return _core.describe_devices()
