"""One evaluation at each of many points, which shows where local searches should begin."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mindist.estimators.requests import Steps
from mindist.estimators.search.optima import Searchable, basin_minima, promising_order
from mindist.estimators.units import Log, Runner
from mindist.problem.support.randomness import child_seed
from mindist.problem.types import Array

if TYPE_CHECKING:
    from mindist.estimators.search.starts import Learner

SAMPLERS = ("sobol", "tpe", "cmaes")
_CHUNK = 32
_HILL = (0.1, 0.3, 0.6)
"""Shares of the way from a basin's minimum to an optimum at which to look for a hill (Ursem 1999)."""


@dataclass(frozen=True)
class _Screened:
    objectives: list[float]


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

    def __init__(self, runner: Runner, criterion: Searchable, sampler: str, seed: int) -> None:
        self.runner, self.criterion, self.sampler, self.seed = runner, criterion, sampler, seed
        self.points = np.empty((0, len(criterion.space)))
        self._objectives = np.empty(0)
        self._minima: list[int] = []
        self._used: set[int] = set()

    @property
    def available(self) -> int:
        return int(np.isfinite(self._objectives).sum()) - len(self._used)

    def screen(self, count: int) -> None:
        source = self._source
        for first in range(0, count, source.wave):
            points = source.ask(min(source.wave, count - first))
            chunks = np.split(self.criterion.space.from_unit(points), range(_CHUNK, len(points), _CHUNK))
            # The searches that follow cost about three times the screening.
            results = self.runner.map(
                "screen", _screen, self.criterion, chunks, _Screened, ahead=4 * (count - first) // _CHUNK
            )
            source.tell(objectives := np.array([each for result in results for each in result.objectives]))
            self.points = np.vstack([self.points, points])
            self._objectives = np.concatenate([self._objectives, objectives])
        self._minima = basin_minima(self.points, self._objectives)

    def promising(self, count: int) -> list[int]:
        """The next that would be taken."""
        return [index for index in promising_order(self._minima, self._objectives) if index not in self._used][:count]

    def take(self, count: int) -> Array:
        self._used.update(chosen := self.promising(count))
        return self.points[chosen]

    def other_basins(self, optimum: Array, budget: float) -> bool:
        """Whether a hill lies between the optimum and any basin that no search has begun from."""
        space = self.criterion.space
        untried = [index for index in self._minima if index not in self._used]
        if len(untried) * len(_HILL) > budget / 4:
            return False
        goal = space.to_unit(optimum)
        paths = [space.from_unit(low + np.outer(_HILL, goal - low)) for low in self.points[untried]]
        results = self.runner.map("screen", _screen, self.criterion, paths, _Screened)
        return any(max(each.objectives) > self._objectives[index] for index, each in zip(untried, results, strict=True))

    @cached_property
    def _source(self) -> "_Sobol | Learner":
        size, seed = len(self.criterion.space), child_seed(self.seed, "sampler")
        if self.sampler == "sobol":
            return _Sobol(size, seed)
        from mindist.estimators.search.starts import Learner

        return Learner(self.sampler, size, seed)


def _screen(criterion: Searchable, points: Array, log: Log) -> Steps[_Screened]:
    found = yield from criterion.surface(log).each(list(points))
    return _Screened([point.objective if point else np.inf for point in found])


def usual_screen(parameters: int, starts: int) -> int:
    return min(max(32 * parameters, 4 * starts), max(1024, 2 * starts))
