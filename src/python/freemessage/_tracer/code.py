"""The text of a C++ function as it is written, and where its arrays lie."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import refusal
from .graph import Shape
from .schedule import SMALL

Index = tuple[int | str, ...]
_LARGEST_WHOLE_F32 = 2**24
_MOST_NUMBERS = 2**31 - 1


def number(value: float) -> str:
    if math.isnan(value):
        return "fm::log(-1.0)"
    return repr(float(value)) if math.isfinite(value) else f"{'-' * bool(value < 0)}fm::exp(1e3)"


def literal(value: float) -> str:
    return f"Real({number(value)})"


def strides_of(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclass(frozen=True)
class Memory:
    """An array as C++ can index it. `pattern` has {} where the flat place goes."""

    pattern: str
    strides: Shape
    offset: int = 0

    def place(self, index: Index, *more: str) -> str:
        pairs = list(zip(index, self.strides, strict=True))
        fixed = self.offset + sum(i * stride for i, stride in pairs if not isinstance(i, str))
        terms = [i if s == 1 else f"{i} * {s}" for i, s in pairs if isinstance(i, str) and s]
        return " + ".join([*more, *terms, *[str(fixed)] * bool(fixed)]) or "0"

    def at(self, index: Index, *more: str) -> str:
        return self.pattern.format(self.place(index, *more))

    def flat(self, place: int | str) -> str:
        """Of an array whose elements lie in order."""
        return Memory(self.pattern, (1,), self.offset).at((place,))

    def view(self, places: NDArray[np.int64]) -> Memory | None:
        """The array of those flat places, if they step evenly along each axis."""
        first, units = int(places.flat[0]), np.eye(places.ndim, dtype=int)
        steps = [int(places[tuple(np.minimum(unit, np.array(places.shape) - 1))]) for unit in units]
        strides = tuple(step - first for step in steps)
        axes: Any = np.indices(places.shape, sparse=True)
        if np.any(places != first + sum(axis * s for axis, s in zip(axes, strides, strict=True))):
            return None
        return Memory(self.pattern, strides, self.offset + first)


class Code:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.truths: set[str] = set()  # the variables that hold a comparison, and not a Real
        self.constants: list[NDArray[Any]] = []
        self.workspace = 0  # its length
        self._depth = 2
        self._numbers = itertools.count()
        self._taken: dict[int, int] = {}  # the workspace's stretches in use: their ends by start
        self._constant_count = 0

    def write(self, line: str) -> None:
        self.lines.append("  " * self._depth + line)

    def new_name(self) -> str:
        return f"fm_{next(self._numbers)}"

    def define(self, expression: str, kind: str = "const Real") -> str:
        name = self.new_name()
        self.write(f"{kind} {name} = {expression};")
        return name

    def define_truth(self, expression: str, kind: str = "const auto") -> str:
        name = self.define(expression, kind)
        self.truths.add(name)
        return name

    def real(self, value: str) -> str:
        return f"fm::select({value}, Real(1), Real(0))" if value in self.truths else value

    def truth(self, value: str) -> str:
        return value if value in self.truths else f"({value} != Real(0))"

    @contextlib.contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.write(f"{head} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self.write("}")

    def each(self, shape: Shape, *, unrolled: bool | None = None) -> Iterator[Index]:
        """What is written for each index that this yields runs for every element of the shape."""
        if math.prod(shape) <= SMALL if unrolled is None else unrolled:
            yield from np.ndindex(shape)
            return
        index = tuple(self.new_name() if length > 1 else 0 for length in shape)
        with contextlib.ExitStack() as loops:
            for i, length in zip(index, shape, strict=True):
                if length > 1:
                    loops.enter_context(self.block(f"for (int {i} = 0; {i} < {length}; ++{i})"))
            yield index

    def allocate(self, shape: Shape) -> Memory:
        """The first stretch of the workspace that has room."""
        start, size = 0, math.prod(shape)
        for other, end in sorted(self._taken.items()):
            if other - start >= size:
                break
            start = end
        self._taken[start] = start + size
        self.workspace = max(self.workspace, start + size)
        if self.workspace > _MOST_NUMBERS:
            raise refusal(f"the cost's arrays have more than {_MOST_NUMBERS:,} numbers at once")
        return Memory("fm_work[{}]", strides_of(shape), start)

    def free(self, memory: Memory) -> None:
        del self._taken[memory.offset]

    def store(self, values: NDArray[Any]) -> Memory:
        """Constants as data."""
        memory = Memory("fm_constants[{}]", strides_of(values.shape), self._constant_count)
        self.constants.append(values.reshape(-1))
        self._constant_count += values.size
        if self._constant_count > _MOST_NUMBERS:
            raise refusal(f"the cost's constant arrays have more than {_MOST_NUMBERS:,} numbers")
        return memory

    def store_places(self, places: NDArray[np.int64]) -> Memory:
        """Constants that serve as indices."""
        if places.max() > _LARGEST_WHOLE_F32:
            raise refusal(f"only slices can pick among more than {_LARGEST_WHOLE_F32:,} numbers")
        stored = self.store(places)
        return Memory(f"int({stored.pattern})", stored.strides, stored.offset)

    def array_of(self, values: Sequence[str], shape: Shape) -> Memory:
        name = self.new_name()
        self.write(f"const Real {name}[] = {{{', '.join(map(self.real, values))}}};")
        return Memory(f"{name}[{{}}]", strides_of(shape))
