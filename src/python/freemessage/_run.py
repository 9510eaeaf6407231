"""Running, resuming, loading and merging."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from . import _core
from ._options import Options, engine_options, watched
from ._result import Result
from ._study import PathLike, PythonCost, Study

if TYPE_CHECKING:
    from typing_extensions import Unpack


def run(
    study: PathLike | Mapping[str, Any] | Study,
    *,
    data: object = None,
    cost: PathLike | PythonCost | None = None,
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Result:
    """Runs a study, given as for :class:`Study`. Files are written only if ``out`` is given.

    The GIL is released meanwhile. Ctrl-C raises KeyboardInterrupt, after a checkpoint in ``out``.
    The progress bar shows in terminals and notebooks unless ``progress`` says otherwise.
    """
    study = Study(study, data=data, cost=cost)
    with watched(options, progress) as engine:
        return Result(_core.run(study._engine_study(), engine, study._function is not None))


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
    given = None if study is None else study._engine_study()
    calls_python = study is not None and study._function is not None
    with watched(options, progress) as engine:
        return Result(_core.resume(directory, given, engine, calls_python))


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
