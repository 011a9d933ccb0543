"""`montecarlo`: the estimator's bias and coverage on data from the model's own simulator."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mindist.data.sources import Sources
from mindist.estimators import intervals
from mindist.estimators.evaluator import Log, reason_for
from mindist.problem import limits
from mindist.problem.errors import InputError, MindistError, require_count
from mindist.problem.outputs import Figure, Layer, Outcome, Panel, plain
from mindist.problem.support.randomness import child_seed
from mindist.problem.types import Record
from mindist.tasks.derived import derived_values
from mindist.tasks.fit import fit_in
from mindist.tasks.inputs import SIMULATED, Inputs, open_inputs
from mindist.tasks.plan import Plan
from mindist.tasks.preflight import build_estimator
from mindist.tasks.results import Analysis
from mindist.tasks.session import Session, Venue, finish, open_session
from mindist.tasks.solve import simulated
from mindist.tasks.specification import Specification


def montecarlo(
    model: Any,
    values: Mapping[str, Any] | None = None,
    data: Any = None,
    *,
    samples: int = 200,
    bootstrap: int | None = None,
    **settings: Any,
) -> Analysis:
    """Simulate at `values`, fit, and repeat. Each fit's first search starts from the truth.

    Args:
        data: Tables that the simulator builds on, if it takes any.
        bootstrap: Replications for each sample, to measure the coverage of bootstrap intervals too.
        settings: Those of each fit, as in `fit`.
    """
    venue = Venue.take(settings)
    with open_session(venue) as session:
        inputs = open_inputs(model, data, Specification.of({**settings, "values": values}), default_data=False)
        return montecarlo_in(session, inputs, plain({"samples": samples, "bootstrap": bootstrap}), None)


def montecarlo_in(session: Session, inputs: Inputs, task: Record, identifier: str | None) -> Analysis:
    require_count("samples", task["samples"], 2)
    limits.require_within("samples", task["samples"], limits.REPLICATIONS)
    if inputs.model.objective is None or not len(inputs.space) or inputs.spec.moments is not None:
        raise InputError("A Monte Carlo study fits simulated data, so it needs free parameters and takes no moments.")
    first = _sample(inputs, 0)
    build_estimator(first)
    if task["bootstrap"] is not None:
        Plan.of(first, {"replications": task["bootstrap"]})
    params = inputs.context.params
    truth = {name: value for name, value in params.items() if name in inputs.space.names}
    with session.run("montecarlo", inputs, task, identifier) as run:
        results = run.map("samples", _study, (inputs, task["bootstrap"]), range(task["samples"]))
        record = {**inputs.heading("montecarlo"), "notes": [SIMULATED], "params": dict(params)}
        fitted = {index: each for index, each in enumerate(results) if "failed" not in each}
        if failed := Counter(each["failed"] for each in results if "failed" in each):
            reason, count = failed.most_common(1)[0]
            record["warnings"].append(
                f"{failed.total()} of {len(results)} samples failed and are left out; {count} of them with: {reason}"
            )
        record |= {"converged": len(fitted) >= len(results) / 2, "evaluations": run.evaluations.total()}
        record["outcome"] = _summary(fitted, truth, record["warnings"]).record()
        return Analysis(finish(run, record), run.folder)


def _sample(inputs: Inputs, index: int) -> Inputs:
    tables = simulated(inputs.context, inputs.spec.seed, "sample", index)
    spec = inputs.spec.but(seed=child_seed(inputs.spec.seed, "fit", index))
    return open_inputs(inputs.found, Sources(tables, dict.fromkeys(tables), simulated=True), spec)


def _study(job: tuple[Inputs, int | None], index: int, log: Log) -> Record:
    try:
        with open_session(Venue(), log) as session:
            fit = fit_in(session, inputs := _sample(job[0], index), {"bootstrap": job[1]})
        truth = {**derived_values(inputs.context, inputs.context.params), **inputs.context.params}
    except MindistError as error:
        return {"failed": reason_for(error, quote=False)}
    if not fit.converged:
        return {"failed": fit.warnings[0]}
    own = pd.DataFrame({"estimate": fit.params, "std_error": fit.std_errors})
    table = pd.concat([own[own.index.isin(inputs.space.names)], fit.derived.astype(float)])
    table["truth"] = pd.Series(truth)
    normal = [intervals.normal(value, error, 0.95) for value, error in table[["estimate", "std_error"]].to_numpy()]
    ends = {"coverage": pd.DataFrame(normal, table.index, ["lower", "upper"])}
    p_values = {"j_rejection": fit.j_stat and fit.j_stat.pval}
    if fit.bootstrap is not None:
        for method in ("percentile", "basic", "normal", "bca"):
            ends[f"coverage_{method}"] = fit.bootstrap.conf_int(method=method).reindex(table.index)
        p_values["j_rejection_bootstrap"] = fit.bootstrap.j_stat and fit.bootstrap.j_stat.pval
    for name, each in ends.items():
        table[name] = table["truth"].between(each["lower"], each["upper"]).astype(float).where(each["lower"].notna())
    return {"table": plain(table.to_dict("index")), "p_values": p_values}


def _summary(fitted: dict[int, Record], truth: dict[str, float], warnings: list[str]) -> Outcome:
    if not fitted:
        return Outcome({"samples": 0})
    rows = pd.concat({index: pd.DataFrame.from_dict(each["table"], orient="index") for index, each in fitted.items()})
    rows["error"] = rows["estimate"] - rows["truth"]
    groups = rows.groupby(level=1, sort=False)
    table = pd.DataFrame(
        {
            "truth": groups["truth"].mean(),
            "mean": groups["estimate"].mean(),
            "bias": groups["error"].mean(),
            "rmse": np.sqrt((rows["error"] ** 2).groupby(level=1, sort=False).mean()),
            "sd": groups["error"].std(),
            "mean_std_error": groups["std_error"].mean(),
        }
    ).join(groups[[name for name in rows if name.startswith("coverage")]].mean())
    for name, count in rows["std_error"].isna().groupby(level=1, sort=False).sum().items():
        if count:
            warnings.append(f"{name} has no standard error in {count} samples, which its coverage leaves out.")
    p_values = pd.DataFrame([each["p_values"] for each in fitted.values()], dtype=float).dropna(axis=1, how="all")
    values = {"samples": len(fitted), **{name: float((p.dropna() <= 0.05).mean()) for name, p in p_values.items()}}
    estimates = rows["estimate"].unstack()[table.index].rename_axis("sample")
    panels = [
        Panel([Layer(estimates[name].dropna(), kind="histogram"), Layer([value], label="truth", kind="vline")], name)
        for name, value in list(truth.items())[:12]
    ]
    margin = 1.96 * (0.95 * 0.05 / len(fitted)) ** 0.5
    note = f"Intervals are nominally 95%, and J is tested at 5%. Chance alone moves these shares by ±{margin:.3f}."
    return Outcome(values, {"study": table, "estimates": estimates}, [Figure("Estimates over samples", panels)], [note])
