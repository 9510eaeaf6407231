"""Matplotlib figures of a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._noise import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._result import Result

_MOST_SERIES = 8
_Columns = dict[str, Floats]


def _label(config: dict[str, Any]) -> str:
    values = (
        value if key == "solver.method" else f"{key.rpartition('.')[2]} = {value}"
        for key, value in config["swept"].items()
    )
    return ", ".join(values) or "all replicates"


def _featured(result: Result, among: set[int]) -> list[dict[str, Any]]:
    """The best configurations of each objective."""
    places = sorted(
        (place, entry["config"])
        for ranking in result.summary["rankings"]
        for place, entry in enumerate(ranking["order"])
        if entry["config"] in among
    )
    if not places:
        raise _core.InputError("there is nothing to plot: no chain survived, or none was traced")
    return [result.summary["configurations"][config] for _, config in places[:_MOST_SERIES]]


def _rows(columns: _Columns, name: str, value: float) -> _Columns:
    kept = columns[name] == value
    return {key: column[kept] for key, column in columns.items()}


def _traced(result: Result) -> list[tuple[dict[str, Any], _Columns]]:
    """The featured configurations with their traces, in which a lower objective is better."""
    table = result._engine.numeric_columns("traces")
    traced = []
    for config in _featured(result, set(table["config"].tolist())):
        rows = _rows(table, "config", config["config"])
        rows["objective"] *= -1 if config["maximize"] else 1
        traced.append((config, rows))
    return traced


def _convergence(result: Result, ax: Axes) -> None:
    traced = _traced(result)
    lowest = {}
    for ranking in result.summary["rankings"]:
        rivals = {entry["config"] for entry in ranking["order"]}
        seen = [np.nanmin(rows["objective"]) for own, rows in traced if own["config"] in rivals]
        lowest.update(dict.fromkeys(rivals, min(seen, default=np.nan)))
    for config, rows in traced:
        spent = np.unique(rows["evaluations"])
        objectives = (
            rows["objective"][rows["evaluations"] == n] - lowest[config["config"]] for n in spent
        )
        low, median, high = np.transpose([np.quantile(o, [0.1, 0.5, 0.9]) for o in objectives])
        ax.plot(spent, median, label=_label(config))
        ax.fill_between(spent, low, high, alpha=0.2)
    ax.set(xlabel="evaluations", ylabel="objective's gap to the best seen")
    ax.set(xscale="log", yscale="log")
    ax.legend()


def _paths(result: Result, ax: Axes) -> None:
    config, rows = _traced(result)[0]
    rows = _rows(rows, "replicate", rows["replicate"][0])
    for name in result.names[:_MOST_SERIES]:
        ax.plot(rows["step"], rows[f"x.{name}"], label=f"x.{name}")
    ax.set(xlabel="step", ylabel="coordinate of x", title=_label(config))
    ax.legend()


def _spread(result: Result, ax: Axes) -> None:
    ok = result.status == "ok"
    for config in _featured(result, set(result.config[ok].tolist())):
        objectives = result.objective[ok & (result.config == config["config"])]
        ax.hist(objectives, histtype="step", label=_label(config))
    ax.set(xlabel="objective", ylabel="replicates")
    ax.legend()


def _frontier(result: Result, ax: Axes) -> None:
    points = result.summary["frontier"]
    if not points:
        raise _core.InputError("a frontier needs several objectives; sweep risk.c, for example")
    risk = "CVaR" if result.summary["study"]["risk"].get("measure") == "cvar" else "deviation"
    for point in points:
        config = result.summary["configurations"][point["config"]]
        ax.plot(point[risk.lower()], point["mean"], "o", label=_label(config))
    ax.set(xlabel=f"{risk} of the cost", ylabel="mean cost")
    if len(points) <= _MOST_SERIES:
        ax.legend()


KINDS: dict[str, Callable[[Result, Axes], None]] = {
    "convergence": _convergence,
    "paths": _paths,
    "spread": _spread,
    "frontier": _frontier,
}
