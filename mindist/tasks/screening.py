"""Where local searches begin: Optuna proposes points in waves, and a screening picks among them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mindist.estimators.estimator import Estimator
from mindist.estimators.evaluator import Log
from mindist.estimators.optima import pits, promising_order
from mindist.problem.randomness import child_seed
from mindist.problem.types import Array, Record
from mindist.tasks.run import Run

_CHUNK = 8
_HILL = (0.1, 0.3, 0.6)
"""Shares of the way from a pit to an optimum at which to look for a hill (Ursem 1999)."""
_ADAPTIVE_WAVE = 32
"""Points between two tells, for a sampler that learns. It is fixed, so that no result depends on the cluster."""


class Starts:
    """Screened points of the unit cube, handed out from the most promising down."""

    def __init__(self, run: Run, estimator: Estimator, sampler: str, seed: int) -> None:
        self.run, self.estimator, self.sampler, self.seed = run, estimator, sampler, seed
        self._points = np.empty((0, len(estimator.space)))
        self._objectives = np.empty(0)
        self._used: set[int] = set()
        self._study: Any = None

    @property
    def screened(self) -> int:
        return len(self._objectives)

    @property
    def available(self) -> int:
        return int(np.isfinite(self._objectives).sum()) - len(self._used)

    def screen(self, count: int) -> None:
        wave = max(count, 1) if self.sampler == "sobol" else _ADAPTIVE_WAVE
        for first in range(0, count, wave):
            self._screen_wave(min(wave, count - first), count - first)

    def take(self, count: int) -> list[Array]:
        if not count or not self.screened:
            return []
        chosen = [index for index in promising_order(self._points, self._objectives) if index not in self._used][:count]
        self._used.update(chosen)
        return [self._points[index] for index in chosen]

    def other_basins(self, optimum: Array, budget: float) -> bool:
        """Whether a hill lies between the optimum and any pit of the screening that no search has begun from."""
        space = self.estimator.space
        untried = [index for index in pits(self._points, self._objectives) if index not in self._used]
        if len(untried) * len(_HILL) > budget / 4:
            return False
        goal = space.to_unit(optimum)
        paths = [[space.from_unit(pit + share * (goal - pit)) for share in _HILL] for pit in self._points[untried]]
        results = self.run.map("screen", _screen, self.estimator, paths)
        return any(
            max(each["objectives"]) > self._objectives[index] for index, each in zip(untried, results, strict=True)
        )

    def _screen_wave(self, count: int, remaining: int) -> None:
        space = self.estimator.space
        with _optuna() as optuna:
            self._study = self._study or optuna.create_study(sampler=self._sampler(optuna))
            cube = {f"u{index:04d}": optuna.distributions.FloatDistribution(0, 1) for index in range(len(space))}
            trials = [self._study.ask(cube) for _ in range(count)]
            points = np.array([[values[name] for name in cube] for values in (trial.params for trial in trials)])
        chunks = [
            [space.from_unit(point) for point in points[first : first + _CHUNK]] for first in range(0, count, _CHUNK)
        ]
        # The searches that follow cost about three times the screening.
        results = self.run.map("screen", _screen, self.estimator, chunks, ahead=4 * remaining // _CHUNK)
        objectives = np.array([each for result in results for each in result["objectives"]])
        with _optuna():
            for trial, objective in zip(trials, objectives.tolist(), strict=True):
                self._study.tell(trial, objective)
        self._points = np.vstack([self._points, points])
        self._objectives = np.concatenate([self._objectives, objectives])

    def _sampler(self, optuna: Any) -> Any:
        seed, samplers = child_seed(self.seed, "sampler"), optuna.samplers
        if self.sampler == "sobol":
            return samplers.QMCSampler(scramble=True, seed=seed, independent_sampler=samplers.RandomSampler(seed))
        if self.sampler == "tpe":
            return samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)
        return samplers.CmaEsSampler(seed=seed, sigma0=0.3, popsize=_ADAPTIVE_WAVE)


@contextmanager
def _optuna() -> Iterator[Any]:
    """Optuna, kept quiet without changing its settings for the user's own studies."""
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield optuna
    finally:
        optuna.logging.set_verbosity(verbosity)


def _screen(estimator: Estimator, points: list[Array], log: Log) -> Record:
    evaluate = estimator.evaluator(log)
    return {"objectives": [point.objective if point else np.inf for point in map(evaluate, points)]}
