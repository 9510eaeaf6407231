"""Named arrays as one vector x, and back. The study's key problem.layout records how."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _core
from ._noise import Floats


@dataclass(frozen=True)
class Layout:
    shapes: dict[str, tuple[int, ...]]

    @classmethod
    def of(cls, arrays: Mapping[Any, Any]) -> Layout:
        for name, array in arrays.items():
            if not isinstance(name, str) or not name or name.endswith("]"):
                raise _core.InputError(f"an array of x needs a name, and {name!r} cannot be one")
            if np.asarray(array).dtype.kind not in "biuf" or np.size(array) == 0:
                raise _core.InputError(
                    f'"{name}" of x must be a number or an array of them, but is {array!r:.40}'
                )
        return cls({name: np.shape(array) for name, array in arrays.items()})

    @classmethod
    def read(cls, entries: Sequence[str] | str | None) -> Layout | None:
        """From the value of problem.layout."""
        if not entries:
            return None
        shapes = {}
        for entry in [entries] if isinstance(entries, str) else entries:
            name, _, lengths = entry[:-1].rpartition("[") if entry[-1:] == "]" else (entry, "", "")
            try:
                shapes[name] = tuple(int(length) for length in lengths.split(",") if lengths)
            except ValueError:
                raise _core.InputError(
                    f'problem.layout has "{entry}", but an array is written like "w[3,20]"'
                ) from None
        return cls(shapes)

    def entries(self) -> list[str]:
        return [
            f"{name}[{','.join(map(str, shape))}]" if shape else name
            for name, shape in self.shapes.items()
        ]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def pack(self, arrays: Mapping[str, Any], what: str, usual: float | None = None) -> Floats:
        """Each array may be anything that broadcasts. `usual` stands for those that are missing."""
        unknown = arrays.keys() - self.shapes.keys()
        if wrong := unknown | (self.shapes.keys() - arrays.keys() if usual is None else set()):
            raise _core.InputError(
                f"{what} must have the names {list(self.shapes)}, but differs in {sorted(wrong)}"
            )
        parts = []
        for name, shape in self.shapes.items():
            try:
                parts.append(np.broadcast_to(np.asarray(arrays.get(name, usual), float), shape))
            except ValueError as error:
                raise _core.InputError(f'"{name}" of {what} must fit {shape}: {error}') from None
        return np.concatenate([part.reshape(-1) for part in parts])

    def unpack(self, x: Any) -> dict[str, Any]:
        """Views of the last axis of x, traced or not."""
        arrays, first = {}, 0
        for name, shape in self.shapes.items():
            part = x[..., first : first + math.prod(shape)]
            arrays[name] = part.reshape((*x.shape[:-1], *shape))[()]
            first += math.prod(shape)
        return arrays
