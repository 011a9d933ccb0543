"""The objective along one parameter, with the others re-estimated."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mindist.estimators.postestimation.estimate import Estimate
from mindist.estimators.requests import Steps
from mindist.estimators.search.derivatives import Derivatives
from mindist.estimators.search.local import NORMAL
from mindist.estimators.search.solvers import minimise
from mindist.estimators.units import Log
from mindist.problem.context import derived_values
from mindist.problem.errors import InputError, MindistError, require_count
from mindist.problem.parameter import Parameter, as_number


@dataclass(frozen=True)
class Walked:
    """For each value of the parameter: it, the least `objective`, and the estimates and derived numbers there."""

    rows: list[dict[str, float]]


def profile_grid(fit: Estimate, name: str, grid: int | list[Any]) -> list[float]:
    """The given values, or as many within three standard errors, or else half the estimate's size."""
    (lower, upper), centre, error = fit.estimation.bounds[name], fit.params[name], fit.std_errors[name]
    if isinstance(grid, list):
        values = sorted(as_number("A value of the grid", each) for each in grid)
        if not values or values[0] < lower or values[-1] > upper:
            raise InputError(f"The grid of {name} must lie within its bounds [{lower:g}, {upper:g}].")
        return values
    require_count("grid", grid, 3)
    reach = 3 * error if error > 0 else 0.5 * (abs(centre) or 1.0)
    return [float(each) for each in np.linspace(max(centre - reach, lower), min(centre + reach, upper), grid)]


def is_lower(profiled: float, fitted: float) -> bool:
    """Whether a profile beats the fit's objective by more than a search's tolerance."""
    return profiled < fitted - 1e-3 * abs(fitted) - 1e-12


def walk(fit: Estimate, task: tuple[str, list[float]], log: Log) -> Steps[Walked]:
    """Outward from the estimate, each search starting where the last ended. The fit's last weights are held."""
    (name, values), params, rows = task, fit.params, []
    for value in values:
        criterion = fit.reparametrised(params, {name: Parameter(value, fixed=True)})
        space, row = criterion.space, {name: value, "objective": math.nan}
        surface = criterion.surface(log, weights=fit.weights)
        start = space.nearest(space.start)
        found = (
            None
            if start is None
            else (yield from minimise(surface, start, NORMAL, Derivatives(surface, fit.state.noise)))
        )
        if found is not None and not found.problem:
            params = space.params(found.point.place)
            row |= {"objective": found.point.objective, **{key: params[key] for key in params if key in space.names}}
            try:
                row |= derived_values(criterion.context, params)
            except MindistError:
                row |= dict.fromkeys(fit.estimation.derived.values if fit.estimation.derived else (), math.nan)
        rows.append(row)
    return Walked(rows)
