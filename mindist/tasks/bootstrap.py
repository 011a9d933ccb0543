"""`bootstrap`: re-estimate a fit on redrawn samples."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from mindist.estimators import intervals
from mindist.problem.errors import InputError, listing
from mindist.problem.outputs import Outcome
from mindist.problem.types import Array, Record
from mindist.tasks.diagnosis import NOT_IDENTIFIED, failure_warnings
from mindist.tasks.inputs import Inputs
from mindist.tasks.plan import Plan
from mindist.tasks.preflight import PUBLISHED, require_separate_rows, uses_published
from mindist.tasks.replications import Replications, audit, leave_out, replicate, stage_values
from mindist.tasks.restored import Restored
from mindist.tasks.results import Bootstrap, Fit
from mindist.tasks.run import Run
from mindist.tasks.session import Session, Venue, finish, open_session
from mindist.tasks.stored import as_fit, finished, inputs_of, opened_fit

_AUDITED = 3


def bootstrap(
    fit: Fit | Bootstrap | str,
    replications: int = 200,
    *,
    seed: int | None = None,
    recentre: bool | None = None,
    model: Any = None,
    data: Any = None,
    **settings: Any,
) -> Bootstrap:
    """Re-estimate a fit on redrawn samples.

    Args:
        fit: A fit or its run. Given a bootstrap, its settings and its draws are kept.
        replications: How many in all.
        seed: By default the fit's.
        recentre: Whether to shift the moments so that the estimate fits them on average. The default does.
        model: With `data`, what a stored run cannot find again by itself.

    Keyword Args:
        scheme: `iid`, `cluster`, `stratified`, `moving-block`, `stationary`, `simulator`, or `parametric`
            (from `moments_cov` if the fit had it, else the simulator). By default, as the fit's errors.
        cluster_by: Other clusters than the fit's.
        strata: The column within whose groups to draw.
        block: The (mean) length of a block.
        studentise: Give each draw its own standard errors, for `conf_int(method="studentised")`.
        fast: `False` gives each draw a full local search, where a few steps from the estimate would do.
        workers: With `address`, `shards`, `store`, `tracking_uri` and `progress`, as in `fit`.
    """
    source = opened_fit(fit, settings)
    venue = Venue.beside(source._folder, settings)
    inputs = inputs_of(as_fit(source), model, data)
    given = {**settings, "replications": replications, "seed": seed, "recentre": recentre}
    given = {name: value for name, value in given.items() if value is not None}
    earlier = source if isinstance(source, Bootstrap) else as_fit(source).bootstrap
    kept = source._record["plan"] if isinstance(source, Bootstrap) else {}
    if {"scheme", "cluster_by", "strata", "block"} & set(given):
        kept = {**kept, "scheme": None, "strata": None, "block": None}
    with open_session(venue) as session:
        return bootstrap_in(session, as_fit(source), inputs, Plan.of(inputs, {**kept, **given}), earlier=earlier)


def bootstrap_in(
    session: Session,
    fit: Fit,
    inputs: Inputs,
    plan: Plan,
    identifier: str | None = None,
    part: str | None = None,
    earlier: Bootstrap | None = None,
) -> Bootstrap:
    if folder := finished(session.venue.store, identifier):
        return Bootstrap(folder.result(), folder, inputs, fit)
    record = fit._record
    stages = [name for name in record["stages"] if inputs.model.stages[name].redo and plan.scheme != "parametric"]
    estimates = {name: record["params"][name] for name in record["params"] if name in record["free"]}
    estimates |= record.get("derived", {}).get("values", {})
    estimates |= stage_values({name: Outcome(record["stages"][name]["values"]).scalars() for name in stages})
    if not estimates:
        raise InputError("This fit has no free parameter, and no stage with numbers to redo.")
    if record["free"] and math.isnan(record["objective"]):
        raise InputError("This fit ran out of its budget before it had an estimate. Fit again with a larger one.")
    restored = Restored.of(inputs, record) if record["free"] else None
    if restored is not None:
        require_separate_rows(restored.estimator, restored.x, plan.population(inputs))
    if plan.studentise and (record.get("cov") is None or bool(getattr(inputs.model.objective, "per_unit", ()))):
        raise InputError("studentise needs a fit with standard errors, and no moments for each unit.")
    job = Replications(
        inputs.context, plan, plan.population(inputs), restored, record["params"], stages, list(estimates)
    )
    if earlier is not None and not plan.continues(earlier._record["plan"]):
        earlier = None
    task = {"plan": plan.record(), "earlier": earlier and earlier.run_id}
    with session.run("bootstrap", inputs, task, identifier, fit._folder, part) as run:
        result = _summarise(record, job, estimates, _draw(run, job, earlier._record if earlier else None), run)
        result["notes"] = [*inputs.notes, *[PUBLISHED] * uses_published(inputs)]
        return Bootstrap(finish(run, result), run.folder, inputs, fit)


def _draw(run: Run, job: Replications, earlier: Record | None) -> Record:
    total, free = job.plan.replications, len(job.fit.x) if job.fit else 0
    draws, errors = np.full((total, len(job.columns)), np.nan), np.full((total, free * job.plan.studentise), np.nan)
    j_draws, costs = np.full(total, np.nan), np.zeros(total, dtype=int)
    failed: dict[str, str] = {}
    first = min(earlier["replications"], total) if earlier else 0
    if earlier:
        for array, name in ((draws, "draws"), (errors, "draw_errors"), (j_draws, "j_draws"), (costs, "costs")):
            array[:first] = np.array(earlier[name][:first]).reshape(array[:first].shape)
        failed = {index: reason for index, reason in earlier["failed"].items() if int(index) < first}

    def take(position: int, result: Record) -> None:
        index = first + position
        costs[index] = result["evaluations"]
        if "failed" in result:
            failed[str(index)] = result["failed"]
        else:
            draws[index], j_draws[index] = result["values"], result.get("j", np.nan)
            errors[index] = result.get("errors", np.nan)

    run.each("bootstrap", replicate, job, range(first, total), take)
    groups = min(job.population.units(job.context), 50, total // 4) if job.population else 0
    left_out = run.map("jackknife", leave_out, job, [(group, groups) for group in range(groups * (groups > 2))])
    audits = run.map("audit", audit, job, range(min(_AUDITED, total) if job.fit else 0))
    return {
        "draws": draws.tolist(),
        "draw_errors": errors.tolist(),
        "j_draws": j_draws.tolist(),
        "costs": costs.tolist(),
        "failed": dict(sorted(failed.items(), key=lambda entry: int(entry[0]))),
        "jackknife": [each["values"] for each in left_out if "values" in each],
        "audit": {
            "draws": len(audits),
            "better": sum(each["better"] for each in audits),
            "evaluations": run.evaluations["audit"],
        },
    }


def _summarise(fit: Record, job: Replications, estimates: dict[str, float], drawn: Record, run: Run) -> Record:
    plan, draws = job.plan, np.array(drawn["draws"])
    analytic = {**fit.get("derived", {}).get("std_errors", {}), **fit["std_errors"]}
    # Along a ridge the draws stay where they began, and would look precise.
    unknown = {name for name, status in fit["status"].items() if status == NOT_IDENTIFIED}
    if unknown:
        unknown |= {name for name, error in fit.get("derived", {}).get("std_errors", {}).items() if math.isnan(error)}
    columns = {
        name: np.empty(0) if name in unknown else column for name, column in zip(estimates, draws.T, strict=True)
    }
    j_draws = np.array(drawn["j_draws"])
    j_draws = j_draws[np.isfinite(j_draws)]
    j_stat = None
    if len(j_draws) and (plan.recentre or plan.scheme == "simulator"):
        share = (1 + np.sum(j_draws >= fit["j_stat"]["stat"])) / (1 + len(j_draws))
        j_stat = {**fit["j_stat"], "pval": float(share)}
    result = {
        "kind": "bootstrap",
        "model": fit["model"],
        "fit": fit["run"],
        "plan": plan.record(),
        "cluster_by": job.population and job.population.cluster,
        "replications": plan.replications,
        "params": fit["params"],
        "free": fit["free"],
        "estimates": estimates,
        "undetermined": sorted(unknown),
        "analytic_errors": {name: analytic.get(name, math.nan) for name in estimates},
        "std_errors": {name: _deviation(column) for name, column in columns.items()},
        "conf_int": {name: intervals.percentile(column, 0.95).tolist() for name, column in columns.items()},
        "j_stat": j_stat,
        "converged": len(drawn["failed"]) <= plan.replications / 2,
        "evaluations": sum(drawn["costs"]),
        "jackknife_evaluations": run.evaluations["jackknife"],
        **drawn,
    }
    result["warnings"] = list(_warnings(fit, result, draws, run))
    return result


def _deviation(draws: Array) -> float:
    finite = draws[np.isfinite(draws)]
    return float(finite.std(ddof=1)) if len(finite) > 1 else math.nan


def _strays(fit: Record, result: Record, draws: Array) -> Iterator[str]:
    """Signs that the draws are no picture of the estimator."""
    still, away = [], []
    for name, column in zip(result["estimates"], draws.T, strict=True):
        column, error = column[np.isfinite(column)], result["std_errors"][name]
        if name in fit["free"] and not fit["status"][name] and len(column) >= 10:
            if error < 1e-2 * result["analytic_errors"][name] or error == 0:
                still.append(name)
            # By chance the median is off by about 1.25 deviations over the root of the count.
            elif abs(np.median(column) - result["estimates"][name]) > max(1, 6 / math.sqrt(len(column))) * error:
                away.append(name)
    if still:
        yield f"The draws of {listing(still)} do not vary. The model must read the data that it is given."
    if away:
        yield (
            f"The draws of {listing(away)} centre more than a standard error from the estimate, so their intervals "
            "are unreliable. Either the estimator is biased, or resampling breaks a link between rows: make lags "
            "columns of the data, and name a panel's id with cluster_by= (--cluster-by)."
        )


def _warnings(fit: Record, result: Record, draws: Array, run: Run) -> Iterator[str]:
    yield from fit["doubts"]
    total = result["replications"]
    if failed := result["failed"]:
        reason, count = Counter(failed.values()).most_common(1)[0]
        yield f"{len(failed):,} of {total:,} replications failed and are left out; {count:,} of them with: {reason}"
    for name, column in zip(result["estimates"], draws.T, strict=True):
        if name in fit["free"] and (count := int(np.isin(column, fit["bounds"][name]).sum())):
            yield f"{name} is on a bound in {count:,} of {total:,} replications, which makes intervals unreliable."
    yield from _strays(fit, result, draws)
    if better := result["audit"]["better"]:
        yield (
            f"In {better} of {result['audit']['draws']} audited replications, a multi-start search found a better "
            "optimum far from the estimate. The draws stay near it, so they understate the uncertainty."
        )
    yield from failure_warnings(run.failure_record(), run.evaluations.total())
