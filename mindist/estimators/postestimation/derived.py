"""A model's derived numbers, and their standard errors."""

import math
from dataclasses import dataclass

import numpy as np

from mindist.estimators.asking import drive
from mindist.estimators.criteria.base import Criterion
from mindist.estimators.inference.delta import delta_covariance, standard_errors
from mindist.estimators.search.identification import Identification
from mindist.problem.calling import Bound
from mindist.problem.context import Context, derived_values, model_of
from mindist.problem.errors import MindistError
from mindist.problem.types import Array


@dataclass(frozen=True)
class Derived:
    """Those `from_data` depend on the data itself, and have no error but the bootstrap's."""

    values: dict[str, float]
    std_errors: dict[str, float]
    from_data: list[str]


def derived_at(
    criterion: Criterion, x: Array, cov: Array | None, identification: Identification | None, drawn: dict[str, float]
) -> Derived:
    """By the delta method, which sees only the parameters' noise.

    A number that depends on the data itself takes its error from `drawn`, or else has none.
    """
    context, space, function = criterion.context, criterion.space, model_of(criterion.context).derived
    values = derived_values(context, space.params(x))
    if not values or function is None or cov is None or identification is None:
        return Derived(values, dict.fromkeys(values, math.nan), [])

    def vector(at: Array, on: Context = context) -> Array:
        try:
            there = derived_values(on, space.params(at))
        except MindistError:
            there = {}
        return np.array([there.get(name, np.nan) for name in values])

    value, direct = np.array(list(values.values())), []
    program = delta_covariance(space, x, value, cov, identification.open_directions)
    errors = standard_errors(drive(program, lambda points: list(map(vector, points))))
    if Bound("derived", function, context, 1).takes_context and (population := criterion.population()):
        moves = ~np.isclose(vector(x, population.draw(context, (0, "derived"))), value, 1e-9, 0, True)
        measured = np.array([drawn.get(name, np.nan) for name in values])
        errors = np.where(moves & ~np.isnan(errors), measured, errors)
        direct = [name for name, lacks in zip(values, moves & np.isnan(measured), strict=True) if lacks]
    return Derived(values, dict(zip(values, errors.tolist(), strict=True)), direct)
