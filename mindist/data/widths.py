"""Numbers in types that a model's arithmetic cannot overflow, as the square of an age does in eight bits."""

from typing import Any

import numpy as np
import pandas as pd

YEARS = "mindist.years"
"""The key, among a table's `attrs`, of the columns of dates that stand for years, as Stata's %ty do."""


def widened(table: pd.DataFrame) -> pd.DataFrame:
    """Integers as signed ones of 64 bits, floats as doubles, and years as numbers. Nullable types stay so."""
    table = table.copy(deep=False)
    for name in table.attrs.pop(YEARS, ()):
        if name in table.columns and table[name].dtype.kind == "M":
            table[name] = table[name].dt.year
    for position in range(table.shape[1]):
        if isinstance((column := table.iloc[:, position]).dtype, pd.CategoricalDtype):
            if (wide := _wide(column.cat.categories)) is not None:
                table.isetitem(position, column.cat.rename_categories(column.cat.categories.astype(wide)))
        elif column.dtype == np.float32:
            table.isetitem(position, _as_written(column.to_numpy()))
        elif (wide := _wide(column)) is not None:
            table.isetitem(position, column.astype(wide))
    if isinstance(index := table.index, pd.MultiIndex):
        table.index = index.set_levels([level.astype(_wide(level) or level.dtype) for level in index.levels])
    elif (wide := _wide(index)) is not None:
        table.index = index.astype(wide)
    return table


def _as_written(single: np.ndarray) -> np.ndarray:
    """If they all were decimals of six digits or fewer, those: 0.2 in single precision is more than 0.2."""
    exact = single.astype(float)
    with np.errstate(all="ignore"):
        places = 5 - np.floor(np.log10(np.abs(np.where(np.isfinite(exact) & (exact != 0), exact, 1))))
        up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
        written = np.rint(exact * up / down) / up * down
    return np.asarray(written if np.array_equal(written.astype(np.float32), single, equal_nan=True) else exact)


def _wide(values: pd.Series | pd.Index) -> Any:
    """The type that they should have, if it is not their own."""
    dtype = values.dtype
    if isinstance(dtype, pd.SparseDtype):
        plain = dtype.subtype
    elif not isinstance(plain := getattr(dtype, "numpy_dtype", dtype), np.dtype):
        return None
    # Hashes that fill all 64 bits are ids, which a signed type would change.
    if plain.kind not in "iuf" or (plain.itemsize >= 8 and (plain.kind != "u" or (values >= 2**63).any())):
        return None
    name = "float64" if plain.kind == "f" else "int64"
    if isinstance(dtype, pd.SparseDtype):
        return pd.SparseDtype(name, dtype.fill_value)
    if isinstance(dtype, pd.ArrowDtype):
        return f"{name}[pyarrow]"
    return name if isinstance(dtype, np.dtype) else name.capitalize()
