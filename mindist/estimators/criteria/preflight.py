"""Building a criterion with one trial evaluation, so that bad input is caught before any cluster starts."""

from typing import Any

import numpy as np

from mindist.estimators.criteria.base import Criterion
from mindist.estimators.criteria.kinds import criterion_for
from mindist.estimators.criteria.linear_gmm import regressors_of
from mindist.estimators.inference.sampling import sampling_of
from mindist.estimators.moments import Names, as_moments, numbered
from mindist.estimators.requests import reason_for
from mindist.estimators.space.parameter_map import ParameterMap
from mindist.estimators.units import Log
from mindist.problem import limits
from mindist.problem.calling import call
from mindist.problem.context import Context, model_of
from mindist.problem.errors import InputError, ModelError, NotFinite, SolveError, listing
from mindist.problem.objectives import MinimumDistance
from mindist.problem.parameter import Parameter
from mindist.problem.specification import Specification
from mindist.problem.support.randomness import generator
from mindist.problem.types import Array

_TRIES = {ModelError: 16, SolveError: 256}
"""Points to try if the start fails. An exception is likely a slip in the code; a model may be hard to solve."""


def build_criterion(
    context: Context,
    space: ParameterMap,
    spec: Specification,
    moments: Any = None,
    x: Array | None = None,
    trials: Log | None = None,
) -> tuple[Criterion, Log]:
    """The criterion, and the evaluations that it took to find a point where the model works, from `x` on.

    `trials` is as in `Criterion.tried`.
    """
    objective = model_of(context).objective
    assert objective is not None
    (kind := criterion_for(objective)).check(objective, spec)
    draft = kind.draft(
        spec, moments, objective=objective, space=space, context=context, sampling=sampling_of(context, spec)
    )
    log, errors = Log(tuple(space.names)), list[ModelError | SolveError]()
    rng, x = generator(spec.seed, "preflight"), space.start if x is None else x
    while True:
        try:
            with np.errstate(all="ignore"):
                criterion, values = draft.tried(spec, x, trials)
        except (ModelError, SolveError) as error:
            errors.append(error)
            log.add(x, None, np.nan, reason_for(error, quote=False))
        else:
            log.moments = criterion.recorded
            log.add(x, values.record, np.nan, None)
            return criterion, log
        tries = _TRIES[ModelError if isinstance(errors[0], ModelError) else SolveError]
        if spec.starts == 1 or not len(space) or len(errors) >= min(tries, spec.search.budget or np.inf):
            raise _explained(draft, errors)
        x = space.from_unit(rng.random(len(space)))


def linear_coefficients(context: Context) -> Names:
    """Those that the model's regressors add to its parameters, once there is data to name them."""
    model = model_of(context)
    if model.linear is None or model.main_table not in context.tables:
        return ()
    names = regressors_of(context)[0]
    if both := [name for name in names if name in (*model.scalars, *model.parameters, *model.options)]:
        raise InputError(f"{listing(both)} cannot be both a column of linear and a parameter or option. Rename one.")
    limits.require_within("parameters", len(names) + len(model.scalars), limits.PARAMETERS)
    return names


def moments_at(context: Context, spec: Specification) -> dict[str, float]:
    """The model's moments at the context's parameters. Mean conditions and a likelihood need the data."""
    model, params = model_of(context), dict(context.params)
    if isinstance(objective := model.objective, MinimumDistance):
        names, numbers, *_ = as_moments(
            "model_moments", call("model_moments", objective.model_moments, context, params)
        )
        return dict(zip(names or numbered(len(numbers)), numbers.tolist(), strict=True))
    if objective is None or model.main_table not in context.tables:
        return {}
    held = ParameterMap({name: Parameter(value, fixed=True) for name, value in params.items()})
    _, log = build_criterion(context, held, spec)
    return dict(zip(log.moments, np.asarray(log.record[-1]).tolist(), strict=True))


def _explained(draft: Criterion, errors: list[ModelError | SolveError]) -> Exception:
    if isinstance(first := errors[0], ModelError):
        return first
    holes = [name for table in draft.context.tables.values() for name in table.columns[table.isna().any()]]
    others = f", and at {len(errors) - 1} other points within the bounds" if len(errors) > 1 else ""
    if holes and isinstance(first, NotFinite):
        return InputError(
            f"The model is {first}, at the start{others}. These columns have missing values: {listing(holes)}. "
            "Fill or drop those rows."
        )
    hint = draft.not_finite_hint * isinstance(first, NotFinite)
    return SolveError(f"The model fails at the start{others}: {first}. Choose a start where it can be solved.{hint}")
