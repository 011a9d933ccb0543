"""`sensitivity`: how the estimates, and their precision, depend on each moment and each fixed parameter."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mindist.estimators.evaluator import Log
from mindist.estimators.inference import linearise
from mindist.estimators.quasi_newton import newton_step
from mindist.estimators.sensitivity import informativeness
from mindist.estimators.space import Space
from mindist.problem.errors import InputError, SolveError
from mindist.problem.outputs import Figure, Layer, Outcome, Panel
from mindist.problem.parameter import Parameter
from mindist.problem.types import Array, Record
from mindist.tasks.inputs import Inputs
from mindist.tasks.restored import Restored
from mindist.tasks.results import Analysis, Bootstrap, Fit
from mindist.tasks.session import Session, Venue, finish, open_session, refuse_rest
from mindist.tasks.stored import as_fit, inputs_of, opened_fit

TO_MOMENTS = "Change in each estimate for a unit change in a moment"
TO_FIXED = "Change in each estimate for a unit change in a fixed parameter"


def sensitivity(fit: Fit | Bootstrap | str, *, model: Any = None, data: Any = None, **settings: Any) -> Analysis:
    """Andrews, Gentzkow and Shapiro's (2017) sensitivity, Honoré, Jørgensen and de Paula's (2020) measures, and
    Jørgensen's (2023) sensitivity to fixed parameters, as tables with a column for each estimate.

    Args:
        model: With `data`, what a stored run cannot find again by itself.
        settings: `workers`, `address`, `shards`, `store`, `tracking_uri` and `progress`, as in `fit`.
    """
    source = as_fit(opened_fit(fit, settings))
    venue = Venue.beside(source._folder, settings)
    refuse_rest(settings, "sensitivity")
    with open_session(venue) as session:
        return sensitivity_in(session, inputs_of(source, model, data), {}, None, source)


def sensitivity_in(session: Session, inputs: Inputs, task: Record, identifier: str | None, source: Fit) -> Analysis:
    fit = Restored.of(inputs, source._record)
    if "identification" not in fit.record:
        raise InputError(f"This fit has no slopes at its estimate: {fit.record['reasons']['std_errors']}.")
    free, moments = fit.record["free"], list(fit.estimator.layout.names)
    usable = np.array([not fit.record["status"][name] for name in free])
    fixed = [name for name in fit.record["params"] if name not in free]
    with session.run("sensitivity", inputs, task, identifier, source._folder) as run:
        record, tables, figures = inputs.heading("sensitivity"), {}, []
        if "sensitivity" in fit.record:
            tables[TO_MOMENTS] = pd.DataFrame(fit.record["sensitivity"], free, moments).T
        if fit.slopes is not None and fit.gap_cov is not None and fit.weights is not None and usable.any():
            names = np.array(free)[usable]
            scaled = tables[TO_MOMENTS][names].mul(np.sqrt(np.diag(fit.gap_cov)), axis=0) / source.std_errors[names]
            tables["The same, in standard errors of both"] = scaled
            panels = [Panel([Layer(moments, scaled[name], kind="bars")], title=name) for name in names[:12]]
            figures.append(Figure("Response of each estimate to each moment, in standard errors", panels))
            root = fit.weights.apply(np.eye(len(moments)))
            if not fit.record["identification"]["open_directions"]:
                for title, matrix in informativeness(fit.slopes[:, usable], root.T @ root, fit.gap_cov).items():
                    tables[title] = pd.DataFrame(matrix, names, moments).T
        elif "sensitivity" in fit.record:
            record["notes"].append("Measures of precision need the moments' covariance, and no penalty.")
        if fixed:
            results = run.map("fixed parameters", _response, fit, fixed)
            rows = [np.where(usable, each.get("response", np.nan), np.nan) for each in results]
            tables[TO_FIXED] = pd.DataFrame(rows, fixed, free)
        if not tables:
            raise InputError("A likelihood has no moments, and this fit no fixed parameters, to be sensitive to.")
        order = [name for name in fit.record["params"] if name in free]
        tables = {title: table[[name for name in order if name in table]] for title, table in tables.items()}
        return Analysis(finish(run, {**record, "outcome": Outcome({}, tables, figures).record()}), run.folder)


def _response(fit: Restored, name: str, log: Log) -> Record:
    """The move of the estimates that keeps their first-order conditions as the fixed parameter `name` moves."""
    parameters, values = fit.estimator.space.parameters, fit.record["params"]
    freed = {key: replace(each, start=values[key]) for key, each in parameters.items()}
    held = freed[name]
    freed[name] = replace(held, fixed=False) if held.lower < held.upper else Parameter(held.start)
    estimator = replace(fit.estimator, space=(space := Space(freed)))
    evaluate = estimator.evaluator(log, weights=fit.weights)
    try:
        slopes = linearise(estimator, evaluate, evaluate.require(space.start), fit.weights, fit.rough)
    except SolveError:
        return {}
    if fit.weights is None:
        # The information matrix equality lets the scores' outer product stand for the Hessian.
        counts = estimator.rows.counts
        weighted: Array = slopes.gap if counts is None else slopes.gap * np.sqrt(counts)[:, None]
    else:
        weighted = fit.weights.apply(slopes.gap)
    whole, own = np.vstack([weighted, slopes.penalty]), space.names.index(name)
    others = np.delete(whole, own, axis=1) * np.delete(slopes.inside, own)
    return {"response": newton_step(others.T @ whole[:, own], others.T @ others).tolist()}
