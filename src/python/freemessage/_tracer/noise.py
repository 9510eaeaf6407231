"""The ``noise`` of a traced cost: the methods of a NumPy Generator, with their arguments.

Each is a transform of standard normals and uniforms, written once in NumPy. So the same code draws
symbols in a trace, and in a check repeats the compiled cost's own draws.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .arrays import elementwise, ids_of, lift, node_of, plain, shape_of, value_of, varies, wrap
from .errors import refusal
from .graph import FLOAT, INT, Shape, graph
from .indexing import take

Method = TypeVar("Method", bound=Callable[..., Any])
_WITH_ORDERED_ARGUMENTS = ("uniform", "integers", "triangular")


def _as_numpy_allows(method: Method) -> Method:
    """Lets NumPy's own Generator judge the arguments. A traced one is taken to be valid."""

    def judged(value: Any) -> Any:
        return np.full(shape_of(value), 1 / lift(value).size) if varies(value) else plain(value)

    @functools.wraps(method)
    def call(self: Any, *args: Any, **options: Any) -> Any:
        name = method.__name__
        if name not in _WITH_ORDERED_ARGUMENTS or not varies((*args, *options.values())):
            try:
                getattr(_JUDGE, name)(
                    *map(judged, args), **{k: judged(v) for k, v in options.items()}
                )
            except (ValueError, TypeError, OverflowError) as error:
                raise refusal(f"NumPy's Generator refuses this call of {name}: {error}") from None
        arrays = [_as_array(value) for value in args]
        return method(self, *arrays, **{k: _as_array(v) for k, v in options.items()})

    return call  # type: ignore[return-value]


_JUDGE = np.random.default_rng(0)


def _as_array(value: Any) -> Any:
    if varies(value):
        return lift(value)
    is_sequence = isinstance(value, (list, tuple, range)) or hasattr(value, "to_numpy")
    return np.asarray(plain(value)) if is_sequence else plain(value)


def _shape(size: Any, *parameters: Any) -> Shape:
    if size is None:
        return np.broadcast_shapes(*map(np.shape, parameters))
    return tuple(int(length) for length in np.atleast_1d(size))


