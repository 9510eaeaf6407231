"""Turns a NumPy function of one point into a generic C++ cost.

The function is called on `arrays`, whose `ufuncs`, `functions`, `indexing`, `loops` and `noise`
add nodes to a `graph`. `emitter` writes that graph as C++, in the order that `schedule` gives.
`effects` refuses what a graph cannot hold, and `check` compares the compiled cost with it.
"""

from . import functions  # noqa: F401 (it fills the tables of operations)
from .errors import TraceError
from .indexing import take
from .jit import Jitted, jit
from .loops import loop, while_loop
from .update import Update, update

__all__ = ["Jitted", "TraceError", "Update", "jit", "loop", "take", "update", "while_loop"]
