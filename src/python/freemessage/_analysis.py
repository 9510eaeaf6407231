"""Questions besides a run's own: how noisy its quasigradient is, and how two results differ."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._calls import Calls, WrongGuess
from ._options import Options
from ._result import Result, read_csv
from ._run import load, prepared
from ._study import Cost, PathLike, Study

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack


class Analysis:
    """A table, and what follows from it."""

    def __init__(self, engine: _core.Analysis) -> None:
        self.finding: str = engine.finding
        self._table, self._csv = engine.table(), engine.csv()

    def to_dataframe(self) -> pd.DataFrame:
        """Needs pandas."""
        return read_csv(self._csv)

    def __repr__(self) -> str:
        return f"{self._table}\n{self.finding}"


def quasigradient(
    study: PathLike | Mapping[str, Any] | Study,
    *,
    at: Any = None,
    draws: int = 10_000,
    data: object = None,
    cost: Cost | None = None,
    vectorized: bool | None = None,
    **options: Unpack[Options],
) -> Analysis:
    """The variance, the bias and the cosine to the true gradient of one step's quasigradient, with
    a row for each configuration and point. ``at`` is a point or a list of them, and by default the
    start. The other arguments are as for :func:`run`."""
    if not isinstance(draws, (int, np.integer)) or draws < 0:
        raise _core.InputError(f"draws must be a count, but is {draws!r}")
    study = Study(study, data=data, cost=cost, vectorized=vectorized)
    points = [] if at is None else study._as_vectors(at).tolist()
    try:
        return _measured(study, points, int(draws), options)
    except WrongGuess:
        return _measured(study._called_the_other_way(), points, int(draws), options)


def _measured(study: Study, points: list[list[float]], draws: int, options: Options) -> Analysis:
    calls = Calls(study._function, options.get("workers"))
    with prepared(study, calls, options, progress=False) as (given, engine):
        assert given is not None
        calls_python = study._function is not None
        return Analysis(_core.quasigradient(given, points, draws, engine, calls_python))


def compare(first: Result | PathLike, second: Result | PathLike) -> Analysis:
    """Two results side by side: a row for each configuration that both have, or else one for the
    best of each. Replicates are paired where they share their seed."""
    both = [(each if isinstance(each, Result) else load(each))._engine for each in (first, second)]
    return Analysis(_core.compare(*both))
