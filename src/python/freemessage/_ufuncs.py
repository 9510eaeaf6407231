"""NumPy's ufuncs on traced numbers. Those that C++ lacks are built from those that it has, so that
they give the same bits on every back end, and have derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._tape import refusal
from ._traced import UFUNCS, Scalar, Traced, as_number, is_truth, real, select, truth


def _call(name: str) -> Callable[..., Scalar]:
    return lambda *elements: Scalar(f"fm::{name}({', '.join(map(real, elements))})")


def _infix(sign: str, *, compares: bool = False) -> Callable[[Any, Any], Scalar]:
    return lambda a, b: Scalar(f"{real(a)} {sign} {real(b)}", is_truth=compares)


def _logical(sign: str) -> Callable[[Any, Any], Scalar]:
    return lambda a, b: Scalar(f"{truth(a)} {sign} {truth(b)}", is_truth=True)


def _bitwise(logical: np.ufunc) -> Callable[..., Any]:
    def call(*elements: Any) -> Any:
        if not all(map(is_truth, elements)):
            raise refusal(
                "& | ^ and ~ take comparisons; put each in brackets, as in (a < b) & (b < c)"
            )
        return logical(*elements)

    return call


def _is(element: Any, value: float) -> bool:
    return not isinstance(element, Traced) and bool(element == value)


def _add(a: Any, b: Any) -> Any:
    if is_truth(a) and is_truth(b):
        return a | b  # as NumPy has it
    return as_number(b) if _is(a, 0) else as_number(a) if _is(b, 0) else _infix("+")(a, b)


def _multiply(a: Any, b: Any) -> Any:
    if is_truth(a) and is_truth(b):
        return a & b
    if _is(a, 1) or _is(b, 1):
        return as_number(b if _is(a, 1) else a)
    product = _infix("*")(a, b)
    product.factors = a, b
    return product


def add_term(total: Any, term: Any) -> Any:
    """One addition of a sum, fused with the term's multiplication."""
    if _is(total, 0) or not isinstance(term, Scalar) or term.factors is None:
        return as_number(total) + as_number(term)
    return _call("fma")(*term.factors, total)


