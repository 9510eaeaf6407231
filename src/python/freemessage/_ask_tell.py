"""Ask and tell, for costs that live elsewhere."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._function import Costs, as_costs
from ._noise import Floats
from ._options import Options, engine_options
from ._result import Result
from ._study import PathLike, Study

if TYPE_CHECKING:
    from typing_extensions import Unpack


class AskTell:
    """Runs a study whose costs you supply. It needs ``problem.dimension`` or ``solver.start``.

    It pickles at any time, between ``ask`` and ``tell`` too.
    """

    def __init__(self, study: PathLike | Mapping[str, Any] | Study, **options: Unpack[Options]):
        self._study, self._options = Study(study), options
        self._engine = _core.AskTell(self._study._engine_study(), engine_options(options))

    def __getstate__(self) -> tuple[Study, Options, bytes]:
        return self._study, self._options, self._engine.save()

    def __setstate__(self, state: tuple[Study, Options, bytes]) -> None:
        self._study, self._options, saved = state
        study = self._study._engine_study()
        self._engine = _core.AskTell(study, engine_options(self._options), saved)

    @property
    def done(self) -> bool:
        """Whether all steps have been taken and the solutions scored."""
        return self._engine.done()

    def ask(self) -> tuple[Floats, NDArray[np.uint64]]:
        """The points of all chains, and a seed for each. Equal seeds must give equal noise."""
        points, seeds, _ = self._engine.ask()
        return points, seeds

    def tell(self, costs: Costs) -> None:
        """Takes one cost for each point, or a dict of ``"cost"`` and the constraints' outputs."""
        if self._engine.drops_next_tell():  # these answer a query of an earlier release's `auto`
            self._engine.tell(np.empty(0))
            return
        if self.done:
            raise _core.InputError("tell: the run is done")
        _, seeds, outputs = self._engine.ask()
        self._engine.tell(as_costs(costs, len(seeds), outputs))

    def result(self) -> Result:
        """The run so far. Until it is done, chains are ``"unfinished"`` and have no score."""
        return Result(self._engine.result())
