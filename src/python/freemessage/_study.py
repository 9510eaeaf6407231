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
        self._data: tuple[list[str], Floats] | None = None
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
            self._data = _table(data)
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
        if with_data and self._data is not None:
            study.set_data(*self._data)
        if self._function is not None:
            study.set_cost(_checked(self._function))
        return study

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


def _table(data: Any) -> tuple[list[str], Floats]:
    """Column names and a float64 copy of the values."""
    if hasattr(data, "keys"):
        names = [str(key) for key in data.keys()]  # noqa: SIM118, as a DataFrame is no dict
        columns = [_column(str(key), data[key]) for key in data.keys()]  # noqa: SIM118
        if len({len(column) for column in columns}) != 1:
            raise _core.InputError("data: expected columns of equal length")
        return names, np.ascontiguousarray(np.column_stack(columns))
    array = np.asanyarray(data)
    if array.ndim not in (1, 2) or array.size == 0 or array.dtype.kind not in "biuf":
        raise _core.InputError(
            f"data: expected a 2-D array of numbers, but got {array.dtype} with shape {array.shape}"
        )
    values = np.ma.filled(array.astype(np.float64), np.nan).reshape(len(array), -1)
    return [str(j) for j in range(values.shape[1])], np.ascontiguousarray(values)


def _column(name: str, column: Any) -> Floats:
    values = np.asarray(column)
    if values.ndim != 1:
        raise _core.InputError(f'data: "{name}" must name exactly one column')
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    numbers = [_number(value) for value in values] if values.dtype.kind in "OU" else [None]
    if all(number is None for number in numbers):
        raise _core.InputError(
            f'data: column "{name}" holds {values.dtype}, not numbers; drop it, encode it, '
            "or pass the path of a CSV file, where text is left out or read as labels"
        )
    return np.array([np.nan if number is None else number for number in numbers])


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None
