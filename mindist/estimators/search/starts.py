"""Optuna's part in the search. It is slow to import, so this module is imported when first needed.

Each study is asked for a whole wave and then told all of it, so the order in which work finishes does not matter.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.samplers import BaseSampler, CmaEsSampler, TPESampler
from optuna.trial import FrozenTrial, TrialState

from mindist.estimators.search.local import End
from mindist.estimators.search.parameter_map import ParameterMap
from mindist.problem.types import Array


class _TikTak(BaseSampler):
    """Screened points in their order, each with a pull toward the best optimum so far.

    As in TikTak (Arnoud, Guvenen and Kleineberg 2019), later waves are pulled harder.
    """

    def __init__(self, total: int) -> None:
        self.total, self.told = total, 0
        self.order: Iterator[int] = iter(())

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> float:
        return next(self.order) if param_name == "point" else min(math.sqrt((self.told + 1) / self.total), 0.95)

    def after_trial(self, *_: Any, **__: Any) -> None:
        self.told += 1

    def infer_relative_search_space(self, *_: Any, **__: Any) -> dict[str, Any]:
        return {}

    sample_relative = infer_relative_search_space


class Starts:
    """The outer search: a study whose every trial is a whole local search. The first is from `declared`."""

    def __init__(self, space: ParameterMap, declared: Array, total: int) -> None:
        self.space, self.declared, self._sampler = space, declared, _TikTak(total)
        self._wave: list[optuna.Trial] = []
        self._solved = False
        with _quietly():
            self._study = optuna.create_study(sampler=self._sampler)

    def ask(self, points: Array, order: Sequence[int], pulled: int) -> list[tuple[Array, bool]]:
        """A start from each of the `points` in `order`, and whether it was pulled, as the last `pulled` are."""
        self._sampler.order, study = iter(order), self._study
        self._wave = [study.ask()] if not self._sampler.told else []
        starts = [(self.declared, False)] * len(self._wave)
        best = self.space.to_unit(np.array(study.best_trial.user_attrs["end"])) if pulled and self._solved else None
        for remaining in range(len(order), 0, -1):
            self._wave.append(trial := study.ask())
            unit = points[trial.suggest_int("point", 0, len(points))]
            if best is not None and remaining <= pulled:
                starts.append((self.space.from_unit(unit + trial.suggest_float("pull", 0, 1) * (best - unit)), True))
            else:
                starts.append((self.space.from_unit(unit), False))
        return starts

    def tell(self, ends: Sequence[End | None]) -> None:
        with _quietly():
            for trial, end in zip(self._wave, ends, strict=True):
                if end is None:
                    self._study.tell(trial, state=TrialState.FAIL)
                else:
                    trial.set_user_attr("end", end.x.tolist())
                    self._study.tell(trial, end.objective)
                    self._solved = True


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
