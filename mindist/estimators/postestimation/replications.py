"""One bootstrap replication: draw a sample, rebuild the problem on it, and estimate again."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mindist.data.sources import simulated_tables
from mindist.estimators.criteria.base import Criterion
from mindist.estimators.inference.delta import standard_errors
from mindist.estimators.inference.hypotheses import overidentifying
from mindist.estimators.inference.sampling import Population
from mindist.estimators.inference.schemes import PARAMETRIC, SIMULATOR
from mindist.estimators.postestimation.estimate import Estimate
from mindist.estimators.requests import Steps, reason_for
from mindist.estimators.search.local import LOOSE, NORMAL
from mindist.estimators.search.optima import hill_between
from mindist.estimators.search.quadratic import gauss_newton
from mindist.estimators.search.solvers import explore
from mindist.estimators.search.surface import Point, Surface
from mindist.estimators.units import Log
from mindist.problem.context import Context, derived_values, prepared, redrawn
from mindist.problem.errors import MindistError, SolveError
from mindist.problem.specification import Plan
from mindist.problem.support.codec import Sparse
from mindist.problem.support.randomness import Seed, child_seed, generator
from mindist.problem.types import Array, Params

_AUDIT_STARTS = 4
_PRECISION = 1e-3
"""The step, in standard errors, below which a replication has converged."""
_STEPS = 25


@dataclass(frozen=True, eq=False)
class Replication:
    """A draw's `values` and `j`, with its own `errors` if asked; or the reason that it `failed`."""

    values: Sparse[Array] = None
    j: Sparse[float] = None
    errors: Sparse[Array] = None
    failed: Sparse[str] = None
    evaluations: int = 0


@dataclass(frozen=True)
class Audited:
    better: bool


@dataclass(frozen=True, eq=False)
class Replicator:
    """The job of a bootstrap. A model of stages alone has no `fit`.

    Attributes:
        params: The estimates.
        stages: The stages to redo.
        columns: The names of a draw's numbers: free parameters, derived numbers, and the stages' values.
    """

    context: Context
    plan: Plan
    population: Population | None
    fit: Estimate | None
    params: Params
    stages: list[str]
    columns: list[str]

    def sample(self, index: int) -> Context:
        """That of draw number `index`."""
        seed: Seed = (self.plan.seed, "bootstrap", index)
        model_seed = (*seed, "model") if self._reseeds else None
        if self.population is not None:
            return self.population.draw(self.context, seed, model_seed)
        if self.plan.scheme == SIMULATOR:
            return prepared(redrawn(self.context, simulated_tables(self.context, self.params, seed), model_seed))
        return redrawn(self.context, seed=model_seed) if model_seed else self.context

    def problem(self, fit: Estimate, context: Context, index: int) -> Criterion:
        """The criterion on a draw, recentred so that the estimate is the truth there."""
        simulated = self.plan.scheme == SIMULATOR
        if self.plan.scheme == PARAMETRIC:
            drawn = fit.criterion.perturbed(context, generator(self.plan.seed, "bootstrap", index))
        else:
            drawn = fit.criterion.on(context)
        origin = None if fit.aggregates is None or self._reseeds else fit.aggregates[0 if simulated else 1]
        return drawn.recentred(fit.centre if self.plan.recentre and not simulated else None, origin)

    def solve(self, fit: Estimate, criterion: Criterion, surface: Surface) -> Steps[Point]:
        if self.plan.fast and (point := (yield from self._fast(fit, criterion, surface))):
            return point
        found = yield from criterion.estimate(surface, fit.x, NORMAL, fit.state.noise)
        if found is None:
            raise SolveError(f"the model fails at the estimate: {surface.log.failure[-1]}")
        if found.problem:
            raise SolveError(found.problem)
        return found.point

    def numbers(self, context: Context, x: Array | None = None) -> Array:
        values = stage_values({name: context.stage(name).scalars() for name in self.stages})
        if self.fit is not None and x is not None:
            params, derived = self.fit.criterion.space.params(x), self.fit.estimation.derived
            values |= (derived_values(context, params) if derived and derived.values else {}) | params
        return np.array([values.get(name, math.nan) for name in self.columns])

    def j_stat(self, fit: Estimate, criterion: Criterion, point: Point) -> float:
        if not fit.has_j:
            return math.nan
        if (efficient := criterion.efficient_j(point)) is not None:
            return efficient
        return math.nan if self._misfit is None else float(np.sum((self._misfit @ point.values.gap) ** 2))

    def errors(self, fit: Estimate, criterion: Criterion, surface: Surface, point: Point, index: int) -> Steps[Array]:
        """A draw's own standard errors."""
        noise = criterion.noise_of_draw(fit.gap_cov, self.population, child_seed(self.plan.seed, "inner", index))
        linear = yield from criterion.linearise(surface, point, fit.state.noise, criterion.space.on_bound(point.x))
        cov = (yield from criterion.infer(surface, linear, noise)).cov
        return np.where(linear.missing, np.nan, np.nan if cov is None else standard_errors(cov))

    def _fast(self, fit: Estimate, criterion: Criterion, surface: Surface) -> Steps[Point | None]:
        errors, weights, jacobian = criterion.space.vector(fit.std_errors), criterion.first_weights, fit.state.jacobian
        smooth = not fit.state.rough and criterion.method == "least-squares"
        if jacobian is None or weights is None or fit.aggregates is None:
            return None
        if criterion.reweighs or not smooth or not (errors > 0).all():
            return None
        if (residuals := criterion.known_residuals(fit.aggregates[0], self.context)) is None:
            if (point := (yield from surface.at(fit.x))) is None:
                return None
            residuals = point.residuals
        return (yield from _broyden(surface, fit.x, residuals, weights.apply(jacobian), errors))

    @property
    def _reseeds(self) -> bool:
        return self.fit is not None and "random" in self.fit.state.varies

    @cached_property
    def _misfit(self) -> Array | None:
        fit = self.fit
        if fit is None or fit.state.jacobian is None or fit.gap_cov is None or fit.estimation.open_directions:
            return None
        return overidentifying(fit.state.jacobian, fit.gap_cov)


