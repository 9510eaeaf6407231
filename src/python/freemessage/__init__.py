"""Risk-aware optimisation of noisy black-box costs, thousands of chains at once."""

from . import _core
from ._analysis import Analysis, compare, quasigradient
from ._answer import OptimizeResult
from ._ask_tell import AskTell
from ._core import Error, InputError, RunError
from ._minimize import minimize
from ._noise import Noise
from ._options import Progress
from ._result import Result
from ._run import demo, devices, extend, load, merge, resume, run
from ._space import Choice, Integer, Real
from ._study import Study
from ._tracer import TraceError, jit, loop, take, update, while_loop

__version__: str = _core.version()

__all__ = [
    "Analysis",
    "AskTell",
    "Choice",
    "Error",
    "InputError",
    "Integer",
    "Noise",
    "OptimizeResult",
    "Progress",
    "Real",
    "Result",
    "RunError",
    "Study",
    "TraceError",
    "compare",
    "demo",
    "devices",
    "extend",
    "jit",
    "load",
    "loop",
    "merge",
    "minimize",
    "quasigradient",
    "resume",
    "run",
    "take",
    "update",
    "while_loop",
]
