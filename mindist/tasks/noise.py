"""The sampling noise in a minimum-distance problem, measured by resampling and by reseeding."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mindist.estimators import covariance
from mindist.estimators.differences import FORWARD
from mindist.estimators.estimator import Estimator
from mindist.estimators.evaluator import Log
from mindist.estimators.least_squares import gauss_newton, residual_jacobian, wide_steps
from mindist.estimators.optima import End
from mindist.estimators.sample import DistanceSample, data_moments
from mindist.problem.context import Context, redrawn
from mindist.problem.errors import InputError, MindistError
from mindist.problem.objectives import MinimumDistance
from mindist.problem.support.randomness import Seed
from mindist.problem.types import Array, Record
from mindist.tasks.derived import derived_values
from mindist.tasks.run import Run
from mindist.tasks.sampling import Population

_CHUNK = 25
_MODEL_DRAWS = 200


class Noise(NamedTuple):
    """What inference needs to know of a minimum-distance problem's noise at the estimate.

    Attributes:
        gap_cov: The covariance of model less data moments.
        cov: The estimates' covariance itself, where per-unit moments leave no fixed vector to have one.
        centre: The gap that is expected in a draw, if it is not the estimate's own.
        varies: Whether the model's moments depend on the `data`, and on `random` numbers.
        draws: The fewest draws behind any part of `gap_cov`.
        derived: With `cov`, the deviations of derived numbers over the same draws.
    """

    gap_cov: Array | None = None
    cov: Array | None = None
    centre: Array | None = None
    varies: tuple[str, ...] = ()
    draws: float = np.inf
    derived: dict[str, float] | None = None


class _Draw(NamedTuple):
    end: End
    population: Population | None
    seed: Seed
    reseed: bool


def resampled_covariance(
    run: Run, estimator: Estimator, population: Population, draws: int | None, seed: int
) -> Record:
    """The covariance of the data moments. Only the matrix is stored."""
    draws = draws or min(max(1000, 50 * len(estimator.layout.names)), 5000)

    def compute(log: Log) -> Record:
        chunks = [(population, seed, range(first, min(first + _CHUNK, draws))) for first in range(0, draws, _CHUNK)]
        parts: list[Array] = [np.empty(0)] * len(chunks)
        run.spread("covariance", moment_draws, estimator, chunks, parts.__setitem__)
        rows = np.concatenate(parts)
        if len(rows) < draws / 2:
            raise InputError(
                f"data_moments fails, or is not finite, on {draws - len(rows)} of {draws} resampled data sets. If rows "
                "belong together, as in a panel, name their id with cluster_by= (--cluster-by)."
            )
        return {"cov": covariance.of_draws(rows).tolist(), "draws": len(rows), "failed": draws - len(rows)}

    return run.once("covariance", compute)


def moment_draws(estimator: Estimator, task: tuple[Population, int, range]) -> Array:
    """A row of data moments for each draw on which they can be computed."""
    population, seed, indices = task
    assert isinstance(estimator.objective, MinimumDistance)
    pick, rows = estimator.layout.picker("data_moments"), []
    for index in indices:
        try:
            with np.errstate(all="ignore"):
                drawn = data_moments(
                    estimator.objective, population.draw(estimator.context, (seed, "covariance", index))
                )
            rows.append(drawn.values[pick(drawn.names, len(drawn.values))])
        except MindistError:
            continue
    found = np.array(rows).reshape(-1, len(estimator.layout.names))
    return found[np.isfinite(found).all(axis=1)]


def measure_noise(
    run: Run, estimator: Estimator, end: End, population: Population | None, seed: int, draws: float, budget: float
) -> Noise:
    """Whether the model's side is noisy too is found by experiment: redraw, and see if its moments move."""
    sample, objective = estimator.sample, estimator.objective
    assert isinstance(sample, DistanceSample) and isinstance(objective, MinimumDistance)
    gap_cov, centre, varies = estimator.moments_cov, None, tuple[str, ...]()
    count = max(_MODEL_DRAWS, 10 * len(estimator.layout.names))

    def gaps(kind: str, source: Population | None) -> Array:
        tasks = [_Draw(end, source, (seed, kind, index), source is None) for index in range(count)]
        return _rows(run.map("noise", _gap, estimator, tasks), "gap")

    if gap_cov is None and not (sample.per_unit and population):
        return Noise()
    if sample.sees_data:
        if budget < 3:
            return Noise()
        cases = (None, False), (None, True), (population, False)
        probes = [_Draw(end, source, (seed, "probe"), reseed) for source, reseed in cases]
        base, reseeded, resampled = (each["model"] for each in run.map("noise", _gap, estimator, probes))
        varies = ("random",) * (reseeded != base) + ("data",) * (resampled != base)
    if (_MODEL_DRAWS * (len(end.x) + 1) if sample.per_unit else 0) + count * len(
        varies
    ) > budget - 3 * sample.sees_data:
        return Noise(varies=varies)
    if "data" in varies and not sample.per_unit:
        gap_cov, draws = covariance.of_draws(gaps("resample", population)), min(draws, count)
    if "random" in varies:
        simulated = gaps("reseed", None)
        centre = simulated.mean(axis=0)
        gap_cov = None if gap_cov is None else gap_cov + covariance.of_draws(simulated)
    elif objective.simulation_ratio is not None and gap_cov is not None:
        gap_cov = gap_cov * (1 + 1 / objective.simulation_ratio)
    if not sample.per_unit:
        return Noise(gap_cov, None, centre, varies, draws)
    tasks = [_Draw(end, population, (seed, "step", index), "random" in varies) for index in range(_MODEL_DRAWS)]
    steps = run.map("noise", _step, estimator, tasks)
    derived = pd.DataFrame([each["derived"] for each in steps if "derived" in each]).std().to_dict()
    return Noise(None, covariance.of_draws(_rows(steps, "step")), centre, varies, derived=derived)


