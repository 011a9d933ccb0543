"""How a model's data was sampled, and so which covariance its estimates get."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mindist.data.checks import as_numbers, column_of, find_column, has_column, refuse_rows, require_column
from mindist.data.periods import Periods, dates_of_rows, periods_of
from mindist.estimators.inference.covariances import MODEL_BASED, Covariance, covariance_named
from mindist.estimators.inference.resampling import cluster_numbers, numbered_together
from mindist.estimators.inference.row_covariances import Design
from mindist.problem.context import Context, main_table, model_of, origin_of
from mindist.problem.errors import InputError, listing
from mindist.problem.specification import Specification
from mindist.problem.support.names import fold
from mindist.problem.types import Indices


@dataclass(frozen=True)
class Sampling:
    """The columns and settings that say how the data came about.

    Attributes:
        cluster: No column, one, or two for two-way clusters.
        dated: Whether the rows' own dates put a series in order.
        cautions: What the user should know of how these were read.
    """

    covariance: str = "robust"
    cluster: tuple[str, ...] = ()
    frequency: str | None = None
    lags: int | None = None
    weights: str | None = None
    dated: bool = False
    cautions: tuple[str, ...] = ()

    @property
    def sandwich(self) -> Covariance:
        return covariance_named(self.covariance)

    def design(self, context: Context) -> Design:
        table = context.tables[main_table(context)]
        counts, weights = (
            None if name is None else column_of(table, name).to_numpy(dtype=float)
            for name in (self.frequency, self.weights)
        )
        if weights is not None and weights.any():
            weights = weights / np.average(weights, weights=(weights > 0) * (1 if counts is None else counts))
        design = Design(counts, None, self.lags, weights)
        if self.sandwich.serial and (periods := self._periods(context, table)):
            return design._replace(clusters=periods.numbers, times=periods.times)
        numbers = [_clusters(context, table, column) for column in self.cluster]
        crossed = (numbers[1], numbered_together(*numbers)) if len(numbers) > 1 else None
        return design._replace(clusters=numbers[0], crossed=crossed) if numbers else design

    def _periods(self, context: Context, table: pd.DataFrame) -> Periods | None:
        """A draw's periods follow one another as they were drawn."""
        origin = origin_of(context)
        if self.cluster:
            return None if origin and origin.cluster == self.cluster else periods_of(column_of(table, self.cluster[0]))
        dates = dates_of_rows(table) if self.dated and origin is None else None
        return None if dates is None else periods_of(dates)


def _clusters(context: Context, table: pd.DataFrame, column: str) -> Indices:
    """In a draw, the copies of a cluster are clusters of their own, whatever their ids."""
    origin = origin_of(context)
    if origin is None or (origin.cluster != (column,) and column not in origin.nested):
        return cluster_numbers(table, column)
    return numbered_together(origin.picks[main_table(context)], column_of(table, column))


def sampling_of(context: Context, spec: Specification) -> Sampling:
    model, tables = model_of(context), context.tables
    kind = spec.covariance or ("hac" if model.time_series or spec.lags is not None else "robust")
    serial = covariance_named(kind).serial
    if spec.lags is not None and not serial:
        raise InputError(f"lags applies only to covariance='hac', not {kind!r}.")
    if spec.cluster_by is not None and not covariance_named(kind).clusters:
        raise InputError(f"covariance={kind!r} takes observations as independent, so it cannot go with cluster_by.")
    if spec.weights is not None and kind in MODEL_BASED:
        raise InputError(f"Sampling weights need a sandwich, so they cannot go with covariance={kind!r}.")
    if not tables:
        for name in ("cluster_by", "frequency", "weights", "lags"):
            if getattr(spec, name) is not None:
                raise InputError(f"{name} applies to a table of data, and none was given.")
        return Sampling(kind)
    table, declared = tables[main := main_table(context)], model.tables.get(main)
    cluster = _cluster_columns(table, spec.cluster_by or (model.unit if model.unit in table else None))
    for column in cluster if spec.cluster_by is not None else ():
        if column_of(table, column).nunique() < 2:
            raise InputError(f"Column {column!r} holds a single cluster. Clustering needs at least two.")
    frequency = spec.frequency or (declared.frequency if declared and declared.frequency in table else None)
    frequency, weights = _weight_column(table, frequency, "frequency"), _weight_column(table, spec.weights, "sampling")
    if frequency is not None and frequency == weights:
        raise InputError(f"Column {weights!r} cannot hold both frequencies and sampling weights. Give it as one.")
    if serial and frequency is not None:
        raise InputError(f"Frequency weights have no order in time, so they cannot go with covariance={kind!r}.")
    if serial and len(cluster) > 1:
        raise InputError(f"covariance={kind!r} takes clusters as periods, so it cannot go with two-way clusters.")
    cautions = []
    if frequency is not None and _are_survey_weights(column_of(table, frequency).astype(float), frequency):
        cautions.append(
            f"The frequencies in {frequency!r} look like no counts. Their sum is taken as the number of "
            "observations, which sets the errors. If they are survey weights, give them as weights= (--weights)."
        )
    if serial and cluster and periods_of(labels := column_of(table, cluster[0])).assumed:
        cautions.append(
            f"The periods in {cluster[0]!r} are no numbers or dates, so they are taken in the order in which they "
            f"first appear: {listing(labels.unique(), 4)}."
        )
    dated = serial and not cluster and dates_of_rows(table) is not None
    return Sampling(kind, cluster, None if spec.repeated else frequency, spec.lags, weights, dated, tuple(cautions))


def _are_survey_weights(values: pd.Series, name: str) -> bool:
    """Fractions are; and whole numbers that are all large, under a weight's name."""
    named = re.fullmatch(r"(?!.*freq|fw)(p?w|.*(weight|wgt|wt).*)", fold(name))
    return bool((values % 1).any() or (named and values[values > 0].median() >= 10))


def _cluster_columns(table: pd.DataFrame, names: str | list[str] | None) -> tuple[str, ...]:
    if isinstance(names, str) and "," in names and not (has_column(table, names) or find_column(table, names)):
        names = [name.strip() for name in names.split(",")]
    given = [] if names is None else names if isinstance(names, list) else [names]
    found = tuple(dict.fromkeys(require_column(table, name, "cluster id") for name in given))
    if len(found) > 2:
        raise InputError(f"cluster_by takes one column, or two for two-way clusters; got {listing(found)}.")
    # Clusters within clusters add nothing to the larger ones.
    for outer, inner in (found, found[::-1]) if len(found) == 2 else ():
        if cluster_numbers(table, outer, inner).max() == cluster_numbers(table, inner).max():
            return (outer,)
    return found


def _weight_column(table: pd.DataFrame, name: str | None, kind: str) -> str | None:
    if name is None:
        return None
    name = require_column(table, name, f"{kind} weight")
    numbers = as_numbers(column_of(table, name), f"Column {name!r}")
    refuse_rows(numbers < 0, f"Column {name!r} is negative")
    refuse_rows(np.isinf(numbers), f"Column {name!r} is infinite")
    if not numbers.any():
        raise InputError(f"Column {name!r} gives no row any weight.")
    return name
