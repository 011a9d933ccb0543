"""`profile`: the objective along one parameter, with the others re-estimated."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mindist.estimators.evaluator import Log
from mindist.estimators.least_squares import NORMAL
from mindist.estimators.local import minimise
from mindist.estimators.space import Space
from mindist.problem.errors import InputError, MindistError, require_choice, require_count
from mindist.problem.outputs import Figure, Layer, Outcome, Panel, plain
from mindist.problem.parameter import as_number
from mindist.problem.types import Record
from mindist.tasks.derived import derived_values
from mindist.tasks.inputs import Inputs
from mindist.tasks.restored import Restored
from mindist.tasks.results import Analysis, Bootstrap, Fit
from mindist.tasks.session import Session, Venue, finish, open_session, refuse_rest
from mindist.tasks.specification import as_names
from mindist.tasks.stored import as_fit, inputs_of, opened_fit


def profile(
    fit: Fit | Bootstrap | str,
    names: str | Sequence[str] | None = None,
    *,
    grid: int | Sequence[float] = 11,
    model: Any = None,
    data: Any = None,
    **settings: Any,
) -> Analysis:
    """A table for each parameter: the least objective at each of its values, and the estimates there.

    Args:
        names: Free or fixed parameters; by default every free one.
        grid: The values, or their number: within three standard errors, or else half the estimate's size.
        model: With `data`, what a stored run cannot find again by itself.
        settings: `workers`, `address`, `shards`, `store`, `tracking_uri` and `progress`, as in `fit`.
    """
    source = as_fit(opened_fit(fit, settings))
    venue = Venue.beside(source._folder, settings)
    refuse_rest(settings, "profile")
    task = {"names": source._record["free"] if names is None else as_names("names", names), "grid": plain(grid)}
    with open_session(venue) as session:
        return profile_in(session, inputs_of(source, model, data), task, None, source)


def profile_in(session: Session, inputs: Inputs, task: Record, identifier: str | None, source: Fit) -> Analysis:
    fit = Restored.of(inputs, source._record)
    walks = []
    for name in task["names"]:
        require_choice("parameter", name, fit.record["params"])
        values, centre = _grid(fit.record, name, task["grid"]), fit.record["params"][name]
        walks += [
            (name, [each for each in values[::-1] if each < centre]),
            (name, [each for each in values if each >= centre]),
        ]
    with session.run("profile", inputs, task, identifier, source._folder) as run:
        record, results = inputs.heading("profile"), run.map("profile", _walk, fit, walks)
        tables, panels = {}, []
        for name, down, up in zip(task["names"], results[::2], results[1::2], strict=True):
            rows = down["rows"][::-1] + up["rows"]
            table = tables[name] = pd.DataFrame(rows).set_index(name)
            estimate = Layer([fit.record["params"][name]], label="estimate", kind="vline")
            panels.append(Panel([Layer(table.index, table["objective"]), estimate], name, "objective"))
            if (
                table["objective"].min() < source.objective - 1e-3 * abs(source.objective) - 1e-12
                and name in fit.record["free"]
            ):
                record["warnings"].append(f"The profile of {name} reaches a lower objective than the fit did.")
            if missed := int(table["objective"].isna().sum()):
                record["warnings"].append(f"The search failed at {missed} values of {name}.")
        outcome = Outcome({}, tables, [Figure("Profile objectives", panels)])
        return Analysis(finish(run, {**record, "outcome": outcome.record()}), run.folder)


def _grid(fit: Record, name: str, grid: Any) -> list[float]:
    (lower, upper), centre, error = fit["bounds"][name], fit["params"][name], fit["std_errors"][name]
    if isinstance(grid, list):
        values = sorted(as_number("A value of the grid", each) for each in grid)
        if not values or values[0] < lower or values[-1] > upper:
            raise InputError(f"The grid of {name} must lie within its bounds [{lower:g}, {upper:g}].")
        return values
    require_count("grid", grid, 3)
    reach = 3 * error if error > 0 else 0.5 * (abs(centre) or 1.0)
    return [float(each) for each in np.linspace(max(centre - reach, lower), min(centre + reach, upper), grid)]


def _walk(fit: Restored, task: tuple[str, list[float]], log: Log) -> Record:
    """Outward from the estimate, each search starting where the last ended. The fit's last weights are held."""
    name, values = task
    params, rows = dict(fit.record["params"]), []
    for value in values:
        params[name] = value
        declared = fit.estimator.space.parameters.items()
        space = Space(
            {key: replace(each, start=params[key], fixed=each.fixed or key == name) for key, each in declared}
        )
        estimator = replace(fit.estimator, space=space)
        evaluate = estimator.evaluator(log, weights=fit.weights)
        found = minimise(evaluate, space.start, estimator.method, NORMAL, estimator.objective.step, fit.rough)
        row = {name: value, "objective": math.nan}
        if found is not None and not found.problem:
            params = space.params(found.point.x)
            row |= {"objective": found.point.objective, **{key: params[key] for key in params if key in space.names}}
            try:
                row |= derived_values(estimator.context, params)
            except MindistError:
                row |= dict.fromkeys(fit.record["derived"]["values"], math.nan)
        rows.append(row)
    return {"rows": rows}
