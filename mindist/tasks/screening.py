"""One evaluation at each of many points, which shows where local searches should begin."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mindist.estimators.estimator import Estimator
from mindist.estimators.evaluator import Log
from mindist.estimators.optima import pits, promising_order
from mindist.problem.support.randomness import child_seed
from mindist.problem.types import Array, Record
from mindist.tasks.run import Run

if TYPE_CHECKING:
    from mindist.tasks.starts import Learner

_CHUNK = 8
_HILL = (0.1, 0.3, 0.6)
"""Shares of the way from a pit to an optimum at which to look for a hill (Ursem 1999)."""


class _Sobol:
    """A sequence that learns nothing needs no study: asking Optuna for each point would cost a millisecond."""

    wave = 2**30

    def __init__(self, size: int, seed: int) -> None:
        from scipy.stats import qmc

        self._sequence = qmc.Sobol(size, seed=seed)

    def ask(self, count: int) -> Array:
        # SciPy warns of any count that is no power of two.
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(self._sequence.random(count))

    def tell(self, objectives: Array) -> None:
        pass


class Screening:
    """`points` of the unit cube, handed out from the most promising down."""

    def __init__(self, run: Run, estimator: Estimator, sampler: str, seed: int) -> None:
        self.run, self.estimator, self.sampler, self.seed = run, estimator, sampler, seed
        self.points = np.empty((0, len(estimator.space)))
        self._objectives = np.empty(0)
        self._pits: list[int] = []
        self._used: set[int] = set()

    @property
    def available(self) -> int:
        return int(np.isfinite(self._objectives).sum()) - len(self._used)

    def screen(self, count: int) -> None:
        source = self._source
        for first in range(0, count, source.wave):
            points = source.ask(min(source.wave, count - first))
            chunks = np.split(self.estimator.space.from_unit(points), range(_CHUNK, len(points), _CHUNK))
            # The searches that follow cost about three times the screening.
            results = self.run.map("screen", _screen, self.estimator, chunks, ahead=4 * (count - first) // _CHUNK)
            source.tell(objectives := np.array([each for result in results for each in result["objectives"]]))
            self.points = np.vstack([self.points, points])
            self._objectives = np.concatenate([self._objectives, objectives])
        self._pits = pits(self.points, self._objectives)

    def take(self, count: int) -> list[int]:
        chosen = [index for index in promising_order(self._pits, self._objectives) if index not in self._used][:count]
        self._used.update(chosen)
        return chosen

    def other_basins(self, optimum: Array, budget: float) -> bool:
        """Whether a hill lies between the optimum and any pit that no search has begun from."""
        space = self.estimator.space
        untried = [index for index in self._pits if index not in self._used]
        if len(untried) * len(_HILL) > budget / 4:
            return False
        goal = space.to_unit(optimum)
        paths = [space.from_unit(pit + np.outer(_HILL, goal - pit)) for pit in self.points[untried]]
        results = self.run.map("screen", _screen, self.estimator, paths)
        return any(
            max(each["objectives"]) > self._objectives[index] for index, each in zip(untried, results, strict=True)
        )

    @cached_property
    def _source(self) -> "_Sobol | Learner":
        size, seed = len(self.estimator.space), child_seed(self.seed, "sampler")
        if self.sampler == "sobol":
            return _Sobol(size, seed)
        from mindist.tasks.starts import Learner

        return Learner(self.sampler, size, seed)


def _screen(estimator: Estimator, points: Array, log: Log) -> Record:
    evaluate = estimator.evaluator(log)
    return {"objectives": [point.objective if point else np.inf for point in map(evaluate, points)]}
