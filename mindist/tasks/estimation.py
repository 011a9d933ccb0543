"""The steps of one fit within a run: stages, covariance, search, inference."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from mindist.estimators.estimator import Estimator
from mindist.estimators.evaluator import Log
from mindist.estimators.optima import End
from mindist.estimators.sample import DistanceSample, RowSample
from mindist.problem.context import model_of, take_warnings
from mindist.problem.errors import InputError, require_choice
from mindist.problem.outputs import plain
from mindist.problem.types import Record
from mindist.tasks.conclusion import Final, conclude
from mindist.tasks.diagnosis import NOT_IDENTIFIED, doubts, fit_warnings
from mindist.tasks.inputs import Inputs
from mindist.tasks.noise import Noise, measure_noise, resampled_covariance
from mindist.tasks.preflight import PUBLISHED, uses_published
from mindist.tasks.run import Run
from mindist.tasks.sampling import Population
from mindist.tasks.search import GlobalSearch
from mindist.tasks.specification import Specification
from mindist.tasks.weights import FROM_COVARIANCE, with_covariance

_OWN_DRAWS = (
    "The moments are rough. If they are simulated, standard errors lack the noise of the simulation: "
    "draw from context.random(), or declare simulation_ratio."
)


def run_stages(inputs: Inputs) -> Record:
    """A fit's record as far as its stages take it, which for some models is all the way."""
    model, context, wanted = inputs.model, inputs.context, inputs.spec.stages
    for name in wanted or ():
        require_choice("stage", name, model.stages)
    if model.objective is None and not model.stages:
        raise InputError("This model has no objective and no stages, so there is nothing to fit.")
    record, stages = inputs.heading("fit"), {}
    for name, stage in model.stages.items():
        lacking = [table for table in stage.needs if table not in context.tables]
        if wanted is None and lacking:
            if context.tables:
                record["notes"].append(f"The stage {name!r} was skipped: it needs the table {lacking[0]!r}.")
        elif wanted is None or name in wanted:
            stages[name] = context.stage(name).record()
    record["warnings"] += take_warnings(context)
    return {
        **record,
        "params": dict(context.params),
        "std_errors": dict.fromkeys(context.params, math.nan),
        "status": dict.fromkeys(context.params, "fixed"),
        "descriptions": {name: each.description for name, each in model.parameters.items()},
        "free": [],
        "objective": math.nan,
        "converged": True,
        "evaluations": 0,
        "reasons": {},
        "doubts": [],
        "stages": stages,
    }


def estimate(run: Run, inputs: Inputs, estimator: Estimator, checked: Log, record: Record) -> Record:
    """`checked` is the log of the trial evaluations, and `record` what the stages gave."""
    spec, space = inputs.spec, inputs.space
    run.once("check", lambda log: _adopt(log, checked))
    warnings = [*record["warnings"], *take_warnings(inputs.context)[: 0 if len(checked.x) > 1 else None]]
    notes = [*record["notes"], *[PUBLISHED] * uses_published(inputs)]
    if len(checked.x) > 1:
        warnings.append(f"The model fails at the declared start: {checked.failure[0]}")

    distance, regression = (
        isinstance(estimator.sample, DistanceSample),
        estimator.sampling.covariance == "homoskedastic",
    )
    population, lack, draws = _population(estimator), "", math.inf
    if distance and estimator.moments_cov is None and (not regression or estimator.weighting in FROM_COVARIANCE):
        try:
            estimator, draws = _with_resampled_covariance(run, estimator, spec, warnings)
        except InputError as error:
            if estimator.weighting in FROM_COVARIANCE:
                raise
            lack = str(error).rstrip(".")

    search = GlobalSearch(run, estimator, spec)
    end, weights = search.find(checked.x[-1])
    noise = Noise()
    if distance and not regression and not lack and len(space):
        try:
            noise = measure_noise(
                run,
                estimator,
                end,
                None if spec.moments_cov else population,
                spec.seed,
                draws,
                search.left - 4 * len(space) - 1,
            )
            lack = "the budget of evaluations ran out" if noise.gap_cov is None and noise.cov is None else ""
        except InputError as error:
            lack = str(error)
    budget = None if search.left == math.inf else max(int(search.left), 0)
    (final,) = run.map("inference", conclude, estimator, [Final(end, weights, noise, lack, budget, population)])

    if "random" in noise.varies or getattr(estimator.objective, "simulation_ratio", None):
        notes.append("Standard errors include the noise of the simulation.")
    elif distance and end.rough and not lack:
        notes.append(_OWN_DRAWS)
    if not distance and any(inputs.model.stages[name].redo for name in record["stages"]):
        notes.append("Standard errors take the stages' results as known. A bootstrap redoes them.")
    flat = len(space) > 0 and final.get("identification", {}).get("rank") == 0
    problem = "the objective is flat: no parameter moves it" if flat else end.problem
    state = {"rough": end.rough, "weights": plain(weights), "centre": plain(noise.centre), "varies": list(noise.varies)}
    fit = {
        **record,
        "objective": end.objective,
        **final,
        **_parameters(estimator, end, final),
        "converged": not problem,
        "evaluations": run.evaluations.total(),
        "failures": run.failure_record(),
        "estimator": _method(estimator, population),
        "search": search.record(),
        "state": {**state, **final["state"], "moments_cov": plain(estimator.moments_cov)},
        "notes": notes,
    }
    fit["doubts"] = list(doubts(fit, problem, end.objective))
    warnings = [*fit["doubts"], *fit_warnings(fit, spec.starts), *warnings, *final["warnings"]]
    fit["warnings"] = list(dict.fromkeys(warnings))
    return fit


