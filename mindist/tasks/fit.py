"""`fit`: estimate a model, and bootstrap it if asked."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

from mindist.estimators.estimator import Estimator
from mindist.estimators.evaluator import Log
from mindist.problem.types import Record
from mindist.tasks.bootstrap import bootstrap_in
from mindist.tasks.estimation import estimate, run_stages
from mindist.tasks.inputs import Inputs, open_inputs, respelling
from mindist.tasks.plan import Plan
from mindist.tasks.preflight import build_estimator, require_separate_rows
from mindist.tasks.results import Fit
from mindist.tasks.session import STORE, Session, Venue, finish, open_session, part_id
from mindist.tasks.specification import Specification
from mindist.tasks.stored import finished
from mindist.tracking.folder import Folder


def fit(
    model: Any,
    data: Any = None,
    *,
    moments: Any = None,
    moments_cov: Any = None,
    weighting: Any = None,
    initial_weighting: Any = None,
    cluster_by: str | None = None,
    starts: int | None = None,
    seed: int = 0,
    bootstrap: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    store: str | os.PathLike[str] | None = STORE,
    **settings: Any,
) -> Fit:
    """Estimate a model.

    Args:
        model: A `Model`, an objective, a built-in's name, or `"file.py:name"`.
        data: A DataFrame or a path; for a model of several tables, a dict of them or their folder.
        moments: Data moments that stand in for the data, or their file.
        moments_cov: Their covariance. Without it, given moments have no standard errors and no J.
        weighting: A matrix, `identity`, `relative`, `diagonal` or `optimal`; for GMM also `two-step`,
            `iterated` and `cue`, which start from `initial_weighting`.
        cluster_by: The column whose groups are independent.
        starts: Exactly this many local searches. By default they go on until the best optimum is confirmed.
        bootstrap: Replications to run afterwards; they are the result's `bootstrap`.
        workers: 1 stays in this process, and more use Ray. By default Ray starts when that pays.
        address: A running Ray cluster.
        store: The folder of runs; `None` records nothing.

    Keyword Args:
        values: Starting values of parameters, and the model's options, by name.
        fix: Parameters to hold: names, or a dict of values.
        free: Parameters to estimate though the model holds them.
        bounds: Other `(lower, upper)` by name.
        where: A subsample: the value, or list of values, to keep in each column.
        select: The moments to use.
        stages: Run only these stages, and not the objective.
        covariance: `robust`, `hac` (with `lags`) or `homoskedastic`; for a likelihood `hessian` or `outer-product`.
        frequency: A column that says how many observations each row stands for.
        covariance_draws: Resampled data sets behind the data moments' covariance.
        keep_units: Store moments that belong to single units, which may be confidential.
        search: A `Search`.
        shards: Actors that share each inner loop. By default idle ones do, where that pays.
        tracking_uri: An MLflow server that mirrors the store.
        progress: Whether to show progress on standard error.
    """
    settings |= {"workers": workers, "address": address, "store": store}
    venue = Venue.take(settings)
    settings |= {"moments": moments, "moments_cov": moments_cov, "weighting": weighting, "seed": seed}
    settings |= {"initial_weighting": initial_weighting, "cluster_by": cluster_by, "starts": starts}
    with open_session(venue) as session:
        return fit_in(session, open_inputs(model, data, Specification.of(settings)), {"bootstrap": bootstrap})


def _rehearse(plan: Plan | None, inputs: Inputs) -> tuple[Record, tuple[Estimator, Log] | None]:
    """The stages, and a trial of the objective. Bad input ends here, before a run exists."""
    record = run_stages(inputs)
    if inputs.model.objective is None or inputs.spec.stages is not None:
        return record, None
    estimator, log = build_estimator(inputs)
    require_separate_rows(estimator, log.x[-1], plan.population(inputs) if plan else None)
    return record, (estimator, log)


def fit_in(
    session: Session,
    inputs: Inputs,
    task: Record,
    identifier: str | None = None,
    parent: Folder | None = None,
    part: str | None = None,
) -> Fit:
    """Do what remains of a fit and of the bootstrap that its `task` plans."""
    plan = None if task["bootstrap"] is None else Plan.of(inputs, {"replications": task["bootstrap"]})
    if folder := finished(session.venue.store, identifier):
        result = Fit(folder.result(), folder, inputs)
    else:
        inputs, (record, trial) = respelling(inputs, partial(_rehearse, plan))
        with session.run("fit", inputs, task, identifier, parent, part) as run:
            result = Fit(finish(run, estimate(run, inputs, *trial, record) if trial else record), run.folder, inputs)
    if plan is None:
        return result
    draws = bootstrap_in(session, result, inputs, plan, part_id(result._folder, "bootstrap"), part or inputs.found.name)
    return replace(result, bootstrap=draws)
