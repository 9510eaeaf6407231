"""Named arrays and variables as one vector x, and back. The study's keys record how."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _core
from ._noise import Floats
from ._space import Choice, Kind, Real, read_kinds


@dataclass(frozen=True)
class Layout:
    shapes: dict[str, tuple[int, ...]]
    kinds: dict[str, Kind] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"kinds": {}, **state})

    @classmethod
    def of(cls, arrays: Mapping[Any, Any]) -> Layout:
        for name, array in arrays.items():
            if not isinstance(name, str) or not name or name.endswith("]"):
                raise _core.InputError(f"an array of x needs a name, and {name!r} cannot be one")
            if isinstance(array, (Real, Choice)):
                continue
            if np.asarray(array).dtype.kind not in "biuf" or np.size(array) == 0:
                raise _core.InputError(
                    f'"{name}" of x must be a number or an array of them, or else a Real, an '
                    f"Integer or a Choice, but is {array!r:.40}"
                )
        kinds = {name: each for name, each in arrays.items() if isinstance(each, (Real, Choice))}
        return cls({name: np.shape(array) for name, array in arrays.items()}, kinds)

    @classmethod
    def read(cls, keys: Mapping[str, Any], known: Layout | None = None) -> Layout | None:
        """From a study's dotted keys. `known` has the objects that their choices stand for."""
        if not (entries := keys.get("problem.layout")):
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
        kinds = {name: kind for name, kind in read_kinds(keys).items() if name in shapes}
        for name, kind in known.kinds.items() if known else ():
            if name in kinds and kind._keys() == kinds[name]._keys():
                kinds[name] = kind
        return cls(shapes, kinds)

    def study_keys(self) -> dict[str, Any]:
        entries = [
            f"{name}[{','.join(map(str, shape))}]" if shape else name
            for name, shape in self.shapes.items()
        ]
        return {"problem.layout": entries} | {
            f"variable.{name}.{key}": value
            for name, kind in self.kinds.items()
            for key, value in kind._keys().items()
        }

    @property
    def is_plain(self) -> bool:
        """Whether the solver moves every number as it is."""
        return not any(isinstance(kind, Choice) or kind.log for kind in self.kinds.values())

    def vector_of(self, point: Mapping[str, Any], what: str) -> Floats:
        """A variable in place of a value stands for its start."""
        numbers = dict(point)
        for name in self.kinds.keys() & numbers.keys():
            kind, value = self.kinds[name], numbers[name]
            numbers[name] = kind._number(kind._first() if value is kind else value)
        return self.pack(numbers, what)

    def corners(self) -> tuple[Floats, Floats]:
        ranges = {name: kind for name, kind in self.kinds.items() if isinstance(kind, Real)}
        lows, highs = ({k: getattr(v, end) for k, v in ranges.items()} for end in ("low", "high"))
        return self.pack(lows, "bounds", -math.inf), self.pack(highs, "bounds", math.inf)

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
        """Of a point in the user's units, or of one in each row."""
        parts = self._views(x)
        return parts | {name: kind._value(parts[name]) for name, kind in self.kinds.items()}

    def unpack_from_solver(self, x: Any) -> dict[str, Any]:
        """Of a point as a compiled cost gets it, traced or not."""
        parts = self._views(x)
        return parts | {name: kind._from_solver(parts[name]) for name, kind in self.kinds.items()}

    def _views(self, x: Any) -> dict[str, Any]:
        arrays, first = {}, 0
        for name, shape in self.shapes.items():
            part = x[..., first : first + math.prod(shape)]
            arrays[name] = part.reshape((*x.shape[:-1], *shape))[()]
            first += math.prod(shape)
        return arrays
