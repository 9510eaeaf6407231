"""A cost that stays in Python: a function of one point, or of all the points of a query."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._layout import Layout
from ._noise import Floats, Noise
from ._signature import IF_DRAWN, SECOND, Signature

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


@dataclass(frozen=True)
class Function:
    """It pickles if the user's functions do, so an executor can send it to other processes."""

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    is_vectorized: bool = True
    rng: str = ""  # how a function of one point takes its generator: see _signature.py
    further: tuple[Callable[[Floats], Mapping[str, float]], ...] = ()  # outputs, from x alone
    layout: Layout | None = None  # if it takes x as a dict
    noise: str = SECOND  # how a vectorised one takes its Noise
    is_guess: bool = False  # of whether it is vectorised
    guards: tuple[Callable[[Floats], bool], ...] = ()  # it is called only where these hold
    keywords: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(
        cls, function: Callable[..., Any], args: tuple[Any, ...], vectorized: bool | None
    ) -> Function:
        signature = Signature(function, len(args))
        signature.check()
        likely, is_guess = signature.likely_vectorized()
        return cls(
            function,
            args,
            likely if vectorized is None else vectorized,
            signature.noise_of_a_point(),
            noise=signature.noise_of_rows(),
            is_guess=is_guess and vectorized is None,
        )

    @property
    def signature(self) -> Signature:
        return Signature(self.function, len(self.args))

    def other_way(self) -> Function:
        return replace(self, is_vectorized=not self.is_vectorized, is_guess=False)

    def with_parameters(self, values: Mapping[str, float]) -> Function:
        """A value takes the type of its keyword's default, if it can without a change."""
        defaults = self.signature.parameters()

        def typed(name: str, value: float) -> Any:
            kind = type(defaults[name])
            return kind(value) if kind in (int, bool) and kind(value) == value else value

        return replace(self, keywords=tuple((k, typed(k, v)) for k, v in values.items()))

    def call(self, x: Floats, source: object, way: str) -> Any:
        point = x if self.layout is None else self.layout.unpack(x)
        if not (way or self.keywords):
            return self.function(point, *self.args)
        named = dict(self.keywords)
        if way in (SECOND, IF_DRAWN):
            return self.function(point, source, *self.args, **named)
        if way:
            named["rng" if way == "by name" else way] = source  # as an earlier release spelt it
        return self.function(point, *self.args, **named)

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
            if self.guards and not all(holds(x) for holds in self.guards):
                value = dict.fromkeys(("cost", *outputs), np.nan)
            else:
                value = self.call(x, rng and rng.start(seed), self.rng)
            rows[n] = (
                value
                if isinstance(value, float) and not outputs
                else _one_row(value, further, outputs)
            )
            answered(n, time.perf_counter() - began)

    def _further_at(self, x: Floats) -> dict[str, float]:
        return {name: value for more in self.further for name, value in more(x.copy()).items()}

    def all_at_once(self, points: Floats, noise: Noise, outputs: Sequence[str]) -> Floats:
        """For a vectorised function: a row for each point."""
        if self.guards:
            allowed = np.array([all(holds(x) for holds in self.guards) for x in points])
            rows = np.full((len(points), 1 + len(outputs)), np.nan)
            if allowed.any():
                own = Noise(noise._seeds[allowed])
                rows[allowed] = replace(self, guards=()).all_at_once(points[allowed], own, outputs)
                noise._is_used = own._is_used
            return rows
        further = [self._further_at(x) for x in points] if self.further else [{}]
        named = _named(self.call(points, noise, self.noise))
        more = {name: [row[name] for row in further] for name in further[0]}
        return as_costs({**named, **more}, len(points), outputs)

    def suits_the_other_way(self, x: Floats) -> bool:
        """Whether a trial call of that kind gives a cost for each point."""
        with contextlib.suppress(Exception):
            if self.is_vectorized:
                value = self.call(x.copy(), np.random.default_rng(0), self.rng)
                return np.size(_named(value)["cost"]) == 1
            count = len(x) + 1  # so that no row can pass for a column
            value = self.call(np.tile(x, (count, 1)), Noise(np.arange(count)), self.noise)
            return bool(np.shape(_named(value)["cost"]) == (count,))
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
