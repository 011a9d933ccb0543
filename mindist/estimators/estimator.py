"""An objective on a sample, with its weights: all that a worker needs to estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mindist.estimators import weighting
from mindist.estimators.covariance import RowCovariance
from mindist.estimators.evaluator import Attempt, Evaluator, Log, Weigh
from mindist.estimators.least_squares import Local
from mindist.estimators.local import OUT_OF_BUDGET, minimise
from mindist.estimators.moments import Moments, as_moments
from mindist.estimators.resampling import cluster_numbers
from mindist.estimators.sample import (
    ConditionSample,
    DistanceSample,
    Layout,
    LikelihoodSample,
    Sample,
    Values,
    data_moments,
)
from mindist.estimators.space import Space
from mindist.estimators.trust_region import Effort
from mindist.estimators.weighting import Weights
from mindist.problem.calling import call
from mindist.problem.context import Context
from mindist.problem.errors import InputError
from mindist.problem.objectives import GMM, Likelihood, MinimumDistance, Objective
from mindist.problem.support.guard import GUARD
from mindist.problem.types import Array, Function

UPDATED = ("two-step", "iterated", "cue")
_ROUNDS = 200


@dataclass(frozen=True)
class Sampling:
    """How the data came about, and so which covariance its estimates get."""

    covariance: str = "robust"
    cluster: str | None = None
    frequency: str | None = None
    lags: int | None = None


@dataclass(frozen=True, eq=False)
class Estimator:
    """One estimation problem.

    Attributes:
        weighting: The rule's name; `matrix` if the user gave `weights`, `model` if `weigh_moments` makes them.
        weights: Weights that stay the same in every draw. For GMM, those of the first step.
        moments: Data moments that stand in for the context's tables.
        moments_cov: The covariance of a minimum-distance problem's data moments.
    """

    objective: Objective
    space: Space
    context: Context
    layout: Layout
    sampling: Sampling
    method: str
    weighting: str = "identity"
    weights: Weights | None = None
    weigh_moments: Function | None = None
    moments: Moments | None = None
    moments_cov: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name in self.__dataclass_fields__}

    def on(self, context: Context, moments: Moments | None = None) -> "Estimator":
        """The same estimator on another sample."""
        return replace(self, context=context, moments=moments)

    @cached_property
    def data(self) -> Moments:
        assert isinstance(self.objective, MinimumDistance)
        return self.moments or data_moments(self.objective, self.context)

    @cached_property
    def rows(self) -> RowCovariance:
        sampling, table = self.sampling, self.context.data
        counts = None if sampling.frequency is None else table[sampling.frequency].to_numpy(dtype=float)
        clusters = None if sampling.cluster is None else cluster_numbers(table, sampling.cluster)
        return RowCovariance(counts, clusters, sampling.covariance == "hac", sampling.lags)

    @cached_property
    def sample(self) -> Sample:
        parts = self.space, self.context, self.layout
        if isinstance(self.objective, MinimumDistance):
            return DistanceSample(self.objective, *parts, self.data)
        if isinstance(self.objective, GMM):
            return ConditionSample(self.objective, *parts, self.rows.counts)
        assert isinstance(self.objective, Likelihood)
        return LikelihoodSample(self.objective, *parts, self.rows.counts)

    @cached_property
    def first_weights(self) -> Weights | None:
        """The weights that the search uses. A likelihood has none."""
        sample = self.sample
        if self.weights is not None or isinstance(sample, LikelihoodSample):
            return self.weights
        if isinstance(sample, DistanceSample) and self.weighting == "relative":
            return weighting.relative(sample.target, self.layout.names)
        if isinstance(sample, DistanceSample) and self.weigh_moments is not None:
            return self._model_weights(sample, self.weigh_moments)
        if isinstance(sample, ConditionSample) and sample.instruments is not None and self.weighting != "identity":
            return weighting.inverse_covariance(self._instrument_products(sample), self.layout.names)
        return Weights(np.ones(sample.size))

    def evaluator(self, log: Log, budget: int | None = None, weights: Weights | None = None) -> Evaluator:
        guard, attempt = GUARD.get(), Attempt(self.sample)
        weights = weights or self.first_weights
        weigh = _fixed(weights) if weights else None
        return Evaluator(self.sample, weigh, log, guard(attempt) if guard else attempt, budget)

    def condition_covariance(self, values: Values) -> Array:
        """The covariance of GMM's conditions for one observation."""
        sample = self.sample
        assert isinstance(sample, ConditionSample)
        count = sample.observations(values.rows)
        if self.sampling.covariance == "homoskedastic":
            return float(sample.total(values.errors**2)) / count * self._instrument_products(sample)
        return self.rows.of_total(values.rows) / count

    def updated_weights(self, values: Values) -> Weights:
        inverse = weighting.inverse_variances if self.weighting == "diagonal" else weighting.inverse_covariance
        return inverse(self.condition_covariance(values), self.layout.names)

    def estimate(
        self, evaluate: Evaluator, x: Array, effort: Effort, rough: bool = False
    ) -> tuple[Local | None, Weights | None]:
        """The optimum near `x` after all of GMM's steps, and the weights of the last."""
        found = minimise(evaluate, x, self.method, effort, self.objective.step, rough)
        if found is None or not self.reweighs:
            return found, self.first_weights
        return self.reweigh(evaluate, found, effort)

    @property
    def reweighs(self) -> bool:
        return isinstance(self.objective, GMM) and self.weighting in (*UPDATED, "diagonal")

    def reweigh(self, evaluate: Evaluator, found: Local, effort: Effort) -> tuple[Local, Weights]:
        """GMM's later steps, from the first step's optimum."""

        def descend(weigh: Weigh) -> Local:
            evaluate.reweigh(weigh)
            again = minimise(evaluate, found.point.x, self.method, effort, self.objective.step, found.rough)
            return again or found._replace(problem=OUT_OF_BUDGET)

        for _ in range(_ROUNDS):
            before, weights = found.point, self.updated_weights(found.point.values)
            found = descend(_fixed(weights))
            # The move is measured in standard errors of the moments, so units do not matter.
            shift = weights.apply(found.point.values.gap - before.values.gap)
            moved = np.sqrt(len(before.values.rows) * float(shift @ shift))
            if self.weighting != "iterated" or found.problem or moved < (0.05 if found.rough else 1e-6):
                break
        else:
            found = found._replace(problem=f"the weights did not settle in {_ROUNDS} rounds")
        if self.weighting == "cue":
            found = descend(self._continuously_updated)
            weights = self.updated_weights(found.point.values)
        return found, weights

    def _continuously_updated(self, values: Values) -> Array:
        try:
            return self.updated_weights(values).apply(values.gap)
        except (InputError, np.linalg.LinAlgError):
            return np.full(len(values.gap), np.nan)

    def _instrument_products(self, sample: ConditionSample) -> Array:
        assert sample.instruments is not None
        return RowCovariance(sample.counts).of_total(sample.instruments) / sample.observations(sample.instruments)

    def _model_weights(self, sample: DistanceSample, function: Function) -> Weights:
        names = self.layout.names
        given: Mapping[str, Any] = {
            **dict(zip(names, sample.target.tolist(), strict=False)),
            **dict(zip(sample.per_unit, self.data.blocks, strict=True)),
        }
        result = as_moments("weighting", call("weighting", function, self.context, given), sample.per_unit)
        picker = replace(self.layout, everything=names).picker("weighting")
        diagonal = np.concatenate([result.values[picker(result.names, len(result.values))], *result.blocks])
        if len(diagonal) != sample.size or not (np.isfinite(diagonal) & (diagonal >= 0)).all():
            raise InputError("The model's weighting must give a finite weight, zero or more, for each data moment.")
        return Weights(np.sqrt(diagonal))


def _fixed(weights: Weights) -> Weigh:
    return lambda values: weights.apply(values.gap)