def _population(estimator: Estimator) -> Population | None:
    """How to redraw the data that the fit rests on, if there is any that can be."""
    if estimator.moments is None and estimator.context.tables:
        with suppress(InputError):
            return Population.of(estimator.context, estimator.sampling)
    return None


def _with_resampled_covariance(
    run: Run, estimator: Estimator, spec: Specification, warnings: list[str]
) -> tuple[Estimator, float]:
    """The estimator with its data moments' covariance, and the number of draws behind that."""
    if estimator.moments is not None:
        raise InputError("they need moments_cov (--moments-cov) or the data")
    population = Population.of(estimator.context, estimator.sampling)
    if estimator.data.blocks:
        return estimator, math.inf
    drawn = resampled_covariance(run, estimator, population, spec.covariance_draws, spec.seed)
    if drawn["failed"]:
        warnings.append(f"The data moments failed on {drawn['failed']} resampled data sets, which are left out.")
    return with_covariance(estimator, np.array(drawn["cov"])), drawn["draws"]


def _adopt(log: Log, checked: Log) -> Record:
    log.extend(checked)
    return {}


def _parameters(estimator: Estimator, end: End, final: Record) -> Record:
    space = estimator.space
    params = space.params(end.x)
    status = {name: "" if name in space.names else "fixed" for name in params}
    errors = dict.fromkeys(params, math.nan)
    for index, name in enumerate(space.names):
        if end.x[index] <= space.lower[index] or end.x[index] >= space.upper[index]:
            status[name] = f"on its {'lower' if end.x[index] <= space.lower[index] else 'upper'} bound"
        if name in final.get("identification", {}).get("undetermined", ()):
            status[name] = NOT_IDENTIFIED
        if not status[name] and final.get("cov") is not None:
            errors[name] = math.sqrt(max(final["cov"][index][index], 0))
    bounds = {name: [each.lower, each.upper] for name, each in space.parameters.items()}
    return {"params": params, "std_errors": errors, "status": status, "free": list(space.names), "bounds": bounds}


def _method(estimator: Estimator, population: Population | None) -> dict[str, Any]:
    sampling, sample = estimator.sampling, estimator.sample
    method: dict[str, Any] = {
        "kind": type(estimator.objective).__name__,
        "weighting": estimator.weighting,
        "covariance": sampling.covariance,
        "local_method": estimator.method,
    }
    resampled = isinstance(sample, DistanceSample) and population is not None
    if (isinstance(sample, RowSample) or resampled) and model_of(
        estimator.context
    ).main_table in estimator.context.tables:
        counts, clusters = estimator.rows.counts, estimator.rows.clusters
        method["observations"] = len(estimator.context.data) if counts is None else float(counts.sum())
        if clusters is not None:
            method |= {"cluster_by": sampling.cluster, "clusters": int(clusters.max()) + 1}
    return {**method, "lags": sampling.lags, "block": population.block if population and resampled else None}
