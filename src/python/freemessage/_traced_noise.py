"""The ``noise`` of a traced cost: the methods of a NumPy Generator, with their arguments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ._loop import loop
from ._tape import refusal, tape
from ._traced import Scalar, each, objects, real, take, wrap


def _draw(name: str, size: Any, *parameters: Any) -> Any:
    def one(*elements: Any) -> Scalar:
        return Scalar(f"fm_noise.{name}({', '.join(map(real, elements))})", is_pure=False)

    return _sized(one, size, *parameters)


def _sized(one: Callable[..., Any], size: Any, *parameters: Any) -> Any:
    shape = _shape(size, *parameters)
    spread = [np.broadcast_to(objects(parameter), shape) for parameter in parameters]
    return each(lambda _, *elements: one(*elements), np.zeros(shape), *spread)


def _shape(size: Any, *parameters: Any) -> Any:
    return (
        np.broadcast_shapes(*(objects(each).shape for each in parameters)) if size is None else size
    )


def _count_successes(trials: Any, chance: Any) -> Any:
    if isinstance(trials, Scalar):
        raise refusal(
            "binomial needs a fixed n; use poisson, or a fixed number of draws and np.where"
        )
    return loop(int(trials), lambda _, count: count + _draw("bernoulli", None, chance), 0.0)


class TracedNoise:
    def __init__(self, count_columns: Callable[[], int]) -> None:
        self._count_columns = count_columns

    def row(self) -> Any:
        """A random row of the data: the features, and then any target."""
        columns = self._count_columns()
        if columns == 0:
            raise refusal("noise.row() needs data; give data= or problem.data")
        row = tape().define("fm_noise.row()", "auto", is_pure=False)
        return wrap(objects([Scalar(f"{row}[{j}]") for j in range(columns)]))

    def random(self, size: Any = None) -> Any:
        return _draw("uniform", size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return _draw("uniform", size, low, high)

    def standard_normal(self, size: Any = None) -> Any:
        return _draw("normal", size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + scale * _draw("normal", _shape(size, loc, scale))

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return _draw("lognormal", size, mean, sigma)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return _draw("exponential", size, scale)

    def standard_exponential(self, size: Any = None) -> Any:
        return self.exponential(size=size)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return _draw("poisson", size, lam)

    def standard_t(self, df: Any, size: Any = None) -> Any:
        return _draw("student_t", size, df)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return _sized(_count_successes, size, n, p)

    def integers(
        self, low: Any, high: Any = None, size: Any = None, *, endpoint: bool = False
    ) -> Any:
        low, high = (0, low) if high is None else (low, high)
        return low + np.floor(self.random(_shape(size, low, high)) * (high + endpoint - low))

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        if not replace:
            raise refusal("choice draws only with replacement")
        count = a if np.ndim(a) == 0 else len(a)
        if p is None:
            index = self.integers(count, size=size)
        else:
            ends = np.cumsum(wrap(objects(p)))[:-1]
            index = each(lambda u: np.sum(u >= ends), self.random(size))
        return index if np.ndim(a) == 0 else take(a, index)

    def multivariate_normal(self, mean: Any, cov: Any, size: int | None = None) -> Any:
        values, vectors = np.linalg.eigh(cov)
        if values.min() < -1e-8 * values.max():
            raise refusal("the covariance is not positive semidefinite")
        shape = len(values) if size is None else (size, len(values))
        return mean + self.standard_normal(shape) @ (vectors * np.sqrt(values.clip(0))).T

    def weibull(self, a: Any, size: Any = None) -> Any:
        return self.exponential(size=_shape(size, a)) ** np.divide(1, a)

    def pareto(self, a: Any, size: Any = None) -> Any:
        return np.expm1(self.exponential(size=_shape(size, a)) / a)

    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc - scale * np.log(self.exponential(size=_shape(size, loc, scale)))

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        u = 2 * self.random(_shape(size, loc, scale)) - 1
        return loc - scale * np.sign(u) * np.log(1 - abs(u))

    def triangular(self, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
        u, width = self.random(_shape(size, left, mode, right)), np.subtract(right, left)
        rise, fall = np.subtract(mode, left), np.subtract(right, mode)
        return np.where(
            u * width < rise,
            left + np.sqrt(u * width * rise),
            right - np.sqrt((1 - u) * width * fall),
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        known = ", ".join(sorted(name for name in vars(TracedNoise) if not name.startswith("_")))
        hint = {"bernoulli": "write binomial(1, p)", "student_t": "write standard_t(df)"}
        raise refusal(f"noise has no {name}; {hint.get(name, 'transform one of ' + known)}")
