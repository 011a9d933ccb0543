"""Rows under a table that are no observations: a note, or the columns' totals."""

import numpy as np
import pandas as pd

from mindist.data.cells import as_typed
from mindist.data.notices import warn

_NOTE = r"(?i:(?:sources?|notes?) ?:|# )"
_TOTAL = r"(?i:(?:grand )?totals?|sum|summe|gesamt|totale|totaal):?"


def without_footer(cells: pd.DataFrame, separator: str, where: str) -> pd.DataFrame:
    """The rows above the footer, with a warning if there is one."""
    end = len(cells)
    while end and _is_note(cells.iloc[end - 1]):
        end -= 1
    end -= _ends_in_totals(cells.iloc[:end], separator, where)
    if end < len(cells):
        label = next(cell for cell in cells.iloc[end] if cell)
        message = (
            f"{where} ends in totals or notes, from row {end + 1} ({label!r}), which are left out. "
            "If that row is an observation, move it up."
        )
        warn(message)
    return cells.iloc[:end]


def _is_note(row: pd.Series) -> bool:
    return len(row) > 1 and bool(row.str.match(_NOTE).iloc[0]) and bool(row.iloc[1:].eq("").all())


def _ends_in_totals(cells: pd.DataFrame, separator: str, where: str) -> bool:
    """A firm may be called Total, so the row must also hold a column's sum."""
    if len(cells) < 3 or not (label := cells.iloc[-1].str.fullmatch(_TOTAL)).any():
        return False
    numbers = as_typed(cells.loc[:, ~label], (), separator, where).select_dtypes("number").astype(float)
    last = numbers.iloc[-1]
    return bool((np.isclose(last, numbers.iloc[:-1].sum(), rtol=1e-3, atol=0) & last.ne(0)).any())
