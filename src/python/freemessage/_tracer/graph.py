"""The typed graph of a trace: whole arrays and loops as nodes.

Every element of every node has an id. A traced array is a NumPy array of such ids, so slices,
views, assignments and stacking are NumPy's own and add no node. Only when ids are computed with
does `Graph.node_of` turn them into one, and that is a `move` unless they are all of one node.

| op          | inputs                  | detail                                              |
|-------------|-------------------------|-----------------------------------------------------|
| constant    |                         | its values, as doubles                              |
| x, parameter|                         | its name in C++, if it is not the cost's own x      |
| assign      | an update's results     | the C++ vector that each goes into                  |
| move        | the sources             | for each element, (which source, its flat place)    |
| elementwise | operands that broadcast | a name in `ELEMENTWISE`                             |
| reduce, scan| one                     | (that name, how many of the last axes it runs over) |
| sort        | one, along its last axis|                                                     |
| product     | (B, M, K) and (B, K, N) |                                                     |
| take        | source, indices         | whether the indices are the same in every chain     |
| put         | base, values, indices   | (the same, whether it adds)                         |
| draw        |                         | normal, uniform or row                              |
| loop        | the first state         | a `Loop`                                            |
| turn, state |                         | the loop's counter, and its state within a turn     |
| final       | the loop                | which part of its last state                        |
"""

from __future__ import annotations

import bisect
import hashlib
import math
from collections.abc import Hashable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import Line, refusal

Ids = NDArray[np.int64]
Shape = tuple[int, ...]
FLOAT, INT, BOOL = np.dtype(float), np.dtype(np.int64), np.dtype(bool)

# Compiling takes seconds at the first of these sizes, and many minutes at the second.
MANY_OPERATIONS, _MOST_OPERATIONS = 2_000, 20_000

ELEMENTWISE = {
    **{name: f"fm::{name}({{0}})" for name in ("exp", "log", "sqrt", "sin", "cos", "floor", "abs")},
    **{name: f"fm::{name}({{0}})" for name in ("softplus", "sigmoid")},
    **{name: f"fm::{name}({{0}}, {{1}})" for name in ("pow", "min", "max")},
    **{sign: f"{{0}} {sign} {{1}}" for sign in ("+", "-", "*", "/")},
    **{sign: f"{{0}} {sign} {{1}}" for sign in ("<", "<=", ">", ">=", "==", "!=", "&&", "||")},
    "negative": "-{0}",
    "not": "!{0}",
    "fma": "fm::fma({0}, {1}, {2})",
    "select": "fm::select({0}, {1}, {2})",
    # fm::min and fm::max give their second argument if either is NaN. These keep any NaN.
    "minimum": "fm::select({0} != {0}, {0}, fm::min({0}, {1}))",
    "maximum": "fm::select({0} != {0}, {0}, fm::max({0}, {1}))",
    "tanh": "fm::traced::tanh({0})",
    "poisson": "fm::traced::poisson({0}, {1})",
}
"""The C++ of each operation on single elements."""


@dataclass(eq=False)
class Scope:
    """The function's body, or a loop's."""

    parent: Scope | None = None
    depth: int = 0
    nodes: list[Node] = field(default_factory=list)
    is_open: bool = True


@dataclass(eq=False)
class Node:
    op: str
    inputs: tuple[Node, ...]
    shape: Shape
    dtype: np.dtype[Any]
    detail: Any
    scope: Scope
    first: int  # the id of its first element. Constants have those up to 0.
    is_shared: bool  # it is the same in every chain

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def ids(self) -> Ids:
        return np.arange(self.first, self.first + self.size, dtype=np.int64).reshape(self.shape)


@dataclass(eq=False)
class Loop:
    body: Scope
    turns: int
    turn: Node
    states: list[Node]
    nexts: list[Node]
    condition: Node | None = None  # of a while loop
    tested_after: int = 0  # so many of the body's nodes come before the condition's test
    must_end: bool = False  # to run out of turns is a failure


