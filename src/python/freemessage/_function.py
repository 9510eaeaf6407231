"""A cost that stays in Python: a function of one point, or of all the points of a query."""

from __future__ import annotations

import contextlib
import inspect
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._layout import Layout
from ._noise import Floats, Noise

Costs = ArrayLike | Mapping[str, ArrayLike]
Seeds = NDArray[np.uint64]
Answered = Callable[[int, float], None]  # takes the number of a row that is filled, and its seconds


class _Replayer(np.random.Generator):
    """Making a Generator takes ten times as long as setting the state of one."""

    def __init__(self) -> None:
        super().__init__(np.random.PCG64(0))
        self._state = dict(self.bit_generator.state)

    def start(self, seed: int) -> _Replayer:
        # The engine's seeds are random already, and the odd factor spreads them over 128 bits.
        self._state["state"]["state"] = seed * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 2**128
        self.bit_generator.state = self._state  # type: ignore[assignment,unused-ignore]
        return self

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        return [np.random.default_rng(self.integers(2**63, size=2)) for _ in range(n_children)]


def _can_take(function: Callable[..., Any], count: int) -> bool | None:
    """Whether it takes this many arguments; None if it has no signature to tell."""
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:
        return None
    return True


@dataclass(frozen=True)
class Function:
    """It pickles if the user's functions do, so an executor can send it to other processes."""

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    is_vectorized: bool = True
    rng: str = ""  # how a function of one point takes its generator: "second", "by name" or not
    further: tuple[Callable[[Floats], Mapping[str, float]], ...] = ()  # outputs, from x alone
    layout: Layout | None = None  # if it takes x as a dict of arrays

    @classmethod
    def of(
        cls, function: Callable[..., Any], args: tuple[Any, ...], vectorized: bool | None
    ) -> Function:
        alone, with_noise = (_can_take(function, count + len(args)) for count in (1, 2))
        if vectorized is None:
            vectorized = not (alone and not with_noise)
        if vectorized:
            if with_noise is False:
                raise _core.InputError(
                    "a vectorised cost is called as cost(x, noise), with a point in each row of x; "
                    "for a function of one point, pass vectorized=False"
                )
            return cls(function, args)
        if alone is None:
            return cls(function, args, False)
        names = list(inspect.signature(function).parameters)
        rng = (
            "second"
            if with_noise and (not alone or names[1:2] == ["rng"])
            else "by name" * ("rng" in names)
        )
        return cls(function, args, False, rng)

    def timed(
        self, points: Floats, seeds: Seeds, outputs: Sequence[str], rng: _Replayer | None = None
    ) -> tuple[Floats, list[float]]:
        """For a function of one point: a row for each, and the seconds that each took."""
        rows, seconds = np.empty((len(points), 1 + len(outputs))), []
        self.one_by_one(points, seeds, outputs, rows, lambda _, took: seconds.append(took), rng)
        return rows, seconds

    def one_by_one(
        self,
        points: Floats,
        seeds: Seeds,
        outputs: Sequence[str],
        rows: Floats,
        answered: Answered,
        rng: _Replayer | None = None,
        before_each: Callable[[], None] = lambda: None,
    ) -> None:
        """Fills a row for each point, with its cost and then the outputs."""
        rng = rng or (_Replayer() if self.rng else None)
        for n, (x, seed) in enumerate(zip(points, seeds.tolist(), strict=True)):
            before_each()
            began = time.perf_counter()
            further = self._further_at(x) if self.further else {}
            x = self._as_given(x)
            if rng is None:
                value = self.function(x, *self.args)
            elif self.rng == "second":
                value = self.function(x, rng.start(seed), *self.args)
            else:
                value = self.function(x, *self.args, rng=rng.start(seed))
            rows[n] = (
                value
                if isinstance(value, float) and not outputs
                else _one_row(value, further, outputs)
            )
            answered(n, time.perf_counter() - began)

    def _as_given(self, x: Floats) -> Any:
        return x if self.layout is None else self.layout.unpack(x)

    def _further_at(self, x: Floats) -> dict[str, float]:
        return {name: value for more in self.further for name, value in more(x.copy()).items()}

    def all_at_once(self, points: Floats, seeds: Seeds, outputs: Sequence[str]) -> Floats:
        """For a vectorised function: a row for each point."""
        further = [self._further_at(x) for x in points] if self.further else [{}]
        try:
            named = _named(self.function(self._as_given(points), Noise(seeds), *self.args))
            return as_costs(
                {**named, **{name: [row[name] for row in further] for name in further[0]}},
                len(points),
                outputs,
            )
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            if not self._suits_one_point(points[0]):
                raise
            raise _core.InputError(
                f"{error}. The cost was given all the points at once, but seems to be a function "
                "of one point; if so, pass vectorized=False"
            ) from error

    def _suits_one_point(self, x: Floats) -> bool:
        with contextlib.suppress(Exception):
            value = self.function(self._as_given(x), np.random.default_rng(0), *self.args)
            return np.ndim(_named(value)["cost"]) == 0
        return False


def _named(values: Any) -> Mapping[str, Any]:
    return values if isinstance(values, Mapping) else {"cost": values}


def _output(named: Mapping[str, Any], name: str, outputs: Sequence[str]) -> NDArray[Any]:
    if name not in named:
        raise _core.InputError(
            f'the cost returned no "{name}"; return a dict with {["cost", *outputs]}'
        )
    return np.asarray(named[name])


def _one_row(value: Any, further: Mapping[str, float], outputs: Sequence[str]) -> list[float]:
    named, row = {**_named(value), **further}, []
    for name in ("cost", *outputs):
        number = _output(named, name, outputs)
        if number.size != 1 or number.dtype.kind not in "biuf":
            raise _core.InputError(
                f'a function of one point must return one number as its "{name}", but returned '
                f"{named[name]!r:.60}"
            )
        row.append(number.item())
    return row


def as_costs(values: Costs, points: int, outputs: Sequence[str]) -> Floats:
    """A row for each point: its cost, and then the outputs."""
    columns = []
    for name in ("cost", *outputs):
        column = _output(_named(values), name, outputs)
        if column.shape != (points,) or column.dtype.kind not in "biuf":
            what = "costs" if name == "cost" else f'values of "{name}"'
            raise _core.InputError(
                f"expected {points} {what}, one for each point, "
                f"but got an array of {column.dtype} with shape {column.shape}"
            )
        columns.append(column)
    return np.ascontiguousarray(np.transpose(columns) if outputs else columns[0], dtype=np.float64)
