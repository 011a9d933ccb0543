"""`sweep`: fit, and bootstrap, over a grid of specifications on one pool of workers."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mindist.data.checks import require_column
from mindist.problem import limits
from mindist.problem.errors import InputError, ModelError, SolveError, listing, require_choice
from mindist.problem.outputs import Outcome, plain
from mindist.problem.types import Record
from mindist.report.machine import as_json
from mindist.tasks.fit import fit_in
from mindist.tasks.inputs import Inputs, open_inputs
from mindist.tasks.plan import Plan
from mindist.tasks.results import Analysis, Fit
from mindist.tasks.sampling import main_table
from mindist.tasks.session import Session, Venue, finish, open_session, part_id
from mindist.tasks.specification import Specification
from mindist.tasks.weights import refuse_misfits

_SETTINGS = ("weighting", "covariance", "cluster_by", "lags", "select", "starts", "seed")


def sweep(
    model: Any,
    data: Any = None,
    *,
    over: Mapping[str, Sequence[Any]] | None = None,
    by: str | None = None,
    bootstrap: int | None = None,
    **settings: Any,
) -> Analysis:
    """Fit every combination, each as a run under this one, and set them side by side.

    Args:
        over: Values to try, by name: of a parameter, which is then fixed; of an option; or of `weighting`,
            `covariance`, `cluster_by`, `lags`, `select`, `starts` or `seed`.
        by: A column, each of whose values gives a subsample.
        bootstrap: Replications for each fit.
        settings: What the fits share, as in `fit`.
    """
    venue = Venue.take(settings)
    with open_session(venue) as session:
        inputs = open_inputs(model, data, Specification.of(settings))
        return sweep_in(session, inputs, {"over": plain(over or {}), "by": by, "bootstrap": bootstrap}, None)


def sweep_in(session: Session, inputs: Inputs, task: Record, identifier: str | None) -> Analysis:
    cases = _cases(inputs, task["over"], task["by"])
    if task["bootstrap"] is not None:
        Plan.of(inputs, {"replications": task["bootstrap"]})
    with session.run("sweep", inputs, task, identifier) as run:
        record, fits = inputs.heading("sweep"), dict[str, Fit]()
        for label, spec in cases.items():
            try:
                own = open_inputs(inputs.found, inputs.sources, spec)
                plan = {"bootstrap": task["bootstrap"]}
                fits[label] = fit_in(session, own, plan, part_id(run.folder, label), run.folder, label)
            except (InputError, ModelError, SolveError) as error:
                if not fits and label == list(cases)[-1]:
                    raise
                # Only a refusal that the engine worded is sure to quote no data.
                reason = str(error) if isinstance(error, SolveError) else type(error).__name__
                session.pool.say(f"{label}: {error}")
                record["warnings"].append(f"{label}: the fit failed ({reason}).")
        session.recorded = run.folder.id if run.folder else None
        for label, each in fits.items():
            found = [*each.warnings, *(each.bootstrap.warnings if each.bootstrap else ())]
            record["warnings"] += [f"{label}: {text}" for text in dict.fromkeys(found) if text not in inputs.warnings]
            record["notes"] += [note for note in each.notes if note not in record["notes"]]
        record |= side_by_side(fits)
        record["converged"] = len(fits) == len(cases) and all(each.converged for each in fits.values())
        return Analysis(finish(run, record), run.folder)


def side_by_side(fits: Mapping[str, Fit]) -> Record:
    """The part of a record that sets fits next to each other."""
    keys = ("run", "params", "std_errors", "status", "objective", "converged", "j_stat", "estimator", "bootstrap")
    columns = {label: as_json(*each._records()) for label, each in fits.items()}
    errors = {label: (each.bootstrap or each).std_errors.reindex(each.params.index) for label, each in fits.items()}
    tables = {
        "params": pd.DataFrame({label: each.params for label, each in fits.items()}),
        "std_errors": pd.DataFrame(errors),
    }
    return {
        "fits": {label: {key: column.get(key) for key in keys} for label, column in columns.items()},
        "outcome": Outcome(tables=tables).record(),
    }


def _cases(inputs: Inputs, over: Mapping[str, Any], by: str | None) -> dict[str, Specification]:
    model, base = inputs.model, inputs.spec
    axes = []
    for name, values in over.items():
        require_choice("name to sweep over", name, [*model.parameters, *model.options, *_SETTINGS])
        if not isinstance(values, list) or not values:
            raise InputError(f"Give a list of values of {name} to sweep over; got {values!r}.")
        kind = "fix" if name in model.parameters else "values" if name in model.options else None
        axes.append([(kind, name, value, _label(value, index)) for index, value in enumerate(values)])
    if by is not None:
        if not inputs.context.tables:
            raise InputError("by takes subsamples of the data, and none was given.")
        table = inputs.context.tables[main_table(inputs.context)]
        levels = table[require_column(table, by, "subsample")].drop_duplicates().sort_values()
        levels = levels if pd.api.types.is_any_real_numeric_dtype(levels) else levels.astype(str)
        axes.append([("where", by, level, str(level)) for level in plain(levels.to_numpy())])
    if not axes:
        raise InputError("A sweep needs something to vary: give over= (--over NAME=A,B) or by= (--by COLUMN).")
    limits.require_within("specifications", math.prod(map(len, axes)), limits.SPECIFICATIONS)
    cases = {}
    for combination in itertools.product(*axes):
        changes = base.record()
        for kind, name, value, _ in combination:
            changes |= {name: value} if kind is None else {kind: {**changes[kind], name: value}}
        changes["free"] = [name for name in base.free if name not in changes["fix"]]
        spec = cases[", ".join(f"{name}={label}" for _, name, _, label in combination)] = Specification.of(changes)
        if model.objective is not None:
            refuse_misfits(model.objective, spec)
    return cases


def _label(value: Any, index: int) -> str:
    if isinstance(value, list) and all(isinstance(each, str) for each in value) and len(value) <= 3:
        return listing(value).replace(", ", "+")
    return f"#{index + 1}" if isinstance(value, list | dict) else str(value)
