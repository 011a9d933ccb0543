"""A model, its data and a specification, checked against each other."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any, TypeVar

import pandas as pd

from mindist.data.checks import find_column
from mindist.data.sources import Sources, open_tables, table_digest
from mindist.estimators.space import Space
from mindist.problem.calling import call
from mindist.problem.context import Context, redrawn, take_warnings
from mindist.problem.errors import InputError, MissingColumn, listing, require_choice
from mindist.problem.model import Model
from mindist.problem.parameter import Parameter, as_number
from mindist.problem.support.names import respellings
from mindist.problem.types import Record
from mindist.tasks.digests import code_digests
from mindist.tasks.lookup import Found, find_model
from mindist.tasks.specification import Specification

T = TypeVar("T")
SIMULATED = "The data is simulated, not observed."
ORIGINS = "MINDIST_ORIGINS"
"""In a submitted job, a JSON map from each uploaded file to its path on the machine that sent it."""


@dataclass(eq=False)
class Inputs:
    """`sources` are the tables as given; the context's are cut to the subsample, and prepared.

    `how` holds the keywords that opened them.
    """

    found: Found
    spec: Specification
    sources: Sources
    context: Context
    space: Space
    notes: list[str]
    warnings: list[str]
    how: dict[str, bool]

    @property
    def model(self) -> Model:
        return self.found.model

    @cached_property
    def provenance(self) -> Record:
        """What a run keeps to find the model and the data again, and to tell if they changed."""
        origins = {os.path.realpath(path): home for path, home in json.loads(os.environ.get(ORIGINS, "{}")).items()}
        reference, file = self.found.reference, str(self.found.file)
        if reference and file in origins:
            reference = reference.replace(file, origins[file])
        paths = {name: path and origins.get(path, path) for name, path in self.sources.paths.items()}
        return {
            "model": {"name": self.found.name, "reference": reference, "digests": code_digests(self.found)},
            "data": {
                name: {"path": paths[name], "rows": len(table), "digest": table_digest(table)}
                for name, table in self.sources.tables.items()
            },
            "settings": self.spec.record(),
        }

    def heading(self, kind: str) -> Record:
        """The entries that every result begins with."""
        return {"kind": kind, "model": self.found.name, "warnings": list(self.warnings), "notes": list(self.notes)}


def open_inputs(
    model: Any, data: Any, spec: Specification, *, searching: bool = True, default_data: bool = True
) -> Inputs:
    found = find_model(model)
    model = found.model
    for name in spec.values:
        require_choice("parameter or option", name, [*model.parameters, *model.options])
    options = {name: each.read(name, spec.values.get(name, each.default)) for name, each in model.options.items()}
    parameters = _parameters(model, spec)
    params = {name: each.start for name, each in parameters.items()}
    context = Context(model, options, params, _seed=(spec.seed, "model"), _fit=_nested_fit)
    if model.check is not None:
        call("check", model.check, context, params)
    for name, each in parameters.items():
        if model.check is not None and (each.fixed or not searching):
            parameters[name] = replace(each, lower=min(each.lower, each.start), upper=max(each.upper, each.start))
        parameters[name].check(name)

    sources = data if isinstance(data, Sources) else Sources() if data is None else open_tables(model, data)
    tables, simulated = sources.tables, sources.simulated
    tables = {name: table.rename(columns=spec.spellings) for name, table in tables.items()}
    wanted = default_data and (not model.solves_without_data or (searching and spec.moments is None))
    if not tables and wanted and model.default_data is not None:
        made = call("default_data", model.default_data, redrawn(context, seed=(spec.seed, "default data")))
        tables, simulated = as_tables(model, made), True
    context = prepared(redrawn(replace(context, _simulated=simulated), _subsample(tables, spec.where)), model)
    notes = [SIMULATED] * simulated + [f"The column {a!r} is read as {b!r}." for a, b in spec.spellings.items()]
    how = {"searching": searching, "default_data": default_data}
    return Inputs(found, spec, sources, context, Space(parameters), notes, take_warnings(context), how)


def respelling(inputs: Inputs, work: Callable[[Inputs], T]) -> tuple[Inputs, T]:
    """`work(inputs)`. If the model asks for a column that the data spells otherwise, that is renamed for a new try."""
    while True:
        try:
            return inputs, work(inputs)
        except MissingColumn as error:
            known, tables = inputs.spec.spellings, inputs.context.tables.values()
            alike = (pair for table in tables for pair in respellings(table.columns, error.wanted).items())
            fresh = {theirs: ours for theirs, ours in alike if theirs not in (*known, *known.values())}
            if not fresh:
                raise
            inputs = open_inputs(inputs.found, inputs.sources, inputs.spec.but(spellings=known | fresh), **inputs.how)


def as_tables(model: Model, made: Any) -> dict[str, pd.DataFrame]:
    """What a simulator returned, checked as a user's data would be."""
    if not isinstance(made, pd.DataFrame | Mapping):
        raise InputError(f"The simulator must return a DataFrame, or a dict of them; got {type(made).__name__}.")
    return open_tables(model, made).tables


def prepared(context: Context, model: Model) -> Context:
    if model.prepare is None or not context.tables:
        return context
    tables = {**context.tables, **call("prepare", model.prepare, context)}
    ready = redrawn(context, {name: table for name, table in tables.items() if table is not None})
    for message in take_warnings(context):
        ready.warn(message)
    return ready


def _parameters(model: Model, spec: Specification) -> dict[str, Parameter]:
    for name in (*spec.fix, *spec.free, *spec.bounds):
        require_choice("parameter", name, model.parameters)
    parameters = {}
    for name, declared in model.parameters.items():
        lower, upper = spec.bounds.get(name, (declared.lower, declared.upper))
        start = spec.fix.get(name)
        if start is None:
            start = as_number(f"Parameter {name!r}", spec.values.get(name, min(max(declared.start, lower), upper)))
        fixed = name in spec.fix or (declared.fixed and name not in spec.free)
        parameters[name] = replace(declared, start=start, lower=lower, upper=upper, fixed=fixed)
    return parameters


def _subsample(tables: Mapping[str, pd.DataFrame], where: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    kept = dict(tables)
    for column, wanted in where.items():
        having = {name: found for name, table in kept.items() if (found := find_column(table, column))}
        if not having:
            columns = [each for table in kept.values() for each in table.columns]
            raise InputError(
                f"No table has the column {column!r} to take a subsample by. There are: {listing(columns)}."
            )
        levels = pd.Series(wanted if isinstance(wanted, list) else [wanted])
        for name, found in having.items():
            values = kept[name][found]
            if pd.api.types.is_any_real_numeric_dtype(values):
                rows = values.isin(pd.to_numeric(levels, errors="coerce").dropna())
            else:
                rows = values.astype(str).isin(levels.astype(str))
            if not rows.any():
                raise InputError(f"No row of the {name} table has {column} = {wanted!r}.")
            kept[name] = kept[name][rows].reset_index(drop=kept[name].index.names == [None])
    return kept


def _nested_fit(model: Any, data: Any, **settings: Any) -> Any:
    """`context.fit`. The import waits for the call, since `fit` itself stands on this module."""
    return import_module("mindist.tasks.fit").fit(model, data, store=None, workers=1, progress=False, **settings)
