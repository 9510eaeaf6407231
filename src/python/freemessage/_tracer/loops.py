"""Loops that stay loops when they are traced. A body is traced once, on symbols for its state."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from .. import _core
from .arrays import Array, Traced, ids_of, lift, node_of, shape_of, wrap
from .effects import Surroundings
from .errors import refusal
from .graph import BOOL, FLOAT, INT, Ids, Loop, Node, Scope, current, graph

State = TypeVar("State")
USUAL_TURNS = 100_000  # far beyond a day of events or an episode, and still only milliseconds
_MOST_TURNS = 2**31 - 1

own_draws: ContextVar[Callable[[], contextlib.AbstractContextManager[None]]] = ContextVar(
    "own_draws", default=contextlib.nullcontext
)
"""What a plain while loop runs within, so that check.py can give it the compiled one's draws."""


def loop(over: Any, body: Callable[[Any, State], State], state: State) -> State:
    """``for item in over: state = body(item, state)``, without unrolling.

    ``over`` is a count, which stands for its range, or an array, whose rows are the items.
    ``state`` is a number, an array, or a tuple, list or dict of those, and keeps its shape. The
    body gets a copy of it, which it may change.
    """
    is_count = np.ndim(over) == 0
    count = operator.index(over) if is_count else len(over)
    if current.get() is None or count <= 1:
        for item in range(count) if is_count else over:
            state = body(_copied(item), _copied(state))
        return state
    rows = None if is_count else lift(over)
    return _traced_loop(
        count,
        state,
        body,
        lambda turn, now: body(turn if rows is None else _copied(rows[turn]), now),
    )


def while_loop(
    condition: Callable[[State], Any],
    body: Callable[[State], State],
    state: State,
    max_turns: int | None = None,
) -> State:
    """``while condition(state): state = body(state)``, where the condition may be traced.

    With ``max_turns`` the loop stops after that many, as an episode does at its time limit. Without
    it, a loop that has not ended after 100,000 turns is a failure: the compiled cost is NaN, and a
    plain call raises RunError. ``state`` is as for :func:`loop`.
    """
    turns = USUAL_TURNS if max_turns is None else operator.index(max_turns)
    if not 0 <= turns <= _MOST_TURNS:
        raise refusal(f"max_turns must be between 0 and {_MOST_TURNS:,}, but is {turns}")
    if current.get() is not None:
        step = lambda _, now: body(now)  # noqa: E731
        return _traced_loop(turns, state, body, step, condition, must_end=max_turns is None)
    with own_draws.get()():
        for _ in range(turns):
            if not condition(_copied(state)):
                return state
            state = body(_copied(state))
        if max_turns is None and condition(_copied(state)):
            raise _core.RunError(
                f"fm.while_loop has not ended after {turns:,} turns; give max_turns"
            )
    return state


def _copied(state: Any) -> Any:
    """With NumPy's truths for Python's, on which ~ and + mean something else."""
    return _map(
        lambda leaf: (
            np.bool_(leaf)
            if isinstance(leaf, bool)
            else leaf.copy()
            if isinstance(leaf, (np.ndarray, Array))
            else leaf
        ),
        state,
    )


@contextlib.contextmanager
def _new_scope() -> Iterator[Scope]:
    own = graph()
    outer = own.scope
    own.scope = scope = Scope(outer, outer.depth + 1)
    try:
        yield scope
    finally:
        own.scope, scope.is_open = outer, False


