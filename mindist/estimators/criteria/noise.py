"""The noise on the model's side of a criterion, measured by resampling and by reseeding."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mindist.estimators.criteria.base import Criterion
from mindist.estimators.criteria.trials import Trials, fitted_to
from mindist.estimators.inference.draws import covariance_of_draws, covariance_of_ways
from mindist.estimators.inference.linearisation import Site
from mindist.estimators.inference.population import Population
from mindist.estimators.inference.sandwich import Noise
from mindist.estimators.requests import Steps
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.local import End, Stop
from mindist.estimators.search.quadratic import gauss_newton
from mindist.estimators.units import Log, Runner
from mindist.problem.context import derived_values
from mindist.problem.errors import InputError, MindistError
from mindist.problem.support.codec import Sparse
from mindist.problem.support.randomness import Seed
from mindist.problem.types import Array

_MODEL_DRAWS = 200
_ID_TRIALS = 40
"""Evaluations that a budget keeps for finding out what the model does with ids."""


class _Draw(NamedTuple):
    end: End
    population: Population | None
    seed: Seed
    reseed: bool


@dataclass(frozen=True, eq=False)
class _Gap:
    model: list[float] | None
    gap: Sparse[Array] = None


@dataclass(frozen=True, eq=False)
class _Step:
    step: Sparse[Array] = None
    derived: Sparse[dict[str, float]] = None


def measure_noise(
    runner: Runner,
    criterion: Criterion,
    known: Noise,
    end: End,
    population: Population | None,
    ratio: float | None,
    seed: int,
    budget: float,
) -> Noise:
    """Whether the model's side is noisy too is found by experiment: redraw, and see if its moments move.

    `known` is the noise of the data moments, and `ratio` the declared number of simulated observations for each.
    """
    gap_cov, per_unit, draws = known.gap_cov, criterion.per_unit, known.draws
    centre, varies, count = None, tuple[str, ...](), max(_MODEL_DRAWS, 10 * len(criterion.layout.names))

    def gaps(kind: str, source: Population | None) -> Array:
        tasks = [_Draw(end, source, (seed, kind, index), source is None) for index in range(count)]
        return _rows([each.gap for each in runner.map("noise", _gap, criterion, tasks, _Gap, narrow=True)])

    def fitted_ways() -> list[Population]:
        assert population is not None
        return fitted_to(runner, Trials(criterion.context, criterion, criterion.space.near(end.x)), population)

    if (gap_cov is None and not (per_unit and population)) or (criterion.sees_data and budget < 3):
        return Noise(lack=Stop.BUDGET)
    ways = list[Population]()
    if per_unit and budget >= _ID_TRIALS:
        ways = fitted_ways()
    elif population is not None:
        ways = [replace(each, copies=own) for each, own in zip(population.ways, known.copies, strict=False)]
    if criterion.sees_data:
        cases = (None, False), (None, True), (ways[0] if ways else population, False)
        probes = [_Draw(end, source, (seed, "probe"), reseed) for source, reseed in cases]
        base, reseeded, resampled = (
            each.model for each in runner.map("noise", _gap, criterion, probes, _Gap, narrow=True)
        )
        varies = ("random",) * (reseeded != base) + ("data",) * (resampled != base)
    redrawn = len(ways) * bool(per_unit or "data" in varies)
    cost = count * (len(varies) + max(redrawn - 1, 0)) + (_MODEL_DRAWS * (len(end.x) + 1) if per_unit else 0)
    if cost + _ID_TRIALS * redrawn > budget - 3 * criterion.sees_data:
        return Noise(varies=varies, lack=Stop.BUDGET)
    ways = fitted_ways() if redrawn and not per_unit else ways
    population, known = ways[0] if ways else None, replace(known, copies=[each.copies for each in ways])
    if "data" in varies and not per_unit:
        (gap_cov, mended), draws = covariance_of_ways([gaps("resample", each) for each in ways]), min(draws, count)
        known = replace(known, mended=mended)
    if "random" in varies:
        simulated = gaps("reseed", None)
        centre = simulated.mean(axis=0)
        gap_cov = None if gap_cov is None else gap_cov + covariance_of_draws(simulated)
    elif ratio is not None and gap_cov is not None:
        gap_cov = gap_cov * (1 + 1 / ratio)
    if not per_unit:
        data_only = not varies and ratio is None
        return replace(known, gap_cov=gap_cov, data_only=data_only, centre=centre, varies=varies, draws=draws)
    tasks = [_Draw(end, population, (seed, "step", index), "random" in varies) for index in range(_MODEL_DRAWS)]
    steps = runner.map("noise", _step, criterion, tasks, _Step)
    derived = pd.DataFrame([each.derived for each in steps if each.derived is not None]).std().to_dict()
    cov = covariance_of_draws(_rows([each.step for each in steps]))
    return Noise(cov=cov, centre=centre, varies=varies, derived=derived, copies=known.copies)


def _rows(results: list[Array | None]) -> Array:
    rows = [row for row in results if row is not None]
    if len(rows) < len(results) / 2:
        raise InputError(f"The model fails at the estimate on {len(results) - len(rows)} of {len(results)} draws")
    return np.array(rows)


def _on_draw(criterion: Criterion, draw: _Draw) -> Criterion:
    model_seed = (*draw.seed, "model") if draw.reseed else None
    if draw.population is None:
        return criterion.reseeded(model_seed)
    return criterion.on(draw.population.draw(criterion.context, draw.seed, model_seed))


def _gap(criterion: Criterion, draw: _Draw, log: Log) -> Steps[_Gap]:
    try:
        values = (yield from _on_draw(criterion, draw).surface(log).require(draw.end.x)).values
    except MindistError:
        return _Gap(None)
    return _Gap(values.record.tolist(), values.gap[: len(criterion.layout.names)])


def _step(criterion: Criterion, draw: _Draw, log: Log) -> Steps[_Step]:
    """One Gauss-Newton step from the estimate on a redrawn problem: its influence, to first order."""
    x, space = draw.end.x, criterion.space
    try:
        surface = (drawn := _on_draw(criterion, draw)).surface(log)
        surface, point, held = Site.of(surface, (yield from surface.require(x)))
    except MindistError:
        return _Step()
    jacobian = (yield from Derivatives(surface, draw.end.noise).at(point, central=False)) * ~held
    move = gauss_newton(jacobian, point.residuals)
    move = move if (tangent := surface.space.tangent(point.x)) is None else tangent @ move
    try:
        there = space.nearest(x + move)
        return _Step(move, None if there is None else derived_values(drawn.context, space.params(there)))
    except MindistError:
        return _Step(move)
