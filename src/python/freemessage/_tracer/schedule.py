"""Decides which nodes are computed, which of them share a loop, and when their memory is free."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from .graph import Loop, Node, Scope

SMALL = 16
"""An array of up to so many numbers is unrolled into variables, which can stay in registers."""


def walk(scope: Scope) -> Iterator[Node]:
    """Every node after its inputs, and a loop after its body."""
    for node in scope.nodes:
        if node.op == "loop":
            yield from walk(node.detail.body)
        yield node


def results_of(loop: Loop) -> list[Node]:
    return loop.nexts + [loop.condition] * (loop.condition is not None)  # type: ignore[list-item]


class Schedule:
    def __init__(self, top: Scope, outputs: Sequence[Node]) -> None:
        nodes = list(walk(top))
        loops = {node.detail.body: node for node in nodes if node.op == "loop"}
        self.live = set(outputs)
        self.root: dict[Node, Node] = {}
        """An elementwise node that is never stored, and the node in whose loop it is computed."""
        self.members: dict[Node, list[Node]] = defaultdict(list)
        self.dying: dict[Node, list[Node]] = defaultdict(list)
        """The nodes that are last read by each."""

        users: dict[Node, list[Node]] = defaultdict(list)
        results = {result for node in loops.values() for result in results_of(node.detail)}
        order = {node: n for n, node in enumerate(nodes)}
        last: dict[Node, Node] = {}
        for node in reversed(nodes):
            # A draw that nothing reads still moves the later ones on.
            if node not in self.live and node.op not in ("draw", "loop", "state", "final"):
                continue
            self.live.add(node)
            for source in [*node.inputs, *(results_of(node.detail) if node.op == "loop" else ())]:
                self.live.add(source)
                users[source].append(node)
            readers = {self.root.get(user, user) for user in users[node]}
            if len(readers) == 1 and node not in results and _fits(node, *readers):
                self.root[node] = readers.pop()
                self.members[self.root[node]].append(node)
                continue
            # A view reads its source for as long as it is read itself, and a loop until it ends.
            ends = [
                _within(node.scope, last.get(r, r) if r.op == "move" else r, loops) for r in readers
            ]
            last[node] = max(ends, key=order.__getitem__, default=node)
            self.dying[last[node]].append(node)
        for members in self.members.values():
            members.reverse()


def _fits(node: Node, root: Node) -> bool:
    """Whether the root's loop would compute each of the node's elements just once."""
    if node.op != "elementwise" or node.size <= SMALL or node.scope is not root.scope:
        return False
    if root.op == "reduce":
        return node.shape == root.inputs[0].shape
    return root.op == "elementwise" and node.shape == root.shape


def _within(scope: Scope, node: Node, loops: dict[Scope, Node]) -> Node:
    """The node, or the loop of that scope which holds it."""
    while node.scope.depth > scope.depth:
        node = loops[node.scope]
    return node
