"""From inputs to an estimator, with one trial evaluation, so that bad input is caught before any cluster starts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mindist.data.checks import refuse_rows
from mindist.estimators.estimator import Estimator
from mindist.estimators.evaluator import Log, reason_for
from mindist.estimators.moments import Moments, Names, as_moments, numbered, require_distinct
from mindist.estimators.sample import Layout, RowSample, as_columns, data_moments
from mindist.problem.calling import call
from mindist.problem.context import model_of, redrawn
from mindist.problem.errors import InputError, ModelError, NotFinite, SolveError, listing, require_choice
from mindist.problem.objectives import GMM, Likelihood, MinimumDistance, Objective
from mindist.problem.support.names import respellings
from mindist.problem.support.randomness import generator
from mindist.problem.types import Array
from mindist.tasks.inputs import Inputs
from mindist.tasks.sampling import Population, sampling_of
from mindist.tasks.weights import refuse_misfits, weighted

PUBLISHED = "No data was given, so the fit is to the published data moments."
_LAGS = "A lag leaves its first rows empty: make it a column of the data, and drop those rows."
_TRIES = {ModelError: 16, SolveError: 256}
"""Points to try if the start fails. An exception is likely a slip in the code; a model may be hard to solve."""


def uses_published(inputs: Inputs) -> bool:
    return inputs.model.default_moments is not None and inputs.spec.moments is None and not inputs.sources.tables


def build_estimator(inputs: Inputs, x: Array | None = None) -> tuple[Estimator, Log]:
    """The estimator, and the evaluations that it took to find a point where the model works."""
    objective, space, spec = inputs.model.objective, inputs.space, inputs.spec
    assert objective is not None
    refuse_misfits(objective, spec)
    method = spec.search.method or ("quasi-newton" if isinstance(objective, Likelihood) else "least-squares")
    draft = Estimator(objective, space, inputs.context, Layout((), ()), sampling_of(inputs.context, spec), method)
    if isinstance(objective, MinimumDistance):
        given = inputs.model.default_moments if uses_published(inputs) else spec.moments
        if given is not None and objective.per_unit:
            raise InputError("This model has moments for each unit, so it needs the data itself, not moments.")
        draft = replace(draft, moments=None if given is None else as_moments("moments", given))
        data = draft.moments or data_moments(objective, inputs.context)
    else:
        data = None

    log, errors = Log(tuple(space.names)), list[ModelError | SolveError]()
    rng = generator(spec.seed, "preflight")
    while True:
        x = space.start if x is None else x
        try:
            estimator, record = _try(inputs, draft, data, x)
        except (ModelError, SolveError) as error:
            errors.append(error)
            log.add(x, None, np.nan, reason_for(error, quote=False))
        else:
            log.moments = estimator.sample.recorded
            log.add(x, record, np.nan, None)
            return estimator, log
        kind = ModelError if isinstance(errors[0], ModelError) else SolveError
        if spec.starts == 1 or not len(space) or len(errors) >= min(_TRIES[kind], spec.search.budget or np.inf):
            raise _explained(inputs, errors)
        x = space.from_unit(rng.random(len(space)))


def require_separate_rows(estimator: Estimator, x: Array, population: Population | None) -> None:
    """Refuse to draw single rows for a model that joins them. One that merely skips some gives twice as many values
    for the data taken twice."""
    if population is None or population.cluster or population.block or not isinstance(estimator.sample, RowSample):
        return
    context, data = estimator.context, estimator.context.data
    count = len(estimator.evaluator(Log()).require(x).values.rows)
    if count != len(data):
        tables = {**context.tables, model_of(context).main_table: pd.concat([data, data], ignore_index=True)}
        twice = estimator.on(redrawn(context, tables, redo_stages=False)).evaluator(Log())(x)
        if twice is None or len(twice.values.rows) != 2 * count:
            raise InputError(
                f"The model joins the data's {len(data):,} rows into {count:,} observations, so a bootstrap cannot "
                "draw single rows. Name a panel's id with cluster_by= (--cluster-by), or make lags columns of the data."
            )


def _try(inputs: Inputs, draft: Estimator, data: Moments | None, x: Array) -> tuple[Estimator, Array]:
    objective, context = draft.objective, draft.context
    role = function_role(objective)
    arguments = (draft.space.params(x),) if data is not None else (draft.space.params(x), context.data)
    with np.errstate(all="ignore"):
        result = call(role, getattr(objective, role), context, *arguments)
    if draft.moments is not None and draft.moments.names is not None:
        ours = respellings(draft.moments.names, as_moments(role, result).names or ())
        data = draft.moments._replace(names=tuple(ours.get(name, name) for name in draft.moments.names))
        draft = replace(draft, moments=data)
    everything = _names(inputs, role, result, data)
    require_distinct(role, everything)
    for name in inputs.spec.select or ():
        require_choice("moment", name, everything)
    names = tuple(name for name in everything if inputs.spec.select is None or name in inputs.spec.select)
    if data is not None:
        _require_finite(data, everything, names)
    count = len(names) + sum(map(len, data.blocks if data else ()))
    if count < len(draft.space) and not isinstance(objective, Likelihood) and objective.penalty is None:
        raise InputError(
            f"{len(draft.space)} free parameters need at least as many moments; there are {count}. "
            "Add moments, or fix some parameters."
        )
    estimator = weighted(replace(draft, layout=Layout(everything, names, inputs.spec.keep_units)), inputs, data)
    # The result in hand goes through every check of a real evaluation, without a second call.
    canned: dict[str, Any] = {role: lambda *_: result}
    replay = replace(estimator, objective=replace(objective, **canned), moments=data)
    with np.errstate(all="ignore"):
        record = replay.sample(x).record
    _ = replay.first_weights
    return estimator, record


def function_role(objective: Objective) -> str:
    if isinstance(objective, GMM):
        return "conditions" if objective.conditions else "residuals"
    return "loglikelihood" if isinstance(objective, Likelihood) else "model_moments"


def _names(inputs: Inputs, role: str, result: Any, data: Moments | None) -> Names:
    objective, context = inputs.model.objective, inputs.context
    if isinstance(objective, GMM):
        if objective.instruments is not None:
            role, result = "instruments", call("instruments", objective.instruments, context, context.data)
        names, rows = as_columns(role, result)
        if rows.shape[1] == len(context.data) != len(rows):
            raise InputError(f"{role} gave the shape {rows.shape}. Transpose it: each observation needs a row.")
        if role == "instruments":
            refuse_rows(~np.isfinite(rows.sum(axis=1)), "An instrument is missing or infinite", _LAGS)
        return names or numbered(rows.shape[1])
    if not isinstance(objective, MinimumDistance) or data is None:
        return ("loglikelihood",)
    model = as_moments(role, result, objective.per_unit)
    if model.names is None or data.names is None:
        if len(model.values) != len(data.values):
            raise InputError(
                f"model_moments gave {len(model.values)} moments, and the data has {len(data.values)}. "
                "They must be the same moments, in the same order unless both have names."
            )
        return data.names if data.names is not None else model.names or numbered(len(data.values))
    require_distinct(role, model.names)
    if objective.optional is not True and inputs.spec.select is None:
        excused = {*data.names, *(objective.optional or ())}
        if absent := [name for name in model.names if not {name, name.partition("[")[0]} & excused]:
            raise InputError(
                f"The data lacks the moments {listing(absent)}. It has: {listing(data.names)}. "
                "Add them, or name those to use with select= (--select)."
            )
    return data.names


def _require_finite(data: Moments, everything: Names, names: Names) -> None:
    bad = [everything[index] for index in np.flatnonzero(~np.isfinite(data.values)) if everything[index] in names]
    if bad or not all(np.isfinite(block).all() for block in data.blocks):
        raise InputError(
            f"These data moments are not finite: {listing(bad or ['per-unit moments'])}. "
            "Look for missing values in the data, or leave these moments out."
        )


def _explained(inputs: Inputs, errors: list[ModelError | SolveError]) -> Exception:
    if isinstance(errors[0], ModelError):
        return errors[0]
    holes = [name for table in inputs.context.tables.values() for name in table.columns[table.isna().any()]]
    others = f", and at {len(errors) - 1} other points within the bounds" if len(errors) > 1 else ""
    if holes and isinstance(errors[0], NotFinite):
        return InputError(
            f"The model is {errors[0]}, at the start{others}. These columns have missing values: {listing(holes)}. "
            "Fill or drop those rows."
        )
    by_row = isinstance(errors[0], NotFinite) and not isinstance(inputs.model.objective, MinimumDistance)
    return SolveError(
        f"The model fails at the start{others}: {errors[0]}. Choose a start where it can be solved."
        + f" {_LAGS}" * by_row
    )
