"""Joins a traced function to the engine's study: what the keys tell it, and what it gives back."""

from __future__ import annotations

import base64
import functools
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _core
from ._layout import Layout
from ._tracer import Jitted
from ._tracer.check import check
from ._tracer.source import Source
from ._tracer.tracing import Binding

# Up to so many constants are part of the study's text, so that the command line can resume it.
# Every checkpoint holds that text. More stay in memory, as a table from memory does.
_MOST_STORED = 2**20


@dataclass(frozen=True)
class TracedCost:
    cost: Jitted
    args: tuple[Any, ...]
    data: Any = None

    def with_data(self, data: object) -> TracedCost:
        def as_array(name: str, value: object) -> Any:
            array = np.array(value)
            if array.dtype.kind not in "biuf":
                raise _core.InputError(f"{name} must be an array of numbers, not of {array.dtype}")
            array.flags.writeable = False
            return array

        if hasattr(data, "columns"):
            data = {name: data[name] for name in data.columns}  # type: ignore[index]
        if isinstance(data, Mapping):
            arrays = {name: as_array(f"data[{name!r}]", value) for name, value in data.items()}
            return TracedCost(self.cost, self.args, arrays)
        return TracedCost(self.cost, self.args, as_array("data", data))

    def bind(self, study: _core.Study, keys: Mapping[str, Any]) -> Binding:
        if self.data is None and self.cost._takes_data(self.args):
            raise _core.InputError("the cost has an argument `data`; give data= a dict of arrays")
        data_shape = functools.cache(study.data_shape)
        layout = Layout.read(keys)
        listed = ("solver.start", "problem.names", "domain.lower", "domain.upper")
        dimension = (
            (layout.size if layout else self.cost._dimension)
            or keys.get("problem.dimension")
            or next((len(keys[key]) for key in listed if isinstance(keys.get(key), list)), 0)
            or data_shape()[0]
        )
        if not dimension:
            raise _core.InputError(
                "a traced cost needs problem.dimension, or a list as solver.start"
            )
        named = {name for key in keys for name in re.findall(r"problem\.parameters\.(\w+)", key)}
        return Binding(
            self.cost, self.args, self.data, dimension, layout, named, lambda: data_shape()[1]
        )


def assignments(source: Source) -> list[str]:
    """The keys that hold it. They leave out the constants if those are too many."""
    keys = [f"problem.source={json.dumps(source.text, ensure_ascii=False)}"]
    if 0 < source.constants.size <= _MOST_STORED:
        keys.append(f'problem.constants="{base64.b64encode(source.constants.data).decode()}"')
    return keys


def unstored_constants(source: Source) -> Any:
    return source.constants if source.constants.size > _MOST_STORED else None


def install(
    study: _core.Study, binding: Binding, options: _core.Options, stored: str | None
) -> Source:
    """Makes it the study's cost, once it is checked. `stored` is an earlier release's trace of it,
    with which a run that is resumed goes on."""

    def give(source: Source) -> None:
        for assignment in assignments(source):
            study.assign(assignment)
        if (constants := unstored_constants(source)) is not None:
            study.set_constants(constants)

    def tried(source: Source, points: int) -> Any:
        give(source)
        return _core.try_cost(study, options, points)

    source = binding.source() if stored is None else Source(stored, np.empty(0))
    check(binding, source, tried, is_own=stored is None)
    return source
