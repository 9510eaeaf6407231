"""A study that can be pickled, and its translation for the engine."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._noise import Floats, Noise
from ._tables import Table, as_table, read_columnar

PathLike = str | os.PathLike[str]
Costs = ArrayLike | Mapping[str, ArrayLike]
PythonCost = Callable[[Floats, Noise], Costs]


class Study:
    """What to solve: the keys of a study file, with optional data and cost from memory.

    ``source`` is the path of a TOML file, or a dict of the same tables; dotted keys work too.
    ``data`` is a 2-D array (its columns are named 0, 1, ...), a DataFrame, or a dict of columns.
    ``cost`` is a built-in's name, the path of a C++ file, C++ source, or a function
    ``cost(x, noise)`` that returns one value for each row of ``x``.
    """

    def __init__(
        self,
        source: PathLike | Mapping[str, Any] | Study,
        *,
        data: object = None,
        cost: PathLike | PythonCost | None = None,
    ) -> None:
        self._tables: dict[str, Any] = {}
        self._directory = Path.cwd()
        self._file: Path | None = None
        self._data: Table | None = None
        self._function: PythonCost | None = None
        self._assignments: list[str] = []
        if isinstance(source, Study):
            self.__dict__.update(source.__dict__, _assignments=list(source._assignments))
        elif isinstance(source, Mapping):
            self._tables = _plain(source)
        else:
            self._file = Path(source).absolute()
            self._directory = self._file.parent
            self._tables = json.loads(_core.Study.load(self._file).to_json())

        if isinstance(data, (str, os.PathLike)):
            self._data = None
            self._assign("problem.data", os.path.abspath(data))
        elif data is not None:
            self._data = as_table(data)
        if callable(cost):
            self._function = cost
        elif cost is not None:
            self._function = None
            text = os.fspath(cost)
            if "{" in text:
                self._assign("problem.source", text)
            else:
                self._assign("problem.cost", os.path.abspath(text) if Path(text).suffix else text)
        self._engine_study(with_data=False)  # so that a wrong key is refused here

    def _assign(self, key: str, text: str) -> None:
        self._assignments.append(f"{key}={json.dumps(text, ensure_ascii=False)}")

    def _engine_study(self, *, with_data: bool = True) -> _core.Study:
        study = _core.Study.from_json(json.dumps(self._tables), self._directory)
        # The file itself gives messages their line numbers, as long as it still says the same.
        if self._file is not None and self._file.is_file():
            filed = _core.Study.load(self._file)
            if filed.to_json() == study.to_json():
                study = filed
        for assignment in self._assignments:
            study.assign(assignment)
        data = (self._data or self._columnar_file(study)) if with_data else None
        if isinstance(data, str):
            study.set_csv(data)
        elif data is not None:
            study.set_data(*data)
        if self._function is not None:
            study.set_cost(_checked(self._function))
        return study

    def _columnar_file(self, study: _core.Study) -> Table | None:
        path = json.loads(study.to_json()).get("problem", {}).get("data")
        return None if path is None else read_columnar(self._directory / path)

    def to_dict(self) -> dict[str, Any]:
        """The keys and sweeps that were given."""
        tables: dict[str, Any] = json.loads(self._engine_study(with_data=False).to_json())
        return tables

    def __repr__(self) -> str:
        return f"Study({self.to_dict()!r})"


def as_costs(values: Costs, points: int, outputs: Sequence[str]) -> Floats:
    """A row for each point: its cost, and then the outputs."""
    named = values if isinstance(values, Mapping) else {"cost": values}
    columns = []
    for name in ("cost", *outputs):
        if name not in named:
            raise _core.InputError(
                f'the cost returned no "{name}"; return a dict with {["cost", *outputs]}'
            )
        column = np.asarray(named[name])
        if column.shape != (points,) or column.dtype.kind not in "biuf":
            what = "costs" if name == "cost" else f'values of "{name}"'
            raise _core.InputError(
                f"expected {points} {what}, one for each point, "
                f"but got an array of {column.dtype} with shape {column.shape}"
            )
        columns.append(column)
    return np.ascontiguousarray(np.transpose(columns) if outputs else columns[0], dtype=np.float64)


def _checked(function: PythonCost) -> Callable[[Floats, NDArray[np.uint64], list[str]], Floats]:
    return lambda x, seeds, outputs: as_costs(function(x, Noise(seeds)), len(x), outputs)


def constraint_tables(given: Any) -> Any:
    """The tables of a list of constraints, with one for each row of a SciPy LinearConstraint."""
    if isinstance(given, Mapping):
        return [given] if given.keys() & {"weights", "output"} else given
    tables = []
    for each in given if isinstance(given, (list, tuple)) else [given]:
        if isinstance(each, Mapping) and "fun" not in each:
            tables.append(each)
        elif hasattr(each, "A"):
            rows = np.atleast_2d(each.A.toarray() if hasattr(each.A, "toarray") else each.A)
            ends = zip(
                *(np.broadcast_to(end, len(rows)) for end in (each.lb, each.ub)), strict=True
            )
            tables += [
                {"weights": row, "at_least": low, "at_most": high}
                for row, (low, high) in zip(rows, ends, strict=True)
            ]
        else:
            raise _core.InputError(
                "a constraint is a LinearConstraint or a dict of its keys; for any other, return "
                'its value from the cost and bound it with {"output": NAME, "at_most": BOUND}'
            )
    return tables


def _plain(value: Any) -> Any:
    """The value in JSON's types. The engine spells infinity as text."""
    if isinstance(value, Mapping):
        return {
            str(key): _plain(constraint_tables(item) if key == "constraint" else item)
            for key, item in value.items()
        }
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, (list, tuple, range)):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, (bool, int, float, str)):
        return value
    raise _core.InputError(
        f"a study holds numbers, text, lists and dicts, but not a {type(value).__name__}; "
        "give data and functions as data= and cost="
    )
