"""Columns of text as numbers or dates, refusing to guess where a spelling has two meanings."""

import re
import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from mindist.problem.errors import InputError

MISSING = r"(?i:|na|n/a|#n/a|nan|null|none|<na>|\.[a-z]?)"
_SPACES = "[ \u00a0\u202f'’]"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_POINT = rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:\.\d*)?|\.\d+){_EXPONENT}"
_COMMA = rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"
_ZONED = r"(\d:\d\d(?:\.\d+)?) ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"
_SLASHED = r"^(\d{1,2})([/.-])(\d{1,2})[/.-](?:\d{4}|\d{2})\b"


def as_typed(cells: pd.DataFrame, text: Collection[str], separator: str, where: str) -> pd.DataFrame:
    """Columns of numbers as numbers. Those in `text`, and codes with leading zeros, stay as they are."""
    columns, numeric = {}, {}
    for name, column in cells.items():
        missing = column.str.fullmatch(MISSING)
        # "NA" may be a country or a ticker, so among text only an empty cell is missing.
        columns[name] = column.mask(column.eq(""))
        values = _unified(column[~missing])
        if name in text or (values.str.fullmatch(r"0\d+").any() and values.str.fullmatch(r"\d+").all()):
            columns[name] = column.mask(column.eq("") | (missing & values.str.fullmatch(r"\d+").all()))
        elif len(values) and values.str.fullmatch("(?i:true|false)").all() and not missing.any():
            columns[name] = values.str.lower().eq("true")
        else:
            point, comma = (values.str.fullmatch(f"{form}|[-+]?(?i:inf)").all() for form in (_POINT, _COMMA))
            if point or comma:
                numeric[name] = values, bool(point), bool(comma)
    marks = {"." if point else "," for _, point, comma in numeric.values() if point != comma}
    for name, (values, point, comma) in numeric.items():
        mark = "." if point else ","
        if point and comma and (doubtful := values[values.str.contains("[.,]")]).size:
            mark = _decimal_mark(marks, separator, doubtful, f"Column {name!r} of {where}")
        plain = values.str.replace("," if mark == "." else ".", "", regex=False).str.replace(",", ".", regex=False)
        whole = plain.str.fullmatch(r"[-+]?\d+").all()
        if whole and len(plain) == len(cells) and plain.str.len().max() <= 18:
            columns[name] = plain.astype(np.int64)
        elif not (whole and plain.str.len().max() > 15):
            # Through Python's own parser, which returns exactly the number that was written.
            columns[name] = pd.Series(plain.to_numpy(object).astype(float), plain.index).reindex(cells.index)
    return pd.DataFrame(columns, index=cells.index)


def _unified(values: pd.Series) -> pd.Series:
    values = values.str.replace("−", "-", regex=False).str.replace(r"^\(([\d.,]+)\)$", r"-\1", regex=True)
    grouped = values.str.fullmatch(rf"[-+]?\d{{1,3}}(?:{_SPACES}\d{{3}})+(?:[.,]\d*)?")
    return values.mask(grouped, values.str.replace(_SPACES, "", regex=True)) if grouped.any() else values


def _decimal_mark(marks: set[str], separator: str, doubtful: pd.Series, where: str) -> str:
    """For numbers such as 1,234: what the file's other columns show, or what its separator implies."""
    if len(marks) == 1:
        return next(iter(marks))
    if separator == "," or (separator != ";" and not doubtful.str.contains(",").any()):
        return "."
    raise InputError(
        f"{where} holds {doubtful.iloc[0]!r} in row {doubtful.index[0] + 1}, which could have a decimal mark or a "
        "thousands separator. Save the file as comma-separated CSV with decimal points."
    )


def as_dates(column: pd.Series, where: str) -> pd.Series:
    """Times stay as the clock showed them, without their zone."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.dt.tz_localize(None)
    text = column.astype("Int64" if pd.api.types.is_numeric_dtype(column) else object).astype("str")
    text = text.mask(text.str.fullmatch(MISSING))
    distinct = pd.Series(text.dropna().unique(), dtype="str")
    positions, distinct = pd.Index(distinct).get_indexer(text), distinct.str.replace(_ZONED, r"\1", regex=True)
    parts = distinct.str.extract(_SLASHED).dropna()
    first, second = parts[0].astype(int), parts[2].astype(int)
    day_first = bool((first > 12).any() or parts[1].eq(".").any())
    if (first != second).any() and day_first == bool((second > 12).any()):
        raise InputError(
            f"{where} has dates such as {distinct[(first != second).idxmax()]!r}, whose day and month cannot be "
            "told apart. Write them as YYYY-MM-DD."
        )
    with warnings.catch_warnings(action="ignore"):
        try:
            parsed = pd.to_datetime(distinct, format="ISO8601")
        except ValueError:
            quarters = distinct.str.replace(r"(?i)^(\d{4})[-: ]?q(\d)$", r"\1Q\2", regex=True)
            months = quarters.str.replace(re.compile(r"^(\d{4})m(\d\d?)$", re.I), r"\1-\2", regex=True)
            parsed = pd.to_datetime(months, format="mixed", dayfirst=day_first, errors="coerce")
    dates = pd.Series(pd.DatetimeIndex(parsed).take(positions, True, pd.NaT), column.index)
    if (bad := (dates.isna() & text.notna()).to_numpy()).any():
        raise InputError(f"{where} holds {text.iloc[bad.argmax()]!r} in row {bad.argmax() + 1}, which is no date.")
    return dates
