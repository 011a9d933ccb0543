"""Drawing new samples. A scheme picks units; a `Resampler` turns the picks into tables."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mindist.problem.errors import InputError
from mindist.problem.schema import Table
from mindist.problem.types import Indices

Tables = dict[str, pd.DataFrame]


class Units(NamedTuple):
    """There are `size` rows or clusters. `strata` numbers each one's stratum, and `block` is a (mean) length."""

    size: int
    strata: Indices
    block: int


class Scheme(NamedTuple):
    """One way to resample.

    Attributes:
        pick: `pick(units, rng)` gives the positions of the units that are drawn.
        clusters: Whether its units must be clusters, or must be rows; `None` for clusters if there are any.
        strata: Whether it needs `strata`.
        blocks: Whether it draws runs of periods, and so takes `block`.
        counts: Whether it draws independently, and so can redraw frequency weights in place of rows.
    """

    pick: Callable[[Units, np.random.Generator], Indices]
    clusters: bool | None = None
    strata: bool = False
    blocks: bool = False
    counts: bool = False


def cluster_numbers(table: pd.DataFrame, column: str) -> Indices:
    return np.asarray(pd.factorize(table[column], sort=True)[0], dtype=np.intp)


class _Members:
    """The rows of one table that belong to each unit."""

    def __init__(self, units: Indices, count: int) -> None:
        self.order = np.argsort(units, kind="stable")
        self.sizes = np.bincount(units, minlength=count)
        self.first = np.cumsum(self.sizes) - self.sizes

    def rows(self, picks: Indices) -> tuple[Indices, Indices]:
        """The rows of the picked units, and for each the number of its pick."""
        sizes = self.sizes[picks]
        pick = np.repeat(np.arange(len(picks)), sizes)
        within = np.arange(len(pick)) - (np.cumsum(sizes) - sizes)[pick]
        return self.order[self.first[picks][pick] + within], pick


class Resampler:
    """The units of a sample: clusters across tables, rows of the main table, or its counted observations.

    Args:
        cluster: The column that names clusters. A cluster drawn twice gets two new ids.
        nested: A column of ids within clusters, renumbered likewise.
        frequency: The main table's column of frequency weights.
    """

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        main: str,
        schema: Mapping[str, Table],
        cluster: str | None = None,
        nested: str | None = None,
        frequency: str | None = None,
    ) -> None:
        self.tables, self.main, self.schema = dict(tables), main, schema
        self.cluster, self.nested, self.frequency = cluster, nested, frequency
        self.count = len(tables[main])
        self._members: dict[str, _Members] = {}
        if cluster is not None:
            having = {name: table[cluster] for name, table in tables.items() if cluster in table}
            ids = pd.factorize(pd.concat(having.values(), ignore_index=True), sort=True)[1]
            self.count = len(ids)
            self._members = {name: _Members(ids.get_indexer(each), len(ids)) for name, each in having.items()}

    @property
    def counted(self) -> bool:
        """Whether a draw redistributes the frequency weights, rather than picking rows."""
        return self.frequency is not None and self.cluster is None

    def strata(self, column: str | None) -> Indices:
        """Each unit's stratum."""
        if column is None:
            return np.zeros(self.count, dtype=np.intp)
        numbers = cluster_numbers(self.tables[self.main], column)
        if self.cluster is None:
            return numbers
        rows, unit = self._members[self.main].rows(np.arange(self.count))
        strata = np.zeros(self.count, dtype=np.intp)
        strata[unit] = numbers[rows]
        if (strata[unit] != numbers[rows]).any():
            raise InputError(f"Each {self.cluster} must lie in one stratum, but some span several {column}.")
        return strata

    def draw(self, scheme: Scheme, units: Units, rng: np.random.Generator) -> Tables:
        if self.counted:
            drawn = {**self.tables, self.main: _recount(self.tables[self.main], self.frequency, rng, units.strata)}
        else:
            drawn = self.take(scheme.pick(units, rng))
        for name, declared in self.schema.items():
            if declared.sampled and name in drawn and name != self.main and name not in self._members:
                table = drawn[name]
                if declared.frequency in table:
                    drawn[name] = _recount(table, declared.frequency, rng)
                else:
                    drawn[name] = _rows(table, rng.integers(len(table), size=len(table)))
        return drawn

    def without(self, group: int, groups: int, consecutive: bool) -> Tables:
        """The sample less one of `groups` nearly equal groups of units, for a jackknife."""
        if self.counted:
            table = self.tables[self.main]
            ends = np.concatenate([[0], np.cumsum(table[self.frequency].to_numpy())])
            # Observations are dealt to the groups in turn; count those that this group gets in each row.
            dropped = np.diff((ends + groups - 1 - group) // groups)
            return {**self.tables, self.main: table.assign(**{str(self.frequency): np.diff(ends) - dropped})}
        units = np.arange(self.count)
        return self.take(units[(units * groups // self.count if consecutive else units % groups) != group])

    def take(self, picks: Indices) -> Tables:
        if self.cluster is None:
            return {**self.tables, self.main: _rows(self.tables[self.main], picks)}
        taken = dict(self.tables)
        for name, members in self._members.items():
            rows, pick = members.rows(picks)
            table = taken[name] = _rows(self.tables[name], rows)
            if self.nested in table and self.nested != self.cluster:
                table[self.nested] = table[self.nested].astype(str) + "#" + pick.astype(str)
            table[self.cluster] = pick
        return taken


def _rows(table: pd.DataFrame, rows: Indices) -> pd.DataFrame:
    taken = table.take(rows)
    if table.index.names == [None]:
        taken.index = pd.RangeIndex(len(taken))
    return taken


def _recount(
    table: pd.DataFrame, column: str | None, rng: np.random.Generator, strata: Indices | None = None
) -> pd.DataFrame:
    """Resample the observations behind a table of counts."""
    counts = table[column].to_numpy(dtype=float)
    strata = np.zeros(len(counts), dtype=np.intp) if strata is None else strata
    drawn = np.zeros(len(counts))
    for stratum in np.unique(strata):
        rows = strata == stratum
        if total := counts[rows].sum():
            drawn[rows] = rng.multinomial(round(total), counts[rows] / total)
    return table.assign(**{str(column): drawn})
