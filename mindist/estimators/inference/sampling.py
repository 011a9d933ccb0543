"""How a model's data was sampled, and how to draw it again."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mindist.data.checks import as_numbers, refuse_rows, require_column
from mindist.estimators.inference.covariances import Covariance, covariance_named
from mindist.estimators.inference.resampling import Resampler, Units, cluster_numbers
from mindist.estimators.inference.row_covariances import Design, automatic_lags
from mindist.estimators.inference.schemes import SCHEMES
from mindist.problem.context import Context, model_of, redrawn
from mindist.problem.errors import InputError
from mindist.problem.specification import Specification
from mindist.problem.support.randomness import Seed, generator


@dataclass(frozen=True)
class Sampling:
    """How the data came about, and so which covariance its estimates get."""

    covariance: str = "robust"
    cluster: str | None = None
    frequency: str | None = None
    lags: int | None = None

    @property
    def sandwich(self) -> Covariance:
        return covariance_named(self.covariance)

    def design(self, table: pd.DataFrame) -> Design:
        counts = None if self.frequency is None else table[self.frequency].to_numpy(dtype=float)
        return Design(counts, None if self.cluster is None else cluster_numbers(table, self.cluster), self.lags)


def sampling_of(context: Context, spec: Specification) -> Sampling:
    model, tables = model_of(context), context.tables
    kind = spec.covariance or ("hac" if model.time_series or spec.lags is not None else "robust")
    if spec.lags is not None and not covariance_named(kind).serial:
        raise InputError(f"lags applies only to covariance='hac', not {kind!r}.")
    if spec.cluster_by is not None and not covariance_named(kind).clusters:
        raise InputError(f"covariance={kind!r} takes observations as independent, so it cannot go with cluster_by.")
    if not tables:
        for name in ("cluster_by", "frequency", "lags"):
            if getattr(spec, name) is not None:
                raise InputError(f"{name} applies to a table of data, and none was given.")
        return Sampling(kind)
    main = main_table(context)
    table = tables[main]
    cluster = spec.cluster_by or (model.unit if model.unit in table else None)
    if cluster is not None:
        cluster = require_column(table, cluster, "cluster id")
        if table[cluster].nunique() < 2 and spec.cluster_by is not None:
            raise InputError(f"Column {cluster!r} holds a single cluster. Clustering needs at least two.")
    declared = model.tables[main].frequency if main in model.tables else None
    frequency = spec.frequency or (declared if declared in table else None)
    if frequency is not None:
        frequency = require_column(table, frequency, "frequency weight")
        refuse_rows(as_numbers(table[frequency], f"Column {frequency!r}") < 0, f"Column {frequency!r} is negative")
        if covariance_named(kind).serial:
            raise InputError(f"Frequency weights have no order in time, so they cannot go with covariance={kind!r}.")
    return Sampling(kind, cluster, frequency, spec.lags)


def main_table(context: Context) -> str:
    """The table whose rows are drawn. Stages may run without the model's own main table."""
    model, tables = model_of(context), context.tables
    sampled = [name for name, table in model.tables.items() if table.sampled]
    return next(name for name in (model.main_table, *sampled, *tables) if name in tables)


@dataclass(frozen=True)
class Population:
    """A way to resample a context's tables. It is small, so it travels with each task.

    Attributes:
        scheme: Its name in `SCHEMES`.
    """

    scheme: str
    cluster: str | None = None
    frequency: str | None = None
    strata: str | None = None
    block: int | None = None

    @classmethod
    def of(
        cls,
        context: Context,
        sampling: Sampling,
        scheme: str | None = None,
        strata: str | None = None,
        block: int | None = None,
    ) -> "Population":
        """By default, the scheme that the fit's covariance implies."""
        serial = block is not None or sampling.sandwich.serial
        scheme = scheme or (
            "stratified" if strata else "moving-block" if serial else "cluster" if sampling.cluster else "iid"
        )
        rules = SCHEMES[scheme]
        if rules.strata != (strata is not None):
            raise InputError("A stratified bootstrap needs strata=COLUMN, and no other scheme takes it.")
        if block is not None and not rules.blocks:
            takers = " and ".join(name for name, each in SCHEMES.items() if each.blocks)
            raise InputError(f"block applies only to the schemes {takers}.")
        if rules.clusters and sampling.cluster is None:
            raise InputError("A cluster bootstrap needs cluster_by=COLUMN.")
        if sampling.frequency is not None and not rules.counts:
            reason = "have no order in time, so blocks" if rules.blocks else f"are no rows, so {scheme} samples"
            raise InputError(f"Frequency weights {reason} cannot be drawn.")
        table = context.tables[main_table(context)]
        cluster = None if rules.clusters is False else sampling.cluster
        count = len(table) if cluster is None else table[cluster].nunique()
        if count < 2:
            raise InputError(f"The data has a single {cluster or 'row'}, so it cannot be resampled.")
        if rules.blocks:
            block = block or (_block_length(context, count, cluster) if sampling.lags is None else sampling.lags + 1)
            if block >= count:
                raise InputError(
                    f"Blocks of {block} periods need a longer series than {count}. Choose a shorter block."
                )
        return cls(scheme, cluster, sampling.frequency, strata and require_column(table, strata, "stratum"), block)

    def __call__(self, context: Context) -> tuple[Resampler, Units]:
        model = model_of(context)
        resampler = Resampler(
            context.tables, main_table(context), model.tables, self.cluster, model.unit, self.frequency
        )
        return resampler, Units(resampler.count, resampler.strata(self.strata), self.block or 1)

    def units(self, context: Context) -> int:
        resampler = context.cached(self)[0]
        return int(resampler.tables[resampler.main][self.frequency].sum()) if resampler.counted else resampler.count

    def draw(self, context: Context, seed: Seed, model_seed: Seed | None = None) -> Context:
        resampler, units = context.cached(self)
        return redrawn(context, resampler.draw(SCHEMES[self.scheme], units, generator(*seed)), model_seed)

    def without(self, context: Context, group: int, groups: int) -> Context:
        return redrawn(context, context.cached(self)[0].without(group, groups, self.block is not None))


def _block_length(context: Context, count: int, cluster: str | None) -> int:
    """The cube root of the length, or Andrews's bandwidth for the series if that is more. Calendars are no series."""
    numbers = context.tables[main_table(context)].select_dtypes("number").dropna()
    series = [column.to_numpy(dtype=float) for _, column in numbers.items() if not column.is_monotonic_increasing]
    persistent = automatic_lags(np.column_stack(series)) + 1 if series and cluster is None else 1
    return min(max(math.ceil(count ** (1 / 3)), persistent), count - 1)