def stage_values(stages: dict[str, dict[str, float]]) -> dict[str, float]:
    return {f"{stage}.{name}": value for stage, values in stages.items() for name, value in values.items()}


def replicate_draw(job: Replicator, index: int, log: Log) -> Steps[Replication]:
    try:
        context = job.sample(index)
        if (fit := job.fit) is None:
            return Replication(job.numbers(context))
        criterion = job.problem(fit, context, index)
        point = yield from job.solve(fit, criterion, surface := criterion.surface(log))
        values, j = job.numbers(context, point.x), job.j_stat(fit, criterion, point)
        errors = (yield from job.errors(fit, criterion, surface, point, index)) if job.plan.studentise else None
        return Replication(values, j, errors, evaluations=len(log.x))
    except MindistError as error:
        return Replication(failed=reason_for(error, quote=False), evaluations=len(log.x))


def leave_out(job: Replicator, task: tuple[int, int], log: Log) -> Steps[Replication]:
    """The numbers without one group of units, from which BCa takes its acceleration."""
    assert job.population is not None
    try:
        context = job.population.without(job.context, *task)
        if (fit := job.fit) is None:
            return Replication(job.numbers(context))
        criterion = job.problem(fit, context, task[0])
        return Replication(job.numbers(context, (yield from job.solve(fit, criterion, criterion.surface(log))).x))
    except MindistError:
        return Replication()


def audit(job: Replicator, index: int, log: Log) -> Steps[Audited]:
    """Whether searches from afar find a better optimum of a draw than the one next to the estimate."""
    fit = job.fit
    assert fit is not None
    search, space, rng = fit.estimation.search, fit.criterion.space, generator(job.plan.seed, "audit", index)
    known = [each.params for each in search.optima[1:3]] + [each.start for each in search.starts[1:]]
    points = [*map(space.vector, known), *(space.from_unit(rng.random(len(space))) for _ in range(_AUDIT_STARTS))]
    try:
        surface = (criterion := job.problem(fit, job.sample(index), index)).surface(log)
    except MindistError:
        return Audited(False)
    if (near := (yield from explore(surface, fit.x, LOOSE, None))) is None:
        return Audited(False)
    margin = 1e-2 * near.unit + 5 * near.resolution
    for x in points[:_AUDIT_STARTS]:
        far = yield from explore(surface, x, LOOSE, near.noise)
        if (
            far
            and far.objective < near.objective - margin
            and (yield from hill_between(criterion, (far, near), log)).hill
        ):
            return Audited(True)
    return Audited(False)


def _broyden(surface: Surface, x: Array, residuals: Array, jacobian: Array, errors: Array) -> Steps[Point | None]:
    """Gauss-Newton steps from the estimate `x` on its Jacobian, with Broyden's updates.

    A step may climb, as one along a curved valley does before the next returns to its floor. The result is `None`,
    and a full search is due, if a step fails or meets a bound, or if the steps do not settle below their start.
    """
    space, point, first = surface.space, None, float(residuals @ residuals)
    jacobian, longest = jacobian * errors, np.inf
    for _ in range(_STEPS):
        step = gauss_newton(jacobian, residuals)
        if point is not None and np.abs(step).max() < _PRECISION:
            return point if point.objective <= first * (1 + _PRECISION) else None
        x = x + step * errors
        if np.abs(step).max() > longest or space.on_bound(x).any() or (point := (yield from surface.at(x))) is None:
            return None
        if step.any():
            jacobian = jacobian + np.outer(point.residuals - residuals - jacobian @ step, step) / (step @ step)
        residuals, longest = point.residuals, longest if longest < np.inf else max(np.abs(step).max(), 1.0)
    return None
