"""Optuna's part in the search. It is slow to import, so this module is imported when first needed.

Each study is asked for a whole wave and then told all of it, so the order in which work finishes does not matter.
"""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.samplers import BaseSampler, CmaEsSampler, GridSampler, TPESampler
from optuna.trial import FrozenTrial, TrialState

from mindist.estimators.search.local import End
from mindist.estimators.space.parameter_map import ParameterMap
from mindist.problem.types import Array, Mask


class TikTak(BaseSampler):
    """Our choice of starts: screened points in their order, some of them pulled toward the best optimum so far.

    As in TikTak (Arnoud, Guvenen and Kleineberg 2019), later waves are pulled harder.
    """

    def __init__(self, space: ParameterMap, total: int) -> None:
        self.space, self.total = space, total
        self._offered: Iterator[tuple[Array, bool]] = iter(())
        self._start: dict[str, float] = {}
        self._told, self._least, self._best = 0, math.inf, space.start
        self.pulled: set[int] = set()

    def offer(self, points: Array, pulled: int) -> None:
        """The points of the unit cube for the next trials, of which the last few are to be `pulled`."""
        self._offered = ((point, len(points) - index <= pulled) for index, point in enumerate(points))

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        if trial.number == 0:
            return
        unit, pulled = next(self._offered)
        if pulled and self._least < math.inf:
            unit = unit + min(math.sqrt((self._told + 1) / self.total), 0.95) * (self.space.to_unit(self._best) - unit)
            self.pulled.add(trial.number)
        self._start = self.space.named(self.space.from_unit(unit))

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> float:
        return self._start[param_name]

    def after_trial(
        self, study: optuna.Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._told += 1
        if values and values[0] < self._least:
            self._least, self._best = values[0], np.array(trial.user_attrs["end"])

    def infer_relative_search_space(self, *_: Any, **__: Any) -> dict[str, Any]:
        return {}

    sample_relative = infer_relative_search_space


class Starts:
    """The outer search: a study whose every trial is a whole local search. The first is from `declared`."""

    def __init__(self, space: ParameterMap, declared: Array, sampler: BaseSampler) -> None:
        self.space, self._sampler = space, sampler
        self._box = _distributions(space.names, space.in_box(np.array([[0.0], [1.0]])), space.logged)
        self._wave: list[optuna.Trial] = []
        with _quietly():
            self._study = optuna.create_study(sampler=sampler)
            self._study.enqueue_trial(space.named(declared))

    def ask(self, count: int) -> list[tuple[Array, bool]]:
        """Each start, and whether it was pulled."""
        with _quietly():
            self._wave = [self._study.ask(self._box) for _ in range(count)]
        pulled, space = self._sampler.pulled if isinstance(self._sampler, TikTak) else (), self.space
        return [(space.admitted(space.vector(trial.params)), trial.number in pulled) for trial in self._wave]

    def tell(self, ends: Sequence[End | None]) -> None:
        # A grid that is used up tries to stop a loop of Optuna's own, and there is none.
        harmless = [RuntimeError] * isinstance(self._sampler, GridSampler)
        for trial, end in zip(self._wave, ends, strict=True):
            with _quietly(), suppress(*harmless):
                if end is None:
                    self._study.tell(trial, state=TrialState.FAIL)
                else:
                    trial.set_user_attr("end", end.x.tolist())
                    self._study.tell(trial, end.objective)


def is_sampler(value: object) -> bool:
    return isinstance(value, BaseSampler)


def study_of(trials: Sequence[tuple[Mapping[str, float], float | None, dict[str, Any]]]) -> optuna.Study:
    """From each trial's parameters, its objective unless it failed, and its attributes."""
    names = list(trials[0][0]) if trials else []
    points = np.array([[params[name] for name in names] for params, _, _ in trials]).reshape(len(trials), len(names))
    box = _distributions(names, points, np.zeros(len(names), dtype=bool))
    with _quietly():
        study = optuna.create_study(direction="minimize")
        for params, value, attributes in trials:
            state = TrialState.FAIL if value is None else TrialState.COMPLETE
            made = optuna.create_trial(
                state=state, value=value, params=dict(params), distributions=box, user_attrs=attributes
            )
            study.add_trial(made)
    return study


def _distributions(names: Sequence[str], points: Array, logged: Mask) -> dict[str, BaseDistribution]:
    """The least box that holds the `points`."""
    return {
        name: FloatDistribution(float(values.min()), float(values.max()), log=bool(log and values.min() > 0))
        for name, values, log in zip(names, points.T, logged, strict=True)
    }


class Learner:
    """Points of the unit cube to screen, from a sampler that learns where the objective is low."""

    wave = 32
    """Points between two tells. It is fixed, so that no result depends on the cluster."""

    def __init__(self, name: str, size: int, seed: int) -> None:
        self._cube: dict[str, BaseDistribution] = {f"u{index:04d}": FloatDistribution(0, 1) for index in range(size)}
        self._wave: list[optuna.Trial] = []
        with _quietly():
            self._study = optuna.create_study(
                sampler=TPESampler(seed=seed, multivariate=True, constant_liar=True)
                if name == "tpe"
                else CmaEsSampler(seed=seed, sigma0=0.3, popsize=self.wave)
            )

    def ask(self, count: int) -> Array:
        with _quietly():
            self._wave = [self._study.ask(self._cube) for _ in range(count)]
        return np.array([[values[name] for name in self._cube] for values in (trial.params for trial in self._wave)])

    def tell(self, objectives: Array) -> None:
        with _quietly():
            for trial, objective in zip(self._wave, objectives.tolist(), strict=True):
                self._study.tell(trial, objective)


@contextmanager
def _quietly() -> Iterator[None]:
    """Without changing Optuna's settings for the user's own studies."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
