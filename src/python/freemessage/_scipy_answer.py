"""SciPy asks a custom method for its own class. Only a call from SciPy imports this."""

from scipy import optimize  # type: ignore[import-untyped]

from ._answer import OptimizeResult


class SciPyResult(OptimizeResult, optimize.OptimizeResult):  # type: ignore[misc]
    pass
