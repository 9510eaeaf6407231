"""A graph as a whole C++ cost, with what the engine needs to know of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._noise import Floats
from .code import literal
from .emitter import Emitter
from .graph import Graph, Node, Scope
from .schedule import walk

# From this many operations on, a call costs nothing, so the cost is not inlined into its callers.
_LONG = 2_000
_MOST_COUNTED = 2**30


@dataclass(frozen=True, eq=False)
class Source:
    text: str
    constants: Floats
    is_coarse: bool = False  # as in Graph

    def equals(self, other: Source) -> bool:
        return self.text == other.text and self.constants.tobytes() == other.constants.tobytes()


def _counts(scope: Scope) -> Counter[str]:
    """The operations and the draws of one evaluation. A while loop draws only its seed."""
    counts: Counter[str] = Counter()
    for node in scope.nodes:
        if node.op == "loop":
            own = {name: node.detail.turns * n for name, n in _counts(node.detail.body).items()}
            is_while = node.detail.condition is not None
            counts.update(
                {"uniform": 2, "operations": own.get("operations", 0)} if is_while else own
            )
        elif node.op == "draw":
            counts[node.detail] += 1 if node.detail == "row" else node.size
        elif node.op not in ("move", "x"):
            counts["operations"] += node.size * (
                node.inputs[0].shape[2] if node.op == "product" else 1
            )
    return counts


def _loses_slope(graph: Graph) -> bool:
    """Whether x reaches the law of a count, perhaps through a loop's state."""
    nodes = list(walk(graph.top))
    reached, known = {node for node in nodes if node.op == "x"}, 0
    while graph.laws_of_counts and known < len(reached):
        known = len(reached)
        for node in nodes:
            if node.op == "loop":
                ways = zip(node.detail.states, node.inputs, node.detail.nexts, strict=True)
                reached.update(state for state, *sources in ways if reached.intersection(sources))
            elif reached.intersection(
                [node.inputs[0].detail.states[node.detail]] if node.op == "final" else node.inputs
            ):
                reached.add(node)
    return not reached.isdisjoint(graph.laws_of_counts)


def _takes_bundles(graph: Graph) -> bool:
    """Whether freemessage/detail/bundle.hpp has all that it needs, and it multiplies a matrix by
    single vectors, which waits for loads unless several samples share them."""

    def is_beyond(node: Node) -> bool:
        if node.op in ("take", "put"):
            return not (node.detail if node.op == "take" else node.detail[0])
        if node.op == "loop":
            return node.detail.condition is not None
        return node.op in ("draw", "elementwise") and node.detail in ("row", "poisson")

    nodes = list(walk(graph.top))
    gains = any(node.op == "product" and min(node.shape[1:]) == 1 < node.size for node in nodes)
    return gains and not any(map(is_beyond, nodes))


def source_of(
    graph: Graph, dimension: int, parameters: Mapping[str, float], outputs: Mapping[str, Node]
) -> Source:
    emitter = Emitter(graph, list(outputs.values()))
    code, values, counts = emitter.code, emitter.outputs, _counts(graph.top)
    constants = np.concatenate([np.empty(0), *code.constants])
    if emitter.may_fail:
        values = [f"fm::select(fm_failed, {literal(np.nan)}, {value})" for value in values]

    is_long = counts["operations"] >= _LONG
    draws = ", ".join(
        str(min(counts[kind], _MOST_COUNTED)) for kind in ("normal", "uniform", "row")
    )
    columns = max(
        (n.size for n in walk(graph.top) if n.op == "draw" and n.detail == "row"), default=0
    )
    bundles = is_long and len(outputs) == 1 and _takes_bundles(graph)
    places = ", ".join(f"{{{o}, {rows}, {length}}}" for o, rows, length in sorted(emitter.matrices))
    facts = f"{{{draws}}}, {columns}, {constants.size}, {_loses_slope(graph)}, ".lower()
    facts += f"{float(counts['operations'])}, {bundles}, ".lower()
    facts += f"{{{len(emitter.matrices)}, {{{places}}}}}"
    members = [
        f"static constexpr int dimension = {dimension};",
        f"static constexpr fm::traced::Facts fm_traced{{{facts}}};",
        *(f"Real {name} = {literal(value)};" for name, value in parameters.items()),
        *[f"FM_PARAMETERS({', '.join(parameters)})"] * bool(parameters),
        *[f"FM_OUTPUTS({', '.join(list(outputs)[1:])})"] * (len(outputs) > 1),
        f"{'FM_OUT_OF_LINE' if is_long else 'FM_DEVICE'} auto operator()"
        "(const auto& fm_x, auto& fm_noise) const {",
    ]
    body = "\n".join(code.lines)
    locals_ = {
        "fm_constants": "const auto* const fm_constants = fm_noise.fm_source().table().constants;",
        "fm_work": f"fm::traced::Workspace<Real, {code.workspace}> fm_room;\n"
        "    Real* const fm_work = fm_room.items;",
        "fm_failed": "auto fm_failed = Real(0) != Real(0);",
    }
    returned = f"fm::outputs({', '.join(values)})" if len(values) > 1 else values[0]
    lines = [
        "#include <freemessage/detail/traced.hpp>",
        "template <class Real>",
        "struct Cost {",
        *(f"  {line}" for line in members),
        *(f"    {line}" for name, line in locals_.items() if name in body),
        body,
        f"    return {returned};",
        "  }",
        "};",
        "",
    ]
    return Source("\n".join(lines), constants, graph.is_coarse)
