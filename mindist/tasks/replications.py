"""One bootstrap replication: draw a sample, rebuild the problem on it, and estimate again."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mindist.estimators import covariance
from mindist.estimators.estimator import UPDATED, Estimator
from mindist.estimators.evaluator import Evaluator, Log, Point, reason_for
from mindist.estimators.inference import infer, linearise, overidentifying
from mindist.estimators.least_squares import LOOSE, NORMAL, Local
from mindist.estimators.local import minimise
from mindist.estimators.moments import Moments
from mindist.estimators.optima import End, same_place
from mindist.estimators.replication import broyden
from mindist.estimators.sample import ConditionSample, DistanceSample, LikelihoodSample
from mindist.estimators.weighting import Weights, matrix_root
from mindist.problem.calling import call
from mindist.problem.context import Context, model_of, redrawn
from mindist.problem.errors import InputError, MindistError, SolveError
from mindist.problem.support.randomness import Seed, child_seed, generator
from mindist.problem.types import Array, Params, Record
from mindist.tasks.derived import derived_values
from mindist.tasks.inputs import as_tables, prepared
from mindist.tasks.noise import moment_draws
from mindist.tasks.plan import Plan
from mindist.tasks.restored import Restored
from mindist.tasks.sampling import Population

_INNER_DRAWS = 50
"""Enough for a standard error within a draw (Efron and Tibshirani 1993, section 12.5)."""
_AUDIT_STARTS = 4


@dataclass(eq=False)
class Replications:
    """The job of a bootstrap. A model of stages alone has no `fit`.

    Attributes:
        params: The estimates.
        stages: The stages to redo.
        columns: The names of a draw's numbers: free parameters, derived numbers, and the stages' values.
    """

    context: Context
    plan: Plan
    population: Population | None
    fit: Restored | None
    params: Params
    stages: list[str]
    columns: list[str]

    def sample(self, index: int) -> tuple[Context, Moments | None]:
        """Draw number `index`: its context, and its moments if they are drawn directly."""
        seed: Seed = (self.plan.seed, "bootstrap", index)
        reseeded = self.fit is not None and "random" in self.fit.record["state"]["varies"]
        model_seed = (*seed, "model") if reseeded else None
        if self.population is not None:
            return self.population.draw(self.context, seed, model_seed), None
        if self.plan.scheme == "simulator":
            model = model_of(self.context)
            assert model.simulate is not None
            made = call("simulate", model.simulate, redrawn(self.context, seed=seed), self.params)
            return prepared(redrawn(self.context, as_tables(model, made), model_seed), model), None
        assert self.fit is not None
        sample, root = self.fit.estimator.sample, self._covariance_root
        assert isinstance(sample, DistanceSample)
        shocks = generator(*seed).standard_normal(len(root))
        moments = Moments(sample.layout.names, sample.target + (shocks * root if root.ndim == 1 else shocks @ root))
        return redrawn(self.context, seed=model_seed) if reseeded else self.context, moments

    def problem(self, context: Context, moments: Moments | None) -> Estimator:
        """The estimator on a draw, recentred so that the estimate is the truth there (Hall and Horowitz 1996)."""
        assert self.fit is not None
        original = self.fit.estimator
        estimator = original.on(context, moments)
        sample = estimator.sample
        if self.plan.recentre and self.plan.scheme != "simulator" and not isinstance(sample, LikelihoodSample):
            sample.offset = self.fit.centre
        ratio = getattr(original.objective, "simulation_ratio", None)
        if ratio and isinstance(sample, DistanceSample) and "random" not in self.fit.record["state"]["varies"]:
            # The model's own draws cannot be renewed, so the data's side carries their noise too.
            count = len(sample.offset)
            origin = self.fit.fitted if self.plan.scheme == "simulator" else self.fit.record["moments"]["data"][:count]
            sample.offset = sample.offset + (math.sqrt(1 + 1 / ratio) - 1) * (sample.target[:count] - origin)
        return estimator

    def solve(self, estimator: Estimator, evaluate: Evaluator) -> tuple[Point, Weights | None]:
        assert self.fit is not None
        if self.plan.fast and (point := self._fast(estimator, evaluate)):
            return point, estimator.first_weights
        found, weights = estimator.estimate(evaluate, self.fit.x, NORMAL, self.fit.rough)
        if found is None:
            raise SolveError(f"the model fails at the estimate: {evaluate.log.failure[-1]}")
        if found.problem:
            raise SolveError(found.problem)
        return found.point, weights

    def numbers(self, context: Context, x: Array | None) -> list[float]:
        values = stage_values({name: context.stage(name).scalars() for name in self.stages})
        if self.fit is not None and x is not None:
            params = self.fit.estimator.space.params(x)
            if self.fit.record.get("derived", {}).get("values"):
                values |= derived_values(context, params)
            values |= params
        return [values.get(name, math.nan) for name in self.columns]

    def j_stat(self, estimator: Estimator, point: Point) -> float:
        sample = estimator.sample
        if self.fit is None or not self.fit.record.get("j_stat"):
            return math.nan
        if isinstance(sample, ConditionSample) and estimator.weighting in UPDATED:
            return sample.observations(point.values.rows) * point.objective
        return math.nan if self._misfit is None else float(np.sum((self._misfit @ point.values.gap) ** 2))

    def errors(
        self, estimator: Estimator, evaluate: Evaluator, point: Point, weights: Weights | None, index: int
    ) -> Array:
        """A draw's own standard errors. Minimum distance needs draws within the draw."""
        assert self.fit is not None
        gap_cov = self.fit.gap_cov
        if isinstance(estimator.sample, DistanceSample) and estimator.moments is None and gap_cov is not None:
            inner = self.population or Population.of(estimator.context, estimator.sampling)
            rows = moment_draws(estimator, (inner, child_seed(self.plan.seed, "inner", index), range(_INNER_DRAWS)))
            if len(rows) < 2:
                raise SolveError("the data moments fail on draws within the draw")
            gap_cov = covariance.of_draws(rows) + (gap_cov - np.asarray(self.fit.estimator.moments_cov))
        slopes = linearise(estimator, evaluate, point, weights, self.fit.rough)
        cov = infer(estimator, evaluate, slopes, gap_cov).cov
        return np.where(slopes.missing, np.nan, np.nan if cov is None else np.sqrt(np.abs(np.diag(cov))))

    def _fast(self, estimator: Estimator, evaluate: Evaluator) -> Point | None:
        assert self.fit is not None
        fit, sample, weights = self.fit, estimator.sample, estimator.first_weights
        errors = np.array([fit.record["std_errors"][name] for name in fit.record["free"]])
        smooth = not fit.rough and estimator.objective.step is None and estimator.method == "least-squares"
        if fit.slopes is None or weights is None or estimator.reweighs or not smooth or not (errors > 0).all():
            return None
        if isinstance(sample, DistanceSample) and (sample.context is self.context or not sample.sees_data):
            residuals = weights.apply(fit.fitted - sample.aim)
        elif point := evaluate(fit.x):
            residuals = point.residuals
        else:
            return None
        return broyden(evaluate, fit.x, residuals, weights.apply(fit.slopes), errors)

    @cached_property
    def _covariance_root(self) -> Array:
        if self.fit is None or self.fit.estimator.moments_cov is None:
            raise InputError("A parametric bootstrap needs a model with a simulator, or the moments' covariance.")
        return matrix_root(self.fit.estimator.moments_cov)

    @cached_property
    def _misfit(self) -> Array | None:
        assert self.fit is not None
        slopes, gap_cov = self.fit.slopes, self.fit.gap_cov
        if slopes is None or gap_cov is None or self.fit.record["identification"]["open_directions"]:
            return None
        return overidentifying(slopes, gap_cov)


