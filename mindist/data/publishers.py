"""Conventions of those who publish data: Eurostat's keys and flags, and numbers that a title says are missing."""

import re

import pandas as pd

from mindist.data.headers import Grid
from mindist.data.notices import warn
from mindist.problem.errors import listing

_KEYS = re.compile(r"(\w+(?:,\w+)*)\\\w+")
_FLAGGED = r"^(:|[-+]?[\d.]+(?:[eE][-+]?\d+)?) +([a-zA-Z@|][a-zA-Z@| ]*)$"
_MARK = r"-?\d+(?:\.\d+)?"
_MISSING_MARKS = re.compile(
    rf"(?i)missing\s+(?:data|values?)\s+(?:are|is)\s+(?:indicated|coded|denoted|marked|shown)\s+(?:by|as|with)\s+"
    rf"({_MARK}(?:(?:,?\s+(?:or|and)|,)\s+{_MARK})*)"
)


def from_eurostat(grid: Grid, where: str) -> Grid:
    r"""If the first column is headed like `unit,geo\TIME_PERIOD`: a column for each key, and values without flags."""
    keys = _KEYS.fullmatch(grid.cells.columns[0])
    if not keys or grid.separator != "\t" or grid.cells.empty:
        return grid
    names, first, values = keys[1].split(","), grid.cells.iloc[:, 0], grid.cells.iloc[:, 1:]
    if first.str.count(",").ne(len(names) - 1).any():
        return grid
    plain = values.apply(lambda column: column.str.replace(_FLAGGED, r"\1", regex=True))
    if len(flagged := values.to_numpy()[values.ne(plain).to_numpy()]):
        flags = sorted({cell.split(None, 1)[1] for cell in flagged})
        warn(f"Eurostat's flags ({listing(flags)}) are dropped from {len(flagged):,} of the cells of {where}.")
    return Grid(pd.concat([first.str.split(",", expand=True).set_axis(names, axis=1), plain], axis=1), ",")


def without_missing_marks(table: pd.DataFrame, title: str, where: str) -> pd.DataFrame:
    """Ken French's files say above the table: "Missing data are indicated by -99.99 or -999"."""
    if not (stated := _MISSING_MARKS.search(title)):
        return table
    marks = re.findall(_MARK, stated[1])
    found = table.select_dtypes("number").isin(list(map(float, marks)))
    if count := int(found.to_numpy().sum()):
        warn(f"{where} says that {' or '.join(marks)} marks missing data, so {count:,} of its cells are missing.")
    for name in found.columns[found.any()]:
        table[name] = table[name].mask(found[name])
    return table