def _rows(results: list[Record], key: str) -> Array:
    rows = [result[key] for result in results if result.get(key) is not None]
    if len(rows) < len(results) / 2:
        raise InputError(f"The model fails at the estimate on {len(results) - len(rows)} of {len(results)} draws")
    return np.array(rows)


def _on_draw(estimator: Estimator, draw: _Draw) -> Estimator:
    context: Context = estimator.context
    model_seed = (*draw.seed, "model") if draw.reseed else None
    if draw.population is not None:
        return estimator.on(draw.population.draw(context, draw.seed, model_seed))
    return estimator.on(redrawn(context, seed=model_seed), estimator.data)


def _gap(estimator: Estimator, draw: _Draw, log: Log) -> Record:
    count = len(estimator.layout.names)
    try:
        values = _on_draw(estimator, draw).evaluator(log).require(draw.end.x).values
    except MindistError:
        return {"model": None}
    return {"gap": values.gap[:count].tolist(), "model": values.record.tolist()}


def _step(estimator: Estimator, draw: _Draw, log: Log) -> Record:
    """One Gauss-Newton step from the estimate on a redrawn problem: its influence, to first order."""
    x, space, step = draw.end.x, estimator.space, estimator.objective.step
    try:
        evaluate = _on_draw(estimator, draw).evaluator(log)
        point = evaluate.require(x)
    except MindistError:
        return {}
    steps = wide_steps(evaluate, x, step) if draw.end.rough or step else FORWARD * space.size(x)
    slopes = residual_jacobian(evaluate, point, steps, central=False) * ~space.on_bound(x)
    move = gauss_newton(slopes, point.residuals)
    try:
        return {
            "step": move.tolist(),
            "derived": derived_values(evaluate.sample.context, space.params(space.clip(x + move))),
        }
    except MindistError:
        return {"step": move.tolist()}
