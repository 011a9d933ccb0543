"""`solve` and `simulate`: a model at given parameters. Neither is recorded."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mindist.cluster.pool import Compute
from mindist.data.sources import write_tables
from mindist.estimators.moments import as_moments, numbered
from mindist.problem.calling import call
from mindist.problem.context import Context, model_of, redrawn, take_warnings
from mindist.problem.errors import InputError
from mindist.problem.objectives import GMM, Likelihood, MinimumDistance
from mindist.problem.outputs import Outcome
from mindist.problem.types import Record
from mindist.tasks.derived import derived_values
from mindist.tasks.inputs import Inputs, as_tables, open_inputs, respelling
from mindist.tasks.preflight import build_estimator
from mindist.tasks.results import Solution
from mindist.tasks.session import Session, Venue, open_session
from mindist.tasks.specification import Specification


def solve(
    model: Any,
    values: Mapping[str, Any] | None = None,
    data: Any = None,
    *,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    shards: int | None = None,
) -> Solution:
    """The moments and statistics at `values`, which name parameters and options; others keep their defaults.

    With `workers`, `address` or `shards`, the model's inner loops are spread over Ray's actors.
    """
    with open_session(Venue(compute=Compute(workers, address, shards))) as session:
        inputs = open_inputs(model, data, Specification.of({"values": values, "seed": seed}), searching=False)
        inputs, record = respelling(inputs, partial(_solution, session))
    return Solution({**record, "warnings": [*inputs.warnings, *record["warnings"]]})


def simulate(
    model: Any,
    values: Mapping[str, Any] | None = None,
    data: Any = None,
    *,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> Any:
    """Data in the form that `fit` reads: a DataFrame, or a dict of them for a model of several tables.

    Args:
        data: Tables that the simulator builds on, if it takes any.
        out: A file to write, or for several tables a folder.
    """
    with open_session(Venue()):
        spec = Specification.of({"values": values, "seed": seed})
        inputs = open_inputs(model, data, spec, searching=False, default_data=False)
        tables = simulated(inputs.context, seed)
    if out is not None:
        write_tables(tables, Path(out).expanduser())
    for table in tables.values():
        table.attrs["simulated"] = True
    return tables if len(tables) > 1 else next(iter(tables.values()))


def simulated(context: Context, *seed: int | str) -> dict[str, pd.DataFrame]:
    """Its random numbers are apart from those that the model's moments use under the same seed."""
    model = model_of(context)
    if model.simulate is None:
        raise InputError("This model has no simulator. Give its md.Model a simulate= function.")
    return as_tables(
        model, call("simulate", model.simulate, redrawn(context, seed=(*seed, "simulate")), context.params)
    )


def _solution(session: Session, inputs: Inputs) -> Record:
    record = {**inputs.heading("solve"), "params": dict(inputs.context.params)}
    session.pool.map(inputs.context, _solve, [None], lambda _, result: record.update(result))
    if isinstance(inputs.model.objective, GMM | Likelihood) and inputs.model.main_table in inputs.context.tables:
        held = inputs.spec.but(fix=list(inputs.model.parameters))
        _, log = build_estimator(open_inputs(inputs.found, inputs.sources, held))
        record["moments"] = dict(zip(log.moments, np.asarray(log.record[-1]).tolist(), strict=True))
    return record


def _solve(context: Context, task: None) -> Record:
    model, params, moments = model_of(context), context.params, {}
    if isinstance(objective := model.objective, MinimumDistance):
        names, numbers, _ = as_moments("model_moments", call("model_moments", objective.model_moments, context, params))
        moments = dict(zip(names or numbered(len(numbers)), numbers.tolist(), strict=True))
    outcome = Outcome.of(call("statistics", model.statistics, context, params) if model.statistics else {}).record()
    outcome["values"] = {**derived_values(context, params), **outcome["values"]}
    return {"moments": moments, "outcome": outcome, "warnings": take_warnings(context)}
