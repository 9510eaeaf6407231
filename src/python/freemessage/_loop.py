"""A loop that stays a loop when it is traced."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ._tape import Tape, current, literal, refusal
from ._traced import Array, Scalar, as_number, each, is_truth, objects, real

State = TypeVar("State")


def loop(over: Any, body: Callable[[Any, State], State], state: State) -> State:
    """``for item in over: state = body(item, state)``, without unrolling.

    ``over`` is a count, which stands for its range, or an array, whose rows are the items.
    ``state`` is a number, an array, or a tuple, list or dict of those, and keeps its shape.
    """
    is_count = np.ndim(over) == 0
    count = operator.index(over) if is_count else len(over)
    tape = current.get()
    if tape is None or count <= 1:
        for item in range(count) if is_count else over:
            state = body(item, state)
        return state

    first = [element for leaf in _leaves(state) for element in objects(leaf).flat]
    variables = []
    for element in first:
        value = real(element)
        variables.append(tape.new_name())
        tape.write(f"Real {variables[-1]} = {value};")

    def read() -> Any:
        values = (Scalar(name, is_pure=False) for name in variables)
        typed = (
            value != 0 if is_truth(old) else value for value, old in zip(values, first, strict=True)
        )
        return _map(lambda leaf: each(lambda _: next(typed), np.zeros(objects(leaf).shape)), state)

    table = None if is_count else _declare_table(tape, over)
    tick = tape.new_name()
    tape.write(f"for (int {tick} = 0; {tick} < {count}; ++{tick}) {{")
    tape.scopes.append({})
    item = Scalar(f"Real({tick})") if table is None else table(tick)
    after = body(item, read())
    for name, old, new in zip(variables, first, _elements_like(state, after), strict=True):
        if is_truth(old) and not is_truth(new):
            raise refusal(
                "a part of fm.loop's state starts as True or False, but becomes a number; start "
                "it at 0"
            )
        tape.write(f"{name} = {real(new)};")
    tape.scopes.pop()
    tape.write("}")
    final: State = read()
    return final


def _declare_table(tape: Tape, over: Any) -> Callable[[str], Any]:
    """Returns what reads the row with a given number."""
    items = objects(over)
    is_traced = any(isinstance(element, Scalar) for element in items.flat)
    cells = [real(element) if is_traced else literal(as_number(element)) for element in items.flat]
    name = tape.new_name()
    tape.write(f"const {'Real' if is_traced else 'double'} {name}[] = {{{', '.join(cells)}}};")
    places = np.arange(items[0:1].size).reshape(items.shape[1:])
    are_truths = all(map(is_truth, items.flat))

    def row(tick: str) -> Any:
        values = each(lambda j: Scalar(f"Real({name}[{tick} * {places.size} + {j}])"), places)
        return values != 0 if are_truths else values

    return row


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


def _elements_like(state: Any, after: Any) -> list[Any]:
    """The elements of the body's result, in the order of the state's."""
    if isinstance(state, dict):
        if isinstance(after, dict) and after.keys() == state.keys():
            return [element for key in state for element in _elements_like(state[key], after[key])]
    elif isinstance(state, (tuple, list)):
        if isinstance(after, (tuple, list, Array)) and len(after) == len(state):
            return [
                element
                for pair in zip(state, after, strict=True)
                for element in _elements_like(*pair)
            ]
    elif (
        after is not None
        and not isinstance(after, dict)
        and objects(after).shape == objects(state).shape
    ):
        return list(objects(after).flat)
    shapes = [
        _map(lambda leaf: None if leaf is None else objects(leaf).shape, each)
        for each in (state, after)
    ]
    raise refusal(
        f"the body of fm.loop must return the next state, with the shapes {shapes[0]}, but "
        f"returns {shapes[1]}"
    )
