"""How a function wants to be called, as far as its signature tells. _calls.py tries the rest."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _core

# The ways to hand over the noise. Any other text is the name of a keyword.
SECOND, NOT_AT_ALL = "second", ""
IF_DRAWN = "if drawn"  # second, unless a trial call draws nothing from it
_NAMES = ("noise", "rng")


class Signature:
    def __init__(self, function: Callable[..., Any], count_of_args: int) -> None:
        self._args = [None] * count_of_args
        try:
            self._own: inspect.Signature | None = inspect.signature(function)
        except ValueError:  # some compiled functions have none
            self._own = None
        self._later = list(self._own.parameters.values())[1:] if self._own else []

    def _takes(self, count: int, *names: str) -> bool:
        try:
            if self._own is not None:
                self._own.bind(*[None] * count, *self._args, **dict.fromkeys(names))
        except TypeError:
            return False
        return True

    def _second_is_noise(self) -> bool:
        """A default such as `noise=0.1` is a level of noise, and no source of it."""
        if not (self._later and self._later[0].name in _NAMES and self._takes(2)):
            return False
        own = self._later[0]
        usual = own.default is own.empty or own.default is None
        return usual or own.name == "rng" or isinstance(own.default, np.random.Generator)

    def _required_keyword(self) -> str:
        required = (p.name for p in self._later if p.name in _NAMES and p.default is p.empty)
        return next((name for name in required if self._takes(1, name)), NOT_AT_ALL)

    def noise_of_rows(self) -> str:
        if self._own is None or self._second_is_noise():
            return SECOND
        if keyword := self._required_keyword():
            return keyword
        if not self._takes(1):
            return SECOND
        if not self._takes(2):
            return NOT_AT_ALL
        default = self._later[0].default if self._later else None
        return IF_DRAWN if default is None or default is inspect.Parameter.empty else NOT_AT_ALL

    def noise_of_a_point(self) -> str:
        if self._second_is_noise() and (self._later[0].name == "rng" or not self._takes(1)):
            return SECOND
        if keyword := self._required_keyword():
            return keyword
        if not self._takes(1):
            return SECOND
        has_rng = any(each.name == "rng" for each in self._later) and self._takes(1, "rng")
        return "rng" if has_rng else NOT_AT_ALL

    def likely_vectorized(self) -> tuple[bool, bool]:
        """And whether that is a guess. Only what takes noise is likely to be."""
        if self._takes(1) and not self._takes(2):
            return False, False
        way = self.noise_of_rows()
        return way != NOT_AT_ALL and not (way == IF_DRAWN and self._args), True

    def check(self) -> None:
        if not (self._takes(1) or self._takes(2) or self._required_keyword()):
            raise _core.InputError(
                "a cost is called as cost(x, *args), or with its noise as cost(x, noise, *args); "
                f"with {len(self._args)} args, neither fits {self._own}"
            )

    def parameters(self) -> dict[str, Any]:
        """The defaults of the keywords that problem.parameters.NAME can set."""
        return {
            each.name: each.default
            for each in self._later
            if (each.default is None or isinstance(each.default, numbers.Real))
            and not (each is self._later[0] and self._second_is_noise())
            and (self._takes(1, each.name) or self._takes(2, each.name))
        }
