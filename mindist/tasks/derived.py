"""A model's derived numbers, and their standard errors."""

import numpy as np

from mindist.estimators import delta
from mindist.estimators.space import Space
from mindist.problem.calling import Bound, call
from mindist.problem.context import Context, model_of
from mindist.problem.errors import MindistError
from mindist.problem.outputs import Outcome
from mindist.problem.types import Array, Params, Record
from mindist.tasks.sampling import Population


def derived_values(context: Context, params: Params) -> dict[str, float]:
    function = model_of(context).derived
    return {} if function is None else Outcome.of(call("derived", function, context, params)).scalars()


def derived_errors(
    context: Context, space: Space, x: Array, fit: Record, population: Population | None, drawn: dict[str, float]
) -> Record:
    """By the delta method, which sees only the parameters' noise.

    A number that depends on the data itself takes its error from `drawn`, or else has none.
    """
    values = derived_values(context, space.params(x))
    errors, direct = np.full(len(values), np.nan), list[str]()

    def vector(at: Array, on: Context = context) -> Array:
        try:
            there = derived_values(on, space.params(at))
        except MindistError:
            there = {}
        return np.array([there.get(name, np.nan) for name in values])

    if values and fit.get("cov") is not None:
        cov, value = np.array(fit["cov"]), np.array(list(values.values()))
        slopes = delta.gradient(lambda points: np.array([vector(each) for each in points]), space, x, value, cov)
        variances = np.diag(delta.covariance(slopes, cov, space.names, fit["identification"]["open_directions"]))
        errors = np.sqrt(np.abs(variances))
        function = model_of(context).derived
        if population is not None and function is not None and Bound("derived", function, context, 1).takes_context:
            redrawn = vector(x, population.draw(context, (0, "derived")))
            moves = ~np.isclose(redrawn, value, 1e-9, 0, True)
            measured = np.array([drawn.get(name, np.nan) for name in values])
            errors = np.where(moves & ~np.isnan(errors), measured, errors)
            direct = [name for name, lacks in zip(values, moves & np.isnan(measured), strict=True) if lacks]
    return {"values": values, "std_errors": dict(zip(values, errors.tolist(), strict=True)), "from_data": direct}
