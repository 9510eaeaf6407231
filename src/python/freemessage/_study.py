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
from ._keys import dotted, plain, pop_key
from ._layout import Layout
from ._noise import Floats
from ._result import Result
from ._tables import Table, as_table, read_columnar
from ._traced_cost import TracedCost
from ._tracer import Jitted, Update
from ._tracer.source import Source

PathLike = str | os.PathLike[str]
Cost = PathLike | Sequence[str] | Callable[..., Any]
_PLAIN_CALLS = 10_000
_MOST_LISTED = 100_000  # a longer start stays an array, and out of the study's text


class Study:
    """What to solve: the keys of a study file, with optional data and cost from memory.

    ``source`` is the path of a TOML file, or a dict of the same tables; dotted keys work too.
    ``data`` is a 2-D array (its columns are named 0, 1, ...), a DataFrame, or a dict of columns. A
    traced cost with an argument ``data`` gets it whole, and it may be a dict of any arrays.
    ``solver.start`` may be a dict of numbers, arrays and variables such as :class:`Real`, and a
    function then gets x as such a dict. It may also be an earlier result. ``cost`` is a built-in's
    name, the path of a C++ file, C++ source, the list of a program's arguments, or a function: one
    that :func:`jit` has marked, ``cost(x)`` of one point, or ``cost(x, noise)`` that returns one
    value for each row of ``x``. The last may also be ``cost(x, rng)`` of one point: trial calls
    tell, unless ``vectorized`` does. A function also gets ``args``. ``update`` is a rule that
    :func:`update` has marked.
    """

    _traced: TracedCost | None = None
    _constants: Any = None  # those of a pickled traced cost that its keys do not hold
    _start: Any = None  # if it is long
    _update: Update | None = None
    _known: Layout | None = None  # as it was given, with the objects of its choices

    def __init__(
        self,
        source: PathLike | Mapping[str, Any] | Study,
        *,
        data: object = None,
        cost: Cost | None = None,
        args: Any = (),
        vectorized: bool | None = None,
        update: Update | None = None,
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

        args = args if isinstance(args, tuple) else (args,)  # as in SciPy
        if args and not callable(cost):
            raise _core.InputError("args needs a Python cost; others take problem.parameters.NAME")
        if cost is not None:
            self._take_cost(cost, args, vectorized)
        if data is not None:
            self._take_data(data)
        if update is not None:
            if not isinstance(update, Update):
                raise _core.InputError(
                    "update needs a function that @fm.update has marked; a built-in rule or a C++ "
                    "file goes into the key solver.update"
                )
            self._update = update
        study = self._engine_study(with_data=False)  # so that a wrong key is refused here
        if self._function is not None:
            layout = Layout.read(_given_keys(study), self._known)
            self._function = dataclasses.replace(self._function, layout=layout)

    def _take_keys(self, keys: Mapping[str, Any]) -> None:
        tables, self._known = _with_start(keys)
        if _is_long(tables.get("solver.start")):
            self._start = np.ascontiguousarray(tables.pop("solver.start"), dtype=float)
            if "problem.dimension" not in dotted(tables):
                tables["problem.dimension"] = len(self._start)
        self._tables = plain(tables)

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

    def _called_the_other_way(self) -> Study:
        assert self._function is not None
        study = Study(self)
        study._function = self._function.other_way()
        return study

    def _with_keys(self, keys: Mapping[str, Any]) -> Study:
        study = Study(self)
        study._take_keys(keys)
        study._known = study._known or self._known
        return Study(study)

    def __getstate__(self) -> dict[str, Any]:
        """What is traced travels as its source, so the functions need not be importable."""
        if self._traced is None and self._update is None:
            return self.__dict__
        study, assignments = self._engine_study(), list(self._assignments)
        state = {**self.__dict__, "_traced": None, "_update": None, "_assignments": assignments}
        if self._update is not None:
            key = "solver.update_source"
            assignments.append(_assignment(key, _given_keys(study)[key]))
        if self._traced is not None:
            source = self._install(study, _core.Options())
            assignments += _traced_cost.assignments(source)
            state["_constants"] = _traced_cost.unstored_constants(source)
        return state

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
            study.set_cost(calls.answer, mark, not function.is_vectorized)
            study.declare_parameters(list(function.signature.parameters()))
            if not function.is_vectorized:
                _default_to_one_chain(study)
        if self._update is not None and with_data:
            source = self._update._source(self._dimension(study))
            study.assign(_assignment("solver.update_source", source))
        return study

    def _dimension(self, study: _core.Study) -> int:
        if self._traced is not None:
            return self._traced.bind(study, _given_keys(study)).dimension
        return _core.dimension_of(study, _core.Options())

    def _as_vectors(self, points: Any) -> Floats:
        """A row for each of one or several points, which may be dicts if the start is one."""
        keys = _given_keys(self._engine_study(with_data=False))
        layout = Layout.read(keys, self._known)
        listed = [points] if isinstance(points, Mapping) else points
        if layout is not None and np.iterable(listed):
            listed = [layout.vector_of(p, "at") if isinstance(p, Mapping) else p for p in listed]
        try:
            vectors = np.array(listed, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            vectors = np.empty(0)
        if vectors.ndim != 2 or vectors.size == 0:
            raise _core.InputError("at must be a point, or a list of points of one length")
        return vectors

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


def _with_start(tables: Mapping[str, Any]) -> tuple[dict[str, Any], Layout | None]:
    """A start that is a dict or a result becomes a vector, and the keys that tell its form. Bounds
    that are dicts become vectors too."""
    flat = dict(tables)
    start, layout = pop_key(flat, "solver.start"), None
    if (earlier := earlier_result(start)) is not None:
        flat |= json.loads(earlier._engine.warm_keys())
        start, layout = np.array(flat["solver.start"]), earlier._layout
    elif isinstance(start, Mapping):
        layout = Layout.of(start)
        start = layout.vector_of(start, "solver.start")
    if start is not None:
        flat["solver.start"] = start
    if layout is None:
        return flat, None
    for key, usual in (("domain.lower", -math.inf), ("domain.upper", math.inf)):
        if (bound := pop_key(flat, key)) is not None:
            flat[key] = layout.pack(bound, key, usual) if isinstance(bound, Mapping) else bound
    has_own = earlier is not None and any(
        key == "problem.layout" or key.startswith("variable.") for key in dotted(flat)
    )
    return flat if has_own else layout.study_keys() | flat, layout


def earlier_result(start: object) -> Result | None:
    if isinstance(start, (str, os.PathLike)) and Path(start).is_dir():
        return Result(_core.load(start))
    result = start.get("result") if isinstance(start, Mapping) else start
    return result if isinstance(result, Result) else None
