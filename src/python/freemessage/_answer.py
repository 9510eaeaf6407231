"""What minimize gives: dicts whose items are attributes too, as SciPy's results are."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ._result import Result


class _Record(dict[str, Any]):
    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __delattr__(self, name: str) -> None:
        del self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self),), dict(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.update(state)


def _blank(kind: type[_Record]) -> _Record:
    return kind.__new__(kind)


@dataclass(eq=False)
class OptimizeResult(_Record):
    """``x`` is the averaged iterate of the replicate whose objective is the median, and ``fun`` is
    that objective. The lowest would be lucky in its scoring, and the mean of all is no solution
    when the cost has several minima. ``nfev`` counts every call of a function of one point; for
    other costs it counts one chain's steps alone, as ``nit`` does.

    ``success`` is False if ``status`` is not 0, and ``message`` then says why: 1 for a failed
    chain or an answer in doubt, 2 for the timeout, 3 for an exception, and 99 for the callback."""

    x: Any  # an array, or a dict if x0 was one
    fun: float
    success: bool
    message: str
    nfev: int
    nit: int
    result: Result = field(repr=False)
    status: int = 0


del OptimizeResult.status  # the default would hide the item


@dataclass(eq=False)
class IntermediateResult(_Record):
    """What a callback sees. ``fun`` is only the mean cost at the last step's probes, and NaN for a
    cost that is not in Python."""

    x: Any
    fun: float
    nfev: int
    nit: int
