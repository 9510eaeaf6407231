"""A study that can be pickled, and its translation for the engine."""

from __future__ import annotations

import dataclasses
import json
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import _core, _traced_cost
from ._calls import Calls
from ._fingerprint import fingerprint
from ._function import Function
from ._layout import Layout
from ._tables import Table, as_table, read_columnar
from ._traced_cost import TracedCost
from ._tracer import Jitted
from ._tracer.source import Source

PathLike = str | os.PathLike[str]
Cost = PathLike | Sequence[str] | Callable[..., Any]
_PLAIN_CALLS = 10_000
_MOST_LISTED = 100_000  # a longer start stays an array, and out of the study's text


class Study:
    """What to solve: the keys of a study file, with optional data and cost from memory.

    ``source`` is the path of a TOML file, or a dict of the same tables; dotted keys work too.
    ``data`` is a 2-D array (its columns are named 0, 1, ...), a DataFrame, or a dict of columns.
    A traced cost with an argument ``data`` gets it whole, and it may be a dict of any arrays.
    ``solver.start`` may be a dict of arrays, and a function then gets x as such a dict.
    ``cost`` is a built-in's name, the path of a C++ file, C++ source, the list of a program's
    arguments, or a function: one that :func:`jit` has marked, ``cost(x)`` of one point, or
    ``cost(x, noise)`` that returns one value for each row of ``x``. With ``vectorized=False`` the
    last is ``cost(x, rng)`` of one point. A function also gets ``args``.
    """

    _traced: TracedCost | None = None
    _constants: Any = None  # those of a pickled traced cost that its keys do not hold
    _start: Any = None  # if it is long

    def __init__(
        self,
        source: PathLike | Mapping[str, Any] | Study,
        *,
        data: object = None,
        cost: Cost | None = None,
        args: tuple[Any, ...] = (),
        vectorized: bool | None = None,
    ) -> None:
        self._tables: dict[str, Any] = {}
        self._directory = Path.cwd()
        self._file: Path | None = None
        self._data: Table | None = None
        self._function: Function | None = None
        self._assignments: list[str] = []
        if isinstance(source, Study):
            self.__dict__.update(source.__dict__, _assignments=list(source._assignments))
        elif isinstance(source, Mapping):
            self._take_keys(source)
        else:
            self._file = Path(source).absolute()
            self._directory = self._file.parent
            self._tables = json.loads(_core.Study.load(self._file).to_json())

        if args and not callable(cost):
            raise _core.InputError("args needs a Python cost; others take problem.parameters.NAME")
        if cost is not None:
            self._take_cost(cost, args, vectorized)
        if data is not None:
            self._take_data(data)
        study = self._engine_study(with_data=False)  # so that a wrong key is refused here
        if self._function is not None:
            layout = Layout.read(_given_keys(study).get("problem.layout"))
            self._function = dataclasses.replace(self._function, layout=layout)

    def _take_keys(self, keys: Mapping[str, Any]) -> None:
        tables = _with_layout(keys)
        if _is_long(tables.get("solver.start")):
            self._start = np.ascontiguousarray(tables.pop("solver.start"), dtype=float)
            if "problem.dimension" not in dotted(tables):
                tables["problem.dimension"] = len(self._start)
        self._tables = _plain(tables)

    def _take_data(self, data: object) -> None:
        if isinstance(data, (str, os.PathLike)):
            self._data = None
            self._assign("problem.data", os.path.abspath(data))
        elif self._traced is not None and self._traced.cost._takes_data(self._traced.args):
            self._traced = self._traced.with_data(data)
        else:
            self._data = as_table(data)

    def _take_cost(self, cost: Cost, args: tuple[Any, ...], vectorized: bool | None) -> None:
        arrays = self._traced and self._traced.data
        self._function = self._traced = self._constants = None
        if isinstance(cost, Jitted):
            self._traced = TracedCost(cost, args, arrays if cost._takes_data(args) else None)
        elif callable(cost):
            self._function = Function.of(cost, args, vectorized)
        elif not isinstance(cost, (str, os.PathLike)):
            self._assign("problem.command", [os.fspath(word) for word in cost])
        elif "{" in (text := os.fspath(cost)):
            self._assign("problem.source", text)
        else:
            self._assign("problem.cost", os.path.abspath(text) if Path(text).suffix else text)

    def _with_keys(self, keys: Mapping[str, Any]) -> Study:
        study = Study(self)
        study._take_keys(keys)
        return Study(study)

    def __getstate__(self) -> dict[str, Any]:
        """A traced cost travels as its source, so the function need not be importable."""
        if self._traced is None:
            return self.__dict__
        source = self._install(self._engine_study(), _core.Options())
        return {
            **self.__dict__,
            "_traced": None,
            "_assignments": self._assignments + _traced_cost.assignments(source),
            "_constants": _traced_cost.unstored_constants(source),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if callable(state["_function"]):  # as release 1.0 stored it
            self._function = Function(state["_function"])

    def _assign(self, key: str, value: object) -> None:
        self._assignments.append(_assignment(key, value))

    def _engine_study(self, *, with_data: bool = True, calls: Calls | None = None) -> _core.Study:
        """It lacks a traced cost until `_install`."""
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
        if self._start is not None and with_data:
            study.set_start(self._start)
        if self._constants is not None and with_data:
            study.set_constants(self._constants)
        if (function := self._function) is not None:
            mark = (
                fingerprint(
                    function.function, function.args, [vars(each) for each in function.further]
                )
                if calls
                else ""
            )
            calls = calls or Calls(function)
            each = calls.all_at_once if function.is_vectorized else calls.one_by_one
            study.set_cost(each, mark, not function.is_vectorized)
            if not function.is_vectorized:
                _default_to_one_chain(study)
        return study

    def _install(
        self, study: _core.Study, options: _core.Options, stored: str | None = None
    ) -> Source:
        assert self._traced is not None
        binding = self._traced.bind(study, _given_keys(study))
        return _traced_cost.install(study, binding, options, stored)

    def _columnar_file(self, study: _core.Study) -> Table | None:
        path = json.loads(study.to_json()).get("problem", {}).get("data")
        return None if path is None else read_columnar(self._directory / path)

    def to_dict(self) -> dict[str, Any]:
        """The keys and sweeps that were given."""
        tables: dict[str, Any] = json.loads(self._engine_study(with_data=False).to_json())
        return tables

    def __repr__(self) -> str:
        return f"Study({self.to_dict()!r})"


def dotted(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys. A block of a sweep gives each of its keys."""
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        blocks = (
            value
            if isinstance(value, list) and value and isinstance(value[0], Mapping)
            else [value]
        )
        for block in blocks:
            flat |= (
                dotted(block, f"{prefix}{key}.")
                if isinstance(block, Mapping)
                else {f"{prefix}{key}": block}
            )
    return flat


def _assignment(key: str, value: object) -> str:
    return f"{key}={json.dumps(value, ensure_ascii=False)}"


def _given_keys(study: _core.Study) -> dict[str, Any]:
    return dotted(json.loads(study.to_json()))


def _default_to_one_chain(study: _core.Study) -> None:
    keys = _given_keys(study)
    if not any("run.replicates" in key for key in keys):
        study.assign("run.replicates=1")
    if not any(re.search(r"run\.(steps|evaluations|calls)", key) for key in keys):
        study.assign(f"run.calls={_PLAIN_CALLS * keys.get('run.replicates', 1)}")


def _is_long(start: Any) -> bool:
    return isinstance(start, np.ndarray) and start.ndim == 1 and start.size > _MOST_LISTED


def _with_layout(tables: Mapping[str, Any]) -> dict[str, Any]:
    """A start that is a dict of arrays becomes a vector and problem.layout. So do such bounds."""
    flat = dict(tables)
    for key in ("solver.start", "domain.lower", "domain.upper"):
        table, name = key.split(".")
        own = flat.get(table)
        if isinstance(own, Mapping) and (
            isinstance(own.get(name), Mapping) or _is_long(own.get(name))
        ):
            flat[table], flat[key] = {k: v for k, v in own.items() if k != name}, own[name]
    if isinstance(start := flat.get("solver.start"), Mapping):
        layout = Layout.of(start)
        flat["problem.layout"] = layout.entries()
        usual = {"solver.start": None, "domain.lower": -math.inf, "domain.upper": math.inf}
        for key in [key for key in usual if isinstance(flat.get(key), Mapping)]:
            flat[key] = layout.pack(flat[key], key, usual[key])
    return flat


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