class Graph:
    def __init__(self) -> None:
        self.top = self.scope = Scope()
        self.spans: dict[Node, tuple[int, int]] = {}  # integers known to lie in range(*span)
        self.is_coarse = False  # NumPy would compute some of it in less than double precision
        self.laws_of_counts: list[Node] = []  # parameters of draws that have no derivative by them
        self.traced_views: list[Any] = []  # see indexing.py
        self.operations = 0
        # Plain arrays that were updated in place with traced values, by the lines that did so.
        self.overwritten: list[Line | None] = []
        self.filler = 1.0  # what those hold meanwhile
        self._varying: list[Node] = []  # by rising id
        self._constants: list[Node] = []  # by falling id
        self._known: dict[Hashable, Node] = {}
        self.constant(0.0)  # whose id is 0, with which NumPy's own functions pad

    def add(
        self,
        op: str,
        inputs: Sequence[Node] = (),
        shape: Shape = (),
        dtype: np.dtype[Any] = FLOAT,
        detail: Any = None,
    ) -> Node:
        """A node that is made anew each time that its scope runs."""
        return self._append(op, tuple(inputs), shape, dtype, detail, self.scope, op == "turn")

    def compute(
        self,
        op: str,
        inputs: Sequence[Node],
        shape: Shape,
        dtype: np.dtype[Any] = FLOAT,
        detail: Any = None,
        key: Hashable = None,
    ) -> Node:
        """A function of its inputs alone. It is made once, outside every loop that it can be."""
        full_key = op, tuple(inputs), shape, detail if key is None else key
        if (node := self._known.get(full_key)) is None:
            scope = max((each.scope for each in inputs), key=lambda scope: scope.depth)
            is_shared = all(each.is_shared for each in inputs)
            node = self._append(op, tuple(inputs), shape, dtype, detail, scope, is_shared)
            self._known[full_key] = node
        return node

    def _append(
        self,
        op: str,
        inputs: tuple[Node, ...],
        shape: Shape,
        dtype: np.dtype[Any],
        detail: Any,
        scope: Scope,
        is_shared: bool,
    ) -> Node:
        self.operations += op != "move"
        if self.operations > _MOST_OPERATIONS:
            raise refusal(
                f"the cost has more than {_MOST_OPERATIONS:,} operations, since Python's loops are "
                "unrolled; work on whole arrays, and write long loops with fm.loop(count, body, "
                "state)"
            )
        last = self._varying[-1] if self._varying else None
        first = 1 if last is None else last.first + max(last.size, 1)
        node = Node(op, inputs, shape, dtype, detail, scope, first, is_shared)
        self._varying.append(node)
        scope.nodes.append(node)
        return node

    def constant(self, values: Any) -> Node:
        array = np.array(values, dtype=FLOAT, order="C")
        key = array.shape, _digest(array)
        if (node := self._known.get(key)) is None:
            first = (self._constants[-1].first if self._constants else 1) - max(array.size, 1)
            node = Node("constant", (), array.shape, FLOAT, array, self.top, first, True)
            self._constants.append(node)
            self._known[key] = node
        return node

    def _owner(self, element: int) -> Node:
        if element <= 0:
            return self._constants[
                bisect.bisect_left(self._constants, -element, key=lambda node: -node.first)
            ]
        node = self._varying[bisect.bisect(self._varying, element, key=lambda n: n.first) - 1]
        if not node.scope.is_open:
            raise refusal("this value was made within a loop's body; return it in the loop's state")
        return node

    def _sources(self, ids: Ids) -> tuple[list[Node], Ids, Ids]:
        """The nodes that the ids belong to, and for each id which of those, and its place there."""
        nodes = [self._owner(int(ids.min()))]
        if ids.max() < nodes[0].first + nodes[0].size:
            return nodes, np.broadcast_to(np.int64(0), ids.shape), np.asarray(ids - nodes[0].first)
        rising = np.sort(ids, axis=None)
        while (at := np.searchsorted(rising, nodes[-1].first + nodes[-1].size)) < rising.size:
            nodes.append(self._owner(int(rising[at])))
        firsts = np.array([node.first for node in nodes])
        which = np.searchsorted(firsts, ids, side="right") - 1
        return nodes, which, ids - firsts[which]

    def release(self) -> None:
        """Breaks the cycles between nodes and scopes, so that their arrays are freed at once."""
        for node in self._varying:
            node.scope.nodes.clear()
            node.detail = None
        self._varying.clear()
        self._known.clear()
        self.traced_views.clear()

    def values_of(self, ids: Ids) -> NDArray[np.float64]:
        """Of constants."""
        values = np.empty(ids.shape)
        if ids.size:
            nodes, which, places = self._sources(ids)
            for n, node in enumerate(nodes):
                own = ... if len(nodes) == 1 else which == n
                values[own] = node.detail.reshape(-1)[places[own]]
        return values

    def node_of(self, ids: Ids) -> Node:
        if is_constant(ids):
            return self.constant(self.values_of(ids))
        nodes, which, places = self._sources(ids)
        if len(nodes) == 1 and nodes[0].shape == ids.shape and np.array_equal(ids, nodes[0].ids()):
            return nodes[0]
        key = _digest(ids)
        return self.compute("move", nodes, ids.shape, nodes[-1].dtype, (which, places), key)


def is_constant(ids: Ids) -> bool:
    return ids.size == 0 or bool(ids.max() <= 0)


def _digest(array: NDArray[Any]) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(array).data).digest()


current: ContextVar[Graph | None] = ContextVar("graph", default=None)


def graph() -> Graph:
    found = current.get()
    if found is None:
        raise refusal("a traced value has outlived the call that made it; do not keep it")
    return found