def _power(base: Any, exponent: Any) -> Any:
    if _is(exponent, 0.5):
        return np.sqrt(base)
    if isinstance(exponent, Scalar) or not (abs(exponent) <= 64 and exponent == int(exponent)):
        return _call("pow")(base, exponent)
    if exponent <= 1:
        return 1 / _power(base, -exponent) if exponent < 0 else as_number(base) if exponent else 1.0
    half = _power(base, exponent // 2)
    return half * half * (base if exponent % 2 else 1)


def _extreme(name: str, *, keeps_nan: bool = True) -> Callable[[Any, Any], Any]:
    """fm::min and fm::max return their second argument if either is NaN."""

    def call(a: Any, b: Any) -> Any:
        if is_truth(a) and is_truth(b):
            return a | b if name == "max" else a & b
        if not keeps_nan:
            return select(b != b, a, _call(name)(a, b))
        a, b = (a, b) if isinstance(b, Scalar) else (b, a)
        return select(a != a, a, _call(name)(a, b))

    return call


def polynomial(coefficients: Any, x: Any) -> Any:
    """Horner's rule, from the highest power down."""
    total: Any = 0.0
    for coefficient in coefficients:
        total = coefficient + (0 if _is(total, 0) else total * x)
    return total


def _expm1(x: Any) -> Any:
    series = x * polynomial([1 / math.factorial(k) for k in range(14, 0, -1)], x)
    return select(abs(x) < 0.35, series, np.exp(x) - 1)


def _log1p(x: Any) -> Any:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return np.log(rounded) + select(abs(x) < 0.5, lost, 0.0)


def _tanh(x: Any) -> Any:
    grown = _expm1(2 * np.minimum(x, 20))
    return grown / (grown + 2)


def _arctan(x: Any) -> Any:
    x = np.minimum(np.maximum(x, -1e18), 1e18)
    for _ in range(3):  # each halves the angle, which leaves |x| below 0.2
        x = x / (1 + np.sqrt(1 + x * x))
    return 8 * x * polynomial([(-1) ** k / (2 * k + 1) for k in range(11, -1, -1)], x * x)


def _arctan2(y: Any, x: Any) -> Any:
    is_steep = abs(y) > abs(x)
    angle = _arctan(select(is_steep, x, y) / select(is_steep, y, select(x == 0, 1.0, x)))
    half_turn = select(y < 0, -math.pi, math.pi)
    return select(is_steep, half_turn / 2 - angle, angle + select(x < 0, half_turn, 0.0))


def _arcsinh(x: Any) -> Any:
    sign = select(x < 0, -1.0, 1.0)
    return sign * _log1p(sign * x + x * x / (1 + np.sqrt(1 + x * x)))


def _rint(x: Any) -> Any:
    below = np.floor(x)
    return below + select(x - below == 0.5, below % 2, x - below > 0.5)


def _logaddexp(a: Any, b: Any) -> Any:
    if _is(a, 0) or _is(b, 0):
        return _call("softplus")(a + b)
    return np.maximum(a, b) + _call("softplus")(select(a == b, 0.0, -abs(a - b)))


UFUNCS.update({name: _call(name) for name in ("exp", "log", "sqrt", "sin", "cos", "floor")})
UFUNCS.update(
    {
        name: _infix(sign, compares=True)
        for name, sign in zip(
            ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
            ("<", "<=", ">", ">=", "==", "!="),
            strict=True,
        )
    }
)
UFUNCS.update(
    add=_add,
    subtract=lambda a, b: as_number(a) if _is(b, 0) else _infix("-")(a, b),
    multiply=_multiply,
    divide=_infix("/"),
    true_divide=_infix("/"),
    floor_divide=lambda a, b: np.floor(a / b),
    remainder=lambda a, b: a - np.floor(a / b) * b,
    fmod=lambda a, b: a - np.trunc(a / b) * b,
    power=_power,
    float_power=_power,
    negative=lambda x: Scalar(f"-{real(x)}"),
    positive=as_number,
    conjugate=as_number,
    absolute=_call("abs"),
    fabs=_call("abs"),
    sign=lambda x: select(x > 0, 1.0, select(x < 0, -1.0, 0 * x)),
    copysign=lambda a, b: select(b < 0, -abs(a), abs(a)),
    heaviside=lambda x, middle: select(x == 0, middle, np.maximum(np.sign(x), 0)),
    square=lambda x: x * x,
    reciprocal=lambda x: 1 / x,
    cbrt=lambda x: np.sign(x) * abs(x) ** (1 / 3),
    hypot=lambda a, b: np.sqrt(a * a + b * b),
    ceil=lambda x: -np.floor(-as_number(x)),
    trunc=lambda x: select(x < 0, np.ceil(x), np.floor(x)),
    rint=_rint,
    maximum=_extreme("max"),
    minimum=_extreme("min"),
    fmax=_extreme("max", keeps_nan=False),
    fmin=_extreme("min", keeps_nan=False),
    exp2=lambda x: np.exp(x * math.log(2)),
    expm1=_expm1,
    log2=lambda x: np.log(x) / math.log(2),
    log10=lambda x: np.log(x) / math.log(10),
    log1p=_log1p,
    logaddexp=_logaddexp,
    expit=_call("sigmoid"),
    tan=lambda x: np.sin(x) / np.cos(x),
    arctan=_arctan,
    arctan2=_arctan2,
    arcsin=lambda x: 2 * _arctan(x / (1 + np.sqrt((1 - x) * (1 + x)))),
    arccos=lambda x: 2 * _arctan(np.sqrt((1 - x) / (1 + x))),
    sinh=lambda x: (_expm1(x) - _expm1(-x)) / 2,
    cosh=lambda x: (np.exp(x) + np.exp(-x)) / 2,
    tanh=_tanh,
    arcsinh=_arcsinh,
    arccosh=lambda x: np.log(x + np.sqrt(x - 1) * np.sqrt(x + 1)),
    arctanh=lambda x: (_log1p(x) - _log1p(-x)) / 2,
    deg2rad=lambda x: x * (math.pi / 180),
    radians=lambda x: x * (math.pi / 180),
    rad2deg=lambda x: x * (180 / math.pi),
    degrees=lambda x: x * (180 / math.pi),
    isnan=lambda x: x != x,
    isinf=lambda x: abs(x) == math.inf,
    isfinite=lambda x: abs(x) < math.inf,
    logical_and=_logical("&&"),
    logical_or=_logical("||"),
    logical_xor=lambda a, b: (a != 0) != (b != 0),
    logical_not=lambda x: Scalar(f"!{truth(x)}", is_truth=True),
    bitwise_and=_bitwise(np.logical_and),
    bitwise_or=_bitwise(np.logical_or),
    bitwise_xor=_bitwise(np.logical_xor),
    invert=_bitwise(np.logical_not),
)