def stage_values(stages: dict[str, dict[str, float]]) -> dict[str, float]:
    return {f"{stage}.{name}": value for stage, values in stages.items() for name, value in values.items()}


def replicate(job: Replications, index: int, log: Log) -> Record:
    try:
        context, moments = job.sample(index)
        if job.fit is None:
            return {"values": job.numbers(context, None)}
        estimator = job.problem(context, moments)
        point, weights = job.solve(estimator, evaluate := estimator.evaluator(log))
        result = {"values": job.numbers(context, point.x), "j": job.j_stat(estimator, point)}
        if job.plan.studentise:
            result["errors"] = job.errors(estimator, evaluate, point, weights, index).tolist()
        return result
    except MindistError as error:
        return {"failed": reason_for(error, quote=False)}


def leave_out(job: Replications, task: tuple[int, int], log: Log) -> Record:
    """The numbers without one group of units, from which BCa takes its acceleration."""
    assert job.population is not None
    try:
        context = job.population.without(job.context, *task)
        if job.fit is None:
            return {"values": job.numbers(context, None)}
        estimator = job.problem(context, None)
        return {"values": job.numbers(context, job.solve(estimator, estimator.evaluator(log))[0].x)}
    except MindistError:
        return {}


def audit(job: Replications, index: int, log: Log) -> Record:
    """Whether searches from afar find a better optimum of a draw than the one next to the estimate."""
    assert job.fit is not None
    search, space = job.fit.record["search"], job.fit.estimator.space
    rng = generator(job.plan.seed, "audit", index)
    known = [each["params"] for each in search["optima"][1:3]] + [each["start"] for each in search["starts"][1:]]
    points = [np.array([params[name] for name in space.names]) for params in known]
    points += [space.from_unit(rng.random(len(space))) for _ in range(_AUDIT_STARTS)]
    try:
        estimator = job.problem(*job.sample(index))
        evaluate = estimator.evaluator(log)
    except MindistError:
        return {"better": False}

    def descend(x: Array, rough: bool) -> Local | None:
        return minimise(evaluate, x, estimator.method, LOOSE, estimator.objective.step, rough)

    if (near := descend(job.fit.x, job.fit.rough)) is None:
        return {"better": False}
    margin = 1e-3 * near.point.objective + 1e-6 * log.objective[0] if evaluate.least_squares else 1e-2
    here = End(near.point.x, near.point.objective, near.rough)
    others = [End(far.point.x, far.point.objective) for x in points[:_AUDIT_STARTS] if (far := descend(x, False))]
    return {
        "better": any(end.objective < here.objective - margin and not same_place(space, here, end) for end in others)
    }
