"""Running, resuming, extending, loading and merging."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _core
from ._calls import Calls, WrongGuess
from ._keys import dotted
from ._noise import Floats
from ._options import Options, Watcher, engine_options, watched
from ._result import Result
from ._study import Cost, PathLike, Study
from ._tracer import Update

if TYPE_CHECKING:
    from typing_extensions import Unpack


def run(
    study: PathLike | Mapping[str, Any] | Study,
    *,
    data: object = None,
    cost: Cost | None = None,
    vectorized: bool | None = None,
    update: Update | None = None,
    progress: Watcher = None,
    **options: Unpack[Options],
) -> Result:
    """Runs a study, given as for :class:`Study`. Files are written only if ``out`` is given.

    The GIL is released meanwhile. Ctrl-C raises KeyboardInterrupt, after a checkpoint in ``out``.
    Any exception that ends a run under way has the answers so far as its ``result``.
    The progress bar shows in terminals and notebooks unless ``progress`` says otherwise. A function
    as ``progress`` is called with a :class:`Progress` in its stead.
    """
    if vectorized is None and options.get("workers") is not None:
        vectorized = False
    study = Study(study, data=data, cost=cost, vectorized=vectorized, update=update)
    try:
        return carry_out(study, Calls(study._function, options.get("workers")), options, progress)
    except WrongGuess:
        study = study._called_the_other_way()
    return carry_out(study, Calls(study._function), afresh(options), progress)


def afresh(options: Options) -> Options:
    """For a run that takes the place of its own false start."""
    return {**options, "overwrite": True} if options.get("out") else options


@contextlib.contextmanager
def prepared(
    study: Study | None,
    calls: Calls,
    options: Options,
    progress: Watcher,
    earlier: PathLike | None = None,
) -> Iterator[tuple[_core.Study | None, _core.Options]]:
    """The study and the options for the engine. `earlier` is the run that it goes on from."""
    calls.is_durable = earlier is not None or bool(options.get("out"))
    calls_python = study is not None and study._function is not None
    given = None if study is None else study._engine_study(calls=calls)
    with watched(
        {**options, "workers": None} if calls_python else options, progress, calls.check_time
    ) as engine:
        if study is not None and given is not None and study._traced is not None:
            study._install(given, engine, None if earlier is None else _core.older_source(earlier))
        with calls:
            yield given, engine


def carry_out(
    study: Study | None,
    calls: Calls,
    options: Options,
    progress: Watcher,
    on_step: Callable[[int, Floats], None] | None = None,
    earlier: PathLike | None = None,
    changes: _core.Study | None = None,
) -> Result:
    calls_python = study is not None and study._function is not None
    unfinished: list[_core.Result] = []

    def result_of(found: _core.Result) -> Result:
        result = Result(found)
        result._known = study._known if study else None
        return result

    with prepared(study, calls, options, progress, earlier) as (given, engine):
        engine.keep_unfinished(unfinished.append)
        if on_step is not None:
            engine.watch_steps(on_step)
        try:
            if earlier is None:
                assert given is not None
                return result_of(_core.run(given, engine, calls_python))
            if changes is None:
                return result_of(_core.resume(earlier, given, engine, calls_python))
            return result_of(_core.extend(earlier, given, changes, engine, calls_python))
        except BaseException as error:
            if unfinished:
                attach(error, result_of(unfinished[0]))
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
    progress: Watcher = None,
    **options: Unpack[Options],
) -> Result:
    """Finishes an interrupted run. Data or a cost from memory needs the ``study`` again."""
    return _go_on(directory, study, options, progress)


def _go_on(
    directory: PathLike,
    study: Study | None,
    options: Options,
    progress: Watcher,
    changes: _core.Study | None = None,
) -> Result:
    def attempt(own: Study | None) -> Result:
        calls = Calls(own._function if own else None, options.get("workers"))
        return carry_out(own, calls, options, progress, earlier=directory, changes=changes)

    if study is None or study._function is None or not study._function.is_guess:
        return attempt(study)
    # Unless a study says otherwise, calls are recorded just if they were of one point.
    was_of_one_point = Path(directory, "evaluations.csv").exists()
    if was_of_one_point == study._function.is_vectorized and "run.record" not in dotted(
        study.to_dict()
    ):
        return attempt(study._called_the_other_way())
    try:
        return attempt(study)
    except WrongGuess:
        return attempt(study._called_the_other_way())


def extend(
    directory: PathLike,
    changes: Mapping[str, Any] | None = None,
    study: Study | None = None,
    *,
    progress: Watcher = None,
    **options: Unpack[Options],
) -> Result:
    """Adds replicates, or values of a swept key, to a finished run. Only the new chains run.

    ``changes`` holds keys such as ``{"run.replicates": 256}`` or ``{"sweep": {"risk.c": [2]}}``.
    Data or a cost from memory needs the ``study`` again, as it was first run. The run grows in its
    own directory, unless ``out`` names another.
    """
    keys = Study(changes or {})._engine_study(with_data=False)
    return _go_on(directory, study, options, progress, keys)


def load(directory: PathLike) -> Result:
    """Opens a run, from Python or from the command line. Of one that is under way or was
    interrupted, it gives the last checkpoint, in which some chains are ``"unfinished"``."""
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
