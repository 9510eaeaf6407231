"""Traces a Python function of one point into the source of a generic C++ cost."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from . import _array_functions, _core  # noqa: F401 (the first fills the table of functions)
from ._tape import MANY_STATEMENTS, Tape, TraceError, current, literal
from ._traced import Scalar, objects, real, wrap
from ._traced_noise import TracedNoise

_CPP_WORDS = """alignas alignof asm auto bool case catch char compl concept const decltype default
delete dimension do double enum explicit export extern false float friend goto inline int long
mutable namespace new operator private protected public register requires short signed sizeof static
struct switch template this throw true typedef typeid typename union unsigned using virtual visitor
void volatile xor Cost Real fm"""


class Jitted:
    """A function that :func:`jit` has marked. Calling it runs the plain Python."""

    def __init__(self, function: Callable[..., Any], dimension: int | None = None) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._dimension = dimension

    def __call__(
        self,
        x: ArrayLike,
        noise: Any = None,
        *args: Any,
        data: ArrayLike | None = None,
        **parameters: Any,
    ) -> Any:
        """``noise`` is a NumPy Generator or a seed. ``data`` has the rows for ``noise.row()``."""
        generator = noise if hasattr(noise, "normal") else np.random.default_rng(noise)
        if data is not None:
            generator = _GeneratorWithRows(generator, np.asarray(data, dtype=np.float64))
        return self._call(np.array(x, dtype=np.float64), generator, args, parameters)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def _call(
        self, x: Any, noise: Any, args: tuple[Any, ...], parameters: Mapping[str, Any]
    ) -> Any:
        rest = list(inspect.signature(self._function).parameters.values())[1:]
        required = [
            each for each in rest if each.default is each.empty and each.name not in parameters
        ]
        takes_noise = len(required) > len(args) or (rest and rest[0].name in ("noise", "rng"))
        return self._function(x, *[noise] * bool(takes_noise), *args, **parameters)

    def _source(
        self,
        dimension: int,
        count_columns: Callable[[], int],
        named: Collection[str],
        args: tuple[Any, ...],
    ) -> str:
        """`named` has the parameters that the study sets or sweeps."""
        first, second = (self._trace(dimension, count_columns, named, args) for _ in range(2))
        if first != second:
            raise TraceError(
                f"{self._function.__name__} gives other code each time that it is traced, so one "
                "value would be frozen into it; draw from its argument `noise`, not from np.random"
            )
        if (size := first.count("\n")) > MANY_STATEMENTS:
            warnings.warn(
                f"the cost has {size:,} operations, so it is slow to compile; fm.loop keeps a "
                "loop from being unrolled",
                stacklevel=6,
            )
        return first

    def _defaults(self, named: Collection[str], args: tuple[Any, ...]) -> dict[str, float]:
        """A whole number may be a size or a count, so it stays a constant unless it is named."""
        listed = list(inspect.signature(self._function).parameters.values())
        given = len(args) + 1 + (len(listed) > 1 and listed[1].name in ("noise", "rng"))
        defaults = {
            each.name: float(each.default)
            for place, each in enumerate(listed)
            if (place >= given or each.kind is each.KEYWORD_ONLY)
            and isinstance(each.default, (float, int) if each.name in named else float)
        }
        for name in defaults:
            if name in _CPP_WORDS.split() or name.startswith("fm_"):
                raise TraceError(
                    f"the parameter {name} has a name that C++ keeps for itself; rename it"
                )
        return defaults

    def _trace(
        self,
        dimension: int,
        count_columns: Callable[[], int],
        named: Collection[str],
        args: tuple[Any, ...],
    ) -> str:
        tape, defaults = Tape(), self._defaults(named, args)
        token = current.set(tape)
        try:
            x = wrap(objects([Scalar(f"fm_x[{i}]") for i in range(dimension)]))
            parameters = {name: Scalar(name) for name in defaults}
            outputs = self._outputs(self._call(x, TracedNoise(count_columns), args, parameters))
        except (ValueError, TypeError, IndexError) as error:
            if tape.error is None or tape.error is error:
                raise
            raise tape.error.with_traceback(error.__traceback__) from None
        finally:
            current.reset(token)
        values = ", ".join(outputs.values())
        members = [f"static constexpr int dimension = {dimension};"]
        members += [f"Real {name} = {literal(value)};" for name, value in defaults.items()]
        members += [f"FM_PARAMETERS({', '.join(defaults)})"] * bool(defaults)
        members += [f"FM_OUTPUTS({', '.join(list(outputs)[1:])})"] * (len(outputs) > 1)
        members += ["FM_DEVICE auto operator()(const auto& fm_x, auto& fm_noise) const {"]
        lines = [
            "template <class Real>",
            "struct Cost {",
            *(f"  {line}" for line in members),
            *tape.lines,
        ]
        lines += [
            f"    return {f'fm::outputs({values})' if len(outputs) > 1 else values};",
            "  }",
            "};",
            "",
        ]
        return "\n".join(lines)

    def _outputs(self, returned: Any) -> dict[str, str]:
        """C++ for the cost, and then for each further output."""
        code = getattr(self._function, "__code__", None)
        where = f"{code.co_filename}:{code.co_firstlineno}: " if code else ""
        named = returned if isinstance(returned, Mapping) else {"cost": returned}
        if (
            named.get("cost") is None
            or isinstance(returned, tuple)
            or not all(map(str.isidentifier, named))
        ):
            raise TraceError(
                f'{where}a cost returns a number, or a dict such as {{"cost": a, "late": b}}'
            )
        outputs = {}
        for name in dict.fromkeys(("cost", *named)):
            items = objects(named[name])
            if items.size != 1:
                raise TraceError(
                    f'{where}"{name}" must be one number, but has the shape {items.shape}; np.sum '
                    "adds it up"
                )
            outputs[name] = real(items.flat[0])
        return outputs


class _GeneratorWithRows:
    def __init__(self, generator: Any, rows: Any) -> None:
        self._generator, self._rows = generator, rows

    def row(self) -> Any:
        return self._rows[self._generator.integers(len(self._rows))].copy()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)


@overload
def jit(function: Callable[..., Any], /) -> Jitted: ...
@overload
def jit(*, dimension: int) -> Callable[[Callable[..., Any]], Jitted]: ...
def jit(function: Callable[..., Any] | None = None, /, *, dimension: int | None = None) -> Any:
    """Marks ``cost(x, noise)``, a NumPy function of one point, to be compiled into the solver.

    It is traced when a study runs, so it sees the values that its globals have then. Further
    arguments with a float default are parameters, which ``problem.parameters.NAME`` sets or sweeps.
    """
    if dimension is not None and dimension < 1:
        raise _core.InputError(f"dimension must be at least 1, but is {dimension}")
    return (
        functools.partial(Jitted, dimension=dimension)
        if function is None
        else Jitted(function, dimension)
    )
