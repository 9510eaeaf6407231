"""Risk-aware optimisation of noisy black-box costs, thousands of chains at once."""

from . import _core
from ._ask_tell import AskTell
from ._core import Error, InputError, RunError
from ._minimize import OptimizeResult, minimize
from ._noise import Noise
from ._result import Result
from ._run import demo, devices, load, merge, resume, run
from ._study import Study
from ._tracer import TraceError, jit, loop, take, while_loop

__version__: str = _core.version()

__all__ = [
    "AskTell",
    "Error",
    "InputError",
    "Noise",
    "OptimizeResult",
    "Result",
    "RunError",
    "Study",
    "TraceError",
    "demo",
    "devices",
    "jit",
    "load",
    "loop",
    "merge",
    "minimize",
    "resume",
    "run",
    "take",
    "while_loop",
]
