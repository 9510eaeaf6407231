"""A finished run as arrays, tables and plots."""

from __future__ import annotations

import html
import io
import json
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _core, _plots
from ._keys import dotted
from ._layout import Layout
from ._noise import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Result:
    """A finished run. Its arrays have a row for each chain, ordered as in chains.csv, and NaN where
    a chain has no result. Results pickle, and stay readable by later releases."""

    _known: Layout | None = None  # of the study in memory, whose choices may be any objects

    def __init__(self, engine: _core.Result) -> None:
        self._engine = engine

    def __getstate__(self) -> bytes:
        return self._engine.to_bytes()

    def __setstate__(self, state: bytes) -> None:
        self._engine = _core.Result.from_bytes(state)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        summary: dict[str, Any] = json.loads(self._engine.summary_json())
        return summary

    @property
    def finding(self) -> str:
        """The run's conclusion, in a sentence or two."""
        return self._engine.finding()

    @property
    def best(self) -> int | None:
        """The winning configuration, if all share one objective and one has no failed chain."""
        return self._engine.best()

    @cached_property
    def names(self) -> list[str]:
        """The columns of ``x`` and ``xavg``. Those of a point with over 100,000 have no names."""
        configs = range(self._engine.configurations())
        return list(dict.fromkeys(name for i in configs for name in self._engine.names(i)))

    @cached_property
    def _arrays(self) -> dict[str, NDArray[Any]]:
        position = {name: j for j, name in enumerate(self.names)}
        parts = []
        for config in range(self._engine.configurations()):
            status, objective, x, xavg = self._engine.arrays(config)
            places = [position[name] for name in self._engine.names(config)]
            points = [x, xavg]
            if position and places != list(range(len(position))):
                points = list(np.full((2, len(status), len(position)), np.nan))
                points[0][:, places], points[1][:, places] = x, xavg
            parts.append(
                {
                    "config": np.full(len(status), config),
                    "replicate": np.arange(len(status)),
                    "status": np.array(status, dtype=object),
                    "objective": objective,
                    "x": points[0],
                    "xavg": points[1],
                }
            )
        arrays = parts[0]  # which spares the copies of a large point
        if len(parts) > 1:
            arrays = {key: np.concatenate([part[key] for part in parts]) for key in arrays}
        here = arrays["status"] != "in another shard"
        return arrays if here.all() else {key: array[here] for key, array in arrays.items()}

    @property
    def config(self) -> NDArray[np.int64]:
        """Each chain's configuration."""
        return self._arrays["config"]

    @property
    def replicate(self) -> NDArray[np.int64]:
        """Each chain's replicate."""
        return self._arrays["replicate"]

    @property
    def status(self) -> NDArray[np.object_]:
        """``"ok"``, ``"worse than its start"``, ``"unfinished"``, or why there is no result."""
        return self._arrays["status"]

    @property
    def objective(self) -> Floats:
        """The objective at ``xavg``."""
        return self._arrays["objective"]

    @property
    def x(self) -> Floats:
        """The last iterates."""
        return self._arrays["x"]

    @property
    def xavg(self) -> Floats:
        """The means of the last half of the iterates."""
        return self._arrays["xavg"]

    def unpack(self, x: Floats) -> Any:
        """A row of ``x`` or ``xavg``, or several, in the form of the start: as a dict if that was
        one. In the rows themselves, a choice is its position."""
        return x if self._layout is None else self._layout.unpack(x)

    @cached_property
    def _layout(self) -> Layout | None:
        return Layout.read(dotted(self.summary["study"]), self._known)

    def to_dataframe(self, table: str = "chains") -> pd.DataFrame:
        """The table ``"chains"``, ``"traces"``, ``"evaluations"`` or ``"importance"``, with the
        columns of the CSV file of that name. Needs pandas."""
        return read_csv(self._engine.csv(table))

    def traces(self) -> pd.DataFrame:
        """The same as ``to_dataframe("traces")``."""
        return self.to_dataframe("traces")

    def report(self) -> str:
        """The text of report.html."""
        return self._engine.report_html()

    def plot(self, kind: str = "convergence", ax: Axes | None = None) -> Axes:
        """Draws the convergence, paths, spread or frontier. Needs Matplotlib."""
        if kind not in _plots.KINDS:
            raise _core.InputError(f"kind must be one of {', '.join(_plots.KINDS)}, not {kind!r}")
        axes: Axes = ax or _optional("matplotlib.pyplot").subplots()[1]
        _plots.KINDS[kind](self, axes)
        return axes

    def __repr__(self) -> str:
        return f"{self._engine.table()}\n{self.finding}"

    def _repr_html_(self) -> str:
        page = self.report()
        first = page.index("<table>")
        table = page[first : page.index("</table>", first)]
        return f"<p>{html.escape(self.finding)}</p>{table}</table>"


def _optional(module: str) -> ModuleType:
    try:
        return __import__(module, fromlist=["_"])
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(f"this needs {package}: pip install {package}") from error


def read_csv(text: str) -> pd.DataFrame:
    pandas = _optional("pandas")
    # Before 3.1, pandas reads floats to the last bit only when asked.
    old = tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1)
    exactly = {"float_precision": "round_trip"} if old else {}
    frame: pd.DataFrame = pandas.read_csv(io.StringIO(text), **exactly)
    return frame