class Distributions(ABC):
    @abstractmethod
    def row(self) -> Any:
        """A random row of the data: the features, and then any target."""

    @abstractmethod
    def _draw(self, kind: str, shape: Shape) -> Any:
        """The next normals or uniforms."""

    @abstractmethod
    def _fma(self, a: Any, b: Any, c: Any) -> Any: ...

    @abstractmethod
    def _poisson(self, mean: Any, u: Any) -> Any: ...

    @abstractmethod
    def _whole(self, value: Any, low: Any = None, high: Any = None) -> Any:
        """Whole numbers as integers, which lie in range(low, high) if those are given."""

    @_as_numpy_allows
    def random(self, size: Any = None, dtype: Any = float) -> Any:
        return self._draw("uniform", _shape(size)).astype(dtype, copy=False)

    @_as_numpy_allows
    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return self._fma(self._draw("uniform", _shape(size, low, high)), high - low, low)

    @_as_numpy_allows
    def standard_normal(self, size: Any = None, dtype: Any = float) -> Any:
        return self._draw("normal", _shape(size)).astype(dtype, copy=False)

    @_as_numpy_allows
    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + scale * self._draw("normal", _shape(size, loc, scale))

    @_as_numpy_allows
    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self._fma(self._draw("normal", _shape(size, mean, sigma)), sigma, mean))

    @_as_numpy_allows
    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return -np.log(self._draw("uniform", _shape(size, scale))) * scale

    @_as_numpy_allows
    def standard_exponential(self, size: Any = None) -> Any:
        return self.exponential(size=size)

    @_as_numpy_allows
    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return self._whole(self._poisson(lam, self._draw("uniform", _shape(size, lam))))

    @_as_numpy_allows
    def standard_t(self, df: Any, size: Any = None) -> Any:
        """Bailey's polar transform, which needs no rejection."""
        u = self._draw("uniform", (*_shape(size, df), 2))
        radius = np.sqrt(df * (np.exp(-2 / df * np.log(u[..., 0])) - 1))
        return radius * np.cos(2 * math.pi * u[..., 1])

    @_as_numpy_allows
    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        if varies(n):
            raise refusal(
                "binomial needs a fixed n; use poisson, or a fixed number of draws and np.where"
            )
        shape, trials = _shape(size, n, p), np.unique(n).astype(int)
        if len(trials) == 1:
            u = self._draw("uniform", (*shape, trials[0]))
            return np.sum(self._successes(u, np.expand_dims(p, -1)), -1)
        pairs = zip(*(np.broadcast_to(each, shape).ravel() for each in (n, p)), strict=True)
        return np.stack([self.binomial(*pair) for pair in pairs]).reshape(shape)

    def _successes(self, u: Any, chance: Any) -> Any:
        return u < chance

    @_as_numpy_allows
    def integers(
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = int, endpoint: bool = False
    ) -> Any:
        low, high = (0, low) if high is None else (low, high)
        low, end = np.trunc(low + 0.0), np.trunc(high + 0.0) + endpoint
        u = self._draw("uniform", _shape(size, low, end))
        return self._whole(low + np.floor(u * (end - low)), low, end).astype(dtype)

    @_as_numpy_allows
    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        most_compared = 16  # beyond which a bisection is quicker
        if not replace:
            raise refusal("choice draws only with replacement, as a minibatch may")
        count = len(a) if np.ndim(a) else a
        if p is None:
            index = self.integers(count, size=size)
        else:
            ends, u = np.cumsum(p)[:-1], self.random(size)
            few = len(p) <= most_compared
            below = np.sum(u[..., None] >= ends, -1) if few else np.searchsorted(ends, u, "right")
            index = self._whole(below, 0, count)
        return take(a, index) if np.ndim(a) else index

    def multivariate_normal(self, mean: Any, cov: Any, size: Any = None) -> Any:
        mean, cov = _as_array(mean), _as_array(cov)
        values, vectors = np.linalg.eigh(cov)
        if np.shape(mean) != values.shape:
            raise refusal("the mean and the covariance must have the same length")
        if values.min() < -1e-8 * values.max() or not np.allclose(cov, cov.T):
            raise refusal("the covariance is not symmetric and positive semidefinite")
        normals = self._draw("normal", (*_shape(size), len(values)))
        return mean + normals @ (vectors * np.sqrt(values.clip(0))).T

    @_as_numpy_allows
    def weibull(self, a: Any, size: Any = None) -> Any:
        return self.exponential(size=_shape(size, a)) ** np.divide(1, a)

    @_as_numpy_allows
    def pareto(self, a: Any, size: Any = None) -> Any:
        return np.expm1(self.exponential(size=_shape(size, a)) / a)

    @_as_numpy_allows
    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc - scale * np.log(self.exponential(size=_shape(size, loc, scale)))

    @_as_numpy_allows
    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        u = 2 * self.random(_shape(size, loc, scale)) - 1
        return loc - scale * np.sign(u) * np.log(1 - abs(u))

    @_as_numpy_allows
    def triangular(self, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
        u, width = self.random(_shape(size, left, mode, right)), right - left
        rise, fall = mode - left, right - mode
        return np.where(
            u * width < rise,
            left + np.sqrt(u * width * rise),
            right - np.sqrt((1 - u) * width * fall),
        )[()]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        known = ", ".join(sorted(name for name in vars(Distributions) if not name.startswith("_")))
        hint = {"bernoulli": "write binomial(1, p)", "student_t": "write standard_t(df)"}
        raise refusal(f"noise has no {name}; {hint.get(name, 'transform one of ' + known)}")


class TracedNoise(Distributions):
    def __init__(self, count_columns: Callable[[], int]) -> None:
        self._count_columns = count_columns

    def row(self) -> Any:
        if (columns := self._count_columns()) == 0:
            raise refusal("noise.row() needs a table; give data= or problem.data")
        return self._draw("row", (columns,))

    def _draw(self, kind: str, shape: Shape) -> Any:
        if 0 in shape:
            return lift(np.empty(shape))
        return value_of(graph().add("draw", shape=tuple(map(int, shape)), detail=kind))

    def _fma(self, a: Any, b: Any, c: Any) -> Any:
        return elementwise("fma", a, b, c)

    def _poisson(self, mean: Any, u: Any) -> Any:
        graph().laws_of_counts.append(node_of(mean))
        return elementwise("poisson", mean, u)

    def _successes(self, u: Any, chance: Any) -> Any:
        graph().laws_of_counts.append(node_of(chance))
        return u < chance

    def _whole(self, value: Any, low: Any = None, high: Any = None) -> Any:
        if low is not None and varies(value) and not varies((low, high)):
            graph().spans[node_of(wrap(ids_of(value), FLOAT))] = np.min(low), np.max(high)
        return wrap(ids_of(value), INT)
