"""Matrix products, and the contractions that are built on them."""

from __future__ import annotations

import math
import string
from typing import Any

import numpy as np

from .arrays import FUNCTIONS, cast, ids_of, lift, wrap
from .errors import unsupported
from .graph import FLOAT, graph


def _matmul(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    left, right = a.ids, b.ids
    if 0 in (left.ndim, right.ndim) or left.shape[-1] != right.shape[-min(2, right.ndim)]:
        raise ValueError(f"shapes {left.shape} and {right.shape} do not align")
    rows, columns = left.shape[-2:-1], right.shape[-1:] * (right.ndim > 1)
    left, right = np.atleast_2d(left), right if right.ndim > 1 else right[:, None]
    stack = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    dtype = np.result_type(a.dtype, b.dtype)
    if 0 in left.shape + right.shape:
        return wrap(np.zeros(stack + rows + columns, dtype=np.int64), dtype)
    if right.ndim == 2:  # so that all the rows share the right matrix
        left = left.reshape(-1, left.shape[-1])
    count = () if right.ndim == 2 else stack
    left, right = (
        np.broadcast_to(side, count + side.shape[-2:]).reshape(-1, *side.shape[-2:])
        for side in (left, right)
    )
    inputs = [graph().node_of(left), graph().node_of(right)]
    node = graph().compute("product", inputs, (*left.shape[:2], right.shape[2]))
    sums = wrap(node.ids().reshape(stack + rows + columns), FLOAT)
    return wrap(sums.ids, dtype) if dtype.itemsize == 8 else cast(sums, dtype)


def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = lift(a), lift(b)
    pair = (range(-axes, 0), range(axes)) if np.ndim(axes) == 0 else axes
    of_a, of_b = ([int(axis) for axis in np.atleast_1d(side)] for side in pair)
    left = np.moveaxis(a.ids, of_a, range(-len(of_a), 0))
    right = np.moveaxis(b.ids, of_b, range(len(of_b)))
    rows, shared = left.shape[: left.ndim - len(of_a)], left.shape[left.ndim - len(of_a) :]
    if shared != right.shape[: len(of_b)]:
        raise ValueError(f"shapes {a.shape} and {b.shape} do not align")
    columns, terms = right.shape[len(of_b) :], math.prod(shared)
    product = np.matmul(
        wrap(left.reshape(math.prod(rows), terms), a.dtype),
        wrap(right.reshape(terms, math.prod(columns)), b.dtype),
    )
    return product.reshape(rows + columns)


def _dot(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    return a * b if 0 in (a.ndim, b.ndim) else _tensordot(a, b, (-1, -min(2, b.ndim)))


def _inner(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    return a * b if 0 in (a.ndim, b.ndim) else _tensordot(a, b, (-1, -1))


def _kron(a: Any, b: Any) -> Any:
    left, right = ids_of(a), ids_of(b)
    return np.multiply(
        wrap(np.asarray(np.kron(left, np.ones_like(right))), lift(a).dtype),
        wrap(np.asarray(np.kron(np.ones_like(left), right)), lift(b).dtype),
    )


def _labels(subscripts: str, operands: list[Any]) -> tuple[list[str], str]:
    """A letter for each axis of each operand and of the result, with any ... spelt out."""
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    terms = given.split(",")
    hidden = [
        o.ndim + 3 - len(t) if "..." in t else 0 for t, o in zip(terms, operands, strict=True)
    ]
    spare = "".join(sorted(set(string.ascii_letters) - set(subscripts)))[: max(hidden)]
    if not arrow:
        wanted = "..." + "".join(sorted(c for c in given if c.isalpha() and given.count(c) == 1))
    return [
        term.replace("...", spare[len(spare) - count :])
        for term, count in zip(terms, hidden, strict=True)
    ], wanted.replace("...", spare)


def _einsum(subscripts: Any, *arrays: Any, optimize: Any = False) -> Any:
    """Takes in one operand at a time, by a stack of matrix products."""
    if not isinstance(subscripts, str):
        unsupported("np.einsum without a string of subscripts")
    operands = [lift(array) for array in arrays]
    np.einsum(subscripts, *(np.ones((1,) * each.ndim) for each in operands))  # for its errors
    terms, wanted = _labels(subscripts, operands)
    lengths: dict[str, int] = {}
    for term, operand in zip(terms, operands, strict=True):
        for label, length in zip(term, operand.shape, strict=True):
            lengths[label] = np.broadcast_shapes((lengths.get(label, 1),), (length,))[0]

    def arranged(value: Any, labels: str, *groups: str) -> Any:
        """With an axis for each group of labels. It adds up over the labels that are in none."""
        order = "".join(groups)
        dropped = "".join(sorted(set(labels) - set(order)))
        ids = np.broadcast_to(ids_of(value), [lengths[label] for label in labels])
        ids = np.einsum(f"{labels}->{order}{dropped}", ids)
        sizes = [math.prod(lengths[label] for label in group) for group in (*groups, dropped)]
        lines = wrap(np.reshape(ids, sizes), lift(value).dtype)
        return np.sum(lines, -1, dtype=lines.dtype) if dropped else lines[..., 0]

    total, labels = operands[0], terms[0]
    for n, (operand, term) in enumerate(zip(operands[1:], terms[1:], strict=True), 2):
        mine, its, needed = set(labels), set(term), set(wanted).union(*terms[n:])
        stack, rows, shared, columns = (
            "".join(sorted(group))
            for group in (
                mine & its & needed,
                (mine - its) & needed,
                (mine & its) - needed,
                (its - mine) & needed,
            )
        )
        total = arranged(total, labels, stack, rows, shared) @ arranged(
            operand, term, stack, shared, columns
        )
        labels = stack + rows + columns
        total = total.reshape([lengths[label] for label in labels])
    return arranged(total, labels, *wanted).copy()


FUNCTIONS.update(
    matmul=_matmul,
    dot=_dot,
    inner=_inner,
    vdot=lambda a, b: np.dot(np.ravel(lift(a)), np.ravel(lift(b))),
    outer=lambda a, b: np.ravel(lift(a))[:, None] * np.ravel(lift(b)),
    tensordot=_tensordot,
    kron=_kron,
    einsum=_einsum,
    trace=lambda a, *args, **options: np.sum(np.diagonal(a, *args, **options), -1),
)
