"""`counterfactual`: one of a model's experiments, at given parameters or at a fit's, with their uncertainty."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mindist.estimators import delta, intervals
from mindist.estimators.evaluator import Log, reason_for
from mindist.problem.calling import call
from mindist.problem.context import Context, model_of, take_warnings
from mindist.problem.errors import MindistError, NoSuchRun, require_choice, unknown
from mindist.problem.outputs import Outcome, table_record
from mindist.problem.types import Array, Params, Record
from mindist.tasks.inputs import Inputs, open_inputs
from mindist.tasks.lookup import installed, model_file
from mindist.tasks.results import Analysis, Bootstrap, Result
from mindist.tasks.run import Run
from mindist.tasks.session import Session, Venue, finish, open_session, refuse_rest
from mindist.tasks.specification import Specification
from mindist.tasks.stored import as_fit, inputs_of, opened_fit


def counterfactual(
    source: Any,
    name: str,
    values: Mapping[str, Any] | None = None,
    data: Any = None,
    *,
    errors: bool = True,
    model: Any = None,
    seed: int | None = None,
    **settings: Any,
) -> Analysis:
    """Run the model's experiment `name`.

    Args:
        source: A model, or a fit, a bootstrap or their run.
        values: Parameters and options, over the model's defaults or the fit's.
        errors: Whether a fit's experiment gets standard errors: by the delta method, and over the draws of a bootstrap.
        model: With `data`, what a stored run cannot find again by itself.
        settings: `workers`, `address`, `shards`, `store`, `tracking_uri` and `progress`, as in `fit`.
    """
    result = _run_named(source, settings)
    venue = Venue.take(settings) if result is None else Venue.beside(result._folder, settings)
    refuse_rest(settings, "counterfactual")
    with open_session(venue) as session:
        if result is None:
            inputs = open_inputs(source, data, Specification.of({"values": values, "seed": seed}), searching=False)
        else:
            base, given = inputs_of(as_fit(result), model, data), dict(values or {})
            changed = {**base.spec.values, **result._record["params"], **given}
            spec = base.spec.but(values=changed, fix=list(base.spec.fix), seed=base.spec.seed if seed is None else seed)
            inputs = open_inputs(base.found, base.sources, spec, searching=False)
            errors = errors and not set(given) & set(result._record["free"])
        return counterfactual_in(session, inputs, {"name": name, "errors": errors}, None, result)


def counterfactual_in(
    session: Session, inputs: Inputs, task: Record, identifier: str | None, source: Result | None
) -> Analysis:
    name = task["name"]
    require_choice("experiment", name, inputs.model.experiments)
    with session.run("counterfactual", inputs, task, identifier, source._folder if source else None) as run:
        (main,) = run.map("experiment", _experiment, inputs.context, [(name, inputs.context.params)])
        record = {**inputs.heading("counterfactual"), "title": name, "params": dict(inputs.context.params)}
        record |= {"outcome": main["outcome"], "warnings": record["warnings"] + main["warnings"]}
        point = Outcome(main["outcome"]["values"]).scalars()
        if source is not None:
            fit = as_fit(source)
            record["warnings"] += fit._record["doubts"]
            record["notes"].append(f"At the estimates of {f'run {fit.run_id}' if fit.run_id else 'the fit'}.")
            if task["errors"] and point and fit._record.get("cov") is not None:
                _add_errors(run, inputs, name, point, source, record)
        return Analysis(finish(run, record), run.folder)


def _run_named(source: Any, settings: dict[str, Any]) -> Result | None:
    if isinstance(source, str) and source not in installed() and model_file(source) is None:
        try:
            return opened_fit(source, settings)
        except NoSuchRun:
            raise unknown("model or run", source, [*installed(), "file.py:name", "a run's id", "last"]) from None
    return source if isinstance(source, Result) else None


def _add_errors(run: Run, inputs: Inputs, name: str, point: dict[str, float], source: Result, record: Record) -> None:
    fit, space, context = as_fit(source), inputs.space, inputs.context

    def numbers(phase: str, changes: list[Params]) -> Array:
        results = run.map(phase, _scalars, context, [(name, {**context.params, **each}) for each in changes])
        if failed := [each["failed"] for each in results if "failed" in each]:
            record["warnings"].append(f"The experiment failed at {len(failed)} of {len(results)} {phase}: {failed[0]}")
        return np.array([[each.get("values", {}).get(key, math.nan) for key in point] for each in results])

    cov, value = np.array(fit._record["cov"]), np.array(list(point.values()))
    slopes = delta.gradient(
        lambda points: numbers("differences", [space.params(x) for x in points]), space, space.start, value, cov
    )
    spread = delta.covariance(slopes, cov, space.names, fit._record["identification"]["open_directions"])
    table = pd.DataFrame({"estimate": value, "std_error": np.sqrt(np.abs(np.diag(spread)))}, list(point))
    ends = [intervals.normal(estimate, error, 0.95) for estimate, error in table.to_numpy()]
    if draws := source if isinstance(source, Bootstrap) else fit.bootstrap:
        drawn = numbers("draws", draws.draws.to_dict("records"))
        if draws._record["undetermined"]:
            drawn[:, table["std_error"].isna()] = np.nan
        table["bootstrap_std_error"] = pd.DataFrame(drawn).std().to_numpy()
        ends = [intervals.percentile(column, 0.95) for column in drawn.T]
    table[["lower", "upper"]] = ends
    record["outcome"]["tables"] = {"Estimates, with 95% intervals": table_record(table), **record["outcome"]["tables"]}
    if inputs.context.tables:
        record["notes"].append("Errors reflect the parameters alone: the experiment takes the data as given.")
    record["std_errors"] = table["bootstrap_std_error" if draws else "std_error"].to_dict()


def _outcome(context: Context, name: str, params: Params) -> Outcome:
    return Outcome.of(call(f"experiment {name!r}", model_of(context).experiments[name], context, params))


def _experiment(context: Context, task: tuple[str, Params], log: Log) -> Record:
    return {"outcome": _outcome(context, *task).record(), "warnings": take_warnings(context)}


def _scalars(context: Context, task: tuple[str, Params], log: Log) -> Record:
    try:
        return {"values": _outcome(context, *task).scalars()}
    except MindistError as error:
        return {"failed": reason_for(error, quote=False)}
