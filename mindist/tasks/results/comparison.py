"""Fits side by side."""

from collections.abc import Mapping
from dataclasses import fields, replace

import pandas as pd

from mindist.problem.outputs import StoredOutcome
from mindist.tasks.results.estimates import Fit
from mindist.tracking.records import BootstrapRecord, BootstrapSummary, FitColumn, FitRecord, StudyRecord


def side_by_side(heading: StudyRecord, fits: Mapping[str, Fit]) -> StudyRecord:
    errors = {label: (each.bootstrap or each).std_errors.reindex(each.params.index) for label, each in fits.items()}
    tables = {
        "params": pd.DataFrame({label: each.params for label, each in fits.items()}),
        "std_errors": pd.DataFrame(errors),
    }
    columns = {label: _column(each._record, each._draws) for label, each in fits.items()}
    return replace(heading, fits=columns, outcome=StoredOutcome.of(tables))


def _column(fit: FitRecord, draws: BootstrapRecord | None) -> FitColumn:
    method = fit.estimation.method if fit.estimation else None
    summary = draws and BootstrapSummary(**{each.name: getattr(draws, each.name) for each in fields(BootstrapSummary)})
    return FitColumn(
        fit.run, fit.params, fit.std_errors, fit.status, fit.objective, fit.converged, fit.j_stat, method, summary
    )
