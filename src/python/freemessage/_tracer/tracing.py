"""A marked function with all that a study gives it, and its trace."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._layout import Layout
from .arrays import ids_of, lift, value_of
from .effects import Surroundings, without_entropy
from .errors import Line, as_refusals, first_line, refusal
from .graph import MANY_OPERATIONS, Graph, Node, current
from .jit import Jitted
from .noise import TracedNoise
from .source import Source, source_of

_CPP_WORDS = """alignas alignof asm auto bool case catch char compl concept const decltype default
delete dimension do double enum explicit export extern false float friend goto inline int long
mutable namespace new operator private protected public register requires short signed sizeof static
struct switch template this throw true typedef typeid typename union unsigned using virtual visitor
void volatile xor Cost Real fm"""
_FILLERS = 1.25, -77.0  # see Graph.overwritten

Watch = Callable[[dict[str, Any]], contextlib.AbstractContextManager[Any]]
"""What a call runs within. It may put further outputs into the dict."""


@dataclass(frozen=True)
class Binding:
    cost: Jitted
    args: tuple[Any, ...]
    data: Any  # for its parameter `data`: None, an array or a dict of arrays
    dimension: int
    layout: Layout | None
    named: Collection[str]  # the parameters that the study sets or sweeps
    count_columns: Callable[[], int]

    @property
    def line(self) -> Line | None:
        """Where the function begins."""
        return first_line(self.cost._function)

    def outputs(
        self, x: Any, noise: Any, parameters: Mapping[str, Any], as_data: Callable[[Any], Any]
    ) -> dict[str, Any]:
        """Calls the function, traced or not. The cost comes first. Each output is one number."""
        data = self.data
        if data is not None:
            is_dict = isinstance(data, dict)
            data = {name: as_data(data[name]) for name in data} if is_dict else as_data(data)
        point = x if self.layout is None else self.layout.unpack_from_solver(x)
        returned = self.cost._call(point, noise, self.args, parameters, data)
        named = returned if isinstance(returned, Mapping) else {"cost": returned}
        if (
            named.get("cost") is None
            or isinstance(returned, tuple)
            or not all(map(str.isidentifier, named))
        ):
            raise refusal(
                'a cost returns a number, or a dict such as {"cost": a, "late": b}', self.line
            )
        outputs = {name: named[name] for name in ("cost", *named)}
        for name, value in outputs.items():
            array = np.asarray(value) if current.get() is None else lift(value)
            if array.size != 1:
                raise refusal(
                    f'"{name}" must be one number, but has the shape {array.shape}; '
                    "np.sum adds it up",
                    self.line,
                )
            outputs[name] = array.item()
        return outputs

    def source(self) -> Source:
        """Traces it twice. The first call may fill a cache, but the second must change nothing."""
        untouched = Surroundings(self.cost._function, args=self.args)
        try:
            first, graph = self._trace_alone(_FILLERS[0], may_settle=True)
            with without_entropy():
                second, _ = self._trace_alone(_FILLERS[1], may_settle=False)
        except BaseException:
            untouched.restore_arrays()
            raise
        if first.equals(second):
            if graph.operations > MANY_OPERATIONS:
                warnings.warn(
                    f"the cost has {graph.operations:,} operations, so it is slow to compile; "
                    "whole arrays and fm.loop keep its loops from being unrolled",
                    stacklevel=6,
                )
            return first
        if graph.overwritten:
            raise refusal(
                "this updates a plain array in place with traced values, and it is read under "
                "another name afterwards; make it with np.zeros_like(x, shape=n)",
                graph.overwritten[0],
            )
        raise refusal(
            "the function gives other code each time that it is traced, so one value would be "
            "frozen "
            "into it; draw from its argument `noise`, not from np.random, and keep no count of "
            "calls",
            self.line,
        )

    def _trace_alone(self, filler: float, *, may_settle: bool) -> tuple[Source, Graph]:
        surroundings = Surroundings(self.cost._function, args=self.args)
        graph = Graph()
        graph.filler = filler
        source = self.trace(graph)
        for name in surroundings.changed() if graph.overwritten or not may_settle else ():
            surroundings.refuse(
                name,
                f"the function changes {name}, which lies outside it, and the compiled cost could "
                "not; work on a copy, or return what is to be kept as an output",
                self.line,
            )
        return source, graph

    def trace(self, graph: Graph, watch: Watch = contextlib.nullcontext) -> Source:
        defaults = self.cost._defaults(self.named, self.args)
        check_parameter_names(defaults, self.line)
        with building(graph), as_refusals():
            x = value_of(graph.add("x", shape=(self.dimension,)))
            parameters = {name: value_of(graph.add("parameter", detail=name)) for name in defaults}
            further: dict[str, Any] = {}
            with watch(further):
                outputs = self.outputs(x, TracedNoise(self.count_columns), parameters, _read_only)
            nodes: dict[str, Node] = {
                name: graph.node_of(ids_of(value)) for name, value in (outputs | further).items()
            }
            return source_of(graph, self.dimension, defaults, nodes)


def check_parameter_names(names: Collection[str], line: Line | None, *taken: str) -> None:
    for name in names:
        if name in (*_CPP_WORDS.split(), *taken) or name.startswith("fm_"):
            raise refusal(
                f"the parameter {name} has a name that C++ keeps for itself; rename it", line
            )


@contextlib.contextmanager
def building(graph: Graph) -> Iterator[None]:
    token = current.set(graph)
    try:
        yield
    finally:
        current.reset(token)
        graph.release()


def _read_only(array: Any) -> Any:
    traced = lift(array)
    traced.ids.flags.writeable = False
    return traced