def _traced_loop(
    turns: int,
    state: State,
    body: Callable[..., Any],
    step: Callable[[Any, State], State],
    condition: Callable[[State], Any] | None = None,
    *,
    must_end: bool = False,
) -> State:
    """Traces the body again until its state has settled: a number that starts as the integer 0 may
    prove a float, and a traced array from outside that the body writes to joins the state."""
    own = graph()
    firsts = [lift(leaf) for leaf in _leaves(state)]
    dtypes = [first.dtype for first in firsts]
    written: list[Ids] = []
    surroundings = Surroundings(body, condition=condition)

    def rebuilt(nodes: list[Node]) -> Any:
        leaves = (wrap(node.ids(), dtype) for node, dtype in zip(nodes, dtypes, strict=False))
        return _map(lambda _: next(leaves), state)

    def fill_written(nodes: list[Node]) -> None:
        for memory, node in zip(written, nodes[len(firsts) :], strict=True):
            memory[...] = node.ids()

    while True:
        inputs = [own.node_of(ids) for ids in [first.ids for first in firsts] + written]
        with _new_scope() as scope:
            found = Loop(scope, turns, own.add("turn", dtype=INT), [], [], must_end=must_end)
            own.spans[found.turn] = 0, turns
            found.states = [own.add("state", shape=node.shape) for node in inputs]
            fill_written(found.states)
            if condition is not None:
                found.condition = _tested(condition, rebuilt(found.states))
                found.tested_after = len(scope.nodes)
            after = step(wrap(found.turn.ids(), INT), rebuilt(found.states))
            nexts = _leaves_like(state, after)
            found.nexts = [own.node_of(ids) for ids in [each.ids for each in nexts] + written]
        more = [ids for ids in surroundings.written_ids() if not any(ids is w for w in written)]
        surroundings.restore_arrays(traced_only=True)
        for name in surroundings.changed():
            surroundings.restore_arrays()
            surroundings.refuse(
                name,
                f"the body of this loop changes {name}, which lies outside it, and a body is "
                "traced only once; keep it in the loop's state",
            )
        settled = [_settled(old, new.dtype) for old, new in zip(dtypes, nexts, strict=True)]
        if settled == dtypes and not more:
            break
        dtypes, written = settled, written + more

    node = own.add("loop", inputs, detail=found)
    finals = [own.add("final", [node], each.shape, FLOAT, k) for k, each in enumerate(inputs)]
    fill_written(finals)
    result: State = rebuilt(finals)
    return result


def _tested(condition: Callable[[Any], Any], state: Any) -> Node:
    surroundings = Surroundings(condition)
    truth = lift(condition(state))
    if truth.size != 1:
        raise refusal(
            f"the condition of fm.while_loop must be one truth, but has the shape {truth.shape}; "
            "np.any or np.all makes it one"
        )
    for name in surroundings.changed():
        surroundings.refuse(name, f"the condition of this loop changes {name}; do so in its body")
    return node_of(truth.item())


def _settled(old: np.dtype[Any], new: np.dtype[Any]) -> np.dtype[Any]:
    if old == BOOL and new != BOOL:
        raise refusal(
            "a part of the loop's state starts as True or False, but becomes a number; start it "
            "at 0"
        )
    return np.result_type(old, new)


def _map(function: Callable[[Any], Any], state: Any) -> Any:
    if isinstance(state, dict):
        return {key: _map(function, value) for key, value in state.items()}
    if isinstance(state, (tuple, list)):
        parts = [_map(function, part) for part in state]
        return type(state)(*parts) if hasattr(state, "_fields") else type(state)(parts)
    return function(state)


def _leaves(state: Any) -> list[Any]:
    found: list[Any] = []
    _map(found.append, state)
    return found


def _leaves_like(state: Any, after: Any) -> list[Traced]:
    """The parts of the body's result, in the order of the state's."""
    if isinstance(state, dict):
        if isinstance(after, dict) and after.keys() == state.keys():
            return [leaf for key in state for leaf in _leaves_like(state[key], after[key])]
    elif isinstance(state, (tuple, list)):
        if isinstance(after, (tuple, list, Array, np.ndarray)) and len(after) == len(state):
            return [leaf for pair in zip(state, after, strict=True) for leaf in _leaves_like(*pair)]
    elif after is not None and not isinstance(after, dict) and shape_of(after) == shape_of(state):
        return [lift(after)]
    shapes = [
        _map(lambda leaf: None if leaf is None else ids_of(leaf).shape, each)
        for each in (state, after)
    ]
    raise refusal(
        f"the body of a loop must return the next state, with the shapes {shapes[0]}, but "
        f"returns {shapes[1]}"
    )
