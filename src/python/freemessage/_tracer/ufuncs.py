"""NumPy's ufuncs on traced arrays. Those that C++ lacks are built from those that it has, so that
they give the same bits on every back end, and have derivatives."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import (
    FUNCTIONS,
    UFUNCS,
    Array,
    Traced,
    cast,
    elementwise,
    folded,
    ids_of,
    lift,
    plain,
    shape_of,
    varies,
    wrap,
    wrapped_around,
)
from .errors import refusal, unsupported, users_line
from .graph import BOOL, FLOAT, graph

_LOGICAL = {"add": "or", "maximum": "or", "fmax": "or", "multiply": "and", "minimum": "and"}
_LOGICAL |= {"fmin": "and", "bitwise_and": "and", "bitwise_or": "or", "bitwise_xor": "xor"}
_LOGICAL |= {"invert": "not"}


def _is(value: Any, number: float) -> bool:
    return not varies(value) and bool(np.all(plain(value) == number))


def select(condition: Any, yes: Any, no: Any) -> Any:
    """np.where, as doubles."""
    if not varies(condition):
        return wrap(np.where(plain(condition), ids_of(yes), ids_of(no)), FLOAT)
    return elementwise("select", condition, yes, no)


def _power(base: Any, exponent: Any) -> Any:
    most_multiplied, most_kinds = 64, 16
    if varies(exponent) or len(kinds := np.unique(plain(exponent))) > most_kinds:
        return elementwise("pow", base, exponent)
    if len(kinds) > 1:
        bases, exponents = np.broadcast_arrays(ids_of(base), plain(exponent))
        ids = np.empty_like(bases, order="C")
        for kind in kinds:
            own = (exponents == kind) | np.isnan(kind) & np.isnan(exponents)
            ids[own] = ids_of(wrap(bases[own], FLOAT) ** kind)
        return wrap(ids, FLOAT)
    power = kinds[0]
    if power == 0.5:
        return np.sqrt(base)
    if not (abs(power) <= most_multiplied and power == int(power)):
        return elementwise("pow", base, power)
    if power <= 1:
        return 1 / _power(base, -power) if power < 0 else base if power else 1.0
    half = _power(base, power // 2)
    return half * half * (base if power % 2 else 1)


def _extreme(name: str) -> Callable[[Any, Any], Any]:
    def call(a: Any, b: Any) -> Any:
        a, b = (a, b) if varies(b) else (b, a)
        may_be_nan = varies(a) or np.isnan(plain(a)).any()
        return elementwise(f"{name}imum" if may_be_nan else name, a, b)

    return call


def _floor_divide(a: Any, b: Any) -> Any:
    """A quotient just below a whole number may round up to it, which the exact remainder shows."""
    rounded = np.floor(a / b)
    return rounded - (elementwise("fma", -rounded, b, a) * np.sign(b) < 0)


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
    return below + select(x - below == 0.5, below - 2 * np.floor(below / 2), x - below > 0.5)


def _logaddexp(a: Any, b: Any) -> Any:
    if _is(a, 0) or _is(b, 0):
        return elementwise("softplus", a + b)
    return np.maximum(a, b) + elementwise("softplus", select(a == b, 0.0, -abs(a - b)))


def _of_numbers(name: str) -> Callable[..., Any]:
    return functools.partial(elementwise, name)


def _of_truths(name: str) -> Callable[..., Any]:
    return functools.partial(elementwise, name, dtype=BOOL)


UFUNCS.update({n: _of_numbers(n) for n in ("exp", "log", "sqrt", "sin", "cos", "floor", "tanh")})
UFUNCS.update(
    less=_of_truths("<"),
    less_equal=_of_truths("<="),
    greater=_of_truths(">"),
    greater_equal=_of_truths(">="),
    equal=_of_truths("=="),
    not_equal=_of_truths("!="),
    logical_and=_of_truths("&&"),
    logical_or=_of_truths("||"),
    logical_not=_of_truths("not"),
    logical_xor=lambda a, b: (a != 0) != (b != 0),
    add=lambda a, b: b if _is(a, 0) else a if _is(b, 0) else elementwise("+", a, b),
    subtract=lambda a, b: a if _is(b, 0) else elementwise("-", a, b),
    multiply=lambda a, b: b if _is(a, 1) else a if _is(b, 1) else elementwise("*", a, b),
    divide=_of_numbers("/"),
    true_divide=_of_numbers("/"),
    floor_divide=_floor_divide,
    remainder=lambda a, b: a - _floor_divide(a, b) * b,
    fmod=lambda a, b: np.sign(a) * (abs(a) % abs(b)),
    power=_power,
    float_power=_power,
    negative=_of_numbers("negative"),
    positive=lambda x: x,
    conjugate=lambda x: x,
    absolute=_of_numbers("abs"),
    fabs=_of_numbers("abs"),
    sign=lambda x: select(x > 0, 1.0, select(x < 0, -1.0, 0 * x)),
    copysign=lambda a, b: select(b < 0, -abs(a), abs(a)),
    heaviside=lambda x, middle: select(x == 0, middle, np.maximum(np.sign(x), 0)),
    square=lambda x: x * x,
    reciprocal=lambda x: 1 / x,
    cbrt=lambda x: np.sign(x) * abs(x) ** (1 / 3),
    hypot=lambda a, b: np.sqrt(a * a + b * b),
    ceil=lambda x: -np.floor(-x),
    trunc=lambda x: select(x < 0, np.ceil(x), np.floor(x)),
    rint=_rint,
    maximum=_extreme("max"),
    minimum=_extreme("min"),
    fmax=lambda a, b: select(b != b, a, elementwise("max", a, b)),
    fmin=lambda a, b: select(b != b, a, elementwise("min", a, b)),
    exp2=lambda x: np.exp(x * math.log(2)),
    expm1=_expm1,
    log2=lambda x: np.log(x) / math.log(2),
    log10=lambda x: np.log(x) / math.log(10),
    log1p=_log1p,
    logaddexp=_logaddexp,
    expit=_of_numbers("sigmoid"),
    tan=lambda x: np.sin(x) / np.cos(x),
    arctan=_arctan,
    arctan2=_arctan2,
    arcsin=lambda x: 2 * _arctan(x / (1 + np.sqrt((1 - x) * (1 + x)))),
    arccos=lambda x: 2 * _arctan(np.sqrt((1 - x) / (1 + x))),
    sinh=lambda x: (_expm1(x) - _expm1(-x)) / 2,
    cosh=lambda x: (np.exp(x) + np.exp(-x)) / 2,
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
)


def stand_in(value: Any) -> Any:
    """A value of the same type, from which NumPy can tell that of a result."""
    return value if type(value) in (bool, int, float) else np.ones(1, lift(value).dtype)


def _type_of(ufunc: np.ufunc, inputs: tuple[Any, ...]) -> np.dtype[Any]:
    with np.errstate(all="ignore"):
        try:
            return np.asarray(ufunc(*map(stand_in, inputs))).dtype
        except (TypeError, ValueError):  # such as a difference of truths, which has one meaning
            return FLOAT


def _called(ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Any:
    name, dtype = ufunc.__name__, _type_of(ufunc, inputs)
    if dtype == BOOL and name in _LOGICAL:
        name = f"logical_{_LOGICAL[name]}"
    elif name.startswith("bitwise") or name == "invert":
        raise refusal("& | ^ and ~ take comparisons; put each in brackets, as in (a < b) & (b < c)")
    if name not in UFUNCS:
        unsupported(f"np.{name}")
    shape = np.broadcast_shapes(*map(shape_of, inputs))
    if 0 in shape:
        return lift(np.empty(shape, dtype))
    numbers = [plain(cast(each, FLOAT)) for each in inputs]
    with np.errstate(all="ignore"):
        result = UFUNCS[name](*numbers)
    if dtype.kind in "iu":
        if name in ("floor_divide", "remainder", "fmod"):
            result = select(numbers[1] == 0, 0, result)
        elif name in ("power", "reciprocal"):
            result = np.trunc(result) if name == "reciprocal" else np.rint(result)
        result = wrapped_around(result, dtype)
    return wrap(np.broadcast_to(ids_of(result), shape).copy(), dtype)


def _written_to(out: Any, result: Any) -> Any:
    """What an operation with out=, such as +=, gives."""
    if isinstance(out, Array):
        if not np.can_cast(lift(result).dtype, out.dtype, "same_kind"):
            raise refusal(f"NumPy cannot store {lift(result).dtype} in an array of {out.dtype}")
        out[...] = result
        return out
    if isinstance(out, Traced):
        return result  # a number, which Python replaces
    if not varies(result) or out.dtype == object:
        out[...] = np.asarray(result) if out.ndim else result
        return out
    # `plain += traced` gives the name a new array. A trace that depends on what the old one holds
    # from here on has read it under another name, and jit.py refuses that.
    graph().overwritten.append(users_line())
    out[...] = (
        graph().filler > 0 if out.dtype == BOOL else np.array(graph().filler).astype(out.dtype)
    )
    return wrap(np.broadcast_to(ids_of(result), out.shape).copy(), lift(result).dtype)


def _array_ufunc(
    ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    name, (out, *_) = ufunc.__name__, options.pop("out", (None,))
    if method == "at" and name in ("add", "subtract") and isinstance(inputs[0], Array):
        array, index, values = inputs
        return FUNCTIONS["__add_at__"](array, index, values if name == "add" else -lift(values))
    if method == "at":
        unsupported(f"np.{name}.at, but for np.add.at on an array from np.zeros_like(x),")
    if "where" in options:
        unsupported(f"np.{name} with where=")
    if not varies(inputs):
        result = folded(getattr(ufunc, method), inputs, options)
    elif method in ("reduce", "accumulate"):
        result = FUNCTIONS[f"__{method}__"](ufunc, *inputs, **options)
    elif options or method not in ("__call__", "outer"):
        unsupported(f"np.{name}.{method}" + "".join(f" with {each}=" for each in options))
    elif method == "outer":
        first, second = map(lift, inputs)
        result = ufunc(first[(..., *[None] * second.ndim)], second)
    elif name == "divmod":
        result = np.floor_divide(*inputs), np.remainder(*inputs)
    elif name == "matmul":
        result = FUNCTIONS[name](*inputs)
    else:
        result = _called(ufunc, inputs)
    return result if out is None else _written_to(out, result)


FUNCTIONS["__array_ufunc__"] = _array_ufunc
