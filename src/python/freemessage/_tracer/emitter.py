"""Writes a graph as the body of a generic C++ cost, which calls freemessage/detail/traced.hpp.

A small array becomes one variable for each element. A larger one lies in memory and is computed by
a loop, which a chain of elementwise operations shares with its reduction. Either way each sum takes
its terms in order, so the bits do not depend on the choice, nor on the back end.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .code import Code, Index, Memory, literal, strides_of
from .graph import BOOL, ELEMENTWISE, Graph, Loop, Node, Shape
from .schedule import SMALL, Schedule

Variables = NDArray[Any]  # the C++ of each element
_MOST_UNROLLED_TERMS = 256  # of a product, for which the zeros of a constant matrix do not count
_IDENTITIES = {"+": -0.0, "*": 1.0, "maximum": -math.inf, "minimum": math.inf}
_TAKE_TRUTHS = {"&&": 2, "||": 2, "not": 1, "select": 1}  # as so many of their first operands
_X = Memory("fm_x[{}]", (1,))
_LEAST_SIDE = 4  # of a matrix whose two factors are much smaller than it
_MOST_MATRICES = 32  # as in freemessage/detail/directions.hpp
_ALL_LANES = "(Real(0) == Real(0))"


class Emitter:
    def __init__(self, graph: Graph, outputs: Sequence[Node], *effects: Node) -> None:
        self.code = Code()
        self.may_fail = False  # a while loop may run out of turns
        self.matrices: set[tuple[int, int, int]] = set()  # within x: offset, rows and columns
        self._schedule = Schedule(graph.top, [*outputs, *effects])
        self._values: dict[Node, Variables | Memory] = {}
        self._owned: dict[Node, Memory] = {}  # stretches of the workspace
        self._stored: dict[Node, Memory] = {}  # constants
        self._factors: dict[str, list[str]] = {}  # of each product, which a sum may fuse
        self._noise, self._active = "fm_noise", _ALL_LANES
        self._emit(graph.top.nodes)
        self.outputs = [self.code.real(self._read(node, ())) for node in outputs]

    def _emit(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if node in self._schedule.live and node not in self._schedule.root:
                getattr(self, f"_{node.op}")(node)
                for dead in self._schedule.dying[node]:
                    if dead in self._owned:
                        self.code.free(self._owned.pop(dead))

    # Reading and storing.

    def _value(self, node: Node) -> Variables | Memory:
        if node.op == "constant" and node not in self._values:
            self._values[node] = (
                _variables(node.shape, map(literal, node.detail.flat))
                if node.size <= SMALL
                else self._memory(node)
            )
        return self._values[node]

    def _memory(self, node: Node) -> Memory:
        """Where a loop can index the node. Call it before that loop begins."""
        if node.op == "constant":
            if node not in self._stored:
                values = node.detail.reshape(-1)
                is_even = values.tobytes() == np.full_like(values, values[0]).tobytes()
                even = Memory(literal(values[0]), strides_of(node.shape))
                self._stored[node] = even if is_even else self.code.store(node.detail)
            return self._stored[node]
        value = self._value(node)
        if isinstance(value, Memory):
            return value
        if node.size == 1:
            return Memory(self.code.real(value.flat[0]), strides_of(node.shape))
        return self.code.array_of(list(value.flat), node.shape)

    def _read(self, node: Node, index: Index) -> str:
        """An element whose index is known. The node broadcasts."""
        if node.op == "constant":
            return literal(node.detail[_broadcast(index, node.shape)])
        value, index = self._value(node), _broadcast(index, node.shape)
        return f"Real({value.at(index)})" if isinstance(value, Memory) else str(value[index])

    def _reader(self, node: Node, *, unrolled: bool = False) -> Callable[[Index], str]:
        if unrolled or node.size == 1:
            return lambda index: self._read(node, index)
        memory = self._memory(node)
        return lambda index: f"Real({memory.at(_broadcast(index, node.shape))})"

    def _fill(self, node: Node, element: Callable[[Index], str], *, unrolled: bool) -> None:
        if unrolled or node.size == 1:
            self._values[node] = _variables(node.shape, map(element, np.ndindex(node.shape)))
            return
        memory = self.code.allocate(node.shape)
        for index in self.code.each(node.shape, unrolled=False):
            self.code.write(f"{memory.at(index)} = {self.code.real(element(index))};")
        self._keep(node, memory)

    def _keep(self, node: Node, memory: Memory) -> None:
        """The node's value is in this stretch of the workspace."""
        if node.size > SMALL:
            self._values[node] = self._owned[node] = memory
            return
        loads = (self.code.define(memory.at(index)) for index in np.ndindex(node.shape))
        self._values[node] = _variables(node.shape, loads)
        self.code.free(memory)

    def _copy_of(self, node: Node) -> Memory:
        memory, read = (
            self.code.allocate(node.shape),
            self._reader(node, unrolled=node.size <= SMALL),
        )
        for index in self.code.each(node.shape):
            self.code.write(f"{memory.at(index)} = {self.code.real(read(index))};")
        return memory

    # The operations, each under its own name.

    def _x(self, node: Node) -> None:
        self._values[node] = _X if node.detail is None else Memory(f"{node.detail}[{{}}]", (1,))

    def _assign(self, node: Node) -> None:
        """A value may be a view of a target, so all are read before any target changes."""
        readers: list[Callable[[Any], str]] = []
        for value in node.inputs:
            if value.size <= SMALL:
                names = (self.code.real(self._read(value, i)) for i in np.ndindex(value.shape))
                readers.append(_variables(value.shape, map(self.code.define, names)).__getitem__)
            else:
                readers.append((self._owned.get(value) or self._copy_of(value)).at)
        for target, value, read in zip(node.detail, node.inputs, readers, strict=True):
            for index in self.code.each(value.shape):
                self.code.write(f"{target}[{index[0]}] = {read(index)};")

    def _parameter(self, node: Node) -> None:
        self._values[node] = _variables((), [node.detail])

    def _draw(self, node: Node) -> None:
        is_small = node.size <= SMALL
        if node.detail == "row":
            row = Memory(self.code.define(f"{self._noise}.row()", "const auto") + "[{}]", (1,))
            self._values[node] = row
        else:
            draw = f"{self._noise}.{node.detail}()"
            self._fill(node, lambda _: self.code.define(draw), unrolled=is_small)

    def _apply(self, name: str, operands: Sequence[str], *, is_truth: bool = False) -> str:
        code, truths = self.code, _TAKE_TRUTHS.get(name, 0)
        given = [*map(code.truth, operands[:truths]), *map(code.real, operands[truths:])]
        result = (code.define_truth if is_truth else code.define)(ELEMENTWISE[name].format(*given))
        if name == "*":
            self._factors[result] = given
        return result

    def _fused(self, root: Node, last: Node, *, unrolled: bool) -> Callable[[Index], str]:
        """What computes an element of `last`, along with the nodes that share the root's loop."""
        chain = [*self._schedule.members[root], *[root] * (last is root)]
        leaves = [each for node in chain for each in node.inputs if each not in chain] or [last]
        readers = {leaf: self._reader(leaf, unrolled=unrolled) for leaf in dict.fromkeys(leaves)}

        def element(index: Index) -> str:
            known = {leaf: read(index) for leaf, read in readers.items()}
            for node in chain:
                operands = [known[each] for each in node.inputs]
                known[node] = self._apply(node.detail, operands, is_truth=node.dtype == BOOL)
            return known[last]

        return element

    def _elementwise(self, node: Node) -> None:
        is_small = node.size <= SMALL
        self._fill(node, self._fused(node, node, unrolled=is_small), unrolled=is_small)

    def _combined(self, name: str, total: str, term: str) -> str:
        if name == "+" and term in self._factors:
            return self._apply("fma", [*self._factors[term], total])
        return self._apply(name, [total, term])

    def _reduce(self, node: Node) -> None:
        source, (name, axes) = node.inputs[0], node.detail
        is_small, lines = source.size <= SMALL, source.shape[len(source.shape) - axes :]
        term = self._fused(node, source, unrolled=is_small)

        def element(outer: Index) -> str:
            if is_small:
                total, *rest = (term(outer + inner) for inner in np.ndindex(lines))
                for each in rest:
                    total = self._combined(name, total, each)
                return total
            total = self.code.define(literal(_IDENTITIES[name]), "Real")
            for inner in self.code.each(lines, unrolled=False):
                self.code.write(f"{total} = {self._combined(name, total, term(outer + inner))};")
            return total

        self._fill(node, element, unrolled=is_small)

    def _scan(self, node: Node) -> None:
        memory = self._copy_of(node.inputs[0])
        is_small = node.size <= SMALL
        later = Memory(memory.pattern, memory.strides, memory.offset + 1)
        shape = (*node.shape[:-1], node.shape[-1] - 1)
        for index in self.code.each(shape, unrolled=is_small) if shape[-1] else ():
            total = self._apply(node.detail[0], [memory.at(index), later.at(index)])
            self.code.write(f"{later.at(index)} = {total};")
        self._keep(node, memory)

    def _sort(self, node: Node) -> None:
        memory, pairs = self._copy_of(node.inputs[0]), _sorting_network(node.shape[-1])
        is_small = node.size <= SMALL
        table = None if is_small or not len(pairs) else self.code.store_places(pairs)
        shape = (*node.shape[:-1], len(pairs))
        for *outer, n in self.code.each(shape, unrolled=is_small) if len(pairs) else ():
            places = [int(pairs[n, k]) if table is None else table.at((n, k)) for k in (0, 1)]  # type: ignore[index]
            both = ", ".join(memory.at((*outer, place)) for place in places)
            self.code.write(f"fm::traced::order({both});")
        self._keep(node, memory)

    def _move(self, node: Node) -> None:
        which, places = node.detail

        def element(index: Any) -> str:
            source = node.inputs[which[index]]
            return self._read(
                source, tuple(map(int, np.unravel_index(places[index], source.shape)))
            )

        def copied(index: Index) -> str:
            """The source's memory may be used again."""
            value = element(index)
            return self.code.define(value) if "[" in value else value

        if node.size <= SMALL:
            self._fill(node, copied, unrolled=True)
        elif len(node.inputs) == 1 and (view := self._memory(node.inputs[0]).view(places)):
            self._values[node] = view
        else:
            memory = self.code.allocate(node.shape)
            counts = np.bincount(which.reshape(-1))
            for n in np.argsort(-counts, kind="stable"):
                own = which == n
                if counts[n] <= SMALL:
                    for index in np.argwhere(own).tolist():
                        value = self.code.real(element(tuple(index)))
                        self.code.write(f"{memory.at(tuple(index))} = {value};")
                else:
                    self._move_part(node, int(n), own, memory, is_first=n == counts.argmax())
            self._keep(node, memory)

    def _move_part(
        self, node: Node, n: int, own: NDArray[np.bool_], memory: Memory, *, is_first: bool
    ) -> None:
        """Copies the elements that come from one source: as a box if it can, or else by tables."""
        source, places = self._memory(node.inputs[n]), node.detail[1]
        targets = np.arange(node.size).reshape(node.shape)
        box = tuple(slice(each.min(), each.max() + 1) for each in np.nonzero(own))
        if is_first and node.inputs[n].size == node.size and np.all(places[own] == targets[own]):
            targets = places = targets.reshape(-1)  # the other parts then overwrite their own
        elif own[box].all():
            targets, places = targets[box], places[box]
        else:
            targets, places = targets[own], places[own]
        sides = [self._indexed(*side) for side in ((memory, targets), (source, places))]
        for index in self.code.each(targets.shape, unrolled=False):
            self.code.write(f"{sides[0](index)} = {sides[1](index)};")

    def _indexed(self, memory: Memory, places: NDArray[np.int64]) -> Callable[[Index], str]:
        if (view := memory.view(places)) is not None:
            return view.at
        table = self.code.store_places(places)
        return lambda index: memory.flat(table.at(index))

    def _product(self, node: Node) -> None:
        left, right = node.inputs
        length = left.shape[2]
        counts = [
            (side.detail != 0) if side.op == "constant" else np.broadcast_to(True, side.shape)
            for side in node.inputs
        ]
        terms = np.sum(counts[0].sum(1) * counts[1].sum(2))
        is_short = max(node.size, length) <= SMALL or 2 * terms <= node.size * length
        if is_short and node.size + terms <= _MOST_UNROLLED_TERMS:

            def element(index: Any) -> str:
                b, m, n = index
                total = None
                for k in np.flatnonzero(counts[0][b, m] & counts[1][b, :, n]).tolist():
                    pair = [self._read(left, (b, m, k)), self._read(right, (b, k, n))]
                    total = self._apply("fma", [*pair, total or literal(-0.0)])
                return total or literal(0.0)

            return self._fill(node, element, unrolled=True)
        return self._large_product(node)

    def _large_product(self, node: Node) -> None:
        (stack, rows, columns), length = node.shape, node.inputs[0].shape[2]
        readers = [self._reader(side) for side in node.inputs]
        memory = self.code.allocate(node.shape)
        for (b,) in self.code.each((stack,), unrolled=False):
            sides = [self.code.real(read((b, "fm_i", "fm_j"))) for read in readers]
            low_rank = self._low_rank_part(node, memory, sides)
            both = ", ".join(_lambda(side) for side in sides)
            sizes = f"Real, {rows}, {length}, {columns}"
            self.code.write(f"fm::traced::product<{sizes}>({both}, &{memory.at((b, 0, 0))});")
            if low_rank:
                self.code.write(low_rank)
        self._keep(node, memory)

    def _low_rank_part(self, node: Node, out: Memory, sides: list[str]) -> str | None:
        """If one side is a whole matrix within x, makes it read the weights that all directions of
        low rank share, and returns the statement that adds each direction's own part."""
        for side in (1, 0):
            operand, other = node.inputs[side], node.inputs[1 - side]
            view = self._values.get(operand)
            if not isinstance(view, Memory) or view.pattern != _X.pattern or node.shape[0] > 1:
                continue
            is_transposed = view.strides[1:] == (1, operand.shape[1])
            rows, columns = operand.shape[:0:-1] if is_transposed else operand.shape[1:]
            is_whole = is_transposed or view.strides[1:] == (columns, 1)
            if not (is_whole and self._add_matrix(view.offset, rows, columns)):
                continue
            sides[side] = f"fm::traced::weight<Real>(fm_x, {view.place((0, 'fm_i', 'fm_j'))})"
            index = (0, "fm_i", "fm_j") if side else (0, "fm_j", "fm_i")
            vectors = _lambda(self.code.real(self._reader(other)(index)))
            sums = f"[&](int fm_i, int fm_j) -> Real& {{ return {out.at(index)}; }}"
            options = f"Real, {node.shape[2 - side]}, {str(is_transposed == bool(side)).lower()}"
            return f"fm::traced::add_low_rank<{options}>(fm_x, {view.offset}, {vectors}, {sums});"
        return None

    def _add_matrix(self, offset: int, rows: int, columns: int) -> bool:
        """Whether it is one of the matrices now. They must not overlap."""
        apart = (o + r * c <= offset or offset + rows * columns <= o for o, r, c in self.matrices)
        if min(rows, columns) >= _LEAST_SIDE and all(apart) and len(self.matrices) < _MOST_MATRICES:
            self.matrices.add((offset, rows, columns))
        return (offset, rows, columns) in self.matrices

    def _each_place(
        self, array: Memory, shape: Shape, indices: Sequence[Node], *, is_shared: bool
    ) -> Iterator[tuple[str, Index, Index]]:
        """For each element of `array[indices]`: the lanes' Places, its index, and what to add."""
        code, count = self.code, len(indices)
        readers = [self._reader(index) for index in indices]
        for outer in code.each(np.broadcast_shapes(*(i.shape for i in indices)), unrolled=False):
            places = code.new_name()
            code.write(f"fm::traced::Places<Real, {str(is_shared).lower()}> {places};")
            for read, length, stride in zip(readers, shape, array.strides, strict=False):
                code.write(f"{places}.add({code.real(read(outer))}, {length}, {stride});")
            for inner in code.each(shape[count:], unrolled=False):
                yield places, outer + inner, (0,) * count + inner

    def _take(self, node: Node) -> None:
        source, *indices = node.inputs
        array, memory = self._memory(source), self.code.allocate(node.shape)
        for places, index, rest in self._each_place(
            array, source.shape, indices, is_shared=node.detail
        ):
            read = f"[&](int fm_i) {{ return {array.at(rest, 'fm_i')}; }}"
            self.code.write(f"{memory.at(index)} = {places}.take({read});")
        self._keep(node, memory)

    def _put(self, node: Node) -> None:
        (base, values, *indices), (is_shared, adds) = node.inputs, node.detail
        read, memory = self._reader(values), self._copy_of(base)
        for places, index, rest in self._each_place(
            memory, node.shape, indices, is_shared=is_shared
        ):
            value = self.code.real(read(index))
            if adds:
                old = f"[&](int fm_i) {{ return {memory.at(rest, 'fm_i')}; }}"
                value = f"{places}.take({old}) + {value}"
            self.code.write(f"{places}.put({value}, &{memory.at(rest)});")
        self._keep(node, memory)

    def _loop(self, node: Node) -> None:
        code, loop = self.code, node.detail
        assert isinstance(loop, Loop)
        for state, first in zip(loop.states, node.inputs, strict=True):
            if state.size > SMALL:
                self._values[state] = self._copy_of(first)
            else:
                values = (code.real(self._read(first, i)) for i in np.ndindex(state.shape))
                self._values[state] = _variables(
                    state.shape, (code.define(v, "Real") for v in values)
                )
        outer, turn, body = (self._noise, self._active), code.new_name(), loop.body.nodes
        if loop.condition is not None:
            source = code.define(f"fm::traced::turn_source({self._noise}.fm_source())", "auto")
            self._noise = code.define(
                f"fm::traced::Noise<Real, decltype({source})>({source})", "auto"
            )
            self._active = code.define_truth(f"{self._active} && !fm_failed", "auto")
        # A loop that must end tests its condition once more than it may turn.
        with code.block(f"for (int {turn} = 0; {turn} < {loop.turns + loop.must_end}; ++{turn})"):
            self._values[loop.turn] = _variables((), [f"Real({turn})"])
            self._emit(body[: loop.tested_after])
            if loop.condition is not None:
                self._test(loop, turn)
            self._emit(body[loop.tested_after :])
            self._advance(loop)
        self._noise, self._active = outer
        for each in [each for each in self._owned if each.scope is loop.body]:
            code.free(self._owned.pop(each))

    def _test(self, loop: Loop, turn: str) -> None:
        """A lane whose loop has ended keeps its state while the others go on."""
        assert loop.condition is not None
        active, holds = self._active, self.code.truth(self._read(loop.condition, ()))
        self.code.write(f"{active} = {active} && {holds};")
        self.code.write(f"if (!fm::traced::any({active})) break;")
        if loop.must_end:
            self.may_fail = True
            self.code.write(f"if ({turn} == {loop.turns}) fm_failed = fm_failed || {active};")

    def _advance(self, loop: Loop) -> None:
        """All the next values are read before any part of the state changes."""
        code, copies = self.code, []
        updates: list[tuple[Node, Callable[[Any], str]]] = []
        for state, after in zip(loop.states, loop.nexts, strict=True):
            if after is state:
                continue
            if state.size <= SMALL:
                values = (
                    code.define(code.real(self._read(after, i))) for i in np.ndindex(state.shape)
                )
                updates.append((state, _variables(state.shape, values).__getitem__))
            elif after.op in ("move", "state"):
                copies.append(self._copy_of(after))
                updates.append((state, copies[-1].at))
            else:
                updates.append((state, self._reader(after)))
        for state, read in updates:
            held: Any = self._values[state]
            for index in code.each(state.shape):
                old, new = held.at(index) if isinstance(held, Memory) else held[index], read(index)
                if loop.condition is not None:
                    new = f"fm::select({self._active}, {new}, {old})"
                code.write(f"{old} = {new};")
        for memory in copies:
            code.free(memory)

    def _turn(self, node: Node) -> None:
        """Its loop defines it, and the state."""

    _state = _turn

    def _final(self, node: Node) -> None:
        held = self._values[node] = self._values[node.inputs[0].detail.states[node.detail]]
        if isinstance(held, Memory):
            self._owned[node] = held


def _lambda(element: str) -> str:
    return f"[&](int fm_i, int fm_j) {{ return {element}; }}"


def _variables(shape: Shape, values: Any) -> Variables:
    return np.array(list(values), dtype=object).reshape(shape)


def _broadcast(index: Index, shape: Shape) -> Any:
    own = index[len(index) - len(shape) :] if len(index) >= len(shape) else (0,) * len(shape)
    return tuple(i if length > 1 else 0 for i, length in zip(own, shape, strict=True))


def _sorting_network(size: int) -> NDArray[np.int64]:
    """The pairs of Batcher's odd-even merge sort, which are the same whatever the values."""
    pairs = [np.empty((0, 2), dtype=np.int64)]
    for level in range(max(size - 1, 0).bit_length()):
        run = 1 << level
        for gap in (run >> n for n in range(level + 1)):
            i = np.arange(gap % run, size - gap)
            i = i[((i - gap % run) % (2 * gap) < gap) & (i // (2 * run) == (i + gap) // (2 * run))]
            pairs.append(np.stack([i, i + gap], axis=1))
    return np.concatenate(pairs)
