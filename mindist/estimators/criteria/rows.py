"""What GMM and likelihoods share: a function that gives a row for each observation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mindist.estimators.criteria.base import Criterion
from mindist.estimators.evaluator import evaluate
from mindist.estimators.inference.sampling import Population
from mindist.estimators.inference.sandwich import Noise
from mindist.estimators.units import Log
from mindist.problem.context import model_of, redrawn
from mindist.problem.errors import InputError
from mindist.problem.types import Array

LAGS = "A lag leaves its first rows empty: make it a column of the data, and drop those rows."


@dataclass(frozen=True, eq=False, kw_only=True)
class RowCriterion(Criterion):
    not_finite_hint = f" {LAGS}"

    def _arguments(self, x: Array) -> tuple[Any, ...]:
        return self.space.params(x), self.context.data

    def observations(self, rows: int) -> float:
        return float(rows if self.design.counts is None else self.design.counts.sum())

    def total(self, rows: Array) -> Array:
        if (counts := self.design.counts) is None:
            return np.asarray(rows.sum(axis=0))
        if len(rows) != len(counts):
            raise InputError(
                f"The model gave {len(rows)} rows for data with {len(counts)}. "
                "Frequency weights need one row for each row of the data."
            )
        return np.asarray(counts @ rows)

    def variance_of_total(self, rows: Array) -> Array:
        return self.sampling.sandwich.of_total(rows, self.design)

    def notes(self, noise: Noise, rough: bool, staged: bool) -> list[str]:
        return ["Standard errors take the stages' results as known. A bootstrap redoes them."] * staged

    def require_separate_rows(self, x: Array, population: Population | None) -> None:
        """A model that joins rows cannot have them drawn singly. One that merely skips some gives twice as many
        values for the data taken twice."""
        if population is None or population.cluster or population.block:
            return
        context, data = self.context, self.context.data
        count = evaluate(self.surface(Log()).require(x)).values.size
        if count != len(data):
            tables = {**context.tables, model_of(context).main_table: pd.concat([data, data], ignore_index=True)}
            twice = evaluate(self.on(redrawn(context, tables, redo_stages=False)).surface(Log()).at(x))
            if twice is None or twice.values.size != 2 * count:
                raise InputError(
                    f"The model joins the data's {len(data):,} rows into {count:,} observations, so a bootstrap "
                    "cannot draw single rows. Name a panel's id with cluster_by= (--cluster-by), or make lags columns "
                    "of the data."
                )
